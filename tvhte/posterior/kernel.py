"""Tweedie's formula with a kernel density: a safe form, and the paper's."""

import numpy as np

from tvhte.arrays import Array, matrix_power
from tvhte.estimation.qmle import Estimate
from tvhte.posterior.density import MAX_DONORS, binned_gradient, log_density_gradient
from tvhte.posterior.evidence import Belief, Evidence, Signal
from tvhte.posterior.parametric import parametric

BANDWIDTH = 1.0  # in standard deviations of the noise, at 1,000 units
HALF_TRUST = 50  # with this many like units, the kernel's correction gets half its weight
MIN_SILVERMAN = 20


def kernel(signal: Signal) -> Belief:
    """Correct the parametric mean by how the estimated density departs from the Gaussian one.

    With information K, t = (K + K^2)^-1/2 score is standard normal under the working prior, so
    units with different noise can share a density. Tweedie's formula gives

        E[a | t] = parametric mean + (K + K^2)^-1/2 (t + grad log p(t)).

    Where noise dominates, the linear rule is nearly optimal and the kernel adds only error, so the
    correction is damped by the reliability K / (1 + K).
    """
    mean = parametric(signal).means[:, 0]
    strength, axes = np.linalg.eigh(signal.information)
    seen = strength > 1e-8
    strength = np.where(seen, strength, 1.0)

    def function_of_information(values: Array) -> Array:
        return (axes * (values * seen)[:, None]) @ axes.mT

    points = signal.apply(function_of_information((strength + strength**2) ** -0.5), signal.score)
    noise, span = function_of_information(1 / (1 + strength)), function_of_information(seen)
    departure, ranks = np.zeros_like(points), seen.sum(axis=1)
    for rank in np.unique(ranks[ranks > 0]):
        members = np.flatnonzero(ranks[signal.group] == rank)
        share = np.bincount(signal.group[members], minlength=len(ranks)) / len(members)
        basis = np.linalg.eigh(np.tensordot(share, span, 1))[1][:, -rank:]
        variances, rotation = np.linalg.eigh(basis.T @ np.tensordot(share, noise, 1) @ basis)
        weights = signal.weights[members]
        effective = weights.sum() ** 2 / (weights**2).sum()
        bandwidth = BANDWIDTH * (min(effective, MAX_DONORS) / 1000) ** (-1 / (rank + 6))
        to_bandwidths = basis @ rotation / (bandwidth * np.sqrt(variances))
        gradient = binned_gradient(points[members] @ to_bandwidths, weights) @ to_bandwidths.T
        # The kernel adds its variance to the noise's, as in the paper's equation for lambda tilde.
        gradient *= 1 + bandwidth**2
        trust = effective / (effective + HALF_TRUST)
        departure[members] = trust * (gradient + points[members] @ basis @ basis.T)
    damped = function_of_information(strength**0.5 * (1 + strength) ** -1.5)
    return Belief.point(mean + signal.apply(damped, departure))


def silverman(estimate: Estimate, evidence: Evidence) -> tuple[Belief, int]:
    """Return the paper's estimate of u, and how many units had to keep the parametric one.

    The density is that of (lambda_hat, initial outcomes) within a cohort, without the own point,
    with Silverman's bandwidth for each coordinate. Other conditioning variables enter linearly.
    Where the noise differs between units, those within a factor of two share a density.
    """
    design, signal = estimate.design, evidence.signal
    mean = signal.apply(evidence.prior_root, parametric(evidence.whitened).means[:, 0])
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
        members = np.flatnonzero(keys == key)
        if len(members) < MIN_SILVERMAN:
            continue
        own, moments = signal.take(members), estimate.moments[design.stratum[members[0]]]
        k, columns = count[signal.group[members[0]]], design.features.initial
        initial = design.unit_features(members)[:, columns]
        points = np.hstack([raw[members, :k] + initial @ moments.mean[:k, columns].T, initial])
        points = points[:, (np.arange(points.shape[1]) < k) | (np.ptp(points, axis=0) > 0)]
        size, dimension = min(len(members), MAX_DONORS), points.shape[1]
        widths = points.std(axis=0, ddof=1) * (4 / ((dimension + 2) * size)) ** (
            1 / (dimension + 4)
        )
        gradient = log_density_gradient(points / widths, own.weights, leave_out=True) / widths
        inflated = noise[np.unique(signal.group[members]), :k, :k] + np.diag(widths[:k] ** 2)
        mean[members, :k] = raw[members, :k] + own.apply(inflated, gradient[:, :k])
        prior = moments.prior_covariance  # effects that the unit has not reached follow from it
        mean[members, k:] = (
            mean[members, :k] @ matrix_power(prior[:k, :k], -1, 1e-8) @ prior[:k, k:]
        )
        done += len(members)
    return Belief.point(mean), design.n_units - done
