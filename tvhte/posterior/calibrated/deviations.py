"""One level's deviations from the average effect, and each row's posterior of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, chunks, matrix_power, variances_of
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.distribution import Distribution, FirstMoments
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.mixture import Mixture
from tvhte.posterior.calibrated.summaries import N_PARTS, WIDE, ZERO, Summaries


@dataclass(frozen=True)
class Parts:
    """Posteriors of K outputs, as mixtures of normals. Of several parts, the last is zero."""

    shares: Array  # (parts, 1, n)
    means: Array  # (parts, K, n)
    variances: Array

    def mean(self) -> Array:
        return np.einsum("pn,pkn->kn", self.shares[:, 0], self.means)

    def variance(self) -> Array:
        squares = self.variances + (self.means - self.mean()) ** 2
        return np.einsum("pn,pkn->kn", self.shares[:, 0], squares)


class Deviations:
    """Rows here are the level's treated ones, in order.

    Args:
        errors: The level's forecast errors.
        differ: Whether its test rejects. If not, a row gets no more than its cohort's deviation.
        shapes: Those of (7).
        average: (J,) The average effect.
        error: (J, J) Its covariance.
        above: (n, J) The rows' deviations at the level above, if there is one.
    """

    def __init__(
        self,
        errors: ForecastErrors,
        differ: bool,
        shapes: list[Array],
        average: Array,
        error: Array,
        above: Array | None = None,
    ) -> None:
        self.errors, self.differ, self._above = errors, differ, above
        self.first = first = FirstMoments.fitted(errors, shapes)
        self.distribution = Distribution.fitted(first, average - errors.weighted_mean, error, above)
        paths, mixture = errors.treated.paths, self.distribution.mixture
        residuals = paths.less(self._expected(np.arange(len(paths))).T)
        self._normal = Normal.of(residuals, self.distribution.factor.rest)

        self._summaries = np.empty((len(paths), 4, N_PARTS), dtype=np.float32)  # to save memory
        self.probability_zero = np.empty(len(paths))
        outlying = np.zeros(len(paths), dtype=bool)
        outlying[first.treated.rows[first.treated.extreme]] = True
        self._summarise(np.flatnonzero(outlying), mixture)
        if not outlying.all():
            self._summarise(np.flatnonzero(~outlying), mixture.for_ordinary())

    def _summarise(self, rows: Array, mixture: Mixture) -> None:
        paths, n_pairs = (
            self.errors.treated.paths,
            mixture.noise_shares.size * mixture.shares.counts.size,
        )
        rows = rows[np.argsort(paths.pattern[rows], kind="stable")]
        for some in (rows[part] for part in chunks(len(rows), 200_000 // n_pairs)):
            from_zero = paths.take(some).less(self._zeros(some).T)
            summaries, zero = Summaries.of(mixture, self._normal.take(some), from_zero)
            zero = np.maximum(zero, self._near_zero(some, summaries))
            arrays = summaries.shares, summaries.means, summaries.variances, summaries.noise
            self._summaries[some], self.probability_zero[some] = (
                np.transpose(arrays, (2, 0, 1)),
                zero,
            )

    def _near_zero(self, rows: Array, summaries: Summaries) -> Array:
        """Return the probability that the effects along lambda lie among the points at zero."""
        components = self.distribution.mixture.components
        weights, margin = (
            self.first.residuals.precision @ components.path,
            components.centres[components.zeros].max(),
        )
        distances = (
            summaries.means[:WIDE] + weights @ self._expected(rows) - weights @ self._zeros(rows)
        )
        sds = np.sqrt(summaries.variances[:WIDE]) + 1e-9
        inside = ndtr((margin - distances) / sds) - ndtr((-margin - distances) / sds)
        return summaries.shares[ZERO] + (summaries.shares[:WIDE] * inside).sum(axis=0)

    def parts(self, rows: Array, outputs: Array) -> Parts:
        """Return the posteriors of (K, J) outputs. Rows sorted by pattern are quickest."""
        if not self.differ:
            means = (outputs @ self.first.cohorts.means.T)[None, :, self.errors.cohort[rows]]
            return Parts(np.ones((1, 1, len(rows))), means, 0 * means)
        arrays = self._summaries.take(rows, axis=0).transpose(1, 2, 0).astype(float, order="C")
        arrays[0] /= arrays[0].sum(axis=0)
        summaries = Summaries(*arrays)
        means, variances = summaries.moments(
            self._normal.take(rows), self.distribution.factor, outputs
        )
        means[:ZERO] += outputs @ self._expected(rows)
        means[ZERO] += outputs @ self._zeros(rows).reshape(outputs.shape[1], -1)
        return Parts(summaries.shares[:, None], means, variances)

    def estimation_variances(self, rows: Array, outputs: Array) -> Array:
        """Return (K, n) what not knowing the distribution adds to the intervals, by (15)."""
        first, slopes = self.first, self.first.slopes.means[1:]
        unknown = constants.UNRESOLVED * first.resolution * self.noise_covariance
        unknown = unknown if self.differ else first.covariance + slopes.T @ slopes
        by_cohort = first.cohorts.variances(outputs) + variances_of(outputs, unknown)
        of_slopes = first.slopes.variances(outputs).T @ first.features.take(rows, axis=1) ** 2
        return of_slopes + by_cohort.T.take(self.errors.cohort[rows], axis=1)

    @property
    def noise_covariance(self) -> Array:
        """(J, J) That of a typical row."""
        return matrix_power(self.first.residuals.precision, -1.0)

    def _expected(self, rows: Array) -> Array:
        cohorts = self.first.cohorts.means.T.take(self.errors.cohort[rows], axis=1)
        return cohorts + self.first.slopes.means.T @ self.first.features.take(rows, axis=1)

    def _zeros(self, rows: Array) -> Array:
        zero = self.distribution.zero
        return zero if self._above is None else (zero - self._above[rows]).T
