"""The joint sampling error of statistics that depend on the fit and on the units' own data.

With few clusters a sandwich is too small and too noisy. Following Bell and McCaffrey (2002), each
cluster's influence is then scaled up by its leverage, and a t distribution replaces the normal.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from tvhte.arrays import Array, chunks, ratio, sum_by_group
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.inference.sandwich import Z_95, outer_products

FEW_CLUSTERS = 20  # treated ones; with fewer, the paper's model is corrected too
MANY_CLUSTERS = 5000  # beyond these, no correction could matter
N_DRAWS = 20_000  # for the bands


@dataclass(frozen=True)
class Linearised:
    """n statistics, to first order in the parameters' errors and in each unit's data."""

    values: Array  # (n,)
    gradient: Array  # (parameters, n)
    own: Callable[[Array], Array]  # units of one stratum -> (units, n), for each unit of weight
    counted: Callable[[Array], Array]  # units -> (units, n), how much each treated one counts

    def take(self, which: Array | slice) -> "Linearised":
        return Linearised(
            self.values[which],
            self.gradient[:, which],
            lambda units: self.own(units)[:, which],
            lambda units: self.counted(units)[:, which],
        )

    def mixed(self, matrix: Array) -> "Linearised":
        """Return combinations, given as columns of weights."""
        return Linearised(
            self.values @ matrix,
            self.gradient @ matrix,
            lambda units: self.own(units) @ matrix,
            lambda units: self.counted(units) @ matrix,
        )


def join(parts: Sequence[Linearised]) -> Linearised:
    return Linearised(
        np.concatenate([each.values for each in parts]),
        np.hstack([each.gradient for each in parts]),
        lambda units: np.hstack([each.own(units) for each in parts]),
        lambda units: np.hstack([each.counted(units) for each in parts]),
    )


@dataclass(frozen=True)
class Errors:
    sandwich: Array  # (n, n)
    df: Array  # (n,) of each t statistic; inf if it is normal, and NaN if one cluster is all
    of_parameters: Array = field(default_factory=lambda: np.zeros(0))  # variances, if asked for

    @property
    def covariance(self) -> Array:
        """Widened so that 1.96 standard errors are the t distribution's 95% interval."""
        factor = self.critical(0.05) / Z_95
        return self.sandwich * factor * factor[:, None]

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def critical(self, size: float) -> Array:
        from scipy.special import ndtri, stdtrit

        normal = Z_95 if size == 0.05 else ndtri(1 - size / 2)
        return np.where(np.isinf(self.df), normal, stdtrit(self.df, 1 - size / 2))

    def p_values(self, values: Array) -> Array:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(ratio(values, np.sqrt(self.sandwich.diagonal()))))

    def band(self) -> Array:
        """Return the half-widths of a band that covers all the statistics 95% of the time."""
        from scipy.special import ndtr

        scale = np.sqrt(self.sandwich.diagonal())
        used = (scale > 0) & ~np.isnan(self.df)
        correlation = self.sandwich[np.ix_(used, used)] / scale[used] / scale[used, None]
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        draws = np.random.default_rng(0).standard_normal((N_DRAWS, len(root))) @ root
        largest = max(np.quantile(np.abs(draws).max(axis=1, initial=0), 0.95), Z_95)
        return self.critical(float(2 * ndtr(-largest))) * scale


def errors_of(
    estimate: QmleEstimate,
    statistics: Linearised,
    *,
    corrected: bool = True,
    parameters: Array | None = None,
) -> Errors:
    """Pass once over the units. The variances of some `parameters` can share that pass."""
    design, sample, count = estimate.design, estimate.design.sample, len(statistics.values)
    bread = estimate.bread @ statistics.gradient
    if parameters is not None:
        bread = np.hstack([bread, estimate.bread[:, parameters]])
    cluster = np.arange(design.n_units) if sample.clusters is None else sample.clusters
    factors, df = None, np.full(count, np.inf)
    if corrected and is_corrected(design):
        treated = np.unique(cluster[sample.treated])
        row = np.full(sample.n_clusters, len(treated))  # the last stands for all other clusters
        row[treated] = np.arange(len(treated))
        factors, df = _leverages(_cluster_weights(design, statistics, row[cluster]))
        if sample.time_effects:
            df = np.minimum(df, _control_freedom(design, cluster))

    def influences() -> Iterator[tuple[Array, Array]]:
        for units, influence in estimate.likelihood.unit_scores(estimate.values, bread):
            influence[:, :count] += statistics.own(units)
            if factors is not None:
                influence[:, :count] *= factors[row[cluster[units]]]
            yield units, influence

    sandwich = outer_products(influences(), sample.weights, sample.clusters)
    return Errors(sandwich[:count, :count], df, sandwich.diagonal()[count:])


def is_corrected(design: Design) -> bool:
    count = design.sample.clusters_within(np.where(design.sample.treated, 0, -1))[0]
    return bool(count < (MANY_CLUSTERS if design.spec.flexible else FEW_CLUSTERS))


def _cluster_weights(design: Design, statistics: Linearised, row: Array) -> Array:
    treated = np.flatnonzero(design.sample.treated)
    totals = np.zeros((row[treated].max() + 2, len(statistics.values)))
    for part in chunks(len(treated), 16_384):
        units = treated[part]
        found = sum_by_group(
            row[units], statistics.counted(units) * design.sample.weights[units, None]
        )
        totals[: len(found)] += found
    return totals


def _leverages(weights: Array) -> tuple[Array, Array]:
    """Return the factors on (clusters, n) influences in weighted means, and Satterthwaite's df.

    A residual keeps 1 - h of its variance if units are independent, and 1 - 2h + sum h^2 if whole
    clusters move together. The smaller is taken, and the latter gives the degrees of freedom.
    """
    share = ratio(weights, weights.sum(axis=0))
    square = (share**2).sum(axis=0)
    own = 1 - 2 * share + square
    kept = np.minimum(1 - share, own).clip(1e-6)
    size = share**2 / kept

    def total(power: int) -> Array:
        return (size * (square / 2 - share) ** power).sum(axis=0)

    # Residuals i and j have the covariance [i = j] + a_i + a_j, with a = sum h^2 / 2 - h.
    second = 2 * total(0) * total(2) + 2 * total(1) ** 2 + (size**2 * (2 * own - 1)).sum(axis=0)
    df = ratio((size * own).sum(axis=0) ** 2, second).clip(1)
    return kept**-0.5, np.where((weights > 0).sum(axis=0) > 1, df, np.nan)


def _control_freedom(design: Design, cluster: Array) -> float:
    """Those that are untreated when the first cohort starts bound the degrees of freedom too."""
    sample = design.sample
    later = sample.event > sample.event.min()
    count = len(np.unique(cluster[later]))
    return max(count - 1.0, 1.0) if 0 < count < MANY_CLUSTERS else np.inf
