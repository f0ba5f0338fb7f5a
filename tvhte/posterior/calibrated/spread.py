"""The distribution of the true effects among the units: its quantiles, and its variance's error."""

from collections.abc import Callable

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly, variances_of
from tvhte.posterior.calibrated.components import GRID, ZERO
from tvhte.posterior.calibrated.deviations import Deviations, Parts
from tvhte.posterior.quantiles import mixture_quantile

MAX_CELLS = 100_000  # of the units that are pooled


def pooled_quantiles(
    parts_of: Callable[[Array], Parts], shares: Array, probabilities: Array
) -> Array:
    """Return (probabilities, K) those of the units' posteriors, mixed with these (n, K) shares."""
    quantiles = np.zeros((len(probabilities), shares.shape[1]))
    # Every output needs some of the units that have it, however few those are.
    drawn = [np.flatnonzero(column) for column in shares.T]
    everywhere = spread_evenly(len(shares), MAX_CELLS // len(drawn))
    rows = np.unique(np.concatenate([everywhere, *(own[:1] for own in drawn)]))
    parts = parts_of(rows)
    for k, weights in enumerate(shares[rows].T):
        mixed = (parts.shares[:, 0] * ratio(weights, weights.sum())).ravel()
        if len(kept := np.flatnonzero(mixed > 1e-12)):
            means, sds = parts.means[:, k].take(kept), np.sqrt(parts.variances[:, k].take(kept))
            sds += 1e-9 * (np.abs(means).max() + sds.max()) + 1e-100
            columns = mixed[kept, None], means[:, None], sds[:, None]
            quantiles[:, k] = [mixture_quantile(*columns, p)[0] for p in probabilities]
    return quantiles


def errors_of_variances(levels: list[Deviations], outputs: Array, variances: Array) -> Array:
    """Return (K,) the sampling variances (19) of moment estimates, which assume no shape."""
    normal = [variances_of(outputs, level.first.covariance) for level in levels]
    total = np.zeros(len(outputs))
    for level, share in zip(levels, ratio(np.array(normal), np.sum(normal, axis=0)), strict=True):
        paths, counts = level.first.treated.paths, level.first.treated.counts
        noise = variances_of(outputs, paths.covariances)[paths.pattern]
        noise *= (paths.scale + paths.floor)[:, None]
        squares = (share * variances + noise) ** 2 + level.first.excess * noise**2
        total += ratio(2.0, counts @ ratio(1.0 * (noise > 0), squares))
    return total


def smoothing(levels: list[Deviations], outputs: Array) -> Array:
    """Return (K,) the variance within the grid's components, which may stand for single points."""
    total = np.zeros(len(outputs))
    for level in levels:
        mixture = level.distribution.mixture
        narrow = np.isin(mixture.components.kinds, (GRID, ZERO)) * mixture.components.variances
        total += (
            level.differ
            * (narrow @ mixture.shares.values)
            * (outputs @ mixture.components.path) ** 2
        )
    return total
