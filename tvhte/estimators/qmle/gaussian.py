"""The Gaussian quasi-likelihood (4) of one batch.

With r = y - rho y_lag - X beta - Z E[xi | c] and Omega = Z Var(xi) Z' + Var(U),

    log L = -1/2 (n log 2 pi + log|Omega| + r' Omega^-1 r).

This is the paper's marginal likelihood, because the map from the outcomes to r has a Jacobian of
one. Where outcomes are missing, r uses their conditional means, and the determinant gains a term
(see `missing`).
"""

from functools import cached_property

import numpy as np

from tvhte.arrays import Array, diagonal_matrix, invert
from tvhte.estimators.qmle.batches import Batch
from tvhte.estimators.qmle.missing import MissingOutcomes
from tvhte.estimators.qmle.moments import Moments


def covariance(batch: Batch, effects: Array, errors: Array) -> Array:
    """Return Z `effects` Z' + `errors`, as (G, T, T)."""
    design = batch.design[..., : len(effects)]
    return design @ effects @ design.mT + errors


def residuals(batch: Batch, moments: Moments) -> Array:
    """Return r as (G, R, T), with zero for each missing outcome."""
    residual = batch.features @ (batch.design @ moments.mean).mT
    for coefficient, regressor in zip(moments.regression, batch.regressors, strict=True):
        residual += coefficient * regressor
    return np.subtract(batch.outcome, residual, out=residual)


class Precision:
    """The inverse of a covariance on the active equations, with the correction for any gaps."""

    def __init__(self, batch: Batch, moments: Moments, omega: Array) -> None:
        self.batch, self.omega, active = batch, omega, batch.active
        if active.all():
            self.matrix, log_det = invert(omega)  # (G, T, T) A
        else:
            inside = active[:, None] & active[..., None]
            self.matrix, log_det = invert(omega * inside + diagonal_matrix(~active))
            self.matrix *= inside
        self.log_det, self.missing = log_det[:, None], None
        if batch.gaps is not None:
            self.missing = MissingOutcomes(batch.gaps, moments.filter, self.matrix)
            self.log_det = self.log_det + self.missing.log_det

    def total(self, count: Array) -> Array:
        """Return the (G, T, T) sum of the rows' precisions P, each taken `count` times."""
        total = self.matrix * count.sum(axis=1)[:, None, None]
        if (missing := self.missing) is None:
            return total
        return total - missing.weighted @ missing.total(count) @ missing.weighted.mT

    @property
    def of_first_row(self) -> Array:
        """The (G, T, T) precision P of each group's first row."""
        return self.total(
            np.broadcast_to(np.eye(1, self.batch.mass.shape[1]), self.batch.mass.shape)
        )


class Gaussian:
    """The likelihood of one batch at one value of the parameters.

    A `precision` or `residual` that is already known can be passed in, to save computing it.
    """

    def __init__(
        self,
        batch: Batch,
        moments: Moments,
        *,
        precision: Precision | None = None,
        residual: Array | None = None,
    ) -> None:
        self.batch, self.moments = batch, moments
        self.precision = precision or Precision(
            batch, moments, covariance(batch, moments.effects, moments.errors)
        )
        self.residual = residuals(batch, moments) if residual is None else residual
        if (missing := self.precision.missing) is not None:
            self._imputed = -missing.solve(self.residual @ missing.weighted)
            self.residual = self.residual + self._imputed @ missing.columns.mT
        self.weighted = self.residual @ self.precision.matrix  # u = A r

    def loglik(self) -> Array:
        """Return each row's log-likelihood as (G, R)."""
        constant = self.batch.n_observed * np.log(2 * np.pi) + self.precision.log_det
        quadratic = np.einsum("grt,grt->gr", self.residual, self.weighted)
        return -0.5 * (self.batch.mass * constant + quadratic)

    @cached_property
    def loadings(self) -> list[Array]:
        """For each block of B, the (G, T, rows) columns of Z F; the first are the paper's W."""
        whole = self.batch.design @ self.moments.response
        return [whole[..., term.rows] for term in self.moments.layout.terms]

    @cached_property
    def regressors(self) -> Array:
        """(lags + covariates, G, R, T), with a missing lag at its conditional mean."""
        if (missing := self.precision.missing) is None:
            return self.batch.regressors
        regressors = self.batch.regressors.copy()
        for k, lagged in enumerate(missing.lagged(self.moments.lags)):
            regressors[k] += self._imputed @ lagged.mT
        return regressors

    def d_omega(self) -> Array:
        """Return Omega's (n, G, T, T) derivatives in the effects' and the errors' parameters."""
        moments = self.moments
        design = self.batch.design[..., moments.random]
        n_groups, size, width = design.shape
        n_effects = len(moments.d_effects)
        d_omega = np.empty((n_effects + len(moments.d_errors), n_groups, size, size))
        half = (design.reshape(-1, width) @ moments.d_effects).reshape(n_effects, *design.shape)
        np.matmul(half, design.mT.copy(), out=d_omega[:n_effects])
        d_omega[n_effects:] = moments.d_errors[:, None]
        return d_omega
