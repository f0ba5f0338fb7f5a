"""The distribution of one level's deviations from the average effect: equations (6) to (13)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc, chdtri

from tvhte.arrays import Array, matrix_power, ratio, sum_by_group
from tvhte.posterior.calibrated import constants, means, noise
from tvhte.posterior.calibrated.components import Components, Factor, FactorEstimates
from tvhte.posterior.calibrated.covariance import TrainingSample, fit_covariance
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import NormalModel
from tvhte.posterior.calibrated.mixture import FittedMixture
from tvhte.posterior.calibrated.paths import ErrorPaths, Subsample
from tvhte.posterior.calibrated.shares import scaled_exp


@dataclass(frozen=True)
class NormalFit:
    """The estimates of the normal model (6): the prior means, and the covariance around them."""

    treated: Subsample
    controls: Subsample
    residuals: ErrorPaths  # the errors of `treated` minus their prior means
    features: Array  # (F, n) orthonormal
    slopes: means.CoefficientPaths
    cohorts: means.CoefficientPaths
    covariance: Array  # (J, J) U
    excess_variance: float  # epsilon of (7), which allows for the estimation of the noise
    variance_std_error: float  # eta, the standard error of a variance relative to the noise's

    @classmethod
    def fitted(cls, errors: ForecastErrors, shapes: list[Array]) -> Self:
        """Estimate q from the controls, then the slopes and the cohorts' deviations, and then U."""
        treated, controls = errors.treated.paths.subsample(), errors.controls.paths.subsample()
        treated = replace(treated, counts=treated.counts * errors.retained_share[treated.rows])
        shares = noise.fit_noise(scaled_exp(noise.log_likelihoods(controls.paths)), controls.counts)
        excess_variance = _excess_variance(errors, shares)
        features = means.orthonormal(errors.features)
        weights = treated.counts * len(treated.rows) / len(errors.cohort)
        training = TrainingSample(
            treated.paths, weights, noise.multipliers(), shares, excess_variance
        )

        sampled_features, cohort = features[:, treated.rows].T, errors.cohort[treated.rows]
        by_cohort = sum_by_group(errors.cohort, features.T) / np.bincount(errors.cohort)[:, None]
        initial = fit_covariance(training, shapes, free=False)
        slopes = means.slopes(training, initial, sampled_features)
        for _ in range(2):
            cohorts = means.cohort_effects(errors, shapes, by_cohort[:, 1:] @ slopes.means[1:])
            training = replace(training, paths=treated.paths.minus(cohorts.means[cohort]))
            slopes = means.slopes(training, initial, sampled_features)
        residuals = training.paths.minus(sampled_features @ slopes.means)
        covariance = fit_covariance(replace(training, paths=residuals), shapes).matrix
        variance_std_error = np.sqrt(
            2 * (1 + excess_variance) / max(errors.retained_share.sum(), 1.0)
        )
        return cls(
            treated,
            controls,
            residuals,
            features,
            slopes,
            cohorts,
            covariance,
            excess_variance,
            variance_std_error,
        )


