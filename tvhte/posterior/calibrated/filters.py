"""Linear filters that turn outcomes, with or without gaps, into uncorrelated surprises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks
from tvhte.posterior.calibrated.series import Series


@dataclass(frozen=True)
class Filter:
    """y_t = intercepts_t + slopes_t' y + a surprise with variance `variances_t`."""

    intercepts: Array  # (T,)
    slopes: Array  # (T, T) strictly lower triangular
    variances: Array  # (T,)

    @classmethod
    def of(cls, covariance: Array) -> "Filter":
        root = np.linalg.cholesky(covariance)
        slopes = np.tril(-np.linalg.inv(root / root.diagonal()), -1)
        return cls(np.zeros(len(root)), slopes, root.diagonal() ** 2)

    @cached_property
    def response(self) -> Array:
        return np.linalg.inv(np.eye(len(self.slopes)) - self.slopes)

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of the outcomes' covariance."""
        return self.response * np.sqrt(self.variances)

    def whiteners(self, observed: Array) -> Array:
        """Return (P, T, T) maps from the observed outcomes to surprises of variance one."""
        whole = (np.eye(len(self.slopes)) - self.slopes) / np.sqrt(self.variances)[:, None]
        found = np.tile(whole, (len(observed), 1, 1))
        for gap in np.flatnonzero(~observed.all(axis=0)).tolist():
            lacking = np.flatnonzero(~observed[:, gap])
            for part in chunks(len(lacking), 50_000 // whole.size):
                found[lacking[part], gap:] = _without(found[lacking[part], gap:], gap)
        return found


@dataclass(frozen=True)
class Filters:
    start: Filter  # what the regressions were shrunk towards
    common: Filter
    kinds: list[Filter]

    @cached_property
    def means(self) -> Array:
        """(kinds, T)"""
        return np.array([each.response @ each.intercepts for each in self.kinds])

    def whiteners(self, series: Series, members: Array) -> Array:
        found = np.empty((len(members), series.n_periods, series.n_periods))
        for kind in np.unique(series.kind[members]):
            own = series.kind[members] == kind
            found[own] = self.kinds[kind].whiteners(series.observed[members[own]])
        return found


def _without(rows: Array, gap: int) -> Array:
    """Integrate an outcome out of the (P, n, T) rows of whiteners, which start at its own.

    It is an unknown coefficient, and the new surprises are the regression's recursive residuals.
    """
    column = rows[..., gap, None]
    precision = (column**2).cumsum(axis=1)
    estimates = (column * rows).cumsum(axis=1)[:, :-1]
    estimates *= column[:, 1:] / precision[:, :-1]
    rows[:, 1:] -= estimates
    rows[:, 1:] *= np.sqrt(precision[:, :-1] / precision[:, 1:])
    rows[:, 0] = rows[..., gap] = 0.0
    return rows
