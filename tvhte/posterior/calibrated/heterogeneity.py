"""The tests of whether the effects differ: within a level (16), and between cohorts, for (17)."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import comb, logsumexp

from tvhte.arrays import Array, matrix_power, ratio, sum_by_group
from tvhte.estimators.effects import Effects, Linearised, join
from tvhte.inference.errors import errors_of
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.covariance import shocks
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.likelihood import MarginalLikelihood, NormalModel
from tvhte.posterior.calibrated.pooling import PooledErrors, pooled_level
from tvhte.posterior.calibrated.shares import scaled_exp
from tvhte.sample.selection import is_noiseless

MIN_ASSIGNMENTS = 100  # with fewer, no p-value could be as small as 0.01


def permutes_clusters(errors: ForecastErrors) -> bool:
    """Return whether there are enough clusters to permute. If not, the test permutes the rows."""
    rows = np.r_[errors.treated.rows, errors.controls.rows]
    treated = np.arange(len(rows)) < len(errors.treated.rows)
    block = np.unique(2 * errors.clusters[rows] + treated, return_inverse=True)[1]
    linked, is_treated = _linked(block, errors.strata[rows]), np.bincount(block, treated) > 0
    assignments = comb(np.bincount(linked), np.bincount(linked, is_treated))
    return bool(np.log(assignments).sum() >= np.log(MIN_ASSIGNMENTS))


def _linked(block: Array, strata: Array) -> Array:
    """Return a code for each block, which is the same for blocks that shared strata connect."""
    size = block.max() + 1
    shape = (size + strata.max() + 1,) * 2
    graph = coo_array((np.ones(len(block)), (block, size + strata)), shape)
    return np.unique(connected_components(graph, directed=False)[1][:size], return_inverse=True)[1]


def within_p_value(level: Level, errors: ForecastErrors) -> float:
    """Return the level's p-value, or NaN with fewer than two treated rows or two controls."""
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

    scores, information = _scores(PooledErrors.of(pooled, treated, errors.noise_ratio), level)
    stratum = _strata(information, treated)
    scores -= (sum_by_group(stratum, scores) / np.bincount(stratum)[:, None])[stratum]
    scores = sum_by_group(block, scores) / np.sqrt(sizes * (sizes + np.median(sizes)))[:, None]
    information, linked = (
        np.bincount(block, information) / sizes,
        _linked(block, errors.strata[rows]),
    )
    stratum = linked * int(constants.N_STRATA)
    for blocks in _members(linked):
        stratum[blocks] += _strata(information[blocks], is_treated[blocks])
    stratum = np.unique(stratum, return_inverse=True)[1]
    shares = np.r_[
        constants.PERMANENT_TEST_SHARE, np.full(4, (1 - constants.PERMANENT_TEST_SHARE) / 4)
    ]
    return permutation_p_value(scores, is_treated, stratum, shares)


def cohorts_p_value(effects: Effects) -> float:
    """Compare each cohort's mean effect with the largest cohort's, with Bonferroni's correction.

    Each comparison uses the event times that both cohorts have. The result is NaN if there is none.
    """
    outcomes = effects.outcomes
    dates, sizes = np.unique(outcomes.onset[outcomes.treated], return_counts=True)
    if len(dates) < 2:
        return np.nan
    cohorts = (
        outcomes.treated & (outcomes.onset == dates[k]) for k in np.argsort(-sizes, kind="stable")
    )
    base, contrasts = effects.totals(next(cohorts)), list[Linearised]()
    for path in map(effects.totals, cohorts):
        shared = np.intersect1d(path.event_times[path.event_times >= 0], base.event_times)
        if len(shared):
            cohort_mean, base_mean = (
                x.statistics.combined(np.isin(x.event_times, shared)[:, None] / len(shared))
                for x in (path, base)
            )
            # The smaller cohort decides the degrees of freedom.
            contrasts.append(
                replace(
                    join([cohort_mean, base_mean]).combined(np.array([[1.0], [-1.0]])),
                    counted=cohort_mean.counted,
                )
            )
    if not contrasts:
        return np.nan
    statistics = join(contrasts)
    p_values = errors_of(effects, statistics).p_values(statistics.values)
    return float(np.minimum(np.fmin.reduce(p_values) * np.isfinite(p_values).sum(), 1.0))


