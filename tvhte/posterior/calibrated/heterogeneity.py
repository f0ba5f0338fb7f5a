"""The test of whether the effects differ within a level. Equation (16)."""

from dataclasses import replace

import numpy as np
from scipy.special import comb

from tvhte.arrays import Array, ratio, spread_evenly, sum_by_group
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.history import History
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.likelihood import Marginal, Normal
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.permutation import permutation_p_value
from tvhte.posterior.calibrated.shares import scaled_exp
from tvhte.posterior.calibrated.windows import Windows
from tvhte.sample.outcomes import Outcomes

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
    pooled, rows, treated = _pooled(level, errors)
    if min(treated.sum(), (~treated).sum()) < 2:
        return np.nan
    clusters = errors.clusters[rows] if permutes_clusters(errors) else rows
    block = np.unique(2 * clusters + treated, return_inverse=True)[1]
    sizes, is_treated = np.bincount(block), np.bincount(block, treated) > 0

    # The copies with dates are only forecast, so they have next to no weight in the regressions.
    forecasts = LevelForecasts.of(pooled, np.where(pooled.last < 0, 1.0, 1e-6))
    windows, sides = Windows.of(forecasts), np.array([treated, ~treated])
    windows = windows.centred(*sides * np.abs(windows.dose))
    past = History(forecasts).before(windows.rows, windows.start)
    plain = windows.paths(windows.dose**2, 0.0)
    scale = noise.predicted_scales(past, plain.squares * windows.dose**2, plain.counts, past)[0]
    # Weighted by precision, the means' errors hardly show in the quiet units.
    precisions = windows.dose**2 / scale
    windows = windows.centred(*sides * precisions)
    # A mean takes a share of its units' variance, and more on the smaller side. Restore that.
    leverage = ratio(precisions[:, None], sides.T @ (sides * precisions @ windows.seen))
    windows = replace(windows, errors=windows.errors / np.sqrt((1 - leverage).clip(1e-6)))
    # Quieter treated units are not allowed for, and noisier ones with a margin.
    gap = max(errors.gap.unexplained, 0.0) + constants.MARGIN * errors.gap.std_error
    paths = windows.paths(scale * np.exp(gap * treated), constants.TEST_FLOOR * scale.mean())

    scores, information = _scores(paths, windows, precisions, level)
    stratum = _strata(information, min(treated.sum(), (~treated).sum()))
    scores -= (sum_by_group(stratum, scores) / np.bincount(stratum)[:, None])[stratum]
    scores = sum_by_group(block, scores) / np.sqrt(sizes * (sizes + np.median(sizes)))[:, None]
    stratum = _strata(
        np.bincount(block, information) / sizes, min(is_treated.sum(), (~is_treated).sum())
    )
    shares = np.r_[constants.PERMANENT_SHARE, np.full(4, (1 - constants.PERMANENT_SHARE) / 4)]
    return permutation_p_value(scores, is_treated, stratum, shares)


def _pooled(level: Level, errors: ForecastErrors) -> tuple[Level, Array, Array]:
    """Return a level that has each tested row twice: as untreated throughout, and with its date.

    Under the null, the first copies hold noise alone. Forecasts that are fitted to them favour
    neither side. Return also the second copies' rows in `level`, and flags of the treated ones.
    """
    sides, sample = (errors.treated, errors.controls), level.sample
    kept = _tested(errors.treated.paths, errors.controls.paths)
    rows, start, last, dose = (
        np.concatenate([getattr(side, name) for side in sides])[kept]
        for name in ("rows", "start", "last", "dose")
    )
    treated, periods = kept < len(errors.treated.rows), np.arange(len(sample.periods))
    outcome, times = sample.outcome[rows], Outcomes.of(sample).event_times[rows]
    observed, untreated = ~np.isnan(outcome), times < -level.leads
    # Both sides need like windows. So these end with the controls, who must stay untreated in them.
    end = periods[(observed & untreated).sum(axis=0) > 1].max(initial=0)
    since = periods - start[:, None] - level.leads
    window = observed & (since >= -level.leads) & (since <= last[:, None]) & (periods <= end)
    before = observed & untreated & (since < -level.leads)
    last, seen = np.where(window, since, -1).max(axis=1), before | window
    used = (last >= 0) & before.any(axis=1) & (treated | ~(window & ~untreated).any(axis=1))
    rows, once = rows[used], np.unique(rows[used])
    both, none = np.r_[once, rows], np.zeros(len(once))
    pooled = replace(
        sample,
        outcome=np.vstack([sample.outcome[once], np.where(seen, outcome, np.nan)[used]]),
        event=np.r_[none + np.inf, start[used] + level.leads],
        end=np.full(len(both), len(sample.periods) - 1),
        dose=np.r_[none, dose[used]],
        traits={name: values[both] for name, values in sample.traits.items()},
        weights=sample.weights[both],
        strata=None if sample.strata is None else sample.strata[both],
        clusters=None,
        spells=None,
    )
    last = np.r_[none - 1, last[used]].astype(np.intp)
    return replace(level, sample=pooled, last=last, cell_sizes=None), rows, treated[used]


