"""The middle matrix of a sandwich covariance, critical values, and Wald statistics."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from tvhte.arrays import Array
from tvhte.progress import Task

Z_95 = NormalDist().inv_cdf(0.975)


def critical_value(df: Any, size: float = 0.05) -> Array:
    """Return the two-sided critical values of Student's t, which is normal where `df` is inf."""
    from scipy.special import ndtri, stdtrit

    df, normal = (
        np.asarray(df, float),
        Z_95 if np.isclose(size, 0.05, 0, 1e-12) else ndtri(1 - size / 2),
    )
    return np.where(np.isinf(df), normal, stdtrit(df, 1 - size / 2))


def outer_products(
    contributions: Iterable[tuple[Array, Array]], weights: Array, clusters: Array | None
) -> Array:
    """Return the sum over clusters of the outer products of their weighted total scores.

    `contributions` yields pairs of unit positions and their rows of scores.
    """
    if clusters is not None:
        totals = cluster_totals(contributions, weights, clusters)
        return totals.T @ totals * cluster_factor(clusters)
    total: Array = np.zeros(())
    with Task("standard errors"):
        for units, rows in contributions:
            weighted = _weighted(rows, weights[units])
            total = total + weighted.T @ weighted
    return total


@Task("standard errors")
def cluster_totals(
    contributions: Iterable[tuple[Array, Array]], weights: Array, clusters: Array
) -> Array:
    """Return each cluster's weighted total of its units' rows of scores."""
    totals: Array = np.zeros(())
    for units, rows in contributions:
        if not totals.ndim:
            totals = np.zeros((clusters.max() + 1, rows.shape[1]))
        order = np.argsort(clusters[units], kind="stable")
        present, first = np.unique(clusters[units][order], return_index=True)
        totals[present] += np.add.reduceat(_weighted(rows, weights[units])[order], first)
    return totals


def cluster_factor(clusters: Array | None) -> float:
    """Return the usual G / (G - 1) for G clusters, which is NaN for one.

    Without clusters there is no such factor, as in the paper.
    """
    return 1.0 if clusters is None else float((clusters.max() + 1) / (clusters.max() or np.nan))


def _weighted(rows: Array, weights: Array) -> Array:
    return rows * weights[:, None] if (weights != 1).any() else rows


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
