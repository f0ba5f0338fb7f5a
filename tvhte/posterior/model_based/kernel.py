"""Tweedie's formula with a kernel density: a safe form, and the paper's."""

import numpy as np

from tvhte.arrays import Array, matrix_power
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.model_based.density import MAX_DONORS, binned_gradient, log_density_gradient
from tvhte.posterior.model_based.parametric import parametric
from tvhte.posterior.model_based.statistics import (
    CoefficientPosterior,
    Signal,
    SufficientStatistics,
)

BANDWIDTH = 1.0  # in standard deviations of the noise, at 1,000 units
HALF_TRUST = 50  # with this many like units, the kernel's correction gets half its weight
MIN_SILVERMAN = 20


def kernel(signal: Signal) -> CoefficientPosterior:
    """Correct the parametric mean by how the estimated density departs from the Gaussian one.

    With information K, t = (K + K^2)^-1/2 score is standard normal under the working prior, so
    units with different noise can share a density. Tweedie's formula gives

        E[a | t] = parametric mean + (K + K^2)^-1/2 (t + grad log p(t)).

    Where noise dominates, the linear rule is nearly optimal and the kernel adds only error, so the
    correction is damped by the reliability K / (1 + K).
    """
    mean = parametric(signal).means[:, 0]
    eigenvalues, axes = np.linalg.eigh(signal.information)
    seen = eigenvalues > 1e-8
    eigenvalues = np.where(seen, eigenvalues, 1.0)

    def function_of_information(values: Array) -> Array:
        return (axes * (values * seen)[:, None]) @ axes.mT

    points = signal.apply(
        function_of_information((eigenvalues + eigenvalues**2) ** -0.5), signal.score
    )
    noise, span = function_of_information(1 / (1 + eigenvalues)), function_of_information(seen)
    departure, ranks = np.zeros_like(points), seen.sum(axis=1)
    for rank in np.unique(ranks[ranks > 0]):
        units = np.flatnonzero(ranks[signal.group] == rank)
        share = np.bincount(signal.group[units], minlength=len(ranks)) / len(units)
        basis = np.linalg.eigh(np.tensordot(share, span, 1))[1][:, -rank:]
        variances, rotation = np.linalg.eigh(basis.T @ np.tensordot(share, noise, 1) @ basis)
        weights = signal.weights[units]
        effective = weights.sum() ** 2 / (weights**2).sum()
        bandwidth = BANDWIDTH * (min(effective, MAX_DONORS) / 1000) ** (-1 / (rank + 6))
        to_bandwidths = basis @ rotation / (bandwidth * np.sqrt(variances))
        gradient = binned_gradient(points[units] @ to_bandwidths, weights) @ to_bandwidths.T
        # The kernel adds its variance to the noise's, as in the paper's equation for lambda tilde.
        gradient *= 1 + bandwidth**2
        trust = effective / (effective + HALF_TRUST)
        departure[units] = trust * (gradient + points[units] @ basis @ basis.T)
    damped = function_of_information(eigenvalues**0.5 * (1 + eigenvalues) ** -1.5)
    return CoefficientPosterior.point(mean + signal.apply(damped, departure))


def silverman(
    estimate: QmleEstimate, statistics: SufficientStatistics
) -> tuple[CoefficientPosterior, int]:
    """Return the paper's estimate of u, and how many units had to keep the parametric one.

    The density is that of (lambda_hat, initial outcomes) within a cohort, without the own point,
    with Silverman's bandwidth for each coordinate. Other conditioning variables enter linearly.
    Where the noise differs between units, those within a factor of two share a density.
    """
    design, signal = estimate.design, statistics.signal
    mean = signal.apply(statistics.prior_root, parametric(statistics.whitened).means[:, 0])
    diagonal = signal.information.diagonal(axis1=1, axis2=2)
    seen = diagonal > 1e-10 * diagonal.max(axis=1, keepdims=True)
    count, noise = seen.sum(axis=1), matrix_power(signal.information, -1, 1e-10)
    rank = np.rint(np.einsum("gij,gji->g", noise, signal.information))
    exists = (rank == count) & (seen == (np.arange(seen.shape[1]) < count[:, None])).all(axis=1)
    raw = signal.apply(noise, signal.score)

    # Tweedie's formula needs the density at the unit's own noise level, so pool only like levels.
    variances = noise.diagonal(axis1=1, axis2=2)
    level = np.rint(np.log2(np.maximum(variances * diagonal.mean(axis=0), 1e-3).sum(axis=1)))
    kinds = np.unique(np.column_stack([count, level]), axis=0, return_inverse=True)[1].ravel()
    keys = (design.cohort * design.n_strata + design.stratum) * len(kinds) + kinds[signal.group]
    keys[~exists[signal.group]] = -1
    done = 0
    for key in np.unique(keys[keys >= 0]):
        units = np.flatnonzero(keys == key)
        if len(units) < MIN_SILVERMAN:
            continue
        own, moments = signal.take(units), estimate.moments[design.stratum[units[0]]]
        k, columns = count[signal.group[units[0]]], design.features.initial
        initial = design.unit_features(units)[:, columns]
        points = np.hstack([raw[units, :k] + initial @ moments.mean[:k, columns].T, initial])
        points = points[:, (np.arange(points.shape[1]) < k) | (np.ptp(points, axis=0) > 0)]
        size, dimension = min(len(units), MAX_DONORS), points.shape[1]
        widths = points.std(axis=0, ddof=1) * (4 / ((dimension + 2) * size)) ** (
            1 / (dimension + 4)
        )
        gradient = log_density_gradient(points / widths, own.weights, leave_out=True) / widths
        inflated = noise[np.unique(signal.group[units]), :k, :k] + np.diag(widths[:k] ** 2)
        mean[units, :k] = raw[units, :k] + own.apply(inflated, gradient[:, :k])
        prior = moments.prior_covariance  # effects that the unit has not reached follow from it
        mean[units, k:] = mean[units, :k] @ matrix_power(prior[:k, :k], -1, 1e-8) @ prior[:k, k:]
        done += len(units)
    return CoefficientPosterior.point(mean), design.n_units - done
