"""The errors that the heterogeneity test compares, from forecasts fitted to both groups."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.history import UntreatedHistory
from tvhte.posterior.calibrated.levels import Level, mean_paths
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.windows import ErrorWindows
from tvhte.sample.outcomes import Outcomes

MAX_SAMPLED_WHOLE = 20  # the rows of the largest stratum that a subsample keeps together


@dataclass(frozen=True)
class PooledErrors:
    """The errors of the treated rows and of the controls, each centred on its group's mean."""

    windows: ErrorWindows
    precisions: Array  # the rows' weights in those means
    paths: ErrorPaths

    @classmethod
    def of(cls, pooled: Level, treated: Array, noise_ratio: noise.NoiseRatio) -> Self:
        """Compute the errors from the level and the `treated` flags that `pooled_level` returns."""
        # The copies with event dates are only there to be forecast, so their weight is nearly zero.
        forecasts = LevelForecasts.of(pooled, np.where(pooled.last < 0, 1.0, 1e-6))
        windows, groups = ErrorWindows.of(forecasts), np.array([treated, ~treated])
        windows = windows.centred(*groups * np.abs(windows.dose))
        past = UntreatedHistory(forecasts).before(windows.rows, windows.start)
        unscaled = windows.paths(windows.dose**2, 0.0)
        scale = noise.predicted_scales(
            past, unscaled.squares * windows.dose**2, unscaled.counts, past
        )[0]
        # With precision weights, the error of a mean is small even relative to the least noisy
        # rows.
        precisions = windows.dose**2 / scale
        windows = windows.centred(*groups * precisions)
        # Centring lowers a row's variance by its leverage, which is higher in the smaller group.
        # Dividing by the square root of one minus the leverage restores it.
        leverage = ratio(precisions[:, None], groups.T @ (groups * precisions @ windows.observed))
        windows = replace(windows, errors=windows.errors / np.sqrt((1 - leverage).clip(1e-6)))
        # To protect the test's size, the treated group's scale can be raised but is never lowered.
        offset = (
            max(noise_ratio.unexplained, 0.0) + constants.CRITICAL_VALUE * noise_ratio.std_error
        )
        floor = constants.TEST_VARIANCE_FLOOR * scale.mean()
        return cls(windows, precisions, windows.paths(scale * np.exp(offset * treated), floor))


def pooled_level(level: Level, errors: ForecastErrors) -> tuple[Level, Array, Array]:
    """Return a level that has each tested row twice: as never treated, and with its event date.

    Under the null hypothesis the first copies contain only noise, so forecasts that are fitted to
    them favour neither group.

    Returns:
        The pooled level, the rows of `level` from which the second copies come, and flags of the
            treated ones among them.
    """
    groups, sample = (errors.treated, errors.controls), level.sample
    tested = _tested(errors)
    if sample.strata is not None:
        sample = replace(
            sample, outcome=_quasi_demeaned(sample.outcome, sample.strata), strata=None
        )
    rows, start, last, dose = (
        np.concatenate([getattr(group, name) for group in groups])[tested]
        for name in ("rows", "start", "last", "dose")
    )
    treated, periods = tested < len(errors.treated.rows), np.arange(len(sample.periods))
    outcome, times = sample.outcome[rows], Outcomes.of(sample).event_times[rows]
    observed, untreated = ~np.isnan(outcome), times < -level.leads
    # The groups need comparable windows. So all windows end in the last period that has controls,
    # and a control must stay untreated throughout its window.
    end = periods[(observed & untreated).sum(axis=0) > 1].max(initial=0)
    event_times = periods - start[:, None] - level.leads
    window = (
        observed & (event_times >= -level.leads) & (event_times <= last[:, None]) & (periods <= end)
    )
    before = observed & untreated & (event_times < -level.leads)
    last, included = np.where(window, event_times, -1).max(axis=1), before | window
    used = (last >= 0) & before.any(axis=1) & (treated | ~(window & ~untreated).any(axis=1))
    rows, distinct = rows[used], np.unique(rows[used])
    copies, zeros = np.r_[distinct, rows], np.zeros(len(distinct))
    pooled = replace(
        sample,
        outcome=np.vstack([sample.outcome[distinct], np.where(included, outcome, np.nan)[used]]),
        event=np.r_[zeros + np.inf, start[used] + level.leads],
        end=np.full(len(copies), len(sample.periods) - 1),
        dose=np.r_[zeros, dose[used]],
        traits={name: values[copies] for name, values in sample.traits.items()},
        weights=sample.weights[copies],
        clusters=None,
        spells=None,
    )
    last = np.r_[zeros - 1, last[used]].astype(np.intp)
    return replace(level, sample=pooled, last=last, cell_sizes=None), rows, treated[used]


def _quasi_demeaned(outcome: Array, codes: Array) -> Array:
    """Subtract the share (15a) of each stratum's mean path, as the random effects estimator does.

    Subtracting all of it would leave a pair's two rows with errors of the same size, whichever of
    them had an effect.
    """
    strata, everyone = Partition.of(codes), Partition(0 * codes, 1)
    outcome = outcome - mean_paths(outcome, everyone)
    squares, df = np.zeros((2, 2))
    for change in np.diff(outcome).T:
        observed, change = 1.0 * np.isfinite(change), np.nan_to_num(change)
        for k, groups in enumerate((strata, everyone)):
            squares[k] += observed @ groups.centred(change[None], observed)[0] ** 2
            df[k] += observed.sum() - np.count_nonzero(groups.total(observed))
    within, total = ratio(squares, df)
    sizes = strata.total(np.ones(len(codes)))
    shares = 1 - np.sqrt(ratio(within, within + sizes * max(total - within, 0.0)))
    return outcome - (shares[:, None] * mean_paths(outcome, strata))[strata.codes]


def _tested(errors: ForecastErrors) -> Array:
    """Return the rows to test, as positions among the treated rows followed by the controls.

    In a large sample, these are the rows with the largest errors and a systematic sample of the
    others, both chosen without regard to the group. A small stratum is kept or left out as a whole,
    because its rows are compared with each other.
    """
    treated, controls = errors.treated.paths, errors.controls.paths
    distances = np.concatenate([x.squares / (x.scale + x.floor) for x in (treated, controls)])
    rate = constants.MAX_FITTED / max(min(len(treated), len(controls)), 1)
    count = min(int(constants.MAX_FITTED) // 4, len(distances) - 1)
    largest = np.argpartition(-distances, count)[:count]
    strata = errors.strata[np.r_[errors.treated.rows, errors.controls.rows]]
    is_small = np.bincount(strata)[strata] <= MAX_SAMPLED_WHOLE
    sets = Partition.of(np.where(is_small, -1 - strata, np.arange(len(strata))))
    kept = np.zeros(sets.size, dtype=bool)
    kept[spread_evenly(sets.size, int(rate * sets.size))] = kept[sets.codes[largest]] = True
    return np.flatnonzero(kept[sets.codes])
