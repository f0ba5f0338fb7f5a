"""The likelihood of the forecast errors when the effects are normal, as in equation (6)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, flat, sum_by_group
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import scaled_exp


@dataclass(frozen=True)
class NormalModel:
    """Errors with the covariance size * U + variance * V, in the basis that makes it diagonal.

    V depends on the unit's pattern, so each of the P patterns has its own basis.
    """

    paths: ErrorPaths
    rotations: Array  # (P, J, J) the maps from a path to that basis, in which V is the identity
    pattern_eigenvalues: Array  # (P, J) the eigenvalues of U in that basis
    errors: Array  # (J, n) the errors in that basis

    @classmethod
    def of(cls, paths: ErrorPaths, covariance: Array) -> Self:
        values, vectors = np.linalg.eigh(paths.whiteners @ covariance @ paths.whiteners.mT)
        errors = apply_by_group(vectors.mT, paths.pattern, paths.whitened).T.copy()
        return cls(paths, vectors.mT @ paths.whiteners, values.clip(0), errors)

    def take(self, rows: Array) -> Self:
        present = np.flatnonzero(np.bincount(self.paths.pattern[rows]))
        parts = (
            self.rotations[present],
            self.pattern_eigenvalues[present],
            self.errors.take(rows, axis=1),
        )
        return type(self)(self.paths.take(rows), *parts)

    @cached_property
    def eigenvalues(self) -> Array:
        return self.pattern_eigenvalues.T.take(self.paths.pattern, axis=1)

    def rotated(self, path: Array) -> Array:
        """Return one path in each unit's basis, as a (J, n) array."""
        return (self.rotations @ path).T.take(self.paths.pattern, axis=1)

    def given(self, noise: Array, size: float = 1.0) -> tuple[Array, Array]:
        """Return (M, J, n) precisions and (M, n) log-likelihoods, for (M, n) noise variances."""
        variances = size * self.eigenvalues + noise[:, None]
        precisions = 1 / variances
        squares = np.einsum("mjn,jn->mn", precisions, self.errors**2)
        # Missing outcomes add nothing to the determinant.
        n_missing = len(self.errors) - self.paths.counts
        log_dets = np.log(variances, out=variances).sum(axis=1) - n_missing * np.log(noise)
        return precisions, -0.5 * (squares + log_dets)


class MarginalLikelihood:
    """The likelihood of a `NormalModel` summed over the noise components, with its derivatives."""

    def __init__(self, normal: NormalModel, noise: Array, shares: Array, size: float = 1.0) -> None:
        self._normal, (self._precisions, logs) = normal, normal.given(noise, size)
        logs += np.log(shares)[:, None]
        joint = scaled_exp(logs)
        total = joint.sum(axis=0)
        self.responsibilities = joint / total
        self.log_likelihoods = logs.max(axis=0) + np.log(total)

    def mean_scores(self) -> Array:
        """Return the (n, J) scores with respect to the effects' mean."""
        return self._to_event_times(self._mean_precisions() * self._normal.errors).T

    def information(self, weights: Array) -> Array:
        """Return the (J, J) weighted sum of the units' information on the effects' mean."""
        rotations = self._normal.rotations
        totals = sum_by_group(self._normal.paths.pattern, (self._mean_precisions() * weights).T)
        return flat(rotations * totals[..., None], 2).T @ flat(rotations, 2)

    def covariance_gradient(self, weights: Array) -> Array:
        """Return the (J, J) derivative of the weighted log-likelihood with respect to size * U."""
        roots = np.sqrt(self.responsibilities * weights)[:, None]
        scores = self._to_event_times(self._precisions * self._normal.errors * roots)
        return ((scores @ scores.mT).sum(axis=0) - self.information(weights)) / 2

    def _mean_precisions(self) -> Array:
        return np.einsum("mn,mjn->jn", self.responsibilities, self._precisions)

    def _to_event_times(self, vectors: Array) -> Array:
        """Map scores from each unit's basis back to event times."""
        return self._normal.paths.multiply(self._normal.rotations.mT, vectors)
