"""Analytic derivatives of a batch's likelihood, in `Layout.local` order.

With u = P r, subscripts for derivatives, and working regressors q_a = Omega_a u - r_a,

    dl/da    = -u' r_a + (u' Omega_a u - tr(P Omega_a)) / 2
    d2l/dadb = -q_a' P q_b + tr(P Omega_a P Omega_b) / 2 + terms in the moments' curvature.

Here P is a row's precision, which is A = Omega^-1 if it has no gaps. With gaps, the traces are
those of A plus those of the determinant that `missing` adds, and the columns M through which the
missing outcomes enter also depend on rho_y.
"""

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimators.qmle.gaussian import Gaussian
from tvhte.estimators.qmle.least_squares import regressor_products


class Derivatives:
    """The derivatives of a batch's weighted log-likelihood.

    If `weight` is given, it replaces the batch's weights in the gradient, but not in the Hessian.
    """

    def __init__(self, model: Gaussian, weight: Array | None = None) -> None:
        self.model = model
        batch, moments, precision = model.batch, model.moments, model.precision
        weight = batch.weight if weight is None else weight
        count, weighted = weight * batch.mass, model.weighted * weight[..., None]
        design = batch.design[..., moments.random]

        by_omega = 0.5 * (weighted.mT @ model.weighted - precision.total(count))
        by_effects = flat(design, 2).T @ flat(by_omega @ design, 2)
        by_mean = flat(batch.design, 2).T @ flat(weighted.mT @ batch.features, 2)
        self.by_moments = by_mean, by_effects, by_omega.sum(axis=0)
        regression = flat(model.regressors) @ weighted.ravel()
        if (missing := precision.missing) is not None:
            lagged, missing_covariance = missing.lagged(moments.lags), missing.total(count)
            regression[: moments.lags] += (
                flat(lagged) @ (missing.weighted @ missing_covariance).ravel()
            )
        self.gradient = np.concatenate([regression, moments.gradient(*self.by_moments)])

    def hessian_rows(self) -> Array:
        """Return the Hessian's rows for all parameters but B, whose block is in `least_squares`."""
        model, lags, missing = self.model, self.model.moments.lags, self.model.precision.missing
        d_omega, first = model.d_omega(), len(model.regressors)
        working = np.empty((first + len(d_omega), *model.weighted.shape))
        working[:first] = model.regressors
        np.matmul(model.weighted, d_omega, out=working[first:])
        working[first : first + model.moments.layout.order] += _d_mean(model)

        shifts = None if missing is None else model.weighted @ missing.lagged(lags)
        rows = -regressor_products(model, working, shifts)
        rows[first:, first:] += model.moments.curvature(*self.by_moments)
        in_traces = np.concatenate([np.arange(lags), np.arange(first, len(working))])
        rows[in_traces[lags:, None], in_traces[lags:]] += _traces(model, d_omega)
        if missing is not None:
            rows[in_traces[:, None], in_traces] += _gap_traces(model, d_omega, lags)
        return rows

    def expected_rows(self) -> Array:
        """Return the expectation of `hessian_rows` under the model. With gaps, it is approximate.

        A lagged outcome equals its mean plus C r, where C is the lagged inverse of the filter. So
        rho_y affects the mean, and affects Omega through C Omega + Omega C'.
        """
        model, moments, lags = self.model, self.model.moments, self.model.moments.lags
        vectors = np.concatenate([model.regressors, _d_mean(model)])
        vectors[:lags] -= model.residual @ moments.lag_responses.mT[:, None]
        products, first = regressor_products(model, vectors), len(model.regressors)
        half = moments.lag_responses[:, None] @ model.precision.omega
        d_omega = np.concatenate([half + half.mT, model.d_omega()])

        size, count = first + len(d_omega) - lags, len(vectors)
        rows = np.zeros((size, len(self.gradient)))
        rows[:count, :count], rows[:count, size:] = products[:, :count], products[:, count:]
        in_traces = np.concatenate([np.arange(lags), np.arange(first, size)])
        rows[in_traces[:, None], in_traces] += _traces(model, d_omega)
        return -rows


