"""The distribution of one level's deviations from the average effect: equations (6) to (13)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc, chdtri

from tvhte.arrays import Array, matrix_power, ratio, sum_by_group
from tvhte.posterior.calibrated import constants, means, noise
from tvhte.posterior.calibrated.components import Components, Factor, FactorEstimates
from tvhte.posterior.calibrated.covariance import Training, fit_covariance
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.mixture import Mixture
from tvhte.posterior.calibrated.paths import ErrorPaths, Subsample
from tvhte.posterior.calibrated.shares import scaled_exp


@dataclass(frozen=True)
class FirstMoments:
    """What the normal model (6) gives: the expected deviations, and the covariance around them."""

    treated: Subsample
    controls: Subsample
    residuals: ErrorPaths  # of `treated`, less their expected deviations
    features: Array  # (F, n) orthonormal
    slopes: means.Coefficients
    cohorts: means.Coefficients
    covariance: Array  # (J, J) U
    excess: float  # by which a score for a variance is noisier than the likelihood supposes
    resolution: float  # the standard error of a variance, as a share of the noise's

    @classmethod
    def fitted(cls, errors: ForecastErrors, shapes: list[Array]) -> Self:
        treated, controls = errors.treated.paths.subsample(), errors.controls.paths.subsample()
        treated = replace(treated, counts=treated.counts * errors.free_share[treated.rows])
        shares = noise.fit_noise(scaled_exp(noise.log_likelihoods(controls.paths)), controls.counts)
        excess, features = _excess(errors, shares), means.orthonormal(errors.features)
        weights = treated.counts * len(treated.rows) / len(errors.cohort)
        training = Training(treated.paths, weights, noise.factors(), shares, excess)

        own, cohort = features[:, treated.rows].T, errors.cohort[treated.rows]
        by_cohort = sum_by_group(errors.cohort, features.T) / np.bincount(errors.cohort)[:, None]
        rough = fit_covariance(training, shapes, free=False)
        slopes = means.slopes(training, rough, own)
        for _ in range(2):
            cohorts = means.cohort_effects(errors, shapes, by_cohort[:, 1:] @ slopes.means[1:])
            training = replace(training, paths=treated.paths.less(cohorts.means[cohort]))
            slopes = means.slopes(training, rough, own)
        residuals = training.paths.less(own @ slopes.means)
        covariance = fit_covariance(replace(training, paths=residuals), shapes).matrix
        resolution = np.sqrt(2 * (1 + excess) / max(errors.free_share.sum(), 1.0))
        return cls(
            treated, controls, residuals, features, slopes, cohorts, covariance, excess, resolution
        )


@dataclass(frozen=True)
class Distribution:
    """The mixture (9) around the expected deviations."""

    factor: Factor
    zero: Array  # (J,) the deviation that makes an effect zero
    mixture: Mixture

    @classmethod
    def fitted(
        cls, first: FirstMoments, average: Array, error: Array, above: Array | None
    ) -> "Distribution":
        """Take lambda from the covariance or from the outlying errors, whichever fits better.

        Args:
            first: The normal model's results.
            average: (J,) The effect from which the deviations are measured.
            error: (J, J) Its covariance.
            above: (n, J) The treated's deviations at the level above, if there is one.
        """
        treated, controls, precision = first.treated, first.controls, first.residuals.precision

        def along(factor: Factor) -> "Distribution":
            zero, variance = _place_of_zero(average, error, factor.path, precision)
            normal = Normal.of(first.residuals, factor.rest)
            zero_error = np.sqrt(variance + first.resolution)
            place = (zero - first.slopes.means[0]) @ precision @ factor.path  # beside the constant
            components = Components.of(normal, factor, place, zero_error)
            from_zero = treated.paths.less(zero if above is None else zero - above[treated.rows])
            of_controls = FactorEstimates.alone(controls.paths, components).logs_at_zero()
            likelihoods = components.likelihoods(normal, from_zero)
            mixture = Mixture.fitted(components, likelihoods, treated, of_controls, controls.counts)
            return cls(factor, zero, mixture)

        usual = along(Factor.leading(first.covariance, precision))
        rare = along(Factor(_outlying(first.residuals, treated.counts), 0.0, first.covariance))
        gain = rare.mixture.log_evidence - usual.mixture.log_evidence
        return rare if gain > constants.PENALTY * len(average) else usual


def _excess(errors: ForecastErrors, shares: Array) -> float:
    """The noise is itself estimated, and a cluster's units are noisy together."""
    controls = errors.controls.paths
    joint = scaled_exp(noise.log_likelihoods(controls)) * shares[:, None]
    precision = (joint / controls.noise(noise.factors())).sum(axis=0) / joint.sum(axis=0)
    scores = controls.squares * precision - controls.counts
    by_cluster = np.bincount(errors.clusters[errors.controls.rows], scores)
    design_effect = max(float(ratio(by_cluster @ by_cluster, scores @ scores)), 1.0)
    return design_effect * (1 + len(errors.cohort) / errors.n_controls) - 1


def _place_of_zero(
    average: Array, error: Array, path: Array, precision: Array
) -> tuple[Array, float]:
    """Return the deviation that makes an effect zero, and the variance of its f.

    It is minus the average, up to that one's error. The points at zero allow for the error along
    lambda. Across lambda, as much of the average as chance can explain is taken for error.
    """
    weights = precision @ path
    across = np.eye(len(path)) - np.outer(path, weights)
    rest, covariance = across @ average, across @ error @ across.T
    distance = rest @ matrix_power(covariance + 1e-9 * error, -1.0) @ rest
    by_chance = min(float(ratio(chdtri(max(len(path) - 1, 1), constants.TEST_SIZE), distance)), 1.0)
    return by_chance * rest - average, max(float(weights @ error @ weights), 0.0)


def _outlying(paths: ErrorPaths, counts: Array) -> Array:
    """Return the path that best fits the errors that lie far beyond the noise."""
    p_values = chdtrc(
        paths.counts, paths.squares / (paths.scale + paths.floor) / constants.SCALE_RATIO
    )
    weights = counts / (1 + p_values * counts.sum()) / (paths.squares + paths.typical)
    scores = paths.times(paths.whiteners.mT, paths.whitened.T)
    precisions, inverse = paths.whiteners.mT @ paths.whiteners, matrix_power(paths.precision, -1.0)
    path = Factor.leading(inverse @ (scores * weights) @ scores.T @ inverse, paths.precision).path
    for _ in range(5):  # alternating least squares, since the paths have different lengths
        sizes = ratio(path @ scores, (precisions @ path @ path)[paths.pattern])
        information = np.tensordot(np.bincount(paths.pattern, weights * sizes**2), precisions, 1)
        path = matrix_power(information, -1.0) @ (scores @ (weights * sizes))
    return ratio(path, np.sqrt(path @ paths.precision @ path))
