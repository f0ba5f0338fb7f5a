"""The posteriors of one level's deviations from the average effect."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, chunks, matrix_power, variances_of
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.condensed import (
    DIFFUSE_PART,
    N_PARTS,
    NULL_PART,
    CondensedPosteriors,
)
from tvhte.posterior.calibrated.distribution import DeviationDistribution, NormalFit
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import NormalModel
from tvhte.posterior.calibrated.mixture import FittedMixture


@dataclass(frozen=True)
class OutputPosteriors:
    """The posteriors of K outputs, as mixtures of normals.

    If there are several parts, the last one represents an effect of zero.
    """

    shares: Array  # (parts, 1, n)
    means: Array  # (parts, K, n)
    variances: Array

    def mean(self) -> Array:
        return np.einsum("pn,pkn->kn", self.shares[:, 0], self.means)

    def variance(self) -> Array:
        squares = self.variances + (self.means - self.mean()) ** 2
        return np.einsum("pn,pkn->kn", self.shares[:, 0], squares)


class Deviations:
    """The fitted distribution of one level's deviations, and each treated row's posterior.

    Row numbers here count the level's treated rows only.

    Args:
        errors: The level's forecast errors.
        differ: Whether the level's test rejects. If not, each row gets its cohort's deviation.
        shapes: The fixed shapes of (7).
        average: (J,) The average effect.
        error: (J, J) The covariance of the average effect.
        cell_deviations: (n, J) The deviation of each row's cell, if cells are a level above this.
    """

    def __init__(
        self,
        errors: ForecastErrors,
        differ: bool,
        shapes: list[Array],
        average: Array,
        error: Array,
        cell_deviations: Array | None = None,
    ) -> None:
        self.errors, self.differ, self._cell_deviations = errors, differ, cell_deviations
        self.normal_fit = normal_fit = NormalFit.fitted(errors, shapes)
        self.distribution = DeviationDistribution.fitted(
            normal_fit, average - errors.weighted_mean, error, cell_deviations
        )
        paths, mixture = errors.treated.paths, self.distribution.mixture
        residuals = paths.minus(self._prior_means(np.arange(len(paths))).T)
        self._normal = NormalModel.of(residuals, self.distribution.factor.remainder)

        self._condensed = np.empty((len(paths), 4, N_PARTS), dtype=np.float32)  # to save memory
        self.probability_zero = np.empty(len(paths))
        outlying = np.zeros(len(paths), dtype=bool)
        outlying[normal_fit.treated.rows[normal_fit.treated.outlying]] = True
        self._condense(np.flatnonzero(outlying), mixture)
        if not outlying.all():
            self._condense(np.flatnonzero(~outlying), mixture.pruned())

    def _condense(self, rows: Array, mixture: FittedMixture) -> None:
        """Compute and store these rows' condensed posteriors and probabilities of no effect."""
        paths = self.errors.treated.paths
        n_pairs = mixture.noise_shares.size * mixture.shares.counts.size
        rows = rows[np.argsort(paths.pattern[rows], kind="stable")]
        for chunk in (rows[part] for part in chunks(len(rows), 200_000 // n_pairs)):
            from_zero = paths.take(chunk).minus(self._null_deviations(chunk).T)
            condensed, zero = CondensedPosteriors.of(mixture, self._normal.take(chunk), from_zero)
            zero = np.maximum(zero, self._near_zero(chunk, condensed))
            arrays = condensed.shares, condensed.means, condensed.variances, condensed.noise
            self._condensed[chunk] = np.transpose(arrays, (2, 0, 1))
            self.probability_zero[chunk] = zero

    def _near_zero(self, rows: Array, condensed: CondensedPosteriors) -> Array:
        """Return the probability that the effect along lambda is within the null components' range.

        This is the lower bound on (13).
        """
        components = self.distribution.mixture.components
        weights = self.normal_fit.residuals.precision @ components.path
        margin = components.centres[components.null].max()
        distances = (
            condensed.means[:DIFFUSE_PART]
            + weights @ self._prior_means(rows)
            - weights @ self._null_deviations(rows)
        )
        sds = np.sqrt(condensed.variances[:DIFFUSE_PART]) + 1e-9
        inside = ndtr((margin - distances) / sds) - ndtr((-margin - distances) / sds)
        return condensed.shares[NULL_PART] + (condensed.shares[:DIFFUSE_PART] * inside).sum(axis=0)

    def parts(self, rows: Array, outputs: Array) -> OutputPosteriors:
        """Return the posteriors of the (K, J) outputs.

        It is fastest if the rows are sorted by pattern.
        """
        if not self.differ:
            means = (outputs @ self.normal_fit.cohorts.means.T)[None, :, self.errors.cohort[rows]]
            return OutputPosteriors(np.ones((1, 1, len(rows))), means, 0 * means)
        arrays = self._condensed.take(rows, axis=0).transpose(1, 2, 0).astype(float, order="C")
        arrays[0] /= arrays[0].sum(axis=0)
        condensed = CondensedPosteriors(*arrays)
        means, variances = condensed.moments(
            self._normal.take(rows), self.distribution.factor, outputs
        )
        means[:NULL_PART] += outputs @ self._prior_means(rows)
        means[NULL_PART] += outputs @ self._null_deviations(rows).reshape(outputs.shape[1], -1)
        return OutputPosteriors(condensed.shares[:, None], means, variances)

    def estimation_variances(self, rows: Array, outputs: Array) -> Array:
        """Return the (K, n) variances that (15) adds because the distribution is estimated."""
        normal_fit, slopes = self.normal_fit, self.normal_fit.slopes.means[1:]
        allowance = (
            constants.ESTIMATION_ALLOWANCE * normal_fit.variance_std_error * self.noise_covariance
        )
        allowance = allowance if self.differ else normal_fit.covariance + slopes.T @ slopes
        by_cohort = variances_of(outputs, normal_fit.cohorts.covariances)
        by_cohort += variances_of(outputs, allowance)
        by_slope = variances_of(outputs, normal_fit.slopes.covariances)
        slope_variances = by_slope.T @ normal_fit.features.take(rows, axis=1) ** 2
        return slope_variances + by_cohort.T.take(self.errors.cohort[rows], axis=1)

    @property
    def noise_covariance(self) -> Array:
        """(J, J) The covariance of a typical row's noise."""
        return matrix_power(self.normal_fit.residuals.precision, -1.0)

    def _prior_means(self, rows: Array) -> Array:
        """Return the (J, n) prior means a_i of (6)."""
        normal_fit = self.normal_fit
        cohorts = normal_fit.cohorts.means.T.take(self.errors.cohort[rows], axis=1)
        return cohorts + normal_fit.slopes.means.T @ normal_fit.features.take(rows, axis=1)

    def _null_deviations(self, rows: Array) -> Array:
        """Return d_0, the deviation at which these rows' effects are zero."""
        zero = self.distribution.zero
        return zero if self._cell_deviations is None else (zero - self._cell_deviations[rows]).T
