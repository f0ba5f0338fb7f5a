"""The quantiles of the true effects across units, and the sampling error of their variance."""

from collections.abc import Callable

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly, variances_of
from tvhte.posterior.calibrated.components import GRID, NULL
from tvhte.posterior.calibrated.deviations import Deviations, OutputPosteriors
from tvhte.posterior.quantiles import mixture_quantile

MAX_POOLED_EFFECTS = 100_000  # effects that are pooled for the quantiles


def pooled_quantiles(
    parts_of: Callable[[Array], OutputPosteriors], shares: Array, probabilities: Array
) -> Array:
    """Return the (probabilities, K) quantiles of the units' posteriors mixed by (n, K) `shares`."""
    quantiles = np.zeros((len(probabilities), shares.shape[1]))
    # The subsample must include at least one unit that has each output.
    units_by_output = [np.flatnonzero(column) for column in shares.T]
    subsample = spread_evenly(len(shares), MAX_POOLED_EFFECTS // len(units_by_output))
    rows = np.unique(np.concatenate([subsample, *(units[:1] for units in units_by_output)]))
    parts = parts_of(rows)
    for k, weights in enumerate(shares[rows].T):
        mixed = (parts.shares[:, 0] * ratio(weights, weights.sum())).ravel()
        if len(positive := np.flatnonzero(mixed > 1e-12)):
            means = parts.means[:, k].take(positive)
            sds = np.sqrt(parts.variances[:, k].take(positive))
            sds += 1e-9 * (np.abs(means).max() + sds.max()) + 1e-100
            columns = mixed[positive, None], means[:, None], sds[:, None]
            quantiles[:, k] = [mixture_quantile(*columns, p)[0] for p in probabilities]
    return quantiles


def sampling_variances(levels: list[Deviations], outputs: Array, variances: Array) -> Array:
    """Return the (K,) sampling variances (19) of the variances of the effects."""
    normal = [variances_of(outputs, level.normal_fit.covariance) for level in levels]
    total = np.zeros(len(outputs))
    for level, share in zip(levels, ratio(np.array(normal), np.sum(normal, axis=0)), strict=True):
        paths, counts = level.normal_fit.treated.paths, level.normal_fit.treated.counts
        noise = variances_of(outputs, paths.covariances)[paths.pattern]
        noise *= (paths.scale + paths.floor)[:, None]
        squares = (share * variances + noise) ** 2 + level.normal_fit.excess_variance * noise**2
        total += ratio(2.0, counts @ ratio(1.0 * (noise > 0), squares))
    return total


def smoothing_variances(levels: list[Deviations], outputs: Array) -> Array:
    """Return the (K,) variances within the grid and null components.

    Each of these components may stand for a single point, so the lower bound of the effects'
    variance leaves this part out.
    """
    total = np.zeros(len(outputs))
    for level in levels:
        mixture = level.distribution.mixture
        narrow = np.isin(mixture.components.families, (GRID, NULL)) * mixture.components.variances
        total += (
            level.differ
            * (narrow @ mixture.shares.values)
            * (outputs @ mixture.components.path) ** 2
        )
    return total
