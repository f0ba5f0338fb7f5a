"""The prior (1) on the outcomes' covariance, fitted by the marginal likelihood (2)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from tvhte.arrays import Array

# These bound the logarithms of v and delta, for outcomes whose changes have a variance of 1.
LOG_VARIANCES, LOG_DELTA = (-14.0, 6.0), (0.7, 10.0)


@dataclass(frozen=True)
class CovariancePrior:
    """The scale matrix Psi and the weight delta of the inverse Wishart prior (1)."""

    psi: Array  # (T, T)
    delta: float

    @classmethod
    def plain(cls, n_periods: int) -> Self:
        """Return the first run's prior: half white noise and half random walk, with delta = T."""
        white, _, _, walk, _, _ = kernels(n_periods)
        return cls(n_periods * (white + walk) / 2, n_periods)

    @classmethod
    def fitted(cls, products: Array, df: float, basis: Array) -> Self:
        """Maximise (2). `products` is S in levels, `df` is its n, and `basis` holds the K_k."""
        size = len(products)
        arguments = _of_changes(basis[:, :size, :size]), _of_changes(products), df
        logs = minimize(
            loss,
            np.r_[np.full(len(basis), -2.0), 3.0],
            arguments,
            method="L-BFGS-B",
            jac=True,
            bounds=[LOG_VARIANCES] * len(basis) + [LOG_DELTA],
            options={"ftol": 1e-6},
        ).x
        variances, delta = np.exp(logs[:-1]), np.exp(logs[-1])
        return cls(delta * np.tensordot(variances, basis, 1), delta)


def kernels(n_periods: int, extra: Array | None = None) -> Array:
    """Return the K_k of (1), and any `extra` one, scaled so that changes have a variance of 1."""
    t = np.arange(n_periods)
    lag, sums = np.abs(t[:, None] - t), np.tri(n_periods)
    twice = sums @ sums
    basis = np.array([lag == 0, 0.5**lag, 0.8**lag, sums @ sums.T, twice @ twice.T, np.outer(t, t)])
    basis = basis if extra is None else np.array([*basis, extra])
    return basis / _of_changes(basis).diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None]


def loss(logs: Array, basis: Array, products: Array, df: float) -> tuple[float, Array]:
    """Return minus (2) and its gradient, at the logarithms of v and delta."""
    size, delta = len(products), np.exp(logs[-1])
    weights, flat = delta * np.exp(logs[:-1]), basis.reshape(len(basis), -1)
    psi = (weights @ flat).reshape(size, size)
    matrices = np.array([psi, psi + products])
    log_dets = 2 * np.log(np.linalg.cholesky(matrices).diagonal(axis1=1, axis2=2)).sum(axis=1)
    degrees, signs = np.array([0, df]) + delta + size - 1, np.array([1.0, -1.0])
    halves = (degrees[:, None] - np.arange(size)) / 2
    value = signs @ (degrees * log_dets / 2 - gammaln(halves).sum(axis=1))
    by_psi = (signs * degrees / 2) @ np.linalg.inv(matrices).reshape(2, -1)
    by_variances = weights * (flat @ by_psi)
    by_delta = by_variances.sum() + delta / 2 * signs @ (log_dets - digamma(halves).sum(axis=1))
    return -value, -np.append(by_variances, by_delta)


def _of_changes(covariance: Array) -> Array:
    """Convert a covariance of levels to that of their first differences."""
    return np.diff(np.diff(covariance, axis=-1), axis=-2)
