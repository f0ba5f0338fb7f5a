"""The Kalman filter of (7), for the cells whose untreated outcome is not observed."""

import numpy as np
from scipy import sparse

from tvhte.arrays import Array, chunks, flat
from tvhte.estimators.forecast.design import Patterns


class KalmanFilter:
    """Tracks the error in each such cell's expectation, as loadings on the innovations.

    The loadings are the same for all units of a pattern, so they are computed once for each. Only
    the cells before a unit's last untreated one are ever revised. The error of a later cell stays
    its forecast error, and is read from `history`.

    Attributes:
        history: (T, P', T) The loadings G so far, for the P' patterns listed in `with_event`.
    """

    def __init__(self, patterns: Patterns, with_event: Array) -> None:
        self._patterns, n_periods = patterns, len(patterns.observed)
        self._period, self._pattern = np.nonzero(patterns.still_untreated & ~patterns.untreated)
        self._before = np.searchsorted(self._period, np.arange(n_periods + 1))
        self._errors = np.zeros((len(self._period), n_periods))
        self._errors[: self._before[1], 0] = 1.0
        self._with_event = with_event
        still_needed = np.logical_or.accumulate(patterns.observed[::-1])[::-1]
        self._unrevised = np.array(
            np.nonzero((still_needed & ~patterns.still_untreated)[:, with_event])
        )
        self.history = np.zeros((n_periods, len(self._with_event), n_periods))

    def control_loadings(self, slopes: Array) -> Array:
        """Return the (P, t + 1) loadings G of period t, given its slopes on earlier outcomes.

        They are complete only for the patterns that are untreated then or later.
        """
        t, size = len(slopes), self._patterns.units.size
        count = self._before[t]
        entries = slopes[self._period[:count]], self._pattern[:count], np.arange(count + 1)
        loadings = (sparse.csc_array(entries, (size, count)) @ self._errors[:count])[:, : t + 1]
        loadings[:, t] = 1.0
        return loadings

    def loadings(self, slopes: Array) -> Array:
        """Return those loadings for all patterns, and add them to `history`."""
        t, size, loadings = len(slopes), len(self._with_event), self.control_loadings(slopes)
        period, pattern = self._unrevised[:, : np.searchsorted(self._unrevised[0], t)]
        if len(period):
            entries = slopes[period], (pattern, period * size + pattern)
            earlier = sparse.coo_array(entries, (size, t * size)) @ flat(self.history[:t], 2)
            loadings[self._with_event] += earlier[:, : t + 1]
        self.history[t, :, : t + 1] = loadings[self._with_event]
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
        revised = np.flatnonzero(patterns.untreated[t, self._pattern[: added.start]])
        totals = np.einsum("ps,ps,s->p", loadings, loadings, variances)
        for part in chunks(len(revised), 30_000 // (t + 1)):  # Chunks keep the work in the cache.
            pattern = self._pattern[cells := revised[part]]
            errors, cell_loadings = self._errors[cells, : t + 1], loadings[pattern]
            gain = (errors * cell_loadings) @ variances / totals[pattern]
            gain[~patterns.controls[t, pattern]] = 1.0  # A first outcome fixes the unit's level.
            cell_loadings *= gain[:, None]
            self._errors[cells, : t + 1] = np.subtract(errors, cell_loadings, out=errors)
            gains[self._period[cells], pattern] = gain
        return gains

    def covariance(self, counts: Array, variances: Array) -> Array:
        """Return the (T, T) covariance of the revised errors, summed with the patterns' counts."""
        total, order = np.zeros((len(variances),) * 2), np.argsort(self._pattern, kind="stable")
        sizes = np.bincount(self._pattern)[self._pattern[order]]
        for size in np.unique(sizes):
            alike = order[sizes == size].reshape(-1, size)
            for cells in (
                alike[part] for part in chunks(len(alike), 1_000_000 // total[:size].size)
            ):
                errors, periods = self._errors[cells], self._period[cells]
                products = (errors * variances * counts[self._pattern[cells, None]]) @ errors.mT
                np.add.at(total, (periods[..., None], periods[:, None]), products)
        return total
