"""Analytic derivatives of a batch's likelihood, in `Layout.local` order.

With u = P r, subscripts for derivatives, and working regressors q_a = Omega_a u - r_a,

    dl/da    = -u' r_a + (u' Omega_a u - tr(P Omega_a)) / 2
    d2l/dadb = -q_a' P q_b + tr(P Omega_a P Omega_b) / 2 + terms in the moments' curvature.

Where there are gaps, the traces are those of A = Omega^-1 and of the determinant that `missing`
adds, and rho_y also moves the columns M through which the missing outcomes enter.
"""

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimation.gaussian import Gaussian
from tvhte.estimation.least_squares import regressor_products


def gradient_and_curvature(model: Gaussian, weight: Array) -> tuple[Array, Array]:
    """Return the gradient under (G, R) weights, and the Hessian's terms in the moments' curvature.

    The latter are as `Moments.chain` gives them.
    """
    batch, moments, precision = model.batch, model.moments, model.precision
    count, weighted = weight * batch.mass, model.weighted * weight[..., None]
    design = batch.design[..., moments.random]

    by_omega = 0.5 * (weighted.mT @ model.weighted - precision.total(count))
    by_effects = flat(design, 2).T @ flat(by_omega @ design, 2)
    by_mean = flat(batch.design, 2).T @ flat(weighted.mT @ batch.features, 2)
    slope, curvature = moments.chain(by_mean, by_effects, by_omega.sum(axis=0))

    gradient = np.concatenate([flat(model.regressors) @ weighted.ravel(), slope])
    if (missing := precision.missing) is not None:
        lagged = missing.lagged(len(moments.layout.rho_y))
        gradient[: len(lagged)] += flat(lagged) @ (missing.weighted @ missing.total(count)).ravel()
    return gradient, curvature


def hessian_rows(model: Gaussian) -> Array:
    """Return the Hessian's other terms, in the rows before those for B."""
    batch, moments, missing = model.batch, model.moments, model.precision.missing
    d_omega, first = model.d_omega(), len(batch.regressors)
    working = np.empty((first + len(d_omega), *model.weighted.shape))
    working[:first] = model.regressors
    np.matmul(model.weighted, d_omega, out=working[first:])
    d_mean = batch.design @ (moments.d_response @ moments.coefficients)[:, None]
    working[first : first + len(d_mean)] += batch.features @ d_mean.mT

    lags = len(moments.layout.rho_y)
    shifts = None if missing is None else model.weighted @ missing.lagged(lags)
    rows = -regressor_products(model, working, shifts)
    own = np.concatenate([np.arange(lags), np.arange(first, len(working))])
    rows[own[:, None], own] += _traces(model, d_omega, lags)
    return rows


def covariance_information(model: Gaussian) -> Array:
    """Return the Fisher information that Omega holds on its own parameters."""
    return _traces(model, model.d_omega(), 0)


def _traces(model: Gaussian, d_omega: Array, lags: int) -> Array:
    """Return the second derivatives of the determinants in rho_y and Omega's parameters."""
    batch, inverse, missing = model.batch, model.precision.matrix, model.precision.missing
    count, relative = batch.weight * batch.mass, d_omega @ inverse
    counted = np.multiply(relative.mT, count.sum(axis=1)[:, None, None] / 2, order="C")
    traces = np.zeros((lags + len(d_omega),) * 2)
    traces[lags:, lags:] = flat(relative) @ flat(counted).T
    if missing is not None:
        traces += missing.determinant_hessian(lags, d_omega, inverse, count)
    return traces
