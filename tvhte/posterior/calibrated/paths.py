"""Paths of forecast errors, in the form in which their likelihood takes them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, matrix_power, spread_evenly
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
        present = np.bincount(pattern := self.pattern[rows], minlength=len(self.whiteners)) > 0
        pattern = (present.cumsum() - 1)[pattern]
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

    def times(self, matrices: Array, columns: Array) -> Array:
        """Multiply each unit's column of (..., J, n) values by its pattern's (P, K, J) matrix."""
        starts = np.flatnonzero(np.diff(self.pattern, prepend=-1, append=-1))
        if 50 * len(starts) > len(self):
            by_unit = apply_by_group(matrices, self.pattern, np.moveaxis(columns, -1, 0))
            return np.moveaxis(by_unit, 0, -1)
        result = np.empty((*columns.shape[:-2], matrices.shape[1], len(self)))
        for start, stop in pairwise(starts):
            matrix = matrices[self.pattern[start]]
            np.matmul(matrix, columns[..., start:stop], out=result[..., start:stop])
        return result

    def subsample(self) -> "Subsample":
        """Keep all of the most outlying units, and an even spread of the rest."""
        most = int(constants.MAX_FITTED)
        if len(self.whiteners) * self.whiteners.shape[1] ** 2 > MAX_ELEMENTS:
            most = int(np.clip(MAX_ELEMENTS // self.whiteners.shape[1] ** 2, most // 10, most))
        extreme, rest = np.split(np.argsort(-self.distances()), [most // 4])
        drawn = rest[spread_evenly(len(rest), most - len(extreme))]
        rows = np.r_[extreme, drawn]
        order = np.argsort(self.pattern[rows], kind="stable")
        counts = np.where(order < len(extreme), 1.0, len(rest) / max(len(drawn), 1))
        return Subsample(rows[order], self.take(rows[order]), counts, order < len(extreme))

    def distances(self) -> Array:
        """Return the squared Mahalanobis distances, under the errors' own covariance."""
        weights = 1 / (self.scale + self.floor)
        products = (self.whitened.T * weights) @ self.whitened / max(len(self), 1)
        rotated = self.whitened @ matrix_power(products + np.eye(len(products)), -0.5)
        return np.einsum("nj,nj->n", rotated, rotated) * weights


@dataclass(frozen=True)
class Subsample:
    """The units that the distributions are fitted to. In a small sample, that is all."""

    rows: Array
    paths: ErrorPaths
    counts: Array  # how many units each stands for
    extreme: Array  # flags of those that were kept for being outlying


def whiteners_of(covariances: Array, seen: Array) -> Array:
    both = seen[:, None] & seen[..., None]
    filled = np.where(both, covariances, np.eye(seen.shape[1]))
    return np.linalg.inv(np.linalg.cholesky(filled)) * both
