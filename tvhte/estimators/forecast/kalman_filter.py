"""The Kalman filter of (7), for the cells whose untreated outcome is not observed."""

import numpy as np
from scipy import sparse

from tvhte.arrays import Array
from tvhte.estimators.forecast.design import Patterns


class KalmanFilter:
    """Tracks the error in each such cell's expectation, as loadings on the innovations.

    The loadings are the same for all units of a pattern, so they are computed once for each.
    """

    def __init__(self, patterns: Patterns) -> None:
        self._patterns, n_periods = patterns, len(patterns.observed)
        still_needed = np.logical_or.accumulate(patterns.observed[::-1])[::-1]
        self._period, self._pattern = np.nonzero(still_needed & ~patterns.untreated)
        self._before = np.searchsorted(self._period, np.arange(n_periods + 1))
        self._errors = np.zeros((len(self._period), n_periods))
        self._errors[: self._before[1], 0] = 1.0

    def loadings(self, slopes: Array) -> Array:
        """Return the (P, t + 1) loadings G of period t, given its slopes on earlier outcomes."""
        t, size = len(slopes), self._patterns.units.size
        loadings = np.zeros((size, t + 1))
        if count := self._before[t]:
            entries = slopes[self._period[:count]], self._pattern[:count], np.arange(count + 1)
            loadings = sparse.csc_array(entries, (size, count)) @ self._errors[:count, : t + 1]
        loadings[:, t] = 1.0
        return loadings

    def update(self, loadings: Array, variances: Array) -> Array:
        """Condition on a period's outcomes, and return the (t, P) Kalman gains.

        A gain is the change in an earlier cell's expectation per unit of this period's forecast
        error.
        """
        t, patterns = len(variances) - 1, self._patterns
        added = slice(self._before[t], self._before[t + 1])
        self._errors[added, : t + 1] = loadings[self._pattern[added]]
        gains = np.zeros((t, len(loadings)))
        if len(cells := np.flatnonzero(patterns.untreated[t, self._pattern[: added.start]])):
            pattern = self._pattern[cells]
            errors, cell_loadings = self._errors[cells, : t + 1], loadings[pattern]
            gain = (errors * cell_loadings) @ variances / (loadings**2 @ variances)[pattern]
            gain[~patterns.controls[t, pattern]] = 1.0  # A first outcome fixes the unit's level.
            self._errors[cells, : t + 1] = errors - gain[:, None] * cell_loadings
            gains[self._period[cells], pattern] = gain
        return gains

    def covariance(self, counts: Array, variances: Array) -> Array:
        """Return the (T, T) covariance of those errors, summed over `counts` of each pattern."""
        total, by_period = np.zeros((len(variances),) * 2), np.zeros((len(counts), len(variances)))
        for variance, loadings in zip(variances, self._errors.T, strict=True):
            by_period[self._pattern, self._period] = loadings
            total += variance * (by_period.T * counts) @ by_period
        return total
