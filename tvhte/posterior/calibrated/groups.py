"""Means within groups of members, in panels with gaps."""

import numpy as np
from scipy.sparse import csc_array

from tvhte.arrays import Array, chunks, ratio
from tvhte.posterior.calibrated.series import CHUNK


def weighted_totals(group: Array, weights: Array, values: Array) -> Array:
    """Total (N, T) values within groups in one pass. Rows of weight zero may hold NaN."""
    used, shape = weights != 0, (group.max() + 1, len(group))
    return csc_array((weights[used], group[used], np.append(0, used.cumsum())), shape) @ values


def weighted_counts(group: Array, weights: Array, flags: Array) -> Array:
    """Total (N, T) flags within groups, with no copy of them as numbers."""
    return np.column_stack([np.bincount(group, weights * each) for each in flags.T])


def mean_paths(values: Array, group: Array) -> Array:
    """Return each group's mean path, chained from changes so that a gap does not move it."""
    whole = ~np.isnan(values @ np.ones(values.shape[1]))
    # A group's members with no gaps act as one, with their number for its weight.
    sizes, totals = np.bincount(group, whole), weighted_totals(group, 1.0 * whole, values)
    codes, rest = np.flatnonzero(sizes), np.flatnonzero(~whole)
    merged = totals[codes] / sizes[codes, None]
    group, weights = np.append(codes, group[rest]), np.append(sizes[codes], np.ones(len(rest)))

    paths = np.empty(totals.shape)
    distance, known = np.zeros(len(group)), np.zeros(len(group), dtype=bool)
    for period in range(values.shape[1]):
        column = np.append(merged[:, period], values[rest, period])
        seen = ~np.isnan(column)
        linked = np.bincount(group, seen & known) > 0
        used = seen & (known | ~linked[group])
        count = np.bincount(group, used * weights)
        total = np.bincount(group, np.where(used, column - distance, 0.0) * weights)
        paths[:, period] = path = np.where(count > 0, ratio(total, count), np.nan)
        distance = np.where(seen, column - path[group], distance)
        known |= seen
    return paths


def centre(values: Array, group: Array) -> Array:
    """Subtract the groups' mean paths in place, and return them."""
    paths = mean_paths(values, group)
    for part in chunks(len(values), CHUNK):
        values[part] -= paths.take(group[part], axis=0)
    return paths