def _tested(treated: ErrorPaths, controls: ErrorPaths) -> Array:
    """In a large sample, keep the largest errors and a share of the rest, whatever their side."""
    distances = np.concatenate([x.squares / (x.scale + x.floor) for x in (treated, controls)])
    rate = constants.MAX_FITTED / max(min(len(treated), len(controls)), 1)
    count = min(int(constants.MAX_FITTED) // 4, len(distances) - 1)
    largest = np.argpartition(-distances, count)[:count]
    return np.union1d(spread_evenly(len(distances), int(rate * len(distances))), largest)


def _scores(
    paths: ErrorPaths, windows: Windows, precisions: Array, level: Level
) -> tuple[Array, Array]:
    """Return (n, 5) log Bayes factors, and the log information on a permanent effect.

    They are for small differences that are permanent, proportional to the average, a random walk
    or transitory; and for rare large ones of any of these shapes.
    """
    variances, after = paths.noise(noise.factors()), 1.0 * (np.arange(level.n_times) >= level.leads)
    sums, average = np.tri(len(after)), level.average if level.average.any() else after
    shares = noise.fit_noise(scaled_exp(noise.log_likelihoods(paths)), np.ones(len(paths)))
    shapes = np.outer(after, after), np.outer(average, average), sums @ sums.T, np.eye(len(after))
    normals = [Normal.of(paths, paths.as_large_as_noise(shape)) for shape in shapes]
    cases = [
        (normals[0], 0.0),
        *((x, size) for size in (constants.SMALL, constants.LARGE) for x in normals),
    ]
    marginals = [Marginal(normal, variances, shares, size) for normal, size in cases]
    logs = np.array([marginal.log_likelihoods for marginal in marginals])
    slopes = np.array([marginal.by_mean() for marginal in marginals])
    logs, slopes = logs[1:] - logs[0], slopes[1:] - slopes[0]
    large = logs[4:] - np.log(constants.LARGE)
    rare = np.logaddexp(0.0, np.logaddexp.reduce(large))
    slopes = np.array([*slopes[:4], np.einsum("kn,knj->nj", np.exp(large - rare), slopes[4:])])
    # Each side is centred, so a unit also moves the others' scores by moving that mean. This
    # matters where many sit at one value, such as a count of zero.
    through_mean = (precisions[:, None] * windows.errors) @ ratio(
        slopes.sum(axis=1), precisions @ windows.seen
    ).T
    information = normals[0].eigenvalues.sum(axis=0) / (paths.scale + paths.floor)
    return np.column_stack([*logs[:4], rare]) + through_mean, np.log(information + 1e-12)


def _strata(values: Array, smaller_side: int) -> Array:
    """Cut at quantiles, such that a stratum has at least ten of the smaller side on average."""
    count = int(np.clip(smaller_side // 10, 1, constants.N_STRATA))
    edges = np.quantile(values.round(9), np.arange(1, count) / count)
    return np.unique(np.searchsorted(edges, values.round(9)), return_inverse=True)[1]
