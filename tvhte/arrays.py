"""The array type, and the few batched matrix operations that NumPy lacks."""

from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def matrix_power(matrix: Array, exponent: float, tolerance: float = 1e-12) -> Array:
    """Raise positive semidefinite matrices to a power, through their eigenvalues.

    An eigenvalue below `tolerance` times the largest is set to zero, so a negative exponent gives a
    power of the pseudo-inverse.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    positive = eigenvalues > tolerance * np.abs(eigenvalues[..., -1:])
    powers = np.where(positive, eigenvalues, 1.0) ** exponent * positive
    return (eigenvectors * powers[..., None, :]) @ eigenvectors.mT


def diagonal_matrix(diagonal: Array) -> Array:
    """Turn vectors (..., n) into diagonal matrices (..., n, n)."""
    return diagonal[..., None] * np.eye(diagonal.shape[-1])


def variances_of(outputs: Array, covariances: Array) -> Array:
    """Return the variances (..., K) of K linear combinations of a random vector.

    The rows of `outputs` (K, J) hold the combinations' weights, and `covariances` (..., J, J) are
    covariance matrices of the vector.
    """
    return ((outputs @ covariances) * outputs).sum(axis=-1)


def flat(array: Array, leading: int = 1) -> Array:
    """Reshape to a matrix whose rows run over the first `leading` axes. An axis may be empty."""
    return array.reshape(prod(array.shape[:leading]), prod(array.shape[leading:]))


def lag_polynomial(coefficients: Array, size: int) -> Array:
    """Return sum_k coefficients[k] L^k, with L the size x size lag matrix."""
    padded = np.zeros(2 * size + len(coefficients))
    padded[: len(coefficients)] = coefficients
    steps = np.arange(size)
    return padded[steps[:, None] - steps]


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and log determinants of positive definite matrices (..., n, n)."""
    size = matrices.shape[-1]
    if size > 12 or matrices.size < 8 * size**3 + 200 * size:
        root = np.linalg.cholesky(matrices).diagonal(axis1=-2, axis2=-1)
        return np.linalg.inv(matrices), 2 * np.log(root).sum(-1)
    # For many tiny matrices, Gauss-Jordan elimination on the whole batch at once is faster than one
    # LAPACK call for each matrix.
    stack = matrices.reshape(-1, size, size)
    inverse, log_det = np.empty_like(stack), np.zeros(len(stack))
    for part in chunks(len(stack), 60_000 // size**2):
        work = stack[part].transpose(1, 2, 0).copy()
        for k in range(size):
            pivot, column = work[k, k].copy(), work[:, k].copy()
            if not pivot.min() > 0:
                raise np.linalg.LinAlgError("Matrix is not positive definite")
            log_det[part] += np.log(pivot)
            work[:, k], work[k, k], column[k] = 0.0, 1.0, 0.0
            work[k] /= pivot
            work -= column[:, None] * work[k]
        inverse[part] = work.transpose(2, 0, 1)
    return inverse.reshape(matrices.shape), log_det.reshape(matrices.shape[:-2])


def is_faster_by_group(matrices: Array, n_units: int, n_groups: int) -> bool:
    """Return whether a loop over the groups beats copying out each unit's (n, k) matrix."""
    return n_units * max(prod(matrices.shape[1:]), 200) > 10_000 * n_groups


def apply_by_group(matrices: Array, group: Array, vectors: Array) -> Array:
    """Multiply each unit's vectors (N, k) or (N, M, k) by the matrix (G, n, k) of its group."""
    if len(matrices) == 1:
        flattened = vectors.reshape(-1, vectors.shape[-1]) @ matrices[0].T
        return flattened.reshape(*vectors.shape[:-1], -1)
    if is_faster_by_group(matrices, len(vectors), len(matrices)):
        products = np.empty((*vectors.shape[:-1], matrices.shape[1]))
        order, ends = np.argsort(group, kind="stable"), np.bincount(group, minlength=len(matrices))
        for matrix, rows in zip(matrices, np.split(order, ends.cumsum()[:-1]), strict=True):
            products[rows] = np.tensordot(vectors[rows], matrix.T, 1)
        return products
    rows = vectors if vectors.ndim == 3 else vectors[:, None]
    parts = chunks(len(vectors), 400_000 // max(matrices[0].size, 50))
    products = np.concatenate([rows[part] @ matrices[group[part]].mT for part in parts])
    return products.reshape(*vectors.shape[:-1], -1)


def sum_by_group(group: Array, values: Array) -> Array:
    """Sum the rows of `values` (N, k) within each group, and return the totals (G, k)."""
    totals = np.empty((group.max(initial=-1) + 1, values.shape[1]))
    for k, column in enumerate(values.T):
        totals[:, k] = np.bincount(group, column)
    return totals


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """Divide elementwise, and return zero where the denominator is zero."""
    return numerator * (denominator != 0) / np.where(denominator != 0, denominator, 1.0)


def chunks(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def spread_evenly(length: int, limit: int) -> Array:
    """Return at most `limit` sorted positions that are spread evenly over range(length).

    One position is taken from each of `limit` equal intervals. Its offset within the interval
    follows the golden-ratio sequence, so that the choice cannot line up with a cycle in the data.
    """
    if length <= limit:
        return np.arange(length)
    offsets = (np.arange(limit) * 0.6180339887498949) % 1
    return np.unique(((np.arange(limit) + offsets) * length / limit).astype(np.intp))


def any_along(flags: Array, axis: int) -> Array:
    """Return `flags.any(axis)`, in a form that the type checker knows to be an array."""
    return np.asarray(flags.any(axis=axis))