@dataclass(frozen=True)
class DeviationDistribution:
    """The mixture (9) of the deviations around their prior means."""

    factor: Factor
    zero: Array  # (J,) d_0, the deviation at which an effect is zero
    mixture: FittedMixture

    @classmethod
    def fitted(
        cls, normal_fit: NormalFit, average: Array, error: Array, cell_deviations: Array | None
    ) -> "DeviationDistribution":
        """Take lambda from the covariance or from the outlying errors, whichever fits better.

        Args:
            normal_fit: The estimates of the normal model.
            average: (J,) The effect from which the deviations are measured.
            error: (J, J) The covariance of the average effect.
            cell_deviations: (n, J) The deviation of each treated row's cell, if cells are a level
                above this.
        """
        treated = normal_fit.treated
        controls = normal_fit.controls
        precision = normal_fit.residuals.precision

        def fit_along(factor: Factor) -> "DeviationDistribution":
            zero, variance = _null_deviation(average, error, factor.path, precision)
            normal = NormalModel.of(normal_fit.residuals, factor.remainder)
            zero_error = np.sqrt(variance + normal_fit.variance_std_error)
            # f_0, measured from the intercept of the prior means.
            null_factor = (zero - normal_fit.slopes.means[0]) @ precision @ factor.path
            components = Components.of(normal, factor, null_factor, zero_error)
            from_zero = treated.paths.minus(
                zero if cell_deviations is None else zero - cell_deviations[treated.rows]
            )
            control_estimates = FactorEstimates.without_remainder(controls.paths, components)
            control_logs = control_estimates.logs_at_zero()
            likelihoods = components.likelihoods(normal, from_zero)
            mixture = FittedMixture.fitted(
                components, likelihoods, treated, control_logs, controls.counts
            )
            return cls(factor, zero, mixture)

        from_covariance = fit_along(Factor.leading(normal_fit.covariance, precision))
        from_outliers = fit_along(
            Factor(_outlier_path(normal_fit.residuals, treated.counts), 0.0, normal_fit.covariance)
        )
        gain = from_outliers.mixture.log_evidence - from_covariance.mixture.log_evidence
        return (
            from_outliers if gain > constants.PARAMETER_PENALTY * len(average) else from_covariance
        )


def _excess_variance(errors: ForecastErrors, shares: Array) -> float:
    """Return epsilon of (7).

    It is the relative increase in the variance of the scores that comes from estimating the noise
    from the controls, and from the correlation of squared errors within clusters.
    """
    controls = errors.controls.paths
    scores = controls.squares * noise.mean_precisions(controls, shares) - controls.counts
    by_cluster = np.bincount(errors.clusters[errors.controls.rows], scores)
    design_effect = max(float(ratio(by_cluster @ by_cluster, scores @ scores)), 1.0)
    return design_effect * (1 + len(errors.cohort) / errors.n_controls) - 1


def _null_deviation(
    average: Array, error: Array, path: Array, precision: Array
) -> tuple[Array, float]:
    """Return d_0, the deviation at which an effect is zero, and the variance of its factor f_0.

    d_0 is minus the average effect, which is estimated. The null components allow for its error
    along lambda. The rest of the average is shrunk towards zero by as much as a chi-squared test
    can attribute to chance.
    """
    weights = precision @ path
    projection = np.eye(len(path)) - np.outer(path, weights)
    orthogonal, covariance = projection @ average, projection @ error @ projection.T
    wald = orthogonal @ matrix_power(covariance + 1e-9 * error, -1.0) @ orthogonal
    by_chance = min(float(ratio(chdtri(max(len(path) - 1, 1), constants.TEST_SIZE), wald)), 1.0)
    return by_chance * orthogonal - average, max(float(weights @ error @ weights), 0.0)


def _outlier_path(paths: ErrorPaths, counts: Array) -> Array:
    """Return the path that best fits the outlying errors, by weighted least squares."""
    p_values = chdtrc(
        paths.counts, paths.squares / (paths.scale + paths.floor) / constants.NOISE_GRID_RATIO
    )
    weights = counts / (1 + p_values * counts.sum()) / (paths.squares + paths.typical_scale)
    scores = paths.multiply(paths.whiteners.mT, paths.whitened.T)
    precisions, inverse = paths.whiteners.mT @ paths.whiteners, matrix_power(paths.precision, -1.0)
    path = Factor.leading(inverse @ (scores * weights) @ scores.T @ inverse, paths.precision).path
    for _ in range(5):  # alternating least squares, since the paths have different lengths
        sizes = ratio(path @ scores, (precisions @ path @ path)[paths.pattern])
        information = np.tensordot(np.bincount(paths.pattern, weights * sizes**2), precisions, 1)
        path = matrix_power(information, -1.0) @ (scores @ (weights * sizes))
    return ratio(path, np.sqrt(path @ paths.precision @ path))
