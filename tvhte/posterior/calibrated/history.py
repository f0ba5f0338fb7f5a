"""A unit's innovations and outcomes before a date, which predict its scale in equation (4)."""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.forecasts import LevelForecasts, untreated_mean


@dataclass(frozen=True)
class PreEventSummary:
    """The predictors of (4) and (6). Each array has one value for each unit."""

    squares: Array  # the discounted sum of the squared innovations
    sizes: Array  # the discounted sum of their absolute values
    counts: Array  # their discounted number
    last_outcome: Array
    mean_outcome: Array
    log_weight: Array


class UntreatedHistory:
    """The untreated innovations and outcomes of a level's rows.

    Outcomes are measured from the mean of the untreated in their period.

    Attributes:
        innovations: (T, N) The leave-one-out innovations, whitened by C; 0 where there is none.
        is_control: (T, N) Flags of the observations that have an innovation.
        first: (N,) The first outcomes.
        key: (N,) A sort key that depends neither on the ids nor on the outcome's unit of
            measurement.
    """

    def __init__(self, forecasts: LevelForecasts) -> None:
        level, design = forecasts.level, forecasts.forecasts.design
        self.innovations = np.linalg.inv(forecasts.root) @ forecasts.innovations
        self._standardised, self._root = forecasts.innovations, forecasts.root
        self._sample, self.is_control = level.sample, design.by_unit(design.patterns.controls)
        self._untreated = design.by_unit(design.patterns.untreated)
        if level.cell_sizes is not None:  # a unit that is alone in its cell has no deviation
            self.is_control &= level.cell_sizes > 1
        self.innovations *= self.is_control
        self.first = design.traits[0]
        self.key = (
            self.first**2 + np.einsum("tn,tn->n", self.innovations, self.innovations)
        ).round(6)
        self._means = [
            untreated_mean(column, flags)
            for column, flags in zip(level.sample.outcome.T, self._untreated, strict=True)
        ]

    def after(self, units: Array, dates: Array, observed: Array) -> Array:
        """Return these units' (n, J) innovations from their dates on, with 0 outside `observed`.

        They are whitened by C's block for those periods alone. Like a treated unit's errors, they
        are then not conditioned on the earlier innovations.
        """
        values = np.zeros(observed.shape)
        for date in np.unique(dates):
            rows, periods = np.flatnonzero(dates == date), slice(date, date + observed.shape[1])
            root = np.linalg.cholesky(self._root[periods] @ self._root[periods].T)
            whitened = np.linalg.inv(root) @ self._standardised[periods].take(units[rows], axis=1)
            values[rows, : len(root)] = whitened.T
        return values * observed

    def before(self, units: Array, dates: Array) -> PreEventSummary:
        """Summarise each of these units' history before its date."""
        squares, sizes, counts, last, total, n_outcomes = np.zeros((6, len(units)))
        discount = 1 - 1 / constants.DISCOUNT_PERIODS
        for t in range(dates.max(initial=0)):
            weights = discount ** np.arange(dates.max() - t)
            weights = np.append(0.0, weights).take(dates - t, mode="clip")
            size = np.abs(self.innovations[t].take(units))
            squares, sizes = squares + weights * size**2, sizes + weights * size
            counts += weights * self.is_control[t].take(units)
            observed = self._untreated[t].take(units) & (dates > t)
            np.copyto(last, self._sample.outcome[:, t].take(units) - self._means[t], where=observed)
            total, n_outcomes = total + last * observed, n_outcomes + observed
        weights = np.log(self._sample.weights[units])
        return PreEventSummary(squares, sizes, counts, last, ratio(total, n_outcomes), weights)
