"""The Gaussian quasi-likelihood of one batch.

With r = y - rho y_lag - X beta - Z E[xi | c] and Omega = Z Var(xi) Z' + Var(U),

    log L = -1/2 (n log 2 pi + log|Omega| + r' Omega^-1 r),

which is the paper's marginal likelihood: the map from outcomes to r has Jacobian one. Outcomes
missing inside a series enter r linearly, through columns M of the lag filter. Integrating them out
replaces Omega^-1 by P = Omega^-1 - Omega^-1 M (M' Omega^-1 M)^-1 M' Omega^-1 and adds
log|M' Omega^-1 M| to the determinant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, diagonal_matrix, invert
from tvhte.model.design import Batch
from tvhte.model.parameters import Moments


@dataclass(frozen=True)
class Precision:
    matrix: Array  # (G, T, T) P
    log_det: Array  # (G,)
    fill: Array | None = None  # (G, T, T) the missing outcomes have mean -fill r ...
    spread: Array | None = None  # (G, T, T) ... and this covariance


def covariance(batch: Batch, effects: Array, errors: Array) -> Array:
    """Return Z `effects` Z' + `errors`, as (G, T, T)."""
    design = batch.design[..., : len(effects)]
    return design @ effects @ design.mT + errors


def precision(batch: Batch, moments: Moments, omega: Array) -> Precision:
    """Invert a covariance on the active equations, and integrate out the gaps."""
    inverse, log_det = _invert_within(omega, batch.active)
    if batch.gaps is None:
        return Precision(inverse, log_det)
    picks = batch.gap_selector
    missing = moments.filter @ picks
    weighted = missing.mT @ inverse
    spread, gap_log_det = _invert_within(weighted @ missing, picks.sum(axis=1) > 0)
    fill = spread @ weighted
    matrix = inverse - weighted.mT @ fill
    return Precision(matrix, log_det + gap_log_det, picks @ fill, picks @ spread @ picks.mT)


def residuals(batch: Batch, moments: Moments) -> Array:
    """Return r as (G, R, T)."""
    residual = batch.outcome - batch.features @ (batch.design @ moments.mean).mT
    for coefficient, regressor in zip(moments.regression, batch.regressors, strict=True):
        residual -= coefficient * regressor
    return residual


class Gaussian:
    """One batch at one value of the parameters."""

    def __init__(self, batch: Batch, moments: Moments) -> None:
        self.batch, self.moments = batch, moments
        self.precision = precision(
            batch, moments, covariance(batch, moments.effects, moments.errors)
        )
        self.residual = residuals(batch, moments)
        self.weighted = self.residual @ self.precision.matrix  # u = P r

    @cached_property
    def loadings(self) -> list[Array]:
        """For each block of B, the (G, T, rows) columns of Z F; the first are the paper's W."""
        response = self.moments.response
        return [self.batch.design @ response[:, term.rows] for term in self.moments.layout.terms]

    def loglik(self) -> Array:
        """Return each row's log-likelihood as (G, R)."""
        constant = self.batch.n_observed * np.log(2 * np.pi) + self.precision.log_det
        quadratic = np.einsum("grt,grt->gr", self.residual, self.weighted)
        return -0.5 * (self.batch.mass * constant[:, None] + quadratic)


def _invert_within(matrices: Array, mask: Array) -> tuple[Array, Array]:
    if mask.all():
        return invert(matrices)
    inside = mask[:, None] & mask[..., None]
    inverse, log_det = invert(matrices * inside + diagonal_matrix(~mask))
    return inverse * inside, log_det
