"""A slow, global search of the paper's likelihood, which shares no code with the library.

It takes a balanced panel in which all units are treated at one date. For given noise, the prior's
mean and covariance have closed forms. Differential evolution searches over the rest: rho_y, the two
variances, and the recursion a_0 delta_j + ... + a_p delta_(j-p) = 0, in each of the p + 1 cubes in
which one coefficient is one and the others are at most one in size. The cubes cover every
rho_delta = -(a_1, ..., a_p) / a_0, however large.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Maximum:
    loglik: float
    rho_y: float
    rho_delta: Array


class Profile:
    """The log-likelihood of (units, periods) outcomes, whose column `event` is event time 0."""

    def __init__(
        self, outcomes: Array, event: int, order: int, time_effects: bool, transitory: bool
    ) -> None:
        self.n_units, self.size = len(outcomes), outcomes.shape[1] - 1
        self.first, self.order, self.transitory = event - 1, order, transitory
        self.scale = float(np.diff(outcomes).std())
        y = (outcomes - (outcomes.mean(axis=0) if time_effects else 0)) / self.scale
        features = np.column_stack([np.ones(len(y)), y[:, 0]])
        fitted = features @ np.linalg.lstsq(features, y)[0]
        self.explained, self.unexplained = (x.T @ x / len(y) for x in (fitted, y - fitted))

    def __call__(self, rho_y: Array, a: Array, sigma2_u: Array, shock_size: Array) -> Array:
        """Evaluate many points at once. `a` has a row for each."""
        size, first, order = self.size, self.first, self.order
        n_effects = size - first
        recursion = np.zeros((len(a), n_effects - order, n_effects))
        for j in range(n_effects - order):
            recursion[:, j, j : j + order + 1] = a[:, ::-1]
        paths = np.zeros((len(a), size, order + 1))
        paths[:, :, 0] = 1.0
        paths[:, first:, 1:] = np.linalg.qr(recursion.mT, mode="complete")[0][:, :, -order:]

        noise = np.tile(np.eye(size), (len(a), 1, 1))
        if self.transitory:
            shocked, shocks = first + 1, np.eye(n_effects - 1)
        else:
            shocked, shocks = first + order, np.zeros((len(a), n_effects, n_effects - order))
            for j in range(order, n_effects):
                shocks[:, j] = -(a[:, None, :0:-1] @ shocks[:, j - order : j])[:, 0] / a[:, :1]
                shocks[:, j, j - order] = 1.0
            shocks = shocks[:, order:]
            shocks /= np.abs(shocks).max(axis=(1, 2), keepdims=True)
        noise[:, shocked:, shocked:] += shock_size[:, None, None] * (shocks @ shocks.mT)
        root = np.linalg.cholesky(noise * sigma2_u[:, None, None])
        whiten = np.linalg.inv(root)

        to_z = whiten @ (np.eye(size, size + 1, 1) - rho_y[:, None, None] * np.eye(size, size + 1))
        along = np.linalg.qr(whiten @ paths)[0].mT @ to_z
        total = self.explained + self.unexplained
        across = ((to_z @ total) * to_z).sum(axis=(1, 2)) - ((along @ total) * along).sum((1, 2))
        spread = np.linalg.eigvalsh(along @ self.unexplained @ along.mT)
        variance = np.maximum(spread, 1.0)  # The prior's covariance cannot be negative.
        deviance = across + (np.log(variance) + spread / variance).sum(axis=1)
        deviance += 2 * np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return -self.n_units / 2 * (deviance + size * np.log(2 * np.pi * self.scale**2))

    def maximum(self, generations: int = 200) -> Maximum:
        cubes = (self._in_cube(unit, generations) for unit in range(self.order + 1))
        return max(cubes, key=lambda found: found.loglik)

    def _in_cube(self, unit: int, generations: int) -> Maximum:
        def loss(x: Array) -> Array:
            a = np.insert(x[3:].T, unit, 1.0, axis=1)
            return -self(x[0], a, np.exp(x[1]), np.sinh(x[2]) ** 2)

        bounds = [(-1.0, 1.5), (-5.0, 1.0), (0.0, 4.0), *[(-1.0, 1.0)] * self.order]
        found = differential_evolution(
            loss,
            bounds,
            maxiter=generations,
            popsize=20,
            tol=0,
            atol=0.01,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        a = np.insert(found.x[3:], unit, 1.0)
        return Maximum(-found.fun, found.x[0], -a[1:] / a[0])
