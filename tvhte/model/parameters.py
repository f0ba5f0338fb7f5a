"""The parameter vector, and the moments of xi and U that it implies.

    xi = F (B c + v),    Var(v) = V = diag(Sigma_lambda, sigma2_eps I),    F = (I - Phi)^-1

Phi holds the AR coefficients of the effects. The rows of B for lambda are the prior mean; further
rows hold a free mean path, leads and time effects. Transitory shocks are added after F.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, flat, lag_polynomial
from tvhte.model.design import Design


@dataclass(frozen=True)
class Term:
    """A block of B: these rows of xi load on the first `n_features` of c."""

    rows: slice
    n_features: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.n_features


class Layout:
    """Names each parameter and gives its position. Those not `free` stay at their value."""

    def __init__(
        self, design: Design, *, free_path: bool = False, mean_shifts: bool = False
    ) -> None:
        self.design = design
        spec = design.spec
        self.names: list[str] = []
        self.order = 0 if free_path or spec.effect_order == "free" else spec.effect_order
        self.n_lambda = design.first_effect + self.order if self.order else design.n_random
        self.vech = np.tril_indices(self.n_lambda)

        lags = range(1, 1 + spec.outcome_order)
        self.rho_y = self._add(["rho_y" if k == 1 else f"rho_y{k}" for k in lags])
        self.rho_delta = self._add([f"rho_delta{k + 1}" for k in range(self.order)])
        self.sigma2_u = self._add(["sigma2_u"])
        self.sigma2_eps = self._add(["sigma2_eps"] if self.order else [])
        self.beta = self._add(list(spec.common_slopes))
        self.ma = self._add([f"ma{k + 1}" for k in range(spec.ma_order)])
        self.dispersion = self._add(["sd_log_sigma2_u"] if spec.heteroskedastic else [])

        self.terms = [Term(slice(0, self.n_lambda), len(design.features.names))]
        path = slice(self.n_lambda, design.n_random)
        if self.order and spec.effect_mean == "free":
            self.terms.append(Term(path, 1 + design.features.n_cohorts))
        elif mean_shifts:  # a free mean path that the cohorts share
            self.terms.append(Term(path, 1))
        if design.n_latent > design.n_random:
            self.terms.append(Term(slice(design.n_random, design.n_latent), 1))
        shared = [self._add_term(term) for term in self.terms[1:]]
        common = shared[-1].ravel() if design.n_latent > design.n_random else np.arange(0)
        self.leads, self.time_effects = common[: spec.leads], common[spec.leads :]
        pairs = [
            f"Cov({self.latent[i]}, {self.latent[j]})" for i, j in zip(*self.vech, strict=True)
        ]
        strata = range(design.n_strata)
        self.prior_covariance = [self._add(pairs) for _ in strata]
        self.means = [[self._add_term(self.terms[0]), *shared] for _ in strata]

        self.regression = np.concatenate([self.rho_y, self.beta])
        self.of_effects = [
            np.concatenate([self.rho_delta, each, self.sigma2_eps])
            for each in self.prior_covariance
        ]
        self.of_errors = np.concatenate([self.sigma2_u, self.ma])
        self.of_mean = [np.concatenate([block.ravel() for block in each]) for each in self.means]
        # The order in which a batch of each stratum reports derivatives.
        self.local = [
            np.concatenate([self.regression, effects, self.of_errors, mean])
            for effects, mean in zip(self.of_effects, self.of_mean, strict=True)
        ]
        self.size = len(self.names)
        self.free = np.ones(self.size, dtype=bool)

    @cached_property
    def latent(self) -> list[str]:
        """The names of the elements of xi."""
        design, spec = self.design, self.design.spec
        periods = design.sample.periods[spec.outcome_order :] if design.sample.time_effects else []
        return [
            "alpha",
            *spec.random_slopes,
            *(f"early error {k + 1}" for k in range(spec.ma_order)),
            *(f"delta{j}" for j in range(design.horizon + 1)),
            *(f"lead{k}" for k in range(spec.leads, 0, -1)),
            *(f"time effect {period}" for period in periods),
        ]

    @property
    def gaussian(self) -> Array:
        """Flags of the free parameters of the Gaussian likelihood."""
        return self.free & ~np.isin(np.arange(self.size), self.dispersion)

    @cached_property
    def shifts(self) -> Array:
        """(p, K, K) dPhi / d rho_delta."""
        shifts = np.zeros((self.order, self.design.n_latent, self.design.n_latent))
        later = np.arange(self.n_lambda, self.design.n_random)
        for k in range(self.order):
            shifts[k, later, later - k - 1] = 1.0
        return shifts

    @cached_property
    def variance_basis(self) -> tuple[Array, Array]:
        """dV for Sigma_lambda and sigma2_eps, and the part of the latter that bypasses F."""
        n_random, count = self.design.n_random, len(self.vech[0])
        basis = np.zeros((count + len(self.sigma2_eps), n_random, n_random))
        basis[np.arange(count), *self.vech] = basis[np.arange(count), *self.vech[::-1]] = 1.0
        bypass = np.zeros((n_random, n_random))
        if self.order and self.design.spec.effect_shocks == "transitory":
            shocked = np.arange(self.design.first_effect + 1, n_random)
            bypass[shocked, shocked] = 1.0
        elif self.order:
            shocked = np.arange(self.n_lambda, n_random)
            basis[-1, shocked, shocked] = 1.0
        return basis, bypass

    def moments(self, values: Array) -> list["Moments"]:
        return [Moments(self, values, stratum) for stratum in range(self.design.n_strata)]

    def _add(self, names: list[str]) -> Array:
        self.names += names
        return np.arange(len(self.names) - len(names), len(self.names))

    def _add_term(self, term: Term) -> Array:
        features = self.design.features.names[: term.n_features]
        names = [f"{row} on {each}" for row in self.latent[term.rows] for each in features]
        return self._add(names).reshape(term.shape)


class Moments:
    """E[xi | c] = `mean` c, Var(xi) = `effects` and Var(U) = `errors` in one stratum.

    Each `d_` array holds the derivatives along its first axis.
    """

    def __init__(self, layout: Layout, values: Array, stratum: int) -> None:
        self.layout, self.values, self.stratum = layout, values, stratum
        design = layout.design
        self.regression = values[layout.regression]
        self.coefficients = np.zeros((design.n_latent, len(design.features.names)))  # B
        for term, block in zip(layout.terms, layout.means[stratum], strict=True):
            self.coefficients[term.rows, : term.n_features] = values[block]
        recursion = (layout.shifts.T @ values[layout.rho_delta]).T
        self.response = np.linalg.inv(np.eye(design.n_latent) - recursion)  # F
        self.mean = self.response @ self.coefficients

        basis, bypass = layout.variance_basis
        self.random = slice(0, design.n_random)
        response = self.response[self.random, self.random]
        variances = values[layout.of_effects[stratum][layout.order :]]
        self.inputs = basis.T @ variances  # V
        self.effects = response @ self.inputs @ response.T + variances[-1] * bypass

        self.sigma2_u = values[layout.sigma2_u[0]]
        self.moving_average = np.eye(design.n_equations)
        self.error_shape = self.moving_average
        if len(layout.ma):
            self.moving_average = lag_polynomial(np.r_[1, values[layout.ma]], design.n_equations)
            self.error_shape = self.moving_average @ self.moving_average.T
        self.errors = self.sigma2_u * self.error_shape

    @property
    def prior_covariance(self) -> Array:
        return self.inputs[: self.layout.n_lambda, : self.layout.n_lambda]

    @cached_property
    def shocks(self) -> Array:
        """The part of Var(xi) that is due to eps."""
        return self.values[self.layout.sigma2_eps].sum() * self.d_effects[-1]

    @cached_property
    def filter(self) -> Array:
        """I - rho_1 L - ..., which takes outcomes to equations."""
        rho = self.values[self.layout.rho_y]
        return lag_polynomial(np.concatenate([[1.0], -rho]), len(self.errors))

    @cached_property
    def d_response(self) -> Array:
        return self.response @ self.layout.shifts @ self.response

    @cached_property
    def d_effects(self) -> Array:
        """For rho_delta, Sigma_lambda and sigma2_eps."""
        basis, bypass = self.layout.variance_basis
        response = self.response[self.random, self.random]
        half = self.d_response[:, self.random, self.random] @ (self.inputs @ response.T)
        derivatives = np.concatenate([half + half.mT, response @ basis @ response.T])
        derivatives[-1] += bypass
        return derivatives

    @cached_property
    def d_errors(self) -> Array:
        """For sigma2_u and the MA coefficients."""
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
        return np.concatenate([flat(each, table.ndim - 2) for each in blocks], axis=1)

    def chain(self, by_mean: Array, by_effects: Array, by_errors: Array) -> tuple[Array, Array]:
        """Apply the chain rule to the likelihood's gradients in the three moments.

        Return the gradient in the parameters, and the part of the Hessian that comes from the
        moments' second derivatives; both in `Layout.local` order, without the regression. The
        rows for B are left out, as they only mirror others.
        """
        order, random = self.layout.order, self.random
        n_effects, n_errors = len(self.d_effects), len(self.d_errors)
        gradient = np.concatenate(
            [
                flat(self.d_effects) @ by_effects.ravel(),
                flat(self.d_errors) @ by_errors.ravel(),
                self.of_terms(self.response.T @ by_mean)[0],
            ]
        )
        n_rows = n_effects + n_errors
        half = np.zeros((n_rows, len(gradient)))  # the result is half + half'
        if order:
            first = self.d_response
            second = first[:, None] @ (self.layout.shifts @ self.response)  # half of d2F
            response, tangent = self.response[random, random], first[:, random, random]
            through_mean = by_mean @ self.coefficients.T
            gradient[:order] += flat(first) @ through_mean.ravel()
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
        return gradient, half
