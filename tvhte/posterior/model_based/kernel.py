"""Tweedie's formula with a kernel density: our regularised version, and the paper's."""

import numpy as np

from tvhte.arrays import Array, matrix_power
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.model_based.density import MAX_CENTRES, binned_gradient, log_density_gradient
from tvhte.posterior.model_based.statistics import (
    CoefficientLikelihood,
    CoefficientPosterior,
    SufficientStatistics,
    parametric,
)

BANDWIDTH = 1.0  # in standard deviations of the noise, at 1,000 units
HALF_WEIGHT_UNITS = 50  # with this many comparable units, the kernel's correction is halved
MIN_SILVERMAN = 20  # units that the paper's kernel needs for a density


def kernel(signal: CoefficientLikelihood) -> CoefficientPosterior:
    """Correct the parametric mean by how the estimated density departs from the Gaussian one.

    With information K, t = (K + K^2)^-1/2 score is standard normal under the working prior, so
    units with different noise can share a density. Tweedie's formula gives

        E[a | t] = parametric mean + (K + K^2)^-1/2 (t + grad log p(t)).

    Where noise dominates, the linear rule is nearly optimal and the kernel adds only error, so the
    correction is damped by the reliability K / (1 + K).
    """
    mean = parametric(signal).means[:, 0]
    eigenvalues, axes = np.linalg.eigh(signal.information)
    informative = eigenvalues > 1e-8
    eigenvalues = np.where(informative, eigenvalues, 1.0)

    def function_of_information(values: Array) -> Array:
        return (axes * (values * informative)[:, None]) @ axes.mT

    points = signal.apply(
        function_of_information((eigenvalues + eigenvalues**2) ** -0.5), signal.score
    )
    noise = function_of_information(1 / (1 + eigenvalues))
    span = function_of_information(informative)
    departure, ranks = np.zeros_like(points), informative.sum(axis=1)
    for rank in np.unique(ranks[ranks > 0]):
        units = np.flatnonzero(ranks[signal.group] == rank)
        share = np.bincount(signal.group[units], minlength=len(ranks)) / len(units)
        basis = np.linalg.eigh(np.tensordot(share, span, 1))[1][:, -rank:]
        variances, rotation = np.linalg.eigh(basis.T @ np.tensordot(share, noise, 1) @ basis)
        weights = signal.weights[units]
        effective = weights.sum() ** 2 / (weights**2).sum()
        bandwidth = BANDWIDTH * (min(effective, MAX_CENTRES) / 1000) ** (-1 / (rank + 6))
        to_bandwidths = basis @ rotation / (bandwidth * np.sqrt(variances))
        gradient = binned_gradient(points[units] @ to_bandwidths, weights) @ to_bandwidths.T
        # The kernel adds its variance to the noise's, as in the paper's equation for lambda tilde.
        gradient *= 1 + bandwidth**2
        shrinkage = effective / (effective + HALF_WEIGHT_UNITS)
        departure[units] = shrinkage * (gradient + points[units] @ basis @ basis.T)
    damped = function_of_information(eigenvalues**0.5 * (1 + eigenvalues) ** -1.5)
    return CoefficientPosterior.point(mean + signal.apply(damped, departure))


def silverman(
    estimate: QmleEstimate, statistics: SufficientStatistics
) -> tuple[CoefficientPosterior, int]:
    """Return the paper's estimate of u, and the number of units that keep the parametric one.

    The density is that of (lambda_hat, initial outcomes) within a cohort. It leaves out the unit's
    own point, and has Silverman's bandwidth for each coordinate. Other conditioning variables enter
    linearly. If the variance of lambda_hat differs between units, those within a factor of two
    share a density.
    """
    design, signal = estimate.design, statistics.signal
    mean = signal.apply(statistics.prior_root, parametric(statistics.whitened).means[:, 0])
    diagonal = signal.information.diagonal(axis1=1, axis2=2)
    informative = diagonal > 1e-10 * diagonal.max(axis=1, keepdims=True)
    count, noise = informative.sum(axis=1), matrix_power(signal.information, -1, 1e-10)
    rank = np.rint(np.einsum("gij,gji->g", noise, signal.information))
    exists = (rank == count) & (
        informative == (np.arange(informative.shape[1]) < count[:, None])
    ).all(axis=1)
    lambda_hat = signal.apply(noise, signal.score)

    # Tweedie's formula needs the density at the unit's own variance, so only units with similar
    # variances are pooled.
    variances = noise.diagonal(axis1=1, axis2=2)
    level = np.rint(np.log2(np.maximum(variances * diagonal.mean(axis=0), 1e-3).sum(axis=1)))
    strata = np.unique(np.column_stack([count, level]), axis=0, return_inverse=True)[1].ravel()
    keys = (design.cohort * design.n_strata + design.stratum) * len(strata) + strata[signal.group]
    keys[~exists[signal.group]] = -1
    n_estimated = 0
    for key in np.unique(keys[keys >= 0]):
        units = np.flatnonzero(keys == key)
        if len(units) < MIN_SILVERMAN:
            continue
        subset, moments = signal.take(units), estimate.moments[design.stratum[units[0]]]
        k, columns = count[signal.group[units[0]]], design.features.initial
        initial = design.unit_features(units)[:, columns]
        points = np.hstack([lambda_hat[units, :k] + initial @ moments.mean[:k, columns].T, initial])
        points = points[:, (np.arange(points.shape[1]) < k) | (np.ptp(points, axis=0) > 0)]
        size, dimension = min(len(units), MAX_CENTRES), points.shape[1]
        widths = points.std(axis=0, ddof=1) * (4 / ((dimension + 2) * size)) ** (
            1 / (dimension + 4)
        )
        gradient = log_density_gradient(points / widths, subset.weights, leave_out=True) / widths
        inflated = noise[np.unique(signal.group[units]), :k, :k] + np.diag(widths[:k] ** 2)
        mean[units, :k] = lambda_hat[units, :k] + subset.apply(inflated, gradient[:, :k])
        # Effects after the end of a unit's series are predicted from the prior covariance.
        prior = moments.prior_covariance
        mean[units, k:] = mean[units, :k] @ matrix_power(prior[:k, :k], -1, 1e-8) @ prior[:k, k:]
        n_estimated += len(units)
    return CoefficientPosterior.point(mean), design.n_units - n_estimated
