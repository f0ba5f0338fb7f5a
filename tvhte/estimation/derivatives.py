"""Analytic derivatives of a batch's likelihood, in `Layout.local` order.

With u = P r, subscripts for derivatives, and working regressors q_a = Omega_a u - r_a,

    dl/da    = -u' r_a + (u' Omega_a u - tr(P Omega_a)) / 2
    d2l/dadb = -q_a' P q_b + tr(P Omega_a P Omega_b) / 2 + terms in the moments' curvature.

Where there are gaps P depends on rho_y too, which adds the terms of `_gap_terms`.
"""

from itertools import pairwise

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimation.gaussian import Gaussian


def scores(model: Gaussian) -> Array:
    """Return each row's score as (G, R, parameters)."""
    batch, moments, weighted = model.batch, model.moments, model.weighted
    precision, mass = model.precision.matrix, batch.mass[..., None]
    latent = weighted @ batch.design
    design = batch.design[..., moments.random]

    regression = np.einsum("agrt,grt->gra", _filled_regressors(model), weighted)
    if model.precision.fill is not None:
        for k in range(len(moments.layout.rho_y)):
            regression[..., k] += batch.mass * _trace(_lag(model.precision.fill, k, -2))[:, None]
    information = design.mT @ precision @ design
    effects = _variance_scores(latent[..., moments.random], information, mass, moments.d_effects)
    for k, d_response in enumerate(moments.d_response):
        d_mean = latent @ (d_response @ moments.coefficients)
        effects[..., k] += np.einsum("grc,grc->gr", d_mean, batch.features)
    errors = _variance_scores(weighted, precision, mass, moments.d_errors)
    means = [
        np.einsum("grk,grc->grkc", weighted @ loadings, batch.features[..., : term.n_features])
        for term, loadings in zip(moments.layout.terms, model.loadings, strict=True)
    ]
    means = [each.reshape(*batch.weight.shape, -1) for each in means]
    return np.concatenate([regression, effects, errors, *means], axis=2)


def normal_equations(model: Gaussian) -> tuple[Array, Array]:
    """Return the gradient and minus the Hessian in the regression and B, for a fixed P."""
    batch, moments = model.batch, model.moments
    weighted = model.weighted * batch.weight[..., None]
    of_mean = moments.of_terms(moments.response.T @ _by_mean(model, weighted))[0]
    gradient = np.concatenate([flat(batch.regressors) @ weighted.ravel(), of_mean])
    return gradient, _gram(model, batch.regressors, batch.weight)


def gradient_and_hessian(model: Gaussian, weight: Array) -> tuple[Array, Array]:
    """Return both for the sum of the rows' log-likelihoods under these (G, R) weights."""
    batch, moments, precision = model.batch, model.moments, model.precision.matrix
    count = np.einsum("gr,gr->g", weight, batch.mass)
    weighted = model.weighted * weight[..., None]
    design = batch.design[..., moments.random]

    by_omega = 0.5 * (weighted.mT @ model.weighted - count[:, None, None] * precision)
    by_effects = flat(design, 2).T @ flat(by_omega @ design, 2)
    slope, curvature = moments.chain(_by_mean(model, weighted), by_effects, by_omega.sum(axis=0))

    regressors = _filled_regressors(model)
    d_omega = _d_omega(model)
    first, last = len(regressors), len(regressors) + len(d_omega)
    working = np.empty((last, *weighted.shape))
    working[:first] = regressors
    np.matmul(model.weighted, d_omega, out=working[first:])
    d_mean = batch.design @ (moments.d_response @ moments.coefficients)[:, None]
    working[first : first + len(d_mean)] += batch.features @ d_mean.mT

    gradient = np.concatenate([flat(regressors) @ weighted.ravel(), slope])
    hessian = -_gram(model, working, weight)
    hessian[first:, first:] += curvature
    relative = d_omega @ precision
    hessian[first:last, first:last] += _trace_products(relative, count)
    if model.precision.fill is not None and len(moments.layout.rho_y):
        _gap_terms(model, gradient, hessian, weight, working, relative)
    return gradient, hessian


def covariance_information(model: Gaussian) -> Array:
    """Return the Fisher information that Omega holds on its own parameters."""
    count = (model.batch.weight * model.batch.mass).sum(axis=1)
    return _trace_products(_d_omega(model) @ model.precision.matrix, count)


def _by_mean(model: Gaussian, weighted: Array) -> Array:
    """Return the (K, C) gradient in the mean of xi, from which that in B follows."""
    return flat(weighted @ model.batch.design, 2).T @ flat(model.batch.features, 2)


def _d_omega(model: Gaussian) -> Array:
    moments = model.moments
    design = model.batch.design[..., moments.random]
    n_groups, size, _ = design.shape
    n_effects = len(moments.d_effects)
    d_omega = np.empty((n_effects + len(moments.d_errors), n_groups, size, size))
    half = (flat(design, 2) @ moments.d_effects).reshape(n_effects, n_groups, size, -1)
    np.matmul(half, design.mT.copy(), out=d_omega[:n_effects])
    d_omega[n_effects:] = moments.d_errors[:, None]
    return d_omega


