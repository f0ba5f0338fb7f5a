"""Steps that keep the variances positive semidefinite.

SciPy's optimisers need fixed coordinates, and a Cholesky factor stalls when a leading variance
goes to zero. Here Newton's steps are taken in the symmetric square root of the current variances,
which reaches any part of the boundary at Newton's rate.
"""

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimators.qmle.parameters import Layout

LEAST_SHARE = 0.05  # A scoring step must leave at least this share of each variance.


class VarianceMatrix:
    """The free variances and covariances, as one block-diagonal matrix."""

    def __init__(self, layout: Layout, searched: Array) -> None:
        scalars = np.concatenate([layout.sigma2_u, layout.sigma2_eps])
        blocks = layout.prior_covariance
        offsets = [len(scalars) + k * layout.n_lambda for k in range(len(blocks) + 1)]
        index = np.concatenate([scalars, *blocks])
        rows, columns = (
            np.concatenate(
                [np.arange(len(scalars)), *(indices + offset for offset in offsets[:-1])]
            )
            for indices in layout.vech
        )
        is_searched = np.isin(index, searched)
        self.index, self.rows, self.columns = (
            index[is_searched],
            rows[is_searched],
            columns[is_searched],
        )
        self.among_searched = np.searchsorted(searched, self.index)
        self.basis = np.zeros((len(self.index), offsets[-1], offsets[-1]))
        entries = np.arange(len(self.index))
        self.basis[entries, self.rows, self.columns] = 1.0
        self.basis[entries, self.columns, self.rows] = 1.0
        self.multiplicity = self.basis.sum(axis=(1, 2))

    def root(self, values: Array) -> Array:
        """Return the symmetric square root of the matrix at these values of the parameters."""
        eigenvalues, vectors = np.linalg.eigh(self.basis.T @ values[self.index])
        return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T

    def jacobian(self, root: Array, size: int) -> Array:
        """Return the derivatives of the searched parameters in the entries of that root."""
        positions, product, jacobian = self.among_searched, root @ self.basis, np.eye(size)
        jacobian[positions[:, None], positions] = (product + product.mT)[:, self.rows, self.columns]
        return jacobian

    def to_root(self, root: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Rewrite derivatives for a step D, where the variances become (root + D)^2."""
        positions, jacobian = self.among_searched, self.jacobian(root, len(gradient))
        slope = self.basis.T @ (gradient[positions] / self.multiplicity)
        hessian = jacobian @ hessian @ jacobian.T
        hessian[positions[:, None], positions] += 2 * flat(slope @ self.basis) @ flat(self.basis).T
        return jacobian @ gradient, hessian

    def move(self, values: Array, root: Array, step: Array) -> None:
        """Set the variances in `values` to the square of `root` plus the step."""
        moved = root + self.basis.T @ step[self.among_searched]
        values[self.index] = (moved @ moved)[self.rows, self.columns]

    def restrain(self, moved: Array, values: Array) -> None:
        """Raise the `moved` variances where they are below `LEAST_SHARE` of those in `values`."""
        eigenvalues, vectors = np.linalg.eigh(self.basis.T @ values[self.index])
        positive = eigenvalues > 1e-12 * eigenvalues[-1]
        vectors, scale = vectors[:, positive], np.sqrt(eigenvalues[positive])
        whitener = vectors / scale
        shares, rotation = np.linalg.eigh(
            whitener.T @ (self.basis.T @ moved[self.index]) @ whitener
        )
        root = (vectors * scale) @ rotation * np.sqrt(np.maximum(shares, LEAST_SHARE))
        moved[self.index] = (root @ root.T)[self.rows, self.columns]


def bread_on_boundary(layout: Layout, values: Array, gradient: Array, hessian: Array) -> Array:
    """Return minus the inverse Hessian of the free parameters, with variances at zero held there.

    On the boundary the natural Hessian need not be negative definite. Where it is nearly singular,
    its inverse would blow up every standard error.
    """
    variances = VarianceMatrix(layout, np.flatnonzero(layout.gaussian))
    root = variances.root(values)
    jacobian = variances.jacobian(root, len(gradient))
    return jacobian.T @ np.linalg.solve(-variances.to_root(root, gradient, hessian)[1], jacobian)
