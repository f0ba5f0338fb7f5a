"""Newton's method on the concentrated likelihood, over positive semidefinite variances.

SciPy's optimisers need fixed coordinates, and a Cholesky factor stalls when a leading variance
goes to zero. Here each step is taken in the symmetric square root of the current variances, which
reaches any part of the boundary at Newton's rate.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimation.likelihood import Likelihood, Point, solve_information
from tvhte.model.parameters import Layout

TOLERANCE = 1e-7  # on g' H^-1 g, the squared distance to the optimum in standard errors


@dataclass(frozen=True)
class Optimum:
    values: Array
    loglik: float
    iterations: int
    failure: str | None = None

    @property
    def converged(self) -> bool:
        return self.failure is None


class _Variances:
    """The free variances and covariances, as one block-diagonal matrix."""

    def __init__(self, layout: Layout, searched: Array) -> None:
        scalars = np.concatenate([layout.sigma2_u, layout.sigma2_eps])
        blocks = layout.prior_covariance
        offsets = [len(scalars) + k * layout.n_lambda for k in range(len(blocks) + 1)]
        index = np.concatenate([scalars, *blocks])
        rows, columns = (
            np.concatenate([np.arange(len(scalars)), *(side + each for each in offsets[:-1])])
            for side in layout.vech
        )
        kept = np.isin(index, searched)
        self.index, self.rows, self.columns = index[kept], rows[kept], columns[kept]
        self.among_searched = np.searchsorted(searched, self.index)
        self.basis = np.zeros((len(self.index), offsets[-1], offsets[-1]))
        entries = np.arange(len(self.index))
        self.basis[entries, self.rows, self.columns] = 1.0
        self.basis[entries, self.columns, self.rows] = 1.0
        self.multiplicity = self.basis.sum(axis=(1, 2))

    def root(self, values: Array) -> Array:
        eigenvalues, vectors = np.linalg.eigh(self.basis.T @ values[self.index])
        return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T

    def jacobian(self, root: Array, size: int) -> Array:
        own, product, jacobian = self.among_searched, root @ self.basis, np.eye(size)
        jacobian[own[:, None], own] = (product + product.mT)[:, self.rows, self.columns]
        return jacobian

    def to_root(self, root: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Rewrite derivatives for a step D, where the variances become (root + D)^2."""
        own, jacobian = self.among_searched, self.jacobian(root, len(gradient))
        slope = self.basis.T @ (gradient[own] / self.multiplicity)
        hessian = jacobian @ hessian @ jacobian.T
        hessian[own[:, None], own] += 2 * flat(slope @ self.basis) @ flat(self.basis).T
        return jacobian @ gradient, hessian

    def move(self, values: Array, root: Array, step: Array) -> None:
        moved = root + self.basis.T @ step[self.among_searched]
        values[self.index] = (moved @ moved)[self.rows, self.columns]


def bread_on_boundary(layout: Layout, values: Array, gradient: Array, hessian: Array) -> Array:
    """Return minus the inverse Hessian of the free parameters, with variances at zero held there.

    On the boundary the natural Hessian need not be negative definite. Where it is nearly singular,
    its inverse would blow up every standard error.
    """
    variances = _Variances(layout, np.flatnonzero(layout.gaussian))
    root = variances.root(values)
    jacobian = variances.jacobian(root, len(gradient))
    return jacobian.T @ np.linalg.solve(-variances.to_root(root, gradient, hessian)[1], jacobian)


class Newton:
    """Climbs one likelihood from any number of starts."""

    def __init__(self, likelihood: Likelihood, free: Array, max_iterations: int) -> None:
        self.likelihood, self.max_iterations = likelihood, max_iterations
        self.linear = likelihood.linear
        self.searched = np.setdiff1d(np.flatnonzero(free), self.linear)
        self.variances = _Variances(likelihood.layout, self.searched)

    def climb(self, start: Array, known: tuple[Optimum, ...] = ()) -> Optimum:
        """Find a local maximum; stop early once it is plainly one of those `known`."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if (point := self._concentrate(start)) is None:
                return Optimum(start, -np.inf, 0, "the likelihood is not finite at the start")
            for iteration in range(1, self.max_iterations + 1):
                values, loglik = point.values, point.loglik
                try:
                    root, step, gain, concave = self._direction(point)
                except np.linalg.LinAlgError:
                    return Optimum(values, loglik, iteration, "the derivatives overflowed")
                for other in known:
                    near = np.abs(other.values - self._moved(values, root, step))[self.searched]
                    if concave and abs(loglik + gain / 2 - other.loglik) < 1 and near.max() < 0.01:
                        return other
                trial = self._line_search(point, root, step, gain)
                if trial is not None:
                    point, values, loglik = trial, trial.values, trial.loglik
                if gain < TOLERANCE or (trial is None and gain < 1e3 * TOLERANCE):
                    flat_top = None if concave else "the likelihood is flat in some direction"
                    return Optimum(values, loglik, iteration, flat_top)
                if trial is None:
                    return Optimum(values, loglik, iteration, "no step raised the likelihood")
        reason = f"the gradient was not zero after {self.max_iterations} iterations"
        return Optimum(values, loglik, self.max_iterations, reason)

    def _line_search(self, point: Point, root: Array, step: Array, gain: float) -> Point | None:
        slack = 1e-11 * abs(point.loglik)  # rounding must not block the last steps
        length = 1.0
        while length > 1e-9:
            trial = self._concentrate(self._moved(point.values, root, length * step))
            if trial is not None and trial.loglik >= point.loglik + 1e-4 * length * gain - slack:
                return trial
            length /= 3
        return None

    def _direction(self, point: Point) -> tuple[Array, Array, float, bool]:
        searched, linear = self.searched, self.linear
        gradient, full = point.derivatives()
        cross = full[linear[:, None], searched]
        response = solve_information(-full[linear[:, None], linear], cross)
        hessian = full[searched[:, None], searched] + cross.T @ response
        root = self.variances.root(point.values)
        gradient = gradient[searched] + gradient[linear] @ response
        gradient, hessian = self.variances.to_root(root, gradient, hessian)

        # Where the likelihood curves upwards, absolute eigenvalues still point the step uphill.
        scale = np.sqrt(np.abs(hessian.diagonal())) + 1e-8
        eigenvalues, vectors = np.linalg.eigh(-hessian / scale / scale[:, None])
        along = (gradient / scale) @ vectors / np.maximum(np.abs(eigenvalues), 1e-10)
        gain = float(gradient / scale @ vectors @ along)
        if eigenvalues[0] < -1e-6 and gain < 1:  # near a saddle, such as a variance wrongly at zero
            along[0] = np.copysign((-eigenvalues[0]) ** -0.5, along[0])
            gain = 1.0
        step = vectors @ along / scale
        if not np.isfinite(gain):
            raise np.linalg.LinAlgError
        return root, step, gain, bool(eigenvalues[0] > 1e-10)

    def _moved(self, values: Array, root: Array, step: Array) -> Array:
        moved = values.copy()
        moved[self.searched] += step
        self.variances.move(moved, root, step)
        return moved

    def _concentrate(self, values: Array) -> Point | None:
        try:
            point = self.likelihood.at(values).concentrated(self.linear)
        except np.linalg.LinAlgError:
            return None
        return point if np.isfinite(point.loglik) else None
