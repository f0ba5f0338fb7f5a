"""Detection of the columns of a regression that are collinear with earlier columns."""

import numpy as np

from tvhte.arrays import Array


def redundant_columns(information: Array, order: Array) -> dict[int, list[int]]:
    """Map each redundant parameter to the earlier parameters with which it is collinear.

    `information` is the cross-product matrix of the columns, which are examined in this `order`. A
    parameter whose column is zero is mapped to an empty list.
    """
    diagonal = information[order, order]
    is_zero = diagonal <= 1e-14 * diagonal.max()
    redundant: dict[int, list[int]] = {index: [] for index in order[is_zero]}
    order, scale = order[~is_zero], np.sqrt(diagonal[~is_zero])
    matrix = information[order[:, None], order] / scale / scale[:, None]
    try:
        if np.linalg.cholesky(matrix).diagonal().min() ** 2 > 1e-10:
            return redundant
    except np.linalg.LinAlgError:
        pass
    # This holds the inverse Cholesky factor of the non-redundant columns so far.
    whitener = np.zeros_like(matrix)
    for k, index in enumerate(order):
        projection = whitener[:k, :k] @ matrix[:k, k]
        coefficients, remainder = projection @ whitener[:k, :k], 1 - projection @ projection
        if remainder > 1e-10:
            whitener[k, : k + 1] = np.append(-coefficients, 1.0) / np.sqrt(remainder)
        else:
            redundant[index] = list(order[:k][np.abs(coefficients) > 1e-4])
    return redundant
