"""The gradient of the logarithm of a Gaussian kernel density estimate, at the sample's points."""

import numpy as np

from tvhte.arrays import Array, chunks, spread_evenly

MAX_CENTRES = 8192
GRID_STEP = 0.4  # in bandwidths
MAX_GRID = 6_000_000


def log_density_gradient(points: Array, weights: Array, *, leave_out: bool = False) -> Array:
    """Return the gradient by direct summation, for (N, d) points measured in bandwidths.

    With more than `MAX_CENTRES` points, the kernels are centred on a systematic sample of them.
    With `leave_out`, a point's own kernel is excluded.
    """
    centres = spread_evenly(len(points), MAX_CENTRES)
    position = np.full(len(points), -1)
    position[centres] = np.arange(len(centres))
    points = points - np.median(points, axis=0)
    ones = np.ones((len(points), 1))
    # With these extra columns, one product gives log weight - distance^2 / 2 for each pair.
    half_square = -0.5 * (points**2).sum(axis=1, keepdims=True)
    left = np.hstack([points, ones, half_square])
    right = np.hstack([points, half_square + np.log(weights)[:, None], ones])[centres].T.copy()
    summed = np.hstack([points, ones])[centres]
    gradient = np.empty_like(points)
    for part in chunks(len(points), 60_000 // len(centres) + 16):
        exponent, own_centre = left[part] @ right, position[part]
        if leave_out:
            exponent[own_centre >= 0, own_centre[own_centre >= 0]] = -np.inf
            exponent -= exponent.max(axis=1, keepdims=True)
        totals = np.exp(np.maximum(exponent, -700, out=exponent), out=exponent) @ summed
        if not leave_out:
            totals += ((own_centre < 0) * weights[part])[:, None] * left[part, :-1]
        gradient[part] = totals[:, :-1] / totals[:, -1:] - points[part]
    return gradient


def binned_gradient(points: Array, weights: Array) -> Array:
    """Return the gradient with each point's own kernel included, using a grid in large samples.

    Points are assigned to the corners of their grid cell by linear binning, and the result is
    interpolated linearly. Both steps widen the kernel, so the Gaussian filter is narrowed to
    compensate. A point outside the grid has almost no neighbours, and gets a gradient of zero.
    """
    if len(points) <= MAX_CENTRES:
        return log_density_gradient(points, weights)
    for tail in (1e-5, 1e-4, 1e-3):
        lower, upper = np.quantile(
            points[spread_evenly(len(points), 200_000)], [tail, 1 - tail], axis=0
        )
        shape = np.ceil((upper - lower + 6) / GRID_STEP).astype(int) + 2
        if np.prod(shape, dtype=float) <= MAX_GRID:
            return _on_grid((points - lower + 3) / GRID_STEP, weights, tuple(shape))
    return log_density_gradient(points, weights)


def _on_grid(coordinates: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    from scipy import ndimage  # slow to import, and needed only for large samples

    gradient = np.zeros_like(coordinates)
    inside = ((coordinates >= 0) & (coordinates < np.array(shape) - 1)).all(axis=1)
    coordinates, weights = coordinates[inside].T.copy(), weights[inside]
    corner = coordinates.astype(np.intp)
    corner_weights = 1 - (coordinates - corner), coordinates - corner
    first, mass = np.ravel_multi_index(tuple(corner), shape), np.zeros(np.prod(shape))
    for offset in np.ndindex((2,) * len(shape)):
        share = weights * np.prod(
            [corner_weights[upper][axis] for axis, upper in enumerate(offset)], axis=0
        )
        mass += np.bincount(first + np.ravel_multi_index(offset, shape), share, len(mass))

    def smoothed(order: Array) -> Array:
        width = np.sqrt(GRID_STEP**-2 - 1 / 3)
        smooth = ndimage.gaussian_filter(mass.reshape(shape), width, order, mode="constant")
        return ndimage.map_coordinates(smooth, coordinates, order=1)

    orders = np.eye(len(shape), dtype=int)
    slopes = np.column_stack([smoothed(order) for order in orders])
    gradient[inside] = slopes / (GRID_STEP * smoothed(0 * orders[0]))[:, None]
    return gradient