def _trace_products(relative: Array, count: Array) -> Array:
    counted = np.multiply(relative.mT, count[:, None, None] / 2, order="C")
    return flat(relative) @ flat(counted).T


def _gram(model: Gaussian, vectors: Array, weight: Array) -> Array:
    """Return sum q' P q over (n, G, R, T) regressors followed by the columns for B.

    The column for B[k, c] is loading k times feature c, so those blocks are Kronecker products.
    """
    batch, precision, terms = model.batch, model.precision.matrix, model.moments.layout.terms
    weighted = vectors @ precision
    weighted *= weight[..., None]
    products = (batch.features * weight[..., None]).mT @ batch.features

    edges = [0, len(vectors)]
    for term in terms:
        edges.append(edges[-1] + term.shape[0] * term.shape[1])
    own, *parts = (slice(*pair) for pair in pairwise(edges))
    gram = np.empty((edges[-1], edges[-1]))
    gram[own, own] = flat(weighted) @ flat(vectors).T
    gram[own, own.stop :] = _against_means(model, weighted)
    gram[own.stop :, own] = gram[own, own.stop :].T
    for i, (a, rows) in enumerate(zip(terms, parts, strict=True)):
        half = model.loadings[i].mT @ precision
        for b, loadings, columns in zip(terms[i:], model.loadings[i:], parts[i:], strict=True):
            left, right = half @ loadings, products[:, : a.n_features, : b.n_features]
            block = (flat(left).T @ flat(right)).reshape(left.shape[1:] + right.shape[1:])
            gram[rows, columns] = flat(block.transpose(0, 2, 1, 3), 2)
            gram[columns, rows] = gram[rows, columns].T
    return gram


def _against_means(model: Gaussian, vectors: Array) -> Array:
    """Return the inner products of (n, G, R, T) vectors with the columns for B."""
    blocks = []
    for term, loadings in zip(model.moments.layout.terms, model.loadings, strict=True):
        features = model.batch.features[..., : term.n_features]
        if term.n_features < term.shape[0]:  # multiply by the narrower factor first
            totals = (vectors.mT @ features).reshape(
                -1, *flat(loadings, 2).shape[:1], term.n_features
            )
            blocks.append(flat(flat(loadings, 2).T @ totals))
        else:
            loaded = (vectors @ loadings).reshape(-1, model.batch.weight.size, term.shape[0])
            blocks.append(flat(loaded.mT @ flat(features, 2)))
    return np.concatenate(blocks, axis=1)


def _gap_terms(
    model: Gaussian, gradient: Array, hessian: Array, weight: Array, working: Array, relative: Array
) -> None:
    """Add what follows from dP/d rho_k = P D_k + D_k' P, where D_k = L^k fill."""
    batch, moments, precision = model.batch, model.moments, model.precision
    assert precision.fill is not None
    assert precision.spread is not None
    lags = range(len(moments.layout.rho_y))
    count = np.einsum("gr,gr->g", weight, batch.mass)
    weighted = model.weighted * weight[..., None]
    shifted = np.array([_lag(precision.fill, k, -2) for k in lags])
    gradient[: len(lags)] += _trace(shifted) @ count

    pulled = weighted @ shifted
    rows = np.concatenate([flat(pulled) @ flat(working).T, _against_means(model, pulled)], axis=1)
    first = len(batch.regressors)
    counted = shifted.mT * count[:, None, None]
    rows[:, first : len(working)] -= flat(counted) @ flat(relative).T
    hessian[: len(lags)] += rows
    hessian[:, : len(lags)] += rows.T

    excess = weighted.mT @ model.weighted - count[:, None, None] * precision.matrix
    spread = np.array([[_lag(_lag(precision.spread, k, -2), m, -1) for m in lags] for k in lags])
    own = (flat(spread, 2) @ excess.ravel()).reshape(len(lags), -1)
    hessian[: len(lags), : len(lags)] += own + flat(counted) @ flat(shifted).T


def _filled_regressors(model: Gaussian) -> Array:
    """Return the regressors, with a missing lag replaced by its conditional mean."""
    if model.precision.fill is None:
        return model.batch.regressors
    regressors = model.batch.regressors.copy()
    missing = model.residual @ model.precision.fill.mT
    for k in range(len(model.moments.layout.rho_y)):
        regressors[k] -= _lag(missing, k, -1)
    return regressors


def _variance_scores(vectors: Array, information: Array, mass: Array, derivatives: Array) -> Array:
    """Return (v' D v - tr(information D)) / 2 for each row v and derivative D."""
    rows = flat(vectors, 2)
    quadratic = np.stack([np.einsum("ij,ij->i", rows @ each, rows) for each in derivatives], axis=1)
    traces = flat(information) @ flat(derivatives).T
    return 0.5 * (quadratic.reshape(*vectors.shape[:2], -1) - mass * traces[:, None])


def _lag(array: Array, k: int, axis: int) -> Array:
    """Shift by k + 1 periods along one of the last two axes."""
    lagged = np.zeros_like(array)
    lagged.swapaxes(axis, -1)[..., k + 1 :] = array.swapaxes(axis, -1)[..., : -k - 1]
    return lagged


def _trace(matrices: Array) -> Array:
    return np.trace(matrices, axis1=-2, axis2=-1)
