"""Paths of forecast errors, whitened for use in their likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, is_faster_by_group, matrix_power, spread_evenly
from tvhte.posterior.calibrated import constants

MAX_ELEMENTS = 300_000  # the limit on the total size of the fitted patterns' (J, J) matrices


@dataclass(frozen=True)
class ErrorPaths:
    """The errors of n units over J event times, per unit of dose. Equations (2) and (3).

    Units have the same pattern if they have the same event date and missing outcomes. A pattern's
    whitener is the inverse of the Cholesky factor of V, with rows of zeros for the event times that
    have no outcome.
    """

    whitened: Array  # (n, J)
    pattern: Array  # (n,)
    whiteners: Array  # (P, J, J)
    covariances: Array  # (P, J, J) V of (2), including the event times that have no outcome
    scale: Array  # (n,) s / D^2
    floor: Array  # (n,) phi / D^2

    def __len__(self) -> int:
        return len(self.pattern)

    def take(self, rows: Array) -> Self:
        present = np.bincount(pattern := self.pattern[rows], minlength=len(self.whiteners)) > 0
        pattern = (present.cumsum() - 1)[pattern]
        matrices = self.whiteners[present], self.covariances[present]
        variances = self.scale[rows], self.floor[rows]
        return type(self)(self.whitened.take(rows, axis=0), pattern, *matrices, *variances)

    def minus(self, effects: Array) -> Self:
        """Subtract one path from all units' errors, or one path from each unit's."""
        if effects.ndim == 1:
            whitened = (self.whiteners @ effects).take(self.pattern, axis=0)
        else:
            whitened = apply_by_group(self.whiteners, self.pattern, effects)
        return replace(self, whitened=self.whitened - whitened)

    def noise(self, multipliers: Array) -> Array:
        """Return the (M, n) variances of a whitened error, for these multipliers tau."""
        return multipliers[:, None] * self.scale + self.floor

    @property
    def observed(self) -> Array:
        """(n, J) Flags of the event times that have an outcome."""
        return self.whiteners.any(axis=2).take(self.pattern, axis=0)

    @cached_property
    def counts(self) -> Array:
        """(n,) The number of outcomes in each path."""
        return self.whiteners.any(axis=2).sum(axis=1)[self.pattern]

    @cached_property
    def squares(self) -> Array:
        """(n,) The sum of each path's squared whitened errors."""
        return np.einsum("nj,nj->n", self.whitened, self.whitened)

    @cached_property
    def typical_scale(self) -> float:
        """The scale of a typical unit's noise, which is the median over the units."""
        return float(np.median(self.scale + self.floor))

    @cached_property
    def precision(self) -> Array:
        """(J, J) The inverse covariance of a typical unit's noise."""
        shares = np.bincount(self.pattern) / len(self)
        return np.tensordot(shares, self.whiteners.mT @ self.whiteners, 1) / self.typical_scale

    def scaled_to_noise(self, shape: Array) -> Array:
        """Scale a covariance to have a largest eigenvalue of one relative to the typical noise."""
        return shape / np.linalg.eigvals(self.precision @ shape).real.max()

    def multiply(self, matrices: Array, columns: Array) -> Array:
        """Multiply each unit's column of (..., J, n) values by its pattern's (P, K, J) matrix."""
        starts = np.flatnonzero(np.diff(self.pattern, prepend=-1, append=-1))
        if not is_faster_by_group(matrices, len(self), len(starts)):
            by_unit = apply_by_group(matrices, self.pattern, np.moveaxis(columns, -1, 0))
            return np.moveaxis(by_unit, 0, -1)
        result = np.empty((*columns.shape[:-2], matrices.shape[1], len(self)))
        for start, stop in pairwise(starts):
            matrix = matrices[self.pattern[start]]
            np.matmul(matrix, columns[..., start:stop], out=result[..., start:stop])
        return result

    def subsample(self) -> "Subsample":
        """Keep the most outlying units, and a systematic sample of the others."""
        limit = int(constants.MAX_FITTED)
        if len(self.whiteners) * self.whiteners.shape[1] ** 2 > MAX_ELEMENTS:
            limit = int(np.clip(MAX_ELEMENTS // self.whiteners.shape[1] ** 2, limit // 10, limit))
        outlying, ordinary = np.split(np.argsort(-self.distances()), [limit // 4])
        drawn = ordinary[spread_evenly(len(ordinary), limit - len(outlying))]
        rows = np.r_[outlying, drawn]
        order = np.argsort(self.pattern[rows], kind="stable")
        counts = np.where(order < len(outlying), 1.0, len(ordinary) / max(len(drawn), 1))
        return Subsample(rows[order], self.take(rows[order]), counts, order < len(outlying))

    def distances(self) -> Array:
        """Return the squared Mahalanobis distances, under the errors' sample covariance."""
        weights = 1 / (self.scale + self.floor)
        products = (self.whitened.T * weights) @ self.whitened / max(len(self), 1)
        rotated = self.whitened @ matrix_power(products + np.eye(len(products)), -0.5)
        return np.einsum("nj,nj->n", rotated, rotated) * weights


@dataclass(frozen=True)
class Subsample:
    """The units to which the distributions are fitted. In a small sample, these are all units."""

    rows: Array
    paths: ErrorPaths
    counts: Array  # the number of units that each one represents
    outlying: Array  # flags of the units that were kept because they are outlying


def whiteners_of(covariances: Array, observed: Array) -> Array:
    """Return the inverse Cholesky factors of (P, J, J) covariances over the observed times."""
    both = observed[:, None] & observed[..., None]
    filled = np.where(both, covariances, np.eye(observed.shape[1]))
    return np.linalg.inv(np.linalg.cholesky(filled)) * both
