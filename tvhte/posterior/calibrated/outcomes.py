"""Outcomes net of what the fit explains, which leaves noise and deviations from the mean effect."""

import numpy as np

from tvhte.arrays import Array, chunks
from tvhte.estimators.qmle.averages import effect_outputs, mean_values
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.calibrated.series import CHUNK
from tvhte.posterior.model_based.parametric import parametric
from tvhte.posterior.model_based.statistics import sufficient_statistics


def net_outcomes(estimate: QmleEstimate, event: Array, group: Array) -> Array:
    """Take out time effects, covariates and each group's mean effect, with their echoes."""
    design, layout, sample = estimate.design, estimate.layout, estimate.design.sample
    lags, rho = design.spec.outcome_order, estimate.values[layout.rho_y]
    echoes, common = _response(estimate).T, np.zeros(design.n_periods)
    if sample.time_effects:
        common = estimate.values[layout.time_effects] @ echoes[lags:]
    if lags:  # an initial outcome echoes unseen covariates, for which the first ones stand in
        echoes[:lags] *= min(1 / max(1 - rho.sum(), 1e-3), design.n_periods)
    effects, own_slopes = _mean_effects(estimate, event, group), _unit_slopes(estimate)

    net = np.empty(sample.outcome.shape)
    for part in chunks(len(net), CHUNK):
        explained = common + design.dose[part, None] * effects.take(event[part], axis=0)
        slopes = [*estimate.values[layout.beta], *own_slopes[part].T[..., None]]
        for name, slope in zip(design.spec.time_varying, slopes, strict=True):
            explained += slope * design.data[part, design.features.path(name)] @ echoes
        net[part] = (sample.outcome[part] - design.origin) / design.scale - explained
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


def _mean_effects(estimate: QmleEstimate, event: Array, group: Array) -> Array:
    """Return (T + 1, T) the mean total effect in each period, by the date of the event."""
    design = estimate.design
    totals = np.split(mean_values(estimate, effect_outputs(estimate), group), 2, axis=1)[1]
    totals = np.nan_to_num(totals) * design.dose_scale / design.scale
    effects, code = np.zeros((design.n_periods + 1, design.n_periods)), np.full(event.max() + 1, -1)
    code[event] = group
    for date in np.flatnonzero(code >= 0):
        first = date - design.spec.leads
        path = totals[code[date], : design.n_periods - first]
        effects[date, first : first + len(path)] = path
    return effects


def _unit_slopes(estimate: QmleEstimate) -> Array:
    if not estimate.design.spec.random_slopes:
        return np.empty((estimate.design.n_units, 0))
    evidence = sufficient_statistics(estimate, "gls")
    belief = parametric(evidence.whitened).mapped(evidence.signal, evidence.prior_root)
    latent = evidence.base + evidence.signal.apply(evidence.transfer, belief.means[:, 0])
    return latent[:, estimate.design.slopes]
