"""What is known of a unit before some date: its earlier noise and outcomes. Equation (4)."""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.forecast.estimation import Forecasts
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.levels import Level
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class Past:
    """Each array has one value for each of some units."""

    squares: Array  # the discounted sum of the squared innovations
    sizes: Array  # that of their absolute values
    counts: Array  # and their discounted number
    last_outcome: Array
    mean_outcome: Array
    log_weight: Array


class History:
    """Outcomes here are less the mean of the untreated in their period.

    Attributes:
        innovations: (T, N) The held-out ones, over their standard deviations; 0 for other cells.
        is_control: (T, N) Flags of the cells that have one.
        first: (N,) The first outcomes.
        key: (N,) A number that depends on the outcomes alone, to sort by.
    """

    def __init__(self, forecasts: Forecasts, level: Level) -> None:
        design, fit, self._sample = forecasts.design, forecasts.fit, level.sample
        self.innovations = design.by_unit(np.sqrt(fit.reliability / fit.variances[:, None]))
        self.innovations *= forecasts.held_out
        self.is_control = design.by_unit(design.patterns.controls)
        self._untreated = design.by_unit(design.patterns.untreated)
        if level.cell_sizes is not None:  # a unit that is alone in its cell has no deviation
            self.is_control &= level.cell_sizes > 1
        self.first = design.traits[0]
        self.key = (self.first + self.innovations.sum(axis=0)).round(6)
        self._means = [
            _mean(column, flags)
            for column, flags in zip(level.sample.outcome.T, self._untreated, strict=True)
        ]

    def before(self, units: Array, dates: Array) -> Past:
        squares, sizes, counts, last, total, n_outcomes = np.zeros((6, len(units)))
        discount = 1 - 1 / constants.MEMORY
        for t in range(dates.max(initial=0)):
            weights = discount ** np.arange(dates.max() - t)
            weights = np.append(0.0, weights).take(dates - t, mode="clip")
            size = np.abs(self.innovations[t].take(units))
            squares, sizes = squares + weights * size**2, sizes + weights * size
            counts += weights * self.is_control[t].take(units)
            seen = self._untreated[t].take(units) & (dates > t)
            np.copyto(last, self._sample.outcome[:, t].take(units) - self._means[t], where=seen)
            total, n_outcomes = total + last * seen, n_outcomes + seen
        weights = np.log(self._sample.weights[units])
        return Past(squares, sizes, counts, last, ratio(total, n_outcomes), weights)


def first_outcomes(sample: Sample, leads: int) -> Array:
    """Return each unit's first untreated outcome, less the mean of the untreated in that period."""
    first = np.full(len(sample.outcome), np.nan)
    for column, times in zip(sample.outcome.T, Outcomes.of(sample).event_times.T, strict=True):
        untreated = (times < -leads) & ~np.isnan(column)
        np.copyto(first, column - _mean(column, untreated), where=untreated & np.isnan(first))
        if not np.isnan(first).any():
            break
    return np.nan_to_num(first)


def _mean(values: Array, flags: Array) -> float:
    return float(np.where(flags, values, 0.0).sum() / max(flags.sum(), 1))
