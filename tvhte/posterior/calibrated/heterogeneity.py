"""The test of whether the effects differ: within a level by (15), and between cohorts by (16)."""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from tvhte.arrays import Array, matrix_power, spread_evenly, sum_by_group
from tvhte.estimators.effects import Effects, Linearised, join
from tvhte.inference.errors import errors_of
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import Marginal, Normal
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import scaled_exp

# The shares of the size, for differences that are permanent, a random walk, transitory, and rare.
SHARES = np.array([0.45, 0.15, 0.15, 0.25])
MAX_PERMUTED = 500  # blocks; the sum over the rest, whose scores are the milder ones, is normal


def within_p_value(errors: ForecastErrors, times: Array) -> float:
    """Return NaN if a side has fewer than two clusters."""
    sides = replace(errors.treated, scale=errors.treated.scale * np.exp(errors.scale_margin)), errors.controls
    rows = _tested(*sides)
    clusters = errors.clusters[errors.units[rows[0]]], errors.clusters[errors.control_units[rows[1]]]
    codes = [np.unique(side, return_inverse=True)[1] for side in clusters]
    counts = [int(side.max(initial=-1)) + 1 for side in codes]
    if min(counts) < 2:
        return np.nan
    block = np.r_[codes[0], counts[0] + codes[1]]
    scores, information = _scores([x.take(own) for x, own in zip(sides, rows, strict=True)], times)
    stratum = _strata(information, min(map(len, rows)))
    scores -= (sum_by_group(stratum, scores) / np.bincount(stratum)[:, None])[stratum]
    sizes = np.bincount(block)
    scores = sum_by_group(block, scores) / np.sqrt(sizes * (sizes + np.median(sizes)))[:, None]
    stratum = _strata(np.bincount(block, information) / sizes, min(counts))
    return permutation_p_value(scores, np.arange(len(sizes)) < counts[0], stratum, SHARES)


def permutation_p_value(scores: Array, treated: Array, stratum: Array, shares: Array) -> float:
    """Permute the labels within strata, and refer the smallest weighted p-value to its own law."""
    generator, n_draws = np.random.default_rng(0), int(constants.N_PERMUTATIONS)
    sums = np.zeros((1 + n_draws, scores.shape[1]))
    standard = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-300)
    order = np.argsort(-np.abs(standard).max(axis=1).round(6), kind="stable")
    for code in range(stratum.max() + 1):
        rows = order[stratum[order] == code]
        count, (extreme, rest) = treated[rows].sum(), np.split(rows, [MAX_PERMUTED // (stratum.max() + 1)])
        drawn = generator.hypergeometric(count, len(rows) - count, len(extreme), n_draws)
        labels = generator.permuted(np.arange(len(extreme)) < drawn[:, None], axis=1)
        sums[0] += treated[rows] @ standard[rows]
        sums[1:] += labels @ standard[extreme]
        if len(rest):
            left, mean = (count - drawn)[:, None], standard[rest].mean(axis=0)
            root = matrix_power((standard[rest] - mean).T @ (standard[rest] - mean), 0.5)
            spread = np.sqrt(left * (len(rest) - left) / (len(rest) * max(len(rest) - 1, 1)))
            sums[1:] += left * mean + spread * generator.standard_normal(sums[1:].shape) @ root
    smallest = (rankdata(-sums.round(6), "max", axis=0) / shares).min(axis=1)
    return float((smallest <= smallest[0]).mean())


def cohorts_p_value(effects: Effects) -> float:
    """Compare each cohort's mean effect with the largest cohort's, over their shared event times."""
    outcomes = effects.outcomes
    dates, sizes = np.unique(outcomes.onset[outcomes.treated], return_counts=True)
    if len(dates) < 2:
        return np.nan
    cohorts = (outcomes.treated & (outcomes.onset == dates[k]) for k in np.argsort(-sizes, kind="stable"))
    base, contrasts = effects.totals(next(cohorts)), list[Linearised]()
    for path in map(effects.totals, cohorts):
        shared = np.intersect1d(path.event_times[path.event_times >= 0], base.event_times)
        if len(shared):
            own, other = (
                x.statistics.mixed(np.isin(x.event_times, shared)[:, None] / len(shared))
                for x in (path, base)
            )
            # The smaller cohort decides the degrees of freedom.
            contrasts.append(replace(join([own, other]).mixed(np.array([[1.0], [-1.0]])), counted=own.counted))
    if not contrasts:
        return np.nan
    statistics = join(contrasts)
    p_values = errors_of(effects, statistics).p_values(statistics.values)
    return float(np.minimum(np.fmin.reduce(p_values) * np.isfinite(p_values).sum(), 1.0))


def _tested(treated: ErrorPaths, controls: ErrorPaths) -> list[Array]:
    """In a large sample, keep the largest errors and a share of the rest, whatever their side."""
    distances = np.concatenate([x.squares / (x.scale + x.floor) for x in (treated, controls)])
    rate = constants.MAX_FITTED / max(min(len(treated), len(controls)), 1)
    kept = np.zeros(len(distances), dtype=bool)
    kept[spread_evenly(len(kept), int(rate * len(kept)))] = True
    kept[np.argsort(-distances)[: int(constants.MAX_FITTED) // 4]] = True
    return [np.flatnonzero(side) for side in np.split(kept, [len(treated)])]


def _scores(sides: list[ErrorPaths], times: Array) -> tuple[Array, Array]:
    """Return (n, 4) log Bayes factors, and each unit's information on a permanent effect."""
    # Without a floor, the quietest units would decide, and they all carry the error of the mean.
    sides = [replace(x, floor=x.floor + constants.TEST_FLOOR * x.usual) for x in sides]
    logs = np.hstack([noise.log_likelihoods(side) for side in sides])
    shares = noise.fit_noise(scaled_exp(logs), np.ones(logs.shape[1]))
    after, sums = 1.0 * (times >= 0), np.tri(len(times))
    shapes = np.outer(after, after), sums @ sums.T, np.eye(len(times))
    sizes = [1 / np.linalg.eigvals(sides[0].precision @ shape).real.max() for shape in shapes]
    scores, information = [], []
    for side in sides:
        variances = side.noise(noise.factors())
        normals = [Normal.of(side, size * x) for size, x in zip(sizes, shapes, strict=True)]
        cases = [(normals[0], 0.0), *((x, 0.5) for x in normals), *((x, 100.0) for x in normals)]
        none, *logs = (Marginal(x, variances, shares, size).log_likelihoods for x, size in cases)
        rare = np.logaddexp.reduce([0 * none, *(np.log(0.01) + x - none for x in logs[3:])])
        scores.append(np.column_stack([*(x - none for x in logs[:3]), rare]))
        information.append(normals[0].eigenvalues.sum(axis=0) / (side.scale + side.floor))
    return np.concatenate(scores), np.log(np.concatenate(information) + 1e-12)


def _strata(values: Array, smaller_side: int) -> Array:
    """Cut at quantiles, such that a stratum has at least ten of the smaller side on average."""
    count = int(np.clip(smaller_side // 10, 1, constants.N_STRATA))
    edges = np.quantile(values.round(9), np.arange(1, count) / count)
    return np.unique(np.searchsorted(edges, values.round(9)), return_inverse=True)[1]
