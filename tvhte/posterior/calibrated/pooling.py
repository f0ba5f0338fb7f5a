"""The errors that the test compares, from forecasts that are fitted to both sides alike."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.history import History
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.windows import Windows
from tvhte.sample.outcomes import Outcomes


@dataclass(frozen=True)
class PooledErrors:
    """The errors of the treated rows and of the controls, each less its side's mean."""

    windows: Windows
    precisions: Array  # the rows' weights in those means
    paths: ErrorPaths

    @classmethod
    def of(cls, pooled: Level, treated: Array, gap: noise.Gap) -> Self:
        """`pooled` and the flags of the `treated` are those of `pooled_level`."""
        # The copies with dates are only forecast, so they get next to no weight in the fit.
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
        # To keep the test's size, noisier treated units get a margin, and quieter ones no credit.
        offset = max(gap.unexplained, 0.0) + constants.MARGIN * gap.std_error
        floor = constants.TEST_FLOOR * scale.mean()
        return cls(windows, precisions, windows.paths(scale * np.exp(offset * treated), floor))


def pooled_level(level: Level, errors: ForecastErrors) -> tuple[Level, Array, Array]:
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