def covariance_information(model: Gaussian) -> Array:
    """Return the Fisher information on the parameters of Omega."""
    information = _traces(model, d_omega := model.d_omega())
    if model.precision.missing is not None:
        information += _gap_traces(model, d_omega, 0)
    return information


def _d_mean(model: Gaussian) -> Array:
    """Return the (order, G, R, T) derivatives of Z E[xi | c] in rho_delta."""
    return model.batch.features @ (model.batch.design @ model.moments.d_mean[:, None]).mT


def _traces(model: Gaussian, d_omega: Array) -> Array:
    """Return the sums of tr(A Omega_a A Omega_b) / 2."""
    relative, count = d_omega @ model.precision.matrix, model.batch.products[:, :1, :1]
    return flat(relative) @ flat(np.multiply(relative.mT, count / 2, order="C")).T


def _gap_traces(model: Gaussian, d_omega: Array, lags: int) -> Array:
    """Return what the determinant for the gaps adds to `_traces`."""
    precision, count = model.precision, model.batch.weight * model.batch.mass
    assert precision.missing is not None
    return precision.missing.determinant_hessian(lags, d_omega, precision.matrix, count)


def scores_along(model: Gaussian, directions: Array) -> Array:
    """Return the rows' scores times (`Layout.local`, n) directions, as (G, R, n).

    Within this function the rows are on the last axis, where NumPy is fastest.
    """
    batch, terms = model.batch, model.moments.layout.terms
    weighted, features = model.weighted.mT.copy(), batch.features.mT.copy()
    loaded = model.loadings[0].mT @ weighted
    of_means = (loaded[:, :, None] * features[:, None]).reshape(len(loaded), -1, loaded.shape[2])
    scores = np.concatenate([_of_moments(model, weighted, features), of_means], axis=1)

    # The other blocks of B have scores that are linear in u, with one matrix for each group.
    done, by_group = scores.shape[1], np.zeros((*batch.active.shape, directions.shape[1]))
    projected = scores.mT @ directions[:done]
    for term, loadings in zip(terms[1:], model.loadings[1:], strict=True):
        block = directions[done : (done := done + term.shape[0] * term.shape[1])]
        by_feature = block.reshape(*term.shape, -1)
        by_group += loadings @ (batch.intercepts[:, : term.n_features] @ by_feature).swapaxes(0, 1)
    if len(terms) > 1:
        projected += model.weighted @ by_group
    return projected


def _of_moments(model: Gaussian, weighted: Array, features: Array) -> Array:
    """Return the (G, parameters, R) scores of the regression, the effects and the errors."""
    batch, moments, precision = model.batch, model.moments, model.precision
    design, first = batch.design[..., moments.random], len(batch.regressors)
    latent = design.mT @ weighted
    parts = (
        (latent, design.mT @ precision.matrix @ design, moments.d_effects),
        (weighted, precision.matrix, moments.d_errors),
    )
    scores = list(np.einsum("agrt,grt->agr", model.regressors, model.weighted))
    for vectors, information, derivatives in parts:
        traces = flat(derivatives) @ flat(information).T
        for derivative, trace in zip(derivatives, traces, strict=True):
            scores.append(
                (np.einsum("gkr,gkr->gr", derivative @ vectors, vectors) - trace[:, None]) / 2
            )
    for k, d_mean in enumerate(moments.d_mean):
        scores[first + k] += np.einsum("gkr,gkr->gr", d_mean[moments.random] @ features, latent)
    stacked = np.array(scores)
    if precision.missing is not None:
        lags = moments.lags
        added = precision.missing.determinant_scores(lags, model.d_omega())
        stacked[:lags] += added[:lags]
        stacked[first:] += added[lags:]
    return stacked.swapaxes(0, 1)
