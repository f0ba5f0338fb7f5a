"""One level's deviations from the average effect: their distribution, and each one's posterior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, chdtri

from tvhte.arrays import Array, apply_by_group, chunks, matrix_power, ratio, sum_by_group
from tvhte.posterior.calibrated import constants, means, noise
from tvhte.posterior.calibrated.covariance import Training, fit_covariance
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.mixture import Mixture
from tvhte.posterior.calibrated.components import Components, Factor, FactorEstimates
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import scaled_exp
from tvhte.posterior.calibrated.summaries import N_PARTS, ZERO, Summaries


@dataclass(frozen=True)
class Parts:
    """Posteriors of K outputs, as mixtures of normals. The last part is an effect of zero."""

    shares: Array  # (parts, n, 1)
    means: Array  # (parts, n, K)
    variances: Array

    def mean(self) -> Array:
        return (self.shares * self.means).sum(axis=0)

    def variance(self) -> Array:
        return (self.shares * (self.variances + (self.means - self.mean()) ** 2)).sum(axis=0)


class Deviations:
    """Fits the model to a level. Its rows are the level's treated ones, in order.

    Args:
        errors: The level's forecast errors.
        shapes: Those of (5).
        average: (J,) The average effect, and `error` (J, J) its covariance.
        others: (n, J) The deviations at the level above, if there is one.
    """

    def __init__(
        self,
        errors: ForecastErrors,
        differ: bool,
        shapes: list[Array],
        average: Array,
        error: Array,
        others: Array | None = None,
    ) -> None:
        self.errors, self.differ, self._others = errors, differ, others
        control_rows, control_counts = errors.controls.paths.subsample()
        controls = errors.controls.paths.take(control_rows)
        rows, counts = errors.treated.paths.subsample()
        counts *= errors.free_share[rows]
        self._features = means.orthonormal(errors.features)

        shares = noise.fit_noise(scaled_exp(noise.log_likelihoods(controls)), control_counts)
        self.excess = _excess(errors, shares)
        self.resolution = np.sqrt(2 * (1 + self.excess) / max(errors.free_share.sum(), 1.0))
        paths = errors.treated.paths.take(rows)
        weights = counts * len(rows) / len(errors.treated.paths)
        training = Training(paths, weights, noise.factors(), shares, self.excess)
        first = fit_covariance(training, shapes, free=False)
        self.slopes = means.slopes(training, first, self._features[rows])
        by_cohort = sum_by_group(errors.cohort, self._features) / np.bincount(errors.cohort)[:, None]
        for _ in range(2):
            self.cohorts = means.cohort_effects(errors, shapes, by_cohort[:, 1:] @ self.slopes.means[1:])
            net = replace(training, paths=paths.less(self.cohorts.means[errors.cohort[rows]]))
            self.slopes = means.slopes(net, first, self._features[rows])
        training = replace(training, paths=paths.less(self._expected(rows)))
        covariance = fit_covariance(training, shapes)
        self.covariance, self.precision = covariance.matrix, training.paths.precision

        everyone = np.arange(len(errors.treated.paths))
        outlying = Factor.leading(_outlying(training), self.precision).path
        factors = Factor.leading(self.covariance, self.precision), Factor(outlying, 0.0, self.covariance)
        fits = []
        for factor, penalty in zip(factors, (0, constants.PENALTY * len(average)), strict=True):
            self._zero, zero_error = _place_of_zero(average - errors.weighted_mean, error, factor.path, self.precision)
            normal = Normal.of(training.paths, factor.rest)
            components = Components.of(normal, factor, self._zero @ self.precision @ factor.path, np.sqrt(zero_error**2 + self.resolution))
            likelihoods = components.likelihoods(normal, self._from_zero(rows))
            of_controls = FactorEstimates.alone(controls, factor.path).logs_at_zero()
            mixture = Mixture.fitted(components, likelihoods, counts, of_controls, control_counts)
            fits.append((mixture.log_evidence - penalty, mixture, factor, self._zero, likelihoods))
        _, self.mixture, self._factor, self._zero, likelihoods = max(fits, key=lambda x: x[0])
        self._normal = Normal.of(errors.treated.paths.less(self._expected(everyone)), self._factor.rest)
        self.with_zeros = self.mixture.favouring_zero(likelihoods, counts)

        values, zero = np.empty((4, N_PARTS, len(everyone))), np.empty(len(everyone))
        for part in chunks(len(everyone), 1024):
            own = Summaries.of(self.mixture, self.with_zeros, self._normal.take(everyone[part]), self._from_zero(everyone[part]))
            values[..., part], zero[part] = (own.shares, own.means, own.variances, own.noise), own.probability_zero
        self.summaries = Summaries(*values, zero)

    def parts(self, rows: Array, outputs: Array) -> Parts:
        """Return the posteriors of (K, J) outputs of these rows' deviations."""
        if not self.differ:
            values = (self.cohorts.means @ outputs.T)[None, self.errors.cohort[rows]]
            return Parts(np.ones((1, len(rows), 1)), values, 0 * values)
        summaries = self.summaries.take(rows)
        values, variances = summaries.moments(self._normal.take(rows), self._factor.path, self._factor.rest, outputs)
        values[:ZERO] += self._expected(rows) @ outputs.T
        values[ZERO] += self._zeros(rows) @ outputs.T
        return Parts(summaries.shares[..., None], values, variances)

    def estimation_variances(self, rows: Array, outputs: Array) -> Array:
        """Return (n, K) the variances that come from not knowing the distribution, by (13)."""
        errors = self.errors
        of_slopes = self._features[rows] ** 2 @ self.slopes.variances(outputs)
        return of_slopes + self.cohorts.variances(outputs)[errors.cohort[rows]]

    @property
    def unresolved(self) -> Array:
        """(J, J) A covariance of the effects that is too small for the data to show."""
        if not self.differ:
            return self.covariance + self.slopes.means[1:].T @ self.slopes.means[1:]
        return constants.UNRESOLVED * self.resolution * self.noise_covariance

    @property
    def noise_covariance(self) -> Array:
        """(J, J) That of a typical unit."""
        return matrix_power(self.precision, -1.0)

    def _expected(self, rows: Array) -> Array:
        cohorts = self.cohorts.means.take(self.errors.cohort[rows], axis=0)
        return cohorts + self._features.take(rows, axis=0) @ self.slopes.means

    def _zeros(self, rows: Array) -> Array:
        return self._zero if self._others is None else self._zero - self._others[rows]

    def _from_zero(self, rows: Array) -> ErrorPaths:
        return self.errors.treated.paths.take(rows).less(self._zeros(rows))


