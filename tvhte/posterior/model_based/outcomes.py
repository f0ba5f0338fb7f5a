"""What the fitted model says of the outcomes in levels, once its lags are solved out."""

import numpy as np

from tvhte.arrays import Array, chunks
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.model_based.parametric import parametric
from tvhte.posterior.model_based.statistics import sufficient_statistics


def net_of_covariates(estimate: QmleEstimate) -> Array:
    """Return the (N, T) outcomes less the covariates' effects, and what the lags carry of those."""
    design, layout, sample = estimate.design, estimate.layout, estimate.design.sample
    if not design.spec.time_varying:
        return sample.outcome
    lags, rho = design.spec.outcome_order, estimate.values[layout.rho_y]
    responses = _response(estimate).T * design.scale
    if lags:  # an initial outcome carries unseen covariates, for which the first ones stand in
        responses[:lags] *= min(1 / max(1 - rho.sum(), 1e-3), design.n_periods)
    net, unit_slopes = sample.outcome.copy(), _unit_slopes(estimate)
    for part in chunks(len(net), 8192):
        slopes = [*estimate.values[layout.beta], *unit_slopes[part].T[..., None]]
        for name, slope in zip(design.spec.time_varying, slopes, strict=True):
            net[part] -= slope * design.data[part, design.features.path(name)] @ responses
    return net


def model_covariance(estimate: QmleEstimate) -> Array:
    """Return the (T, T) covariance that the fitted model gives an untreated unit's net outcomes."""
    design, moments = estimate.design, estimate.moments[0]
    lags = design.spec.outcome_order
    features = design.unit_features(np.flatnonzero(design.stratum == 0)[:50_000])
    own = np.r_[0, design.slopes.stop : design.first_effect]  # alpha, and any early errors
    initial = features[:, design.features.initial][:, ::-1]
    inputs = np.atleast_2d(np.cov(np.hstack([initial, features @ moments.mean[own].T]).T))
    inputs[lags:, lags:] += moments.effects[np.ix_(own, own)]

    loadings = np.eye(design.n_periods, len(inputs))
    loadings[lags:, lags] = 1.0
    loadings[lags:, lags + 1 :] = np.eye(design.n_equations, len(own) - 1)
    covariance = loadings @ inputs @ loadings.T + 1e-8 * np.eye(design.n_periods)
    covariance[lags:, lags:] += moments.errors
    response = _response(estimate)
    return response @ covariance @ response.T


def _response(estimate: QmleEstimate) -> Array:
    """Return the (T, T) response of the outcomes to the initial ones and to each later input."""
    design, rho = estimate.design, estimate.values[estimate.layout.rho_y]
    recursion = np.eye(design.n_periods)
    for k, coefficient in enumerate(rho, start=1):
        recursion[len(rho) :] -= coefficient * np.eye(design.n_periods, k=-k)[len(rho) :]
    return np.linalg.inv(recursion)


def _unit_slopes(estimate: QmleEstimate) -> Array:
    if not estimate.design.spec.random_slopes:
        return np.empty((estimate.design.n_units, 0))
    evidence = sufficient_statistics(estimate, "gls")
    belief = parametric(evidence.whitened).mapped(evidence.signal, evidence.prior_root)
    latent = evidence.base + evidence.signal.apply(evidence.transfer, belief.means[:, 0])
    return latent[:, estimate.design.slopes]
