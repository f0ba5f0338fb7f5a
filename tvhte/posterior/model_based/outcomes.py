"""The fitted model's reduced form for the outcomes, with the lagged outcomes substituted out."""

import numpy as np

from tvhte.arrays import Array, chunks
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.model_based.statistics import parametric, sufficient_statistics


def net_of_covariates(estimate: QmleEstimate) -> Array:
    """Return the (N, T) outcomes minus the covariates' effects, including those through lags."""
    design, layout, sample = estimate.design, estimate.layout, estimate.design.sample
    if not design.spec.time_varying:
        return sample.outcome
    lags, rho = design.spec.outcome_order, estimate.values[layout.rho_y]
    responses = _response(estimate).T * design.scale
    # An initial outcome reflects covariates from before the sample. They are taken to equal the
    # first observed ones, whose effect therefore gets the long-run multiplier.
    if lags:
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
    # alpha, and any initial moving-average errors.
    untreated_terms = np.r_[0, design.slopes.stop : design.first_effect]
    initial = features[:, design.features.initial][:, ::-1]
    inputs = np.atleast_2d(
        np.cov(np.hstack([initial, features @ moments.mean[untreated_terms].T]).T)
    )
    inputs[lags:, lags:] += moments.effects[np.ix_(untreated_terms, untreated_terms)]

    loadings = np.eye(design.n_periods, len(inputs))
    loadings[lags:, lags] = 1.0
    loadings[lags:, lags + 1 :] = np.eye(design.n_equations, len(untreated_terms) - 1)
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
    """Return the parametric posterior means of the random slopes."""
    if not estimate.design.spec.random_slopes:
        return np.empty((estimate.design.n_units, 0))
    statistics = sufficient_statistics(estimate, "gls")
    posterior = parametric(statistics.whitened).mapped(statistics.signal, statistics.prior_root)
    latent = statistics.base + statistics.signal.apply(statistics.transfer, posterior.means[:, 0])
    return latent[:, estimate.design.slopes]