def _scores(errors: PooledErrors, level: Level) -> tuple[Array, Array]:
    """Return the (n, 5) scores (16), and each row's log precision for a permanent effect.

    The first four scores are log Bayes factors for small differences that are permanent,
    proportional to the average effect, a random walk or white noise. The fifth is for rare large
    differences of any of these shapes.
    """
    paths, windows = errors.paths, errors.windows
    variances = paths.noise(noise.multipliers())
    after = 1.0 * (np.arange(level.n_times) >= level.leads)
    average = level.average if level.average.any() else after
    shares = noise.fit_noise(scaled_exp(noise.log_likelihoods(paths)), np.ones(len(paths)))
    shapes = np.outer(after, after), np.outer(average, average), *shocks(np.ones(len(after)))
    normals = [NormalModel.of(paths, paths.scaled_to_noise(shape)) for shape in shapes]
    cases = [
        (0.0, normals[0]),
        *product((constants.SMALL_ALTERNATIVE, constants.LARGE_ALTERNATIVE), normals),
    ]
    marginals = (MarginalLikelihood(normal, variances, shares, size) for size, normal in cases)
    results = [(marginal.log_likelihoods, marginal.mean_scores()) for marginal in marginals]
    logs, slopes = map(np.array, zip(*results, strict=True))
    logs, slopes = logs[1:] - logs[0], slopes[1:] - slopes[0]
    large = logs[4:] - np.log(constants.LARGE_ALTERNATIVE)
    rare = np.logaddexp(0.0, np.logaddexp.reduce(large))
    slopes = np.array([*slopes[:4], np.einsum("kn,knj->nj", np.exp(large - rare), slopes[4:])])
    # Each group is centred, so a row also changes the other rows' scores through the group's mean.
    # This matters where many rows have the same outcome, such as a count of zero.
    mean_derivatives = ratio(slopes.sum(axis=1), errors.precisions @ windows.observed)
    through_mean = (errors.precisions[:, None] * windows.errors) @ mean_derivatives.T
    information = normals[0].eigenvalues.sum(axis=0) / (paths.scale + paths.floor)
    return np.column_stack([*logs[:4], rare]) + through_mean, np.log(information + 1e-12)


def _strata(values: Array, treated: Array) -> Array:
    """Return quantile groups of `values`, with on average ten or more rows of the smaller group."""
    count = int(np.clip(min(treated.sum(), (~treated).sum()) // 10, 1, constants.N_STRATA))
    edges = np.quantile(values.round(9), np.arange(1, count) / count)
    return np.unique(np.searchsorted(edges, values.round(9)), return_inverse=True)[1]


def _members(codes: Array) -> list[Array]:
    """Return the positions that have each code, in their order."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


N_PERMUTATIONS = 1999
# Rows that are permuted exactly; the sum over the less extreme ones is drawn from a normal.
MAX_PERMUTED = 500


def permutation_p_value(scores: Array, treated: Array, stratum: Array, shares: Array) -> float:
    """Return the one-sided p-value for the sums of the (n, K) scores over the treated rows.

    Each column's p-value is divided by its share of the test's size. The smallest ratio is compared
    with its own permutation distribution, as in Westfall and Young (1993).
    """
    generator, n_draws = np.random.default_rng(0), N_PERMUTATIONS
    n_exact = MAX_PERMUTED // min(stratum.max() + 1, int(constants.N_STRATA))
    sums = np.zeros((1 + n_draws, scores.shape[1]))
    scores = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-300)
    order = np.argsort(-np.abs(scores).max(axis=1).round(6), kind="stable")
    sums[0] = treated @ scores
    for positions in _members(stratum[order]):
        rows = order[positions]
        most_extreme, ordinary = np.split(scores[rows], [n_exact])
        count = treated[rows].sum()
        drawn = generator.hypergeometric(count, len(rows) - count, len(most_extreme), n_draws)
        sums[1:] += (
            generator.permuted(np.arange(len(most_extreme)) < drawn[:, None], axis=1) @ most_extreme
        )
        if size := len(ordinary):
            n_remaining, mean = (count - drawn)[:, None], ordinary.mean(axis=0)
            root = matrix_power((ordinary - mean).T @ (ordinary - mean) / max(size - 1, 1), 0.5)
            normal = generator.standard_normal(sums[1:].shape) @ root
            sums[1:] += (
                n_remaining * mean + np.sqrt(n_remaining * (size - n_remaining) / size) * normal
            )
    # scipy.stats would do this too, but importing it takes longer than most fits.
    ranks = pd.DataFrame(-sums.round(6)).rank(method="max").to_numpy()
    smallest = (ranks / shares).min(axis=1)
    if (count := np.sum(smallest <= smallest[0])) > 1:
        return float(count / len(smallest))
    return min(1 / len(smallest), float((_chernoff(scores, treated, stratum) / shares).min()))


def _chernoff(scores: Array, treated: Array, stratum: Array) -> Array:
    """Return Chernoff's bound on each column's p-value, for a result beyond all permutations.

    The smaller group in a stratum is treated as drawn with replacement, which can only raise the
    bound (Hoeffding 1963).
    """
    tilts, logs = 2.0 ** np.arange(-6, 2, 0.5)[:, None, None], 0.0
    for rows in _members(stratum):
        values, labels = scores[rows], treated[rows]
        values, labels = (values, labels) if labels.mean() <= 0.5 else (-values, ~labels)
        generating = logsumexp(tilts * values, axis=1) - np.log(len(values))
        logs += labels.sum() * generating - tilts[:, 0] * (labels @ values)
    return np.exp(np.min(logs, axis=0).clip(max=0))
