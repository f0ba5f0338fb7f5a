"""The sufficient statistics for each unit's coefficients: their score and information.

Write u = lambda - B c, and r for the residual at the prior mean, so that r = W u + noise with
covariance N. The likelihood of u is exp(u' score - u' information u / 2), with

    information = W' N^-1 W,    score = W' N^-1 r.

These exist for every unit, even where the paper's lambda_hat does not. The vector xi stacks all of
a unit's coefficients and effects (docs/notation.md). Given u, it is Gaussian whatever the prior of
lambda, and E[eps | u, Y] = Var(eps) E' N^-1 (r - W u).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvhte import memory
from tvhte.arrays import Array, apply_by_group, diagonal_matrix, invert, matrix_power
from tvhte.estimators.qmle.batches import Batch, unit_batches
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.gaussian import Precision, covariance, residuals
from tvhte.estimators.qmle.moments import Moments
from tvhte.spelling import named


@dataclass(frozen=True)
class CoefficientLikelihood:
    """The likelihood of k coefficients for N units, in G groups with the same information."""

    group: Array  # (N,)
    information: Array  # (G, k, k)
    score: Array  # (N, k)
    weights: Array  # (N,)

    def apply(self, matrices: Array, vectors: Array) -> Array:
        """Multiply each unit's (N, ..., k) vectors by its group's (G, n, k) matrix."""
        return apply_by_group(matrices, self.group, vectors)

    def take(self, units: Array) -> "CoefficientLikelihood":
        present, group = np.unique(self.group[units], return_inverse=True)
        return CoefficientLikelihood(
            group, self.information[present], self.score[units], self.weights[units]
        )


@dataclass(frozen=True)
class CoefficientPosterior:
    """Each unit's posterior of k coefficients: a mixture of M Gaussians, or a mean alone."""

    shares: Array  # (N, M)
    means: Array  # (N, M, k)
    covariances: Array | None  # (G, M, k, k)

    @classmethod
    def point(cls, mean: Array) -> "CoefficientPosterior":
        return cls(np.ones((len(mean), 1)), mean[:, None], None)

    def mapped(self, signal: CoefficientLikelihood, matrices: Array) -> "CoefficientPosterior":
        """Return the posterior of the (G, n, k) linear functions of the coefficients."""
        covariances = self.covariances
        if covariances is not None:
            covariances = matrices[:, None] @ covariances @ matrices[:, None].mT
        return CoefficientPosterior(self.shares, signal.apply(matrices, self.means), covariances)


@dataclass(frozen=True)
class SufficientStatistics:
    """The likelihood of u, and the distribution of xi given u and the outcomes.

    That distribution is xi = base + transfer u + an independent normal error whose covariance is
    `remainder`.
    """

    signal: CoefficientLikelihood
    prior_root: Array  # (G, k, k) the symmetric square root of Sigma_lambda
    base: Array  # (N, K)
    transfer: Array  # (G, K, k)
    remainder: Array  # (G, K, K)
    variance_ratios: Array | None  # (N,)

    @cached_property
    def whitened(self) -> CoefficientLikelihood:
        """The likelihood of a, where u = prior_root a, so that a's working prior is N(0, I)."""
        root, signal = self.prior_root, self.signal
        information = root @ signal.information @ root
        return replace(signal, information=information, score=signal.apply(root, signal.score))


def sufficient_statistics(estimate: QmleEstimate, statistic: str) -> SufficientStatistics:
    """Compute the statistics in one pass over the units.

    A unit-specific error variance is set to its posterior mean.
    """
    design, k = estimate.design, estimate.layout.n_lambda
    group, ratios, size = design.groups, None, design.leads.stop
    if estimate.unit_variances is not None:
        group, ratios = np.arange(design.n_units), estimate.unit_variances.ratios()
    n_groups = group.max() + 1
    what = f"A posterior for {n_groups:,} patterns of {size:,} effects"
    memory.require(16 * n_groups * size**2, what, f"Set a {named('horizon')}.")
    score, base = np.empty((design.n_units, k)), np.empty((design.n_units, size))
    information, root = np.empty((2, n_groups, k, k))
    transfer, remainder = np.empty((n_groups, size, k)), np.empty((n_groups, size, size))

    for batch in unit_batches(design, group):
        moments, first = estimate.moments[batch.stratum], batch.units[:, 0]
        groups, latent = group[first], batch.design[..., :size]
        response = moments.response[:size, :k]
        shocks = np.zeros((size, size))
        shocks[moments.random, moments.random] = moments.shocks
        errors = moments.errors if ratios is None else ratios[first, None, None] * moments.errors
        noise = covariance(batch, moments.shocks, errors)
        inverse = Precision(batch, moments, noise).of_first_row
        loadings, residual = latent @ response, residuals(batch, moments)
        score_weights = (
            inverse @ loadings if statistic == "gls" else _ols(batch, moments, loadings, noise)
        )
        smoother = inverse @ latent @ shocks

        units, score_rows = batch.real(residual @ score_weights)
        score[units] = score_rows
        base[units] = batch.real(batch.features @ moments.mean[:size].T + residual @ smoother)[1]
        information[groups] = loadings.mT @ score_weights
        root[groups] = matrix_power(moments.prior_covariance, 0.5, 1e-10)
        transfer[groups] = response - smoother.mT @ loadings
        remainder[groups] = shocks - shocks @ latent.mT @ smoother
    signal = CoefficientLikelihood(group, information, score, design.sample.weights)
    return SufficientStatistics(signal, root, base, transfer, remainder, ratios)


def _ols(batch: Batch, moments: Moments, loadings: Array, noise: Array) -> Array:
    """Return the matrix that replaces N^-1 W if only the paper's lambda_hat = W+ r is used."""
    spherical = Precision(batch, moments, diagonal_matrix(np.ones(batch.active.shape)))
    projected = spherical.of_first_row @ loadings
    return projected @ matrix_power(projected.mT @ noise @ projected, -1) @ projected.mT @ loadings


def parametric(signal: CoefficientLikelihood) -> CoefficientPosterior:
    """Return the posterior of coefficients whose prior is standard normal."""
    covariance = invert(np.eye(signal.score.shape[1]) + signal.information)[0]
    mean = signal.apply(covariance, signal.score)
    return CoefficientPosterior(np.ones((len(mean), 1)), mean[:, None], covariance[:, None])
