"""The likelihood of forecast errors whose effects are normal, for each factor on the noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, flat, sum_by_group
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import scaled_exp


@dataclass(frozen=True)
class Normal:
    """Errors with the covariance size x U + variance x V, in the basis where that is diagonal."""

    paths: ErrorPaths
    rotations: Array  # (P, J, J) from a path to that basis, in which the noise is white
    by_pattern: Array  # (P, J) the effects' variances there, at a size of one
    errors: Array  # (J, n) there

    @classmethod
    def of(cls, paths: ErrorPaths, covariance: Array) -> Self:
        values, vectors = np.linalg.eigh(paths.whiteners @ covariance @ paths.whiteners.mT)
        errors = apply_by_group(vectors.mT, paths.pattern, paths.whitened).T.copy()
        return cls(paths, vectors.mT @ paths.whiteners, values.clip(0), errors)

    def take(self, rows: Array) -> Self:
        present = np.flatnonzero(np.bincount(self.paths.pattern[rows]))
        parts = self.rotations[present], self.by_pattern[present], self.errors.take(rows, axis=1)
        return type(self)(self.paths.take(rows), *parts)

    @cached_property
    def eigenvalues(self) -> Array:
        return self.by_pattern.T.take(self.paths.pattern, axis=1)

    def rotated(self, path: Array) -> Array:
        """Return (J, n) one path in each unit's basis."""
        return (self.rotations @ path).T.take(self.paths.pattern, axis=1)

    def given(self, noise: Array, size: float = 1.0) -> tuple[Array, Array]:
        """Return (M, J, n) precisions and (M, n) log-likelihoods, for (M, n) noise variances."""
        variances = size * self.eigenvalues + noise[:, None]
        precisions = 1 / variances
        squares = np.einsum("mjn,jn->mn", precisions, self.errors**2)
        unseen = len(self.errors) - self.paths.counts  # these directions hold neither
        log_dets = np.log(variances, out=variances).sum(axis=1) - unseen * np.log(noise)
        return precisions, -0.5 * (squares + log_dets)


class Marginal:
    """The same, summed over the noise's factors, with derivatives."""

    def __init__(self, normal: Normal, noise: Array, shares: Array, size: float = 1.0) -> None:
        self._normal, (self._precisions, logs) = normal, normal.given(noise, size)
        logs += np.log(shares)[:, None]
        joint = scaled_exp(logs)
        total = joint.sum(axis=0)
        self.responsibilities, self.log_likelihoods = (
            joint / total,
            logs.max(axis=0) + np.log(total),
        )

    def by_mean(self) -> Array:
        """Return (n, J) the scores for the effects' mean."""
        return self._back(self._mean_precisions() * self._normal.errors).T

    def information(self, weights: Array) -> Array:
        """Return (J, J) the weighted sum of the units' information on that mean."""
        rotations = self._normal.rotations
        totals = sum_by_group(self._normal.paths.pattern, (self._mean_precisions() * weights).T)
        return flat(rotations * totals[..., None], 2).T @ flat(rotations, 2)

    def by_covariance(self, weights: Array) -> Array:
        """Return (J, J) the derivative of the weighted log-likelihood in size x U."""
        roots = np.sqrt(self.responsibilities * weights)[:, None]
        scores = self._back(self._precisions * self._normal.errors * roots)
        return ((scores @ scores.mT).sum(axis=0) - self.information(weights)) / 2

    def _mean_precisions(self) -> Array:
        return np.einsum("mn,mjn->jn", self.responsibilities, self._precisions)

    def _back(self, vectors: Array) -> Array:
        return self._normal.paths.times(self._normal.rotations.mT, vectors)
