"""Paths of forecast errors, in the form in which their likelihood takes them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, spread_evenly
from tvhte.posterior.calibrated import constants

MAX_ELEMENTS = 300_000  # in the (J, J) matrices of the patterns that are fitted to


@dataclass(frozen=True)
class ErrorPaths:
    """Some units' errors over J event times, per unit of dose. Equations (2) and (3).

    Units share a pattern if they have the same date and gaps. Its whitener is the inverse of the
    Cholesky factor of V, with rows of zeros for the event times that have no outcome.
    """

    whitened: Array  # (n, J)
    pattern: Array  # (n,)
    whiteners: Array  # (P, J, J)
    covariances: Array  # (P, J, J) the V of (3), for the event times in gaps too
    scale: Array  # (n,) s / D^2
    floor: Array  # (n,) c / D^2

    def __len__(self) -> int:
        return len(self.pattern)

    def take(self, rows: Array) -> Self:
        present, pattern = np.unique(self.pattern[rows], return_inverse=True)
        matrices = self.whiteners[present], self.covariances[present]
        variances = self.scale[rows], self.floor[rows]
        return type(self)(self.whitened.take(rows, axis=0), pattern, *matrices, *variances)

    def less(self, effects: Array) -> Self:
        """Subtract one path, or one for each unit."""
        if effects.ndim == 1:
            whitened = (self.whiteners @ effects).take(self.pattern, axis=0)
        else:
            whitened = apply_by_group(self.whiteners, self.pattern, effects)
        return replace(self, whitened=self.whitened - whitened)

    def noise(self, factors: Array) -> Array:
        """Return (M, n) the variances of a whitened error, for these factors tau."""
        return factors[:, None] * self.scale + self.floor

    @cached_property
    def counts(self) -> Array:
        """(n,) The number of outcomes in each path."""
        return self.whiteners.any(axis=2).sum(axis=1)[self.pattern]

    @cached_property
    def squares(self) -> Array:
        return np.einsum("nj,nj->n", self.whitened, self.whitened)

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.scale + self.floor))

    @cached_property
    def precision(self) -> Array:
        """(J, J) The inverse covariance of a typical unit's noise."""
        shares = np.bincount(self.pattern) / len(self)
        return np.tensordot(shares, self.whiteners.mT @ self.whiteners, 1) / self.typical

    def as_large_as_noise(self, shape: Array) -> Array:
        """Scale a covariance so that it equals the typical noise where it is largest beside it."""
        return shape / np.linalg.eigvals(self.precision @ shape).real.max()

    def subsample(self) -> tuple[Array, Array]:
        """Return the rows to fit to, and how many units each stands for. Equation (14).

        The units with the largest errors are all kept, and stand for themselves.
        """
        order = np.argsort(-self.squares / (self.scale + self.floor))
        most, least = int(constants.MAX_FITTED), int(constants.MAX_FITTED) // 10
        if len(self.whiteners) * self.whiteners[0].size > MAX_ELEMENTS:
            most = int(np.clip(MAX_ELEMENTS // self.whiteners[0].size, least, most))
        certain, rest = np.split(order, [most // 4])
        drawn = rest[spread_evenly(len(rest), most - len(certain))]
        counts = np.r_[np.ones(len(certain)), np.full(len(drawn), len(rest) / max(len(drawn), 1))]
        return np.r_[certain, drawn], counts


def whiteners_of(covariances: Array, seen: Array) -> Array:
    both = seen[:, None] & seen[..., None]
    filled = np.where(both, covariances, np.eye(seen.shape[1]))
    return np.linalg.inv(np.linalg.cholesky(filled)) * both
