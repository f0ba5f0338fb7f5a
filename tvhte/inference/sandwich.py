"""The middle matrix of a sandwich covariance, and Wald statistics."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tvhte.arrays import Array
from tvhte.progress import Task

Z_95 = NormalDist().inv_cdf(0.975)


@Task("standard errors")
def outer_products(
    contributions: Iterable[tuple[Array, Array]], weights: Array, clusters: Array | None
) -> Array:
    """Return the sum over clusters of the outer products of their weighted total scores.

    `contributions` yields pairs of unit positions and their rows of scores. With G clusters, the
    sum is multiplied by the usual G / (G - 1). Without clusters there is no such factor, as in the
    paper.
    """
    total: Array = np.zeros(())
    for units, rows in contributions:
        weighted = (
            rows * unit_weights[:, None] if ((unit_weights := weights[units]) != 1).any() else rows
        )
        if clusters is None:
            total = total + weighted.T @ weighted
            continue
        if not total.ndim:
            total = np.zeros((clusters.max() + 1, rows.shape[1]))
        order = np.argsort(clusters[units], kind="stable")
        present, first = np.unique(clusters[units][order], return_index=True)
        total[present] += np.add.reduceat(weighted[order], first)
    if clusters is None:
        return total
    # With one cluster there is no standard error, so the result is NaN.
    return total.T @ total * len(total) / (len(total) - 1 or np.nan)


@dataclass(frozen=True)
class Statistic:
    """A chi-squared statistic, or NaN with the reason."""

    value: float
    df: int
    unavailable: str | None = None

    @property
    def p_value(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.value))


def quadratic_form(estimates: Array, covariance: Array, n_clusters: int) -> Statistic:
    """Return the Wald statistic of the hypothesis that the estimates are zero."""
    df = len(estimates)
    if df >= n_clusters:
        return Statistic(np.nan, df, f"{n_clusters} clusters are too few for {df} restrictions")
    scale = np.sqrt(covariance.diagonal())
    if scale.min() > 0:
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        if values[0] > 1e-12:
            return Statistic(float(((estimates / scale @ vectors) ** 2 / values).sum()), df)
    return Statistic(np.nan, df, "the covariance of the tested estimates is singular")
