"""The errors that the heterogeneity test compares, from forecasts fitted to both groups."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.history import UntreatedHistory
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.windows import ErrorWindows
from tvhte.sample.outcomes import Outcomes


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
    tested = _tested(errors.treated.paths, errors.controls.paths)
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
        strata=None if sample.strata is None else sample.strata[copies],
        clusters=None,
        spells=None,
    )
    last = np.r_[zeros - 1, last[used]].astype(np.intp)
    return replace(level, sample=pooled, last=last, cell_sizes=None), rows, treated[used]


def _tested(treated: ErrorPaths, controls: ErrorPaths) -> Array:
    """Return the rows to test.

    In a large sample, these are the rows with the largest errors and a systematic sample of the
    others, both chosen without regard to the group.
    """
    distances = np.concatenate([x.squares / (x.scale + x.floor) for x in (treated, controls)])
    rate = constants.MAX_FITTED / max(min(len(treated), len(controls)), 1)
    count = min(int(constants.MAX_FITTED) // 4, len(distances) - 1)
    largest = np.argpartition(-distances, count)[:count]
    return np.union1d(spread_evenly(len(distances), int(rate * len(distances))), largest)