def _excess(errors: ForecastErrors, shares: Array) -> float:
    """Return by how much a score for a variance is noisier than the likelihood supposes.

    The noise is estimated, and a cluster's units are noisy together.
    """
    controls = errors.controls.paths
    posterior = scaled_exp(noise.log_likelihoods(controls)) * shares[:, None]
    precision = (posterior / controls.noise(noise.factors())).sum(axis=0) / posterior.sum(axis=0)
    scores = controls.squares * precision - controls.counts
    by_cluster = np.bincount(errors.clusters[errors.controls.rows], scores)
    design_effect = max(float(ratio(by_cluster @ by_cluster, scores @ scores)), 1.0)
    return design_effect * (1 + len(errors.treated.paths) / errors.n_controls) - 1


def _place_of_zero(average: Array, error: Array, path: Array, precision: Array) -> tuple[Array, float]:
    """Return the deviation that makes an effect zero, and the standard error of its f.

    It is minus the average, within that one's error. Across lambda the mixture cannot move it, so
    there it is shrunk by the rule of James and Stein.
    """
    weights = precision @ path
    across = np.eye(len(path)) - np.outer(path, weights)
    rest, covariance = across @ average, across @ error @ across.T
    distance = rest @ matrix_power(covariance + 1e-9 * error, -1.0) @ rest
    by_chance = min(float(ratio(chdtri(max(len(path) - 1, 1), 0.05), distance)), 1.0)
    return by_chance * rest - average, float(np.sqrt(max(weights @ error @ weights, 0.0)))


def _outlying(training: Training) -> Array:
    """Return the path that best fits the errors that lie far beyond the noise."""
    paths = training.paths
    beyond = chdtrc(paths.counts, paths.squares / (paths.scale + paths.floor) / 2)
    weights = training.weights / (1 + beyond * len(paths)) / (paths.squares + paths.typical)
    scores = apply_by_group(paths.whiteners.mT, paths.pattern, paths.whitened)
    precisions = paths.whiteners.mT @ paths.whiteners
    root = matrix_power(paths.precision, -0.5)
    path = Factor.leading(root @ root @ (scores.T * weights) @ scores @ root @ root, paths.precision).path
    for _ in range(5):  # alternating least squares, since the paths have different lengths
        sizes = ratio(scores @ path, (precisions @ path @ path)[paths.pattern])
        information = np.tensordot(np.bincount(paths.pattern, weights * sizes**2), precisions, 1)
        path = matrix_power(information, -1.0) @ (weights * sizes @ scores)
    return np.outer(path, path)
