"""The moments of the coefficients xi and the errors U that the parameters imply.

    xi = F (B c + v),    Var(v) = V = diag(Sigma_lambda, sigma2_eps I),    F = (I - Phi)^-1

Phi holds the effects' autoregressive coefficients, so F solves equation (2) forwards. The rows of B
that belong to lambda give the prior mean. Its other rows hold any free mean path, leads and time
effects. Transitory shocks are added after multiplying by F. In the coordinates of (2a), the rows of
I are permuted.
"""

from copy import copy
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, flat, lag_polynomial
from tvhte.estimators.qmle.parameters import Layout


def moments_at(layout: Layout, values: Array) -> list["Moments"]:
    """Return the moments of each stratum at these values of the parameters."""
    return [Moments(layout, values, stratum) for stratum in range(layout.design.n_strata)]


class Moments:
    """E[xi | c] = `mean` c, Var(xi) = `effects` and Var(U) = `errors` in one stratum.

    Each `d_` array holds the derivatives along its first axis.
    """

    def __init__(self, layout: Layout, values: Array, stratum: int) -> None:
        self.layout, self.stratum, design = layout, stratum, layout.design
        self.lags = len(layout.rho_y)
        self.response = np.eye(design.n_latent)[layout.determined]  # F
        if layout.order:
            later = slice(design.first_effect, design.n_random)
            recursion = (layout.shifts[:, later, later].T @ values[layout.rho_delta]).T
            self.response[later, later] = np.linalg.inv(self.response[later, later] - recursion)
        self._set_means(values)

        basis, transitory = layout.variance_basis
        self.random = slice(0, design.n_random)
        response = self.response[self.random, self.random]
        variances = values[layout.of_effects[stratum][layout.order :]]
        self.inputs = basis.T @ variances  # V
        self.effects = response @ self.inputs @ response.T + variances[-1] * transitory

        self.sigma2_u = values[layout.sigma2_u[0]]
        self.moving_average = np.eye(design.n_equations)
        self.error_shape = self.moving_average
        if len(layout.ma):
            self.moving_average = lag_polynomial(np.r_[1, values[layout.ma]], design.n_equations)
            self.error_shape = self.moving_average @ self.moving_average.T
        self.errors = self.sigma2_u * self.error_shape

    def with_means(self, values: Array) -> "Moments":
        """Return the moments at values that differ only in the regression and B."""
        moments = copy(self)
        moments._set_means(values)
        return moments

    def _set_means(self, values: Array) -> None:
        layout = self.layout
        self.values, self.regression = values, values[layout.regression]
        self.coefficients = np.zeros((len(self.response), layout.terms[0].n_features))  # B
        for term, block in zip(layout.terms, layout.means[self.stratum], strict=True):
            self.coefficients[term.rows, : term.n_features] = values[block]
        self.mean = self.response @ self.coefficients

    @property
    def prior_covariance(self) -> Array:
        return self.inputs[: self.layout.n_lambda, : self.layout.n_lambda]

    @cached_property
    def shocks(self) -> Array:
        """The part of Var(xi) that is due to eps."""
        return self.values[self.layout.sigma2_eps].sum() * self.d_effects[-1]

    @property
    def filter(self) -> Array:
        """The lag filter I - rho_1 L - ..., which turns outcomes into the equations' left side."""
        rho = self.values[self.layout.rho_y]
        return lag_polynomial(np.concatenate([[1.0], -rho]), len(self.errors))

    @cached_property
    def lag_responses(self) -> Array:
        """The (lags, T, T) responses of each lagged outcome to the equations' residuals."""
        lagged, response = np.zeros((self.lags, *self.errors.shape)), np.linalg.inv(self.filter)
        for k in range(self.lags):
            lagged[k, k + 1 :] = response[: -k - 1]
        return lagged

    @cached_property
    def d_response(self) -> Array:
        return self.response @ self.layout.shifts @ self.response

    @property
    def d_mean(self) -> Array:
        return self.d_response @ self.coefficients

    @cached_property
    def d_effects(self) -> Array:
        """The derivatives of Var(xi) in rho_delta, Sigma_lambda and sigma2_eps."""
        basis, transitory = self.layout.variance_basis
        response = self.response[self.random, self.random]
        half = self.d_response[:, self.random, self.random] @ (self.inputs @ response.T)
        derivatives = np.concatenate([half + half.mT, response @ basis @ response.T])
        derivatives[-1] += transitory
        return derivatives

    @cached_property
    def d_errors(self) -> Array:
        """The derivatives of Var(U) in sigma2_u and the MA coefficients."""
        if not len(self.layout.ma):
            return self.error_shape[None]
        half = self.sigma2_u * self._error_lags @ self.moving_average.T
        return np.concatenate([self.error_shape[None], half + half.mT])

    @cached_property
    def _error_lags(self) -> Array:
        return np.array([np.eye(len(self.errors), k=-1 - k) for k in range(len(self.layout.ma))])

    def of_terms(self, table: Array) -> Array:
        """Pick the entries of (..., K, C) that belong to B's parameters."""
        blocks = [table[..., term.rows, : term.n_features] for term in self.layout.terms]
        return np.concatenate([flat(block, table.ndim - 2) for block in blocks], axis=1)

    def gradient(self, by_mean: Array, by_effects: Array, by_errors: Array) -> Array:
        """Apply the chain rule to the likelihood's gradients in the three moments.

        The result is in `Layout.local` order, without the regression.
        """
        effects = flat(self.d_effects) @ by_effects.ravel()
        effects[: self.layout.order] += flat(self.d_mean) @ by_mean.ravel()
        errors = flat(self.d_errors) @ by_errors.ravel()
        return np.concatenate([effects, errors, self.of_terms(self.response.T @ by_mean)[0]])

    def curvature(self, by_mean: Array, by_effects: Array, by_errors: Array) -> Array:
        """Return the part of the Hessian that comes from the moments' second derivatives.

        The rows for B are left out, since they follow by symmetry.
        """
        order, random = self.layout.order, self.random
        n_effects, n_errors = len(self.d_effects), len(self.d_errors)
        n_rows = n_effects + n_errors
        # The result is this matrix plus its transpose.
        half = np.zeros((n_rows, n_rows + len(self.layout.of_mean[0])))
        if order:
            first = self.d_response
            second = first[:, None] @ (self.layout.shifts @ self.response)  # half of d2F
            response, tangent = self.response[random, random], first[:, random, random]
            through_mean = by_mean @ self.coefficients.T
            through_mean[random, random] += 2 * by_effects @ response @ self.inputs
            half[:order, :order] = (flat(second, 2) @ through_mean.ravel()).reshape(order, order)
            half[:order, :order] += flat(by_effects @ tangent @ self.inputs) @ flat(tangent).T
            basis = self.layout.variance_basis[0]
            half[:order, order:n_effects] = (
                2 * flat(tangent.mT @ by_effects @ response) @ flat(basis).T
            )
            half[:order, n_rows:] = self.of_terms(first.mT @ by_mean)
        if n_errors > 1:
            ma, lags = slice(n_effects + 1, n_rows), self._error_lags
            half[ma, ma] = self.sigma2_u * flat(by_errors @ lags) @ flat(lags).T
            half[ma, n_effects] = 2 * flat(lags) @ (by_errors @ self.moving_average).ravel()
        half[:, :n_rows] += half[:, :n_rows].T
        return half
