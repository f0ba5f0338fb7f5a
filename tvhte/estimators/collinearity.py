"""Which columns of a regression the earlier ones span."""

import numpy as np

from tvhte.arrays import Array


def redundant_columns(information: Array, order: Array) -> dict[int, list[int]]:
    """Map each parameter that those before it span to the ones that it depends on."""
    diagonal = information[order, order]
    silent = diagonal <= 1e-14 * diagonal.max()
    found: dict[int, list[int]] = {index: [] for index in order[silent]}
    order, scale = order[~silent], np.sqrt(diagonal[~silent])
    matrix = information[order[:, None], order] / scale / scale[:, None]
    try:
        if np.linalg.cholesky(matrix).diagonal().min() ** 2 > 1e-10:
            return found
    except np.linalg.LinAlgError:
        pass
    whitener = np.zeros_like(matrix)  # the inverse Cholesky factor of the columns kept so far
    for k, index in enumerate(order):
        projection = whitener[:k, :k] @ matrix[:k, k]
        coefficients, remainder = projection @ whitener[:k, :k], 1 - projection @ projection
        if remainder > 1e-10:
            whitener[k, : k + 1] = np.append(-coefficients, 1.0) / np.sqrt(remainder)
        else:
            found[index] = list(order[:k][np.abs(coefficients) > 1e-4])
    return found
