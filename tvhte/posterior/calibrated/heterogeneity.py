"""The test of whether the effects differ within a level. Equation (16)."""

from itertools import product

import numpy as np
from scipy.special import comb

from tvhte.arrays import Array, ratio, sum_by_group
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.likelihood import Marginal, Normal
from tvhte.posterior.calibrated.permutation import permutation_p_value
from tvhte.posterior.calibrated.pooling import PooledErrors, pooled_level
from tvhte.posterior.calibrated.shares import scaled_exp
from tvhte.sample.selection import is_noiseless

MIN_ASSIGNMENTS = 100  # with fewer, no p-value could be as small as 0.01


def permutes_clusters(errors: ForecastErrors) -> bool:
    """If the clusters are too few for that, the test permutes the level's rows."""
    treated, controls = (
        np.count_nonzero(np.bincount(errors.clusters[side.rows]))
        for side in (errors.treated, errors.controls)
    )
    return bool(comb(treated + controls, treated) >= MIN_ASSIGNMENTS)


def within_p_value(level: Level, errors: ForecastErrors) -> float:
    """Return NaN if there are not two treated rows, or two controls."""
    pooled, rows, treated = pooled_level(level, errors)
    if min(treated.sum(), (~treated).sum()) < 2:
        return np.nan
    if is_noiseless(level.sample.outcome, level.sample.event - level.leads):
        # There is nothing to permute, and any error beyond rounding is an effect.
        largest = np.sqrt(errors.cohort_totals[3].max())
        return float(largest < 1e-9 * np.nanmax(np.abs(level.sample.outcome)))
    clusters = errors.clusters[rows] if permutes_clusters(errors) else rows
    block = np.unique(2 * clusters + treated, return_inverse=True)[1]
    sizes, is_treated = np.bincount(block), np.bincount(block, treated) > 0

    scores, information = _scores(PooledErrors.of(pooled, treated, errors.gap), level)
    stratum = _strata(information, treated)
    scores -= (sum_by_group(stratum, scores) / np.bincount(stratum)[:, None])[stratum]
    scores = sum_by_group(block, scores) / np.sqrt(sizes * (sizes + np.median(sizes)))[:, None]
    stratum = _strata(np.bincount(block, information) / sizes, is_treated)
    shares = np.r_[constants.PERMANENT_SHARE, np.full(4, (1 - constants.PERMANENT_SHARE) / 4)]
    return permutation_p_value(scores, is_treated, stratum, shares)


def _scores(errors: PooledErrors, level: Level) -> tuple[Array, Array]:
    """Return (n, 5) log Bayes factors, and the log information on a permanent effect.

    They are for small differences that are permanent, proportional to the average, a random walk
    or transitory; and for rare large ones of any of these shapes.
    """
    paths, windows = errors.paths, errors.windows
    variances, after = paths.noise(noise.factors()), 1.0 * (np.arange(level.n_times) >= level.leads)
    sums, average = np.tri(len(after)), level.average if level.average.any() else after
    shares = noise.fit_noise(scaled_exp(noise.log_likelihoods(paths)), np.ones(len(paths)))
    shapes = np.outer(after, after), np.outer(average, average), sums @ sums.T, np.eye(len(after))
    normals = [Normal.of(paths, paths.as_large_as_noise(shape)) for shape in shapes]
    cases = [(0.0, normals[0]), *product((constants.SMALL, constants.LARGE), normals)]
    marginals = [Marginal(normal, variances, shares, size) for size, normal in cases]
    logs = np.array([marginal.log_likelihoods for marginal in marginals])
    slopes = np.array([marginal.by_mean() for marginal in marginals])
    logs, slopes = logs[1:] - logs[0], slopes[1:] - slopes[0]
    large = logs[4:] - np.log(constants.LARGE)
    rare = np.logaddexp(0.0, np.logaddexp.reduce(large))
    slopes = np.array([*slopes[:4], np.einsum("kn,knj->nj", np.exp(large - rare), slopes[4:])])
    # Each side is centred, so a unit also moves the others' scores by moving that mean. This
    # matters where many sit at one value, such as a count of zero.
    by_mean = ratio(slopes.sum(axis=1), errors.precisions @ windows.seen)
    through_mean = (errors.precisions[:, None] * windows.errors) @ by_mean.T
    information = normals[0].eigenvalues.sum(axis=0) / (paths.scale + paths.floor)
    return np.column_stack([*logs[:4], rare]) + through_mean, np.log(information + 1e-12)


def _strata(values: Array, treated: Array) -> Array:
    """Cut at quantiles, such that a stratum has at least ten of the smaller side on average."""
    count = int(np.clip(min(treated.sum(), (~treated).sum()) // 10, 1, constants.N_STRATA))
    edges = np.quantile(values.round(9), np.arange(1, count) / count)
    return np.unique(np.searchsorted(edges, values.round(9)), return_inverse=True)[1]
