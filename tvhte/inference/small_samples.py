"""The correction for few clusters, after Bell and McCaffrey (2002).

An average effect is a weighted mean over the treated clusters, less one over the untreated. With
few clusters on either side, a sandwich is too small and too noisy. So each cluster's influence is
scaled up by its leverage in its mean, and a t distribution replaces the normal. Its degrees of
freedom are the smaller of the two sides'.

If an estimator knows the controls' noise, the treated's variance is also drawn towards that. This
is equation (12) of docs/forecast_method.md, and it lets one treated cluster have an interval.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, chunks, flat, ratio, sum_by_group
from tvhte.estimators.effects import Estimator, Linearised
from tvhte.sample.outcomes import Outcomes

FEW_CLUSTERS = 20  # with fewer, every estimate of ours is corrected
MANY_CLUSTERS = 5000  # beyond these, no correction could matter
PRIOR_DF = 4  # the observations that the controls' noise is worth, in judging another's variance
MAX_POOLED = 200  # treated clusters; with more, that noise would have under 2% of the weight


@dataclass(frozen=True)
class Correction:
    row: Array  # (clusters,) of each in `factors`
    factors: Array  # (rows, n) on the influences
    df: Array  # (n,) inf for the normal distribution, and NaN if one cluster is all of a side
    added: Array | float = 0.0  # (n, n) to the sandwich


def correction_of(estimator: Estimator, statistics: Linearised) -> Correction | None:
    """Return None if both sides have clusters enough."""
    outcomes = estimator.outcomes
    if statistics.noise is not None:
        return _pooled(outcomes, statistics)
    treated = _treated_side(outcomes, statistics, estimator.few_treated)
    controls = _untreated_side(outcomes, statistics) if outcomes.time_effects else None
    if treated is None or controls is None:
        return treated or controls
    factors = np.maximum(treated.factors[treated.row], controls.factors[controls.row])
    return Correction(controls.row, factors, np.minimum(treated.df, controls.df))


def effective_controls(outcomes: Outcomes) -> Array:
    """Return each period's number of untreated clusters, as fewer where their weights differ."""
    if outcomes.clusters is None:
        first, second = outcomes.control_weights
        return ratio(first**2, second)
    return _effective(_control_weights(outcomes))


def _treated_side(outcomes: Outcomes, statistics: Linearised, few: int) -> Correction | None:
    cluster = outcomes.cluster
    treated = np.flatnonzero(np.bincount(cluster[outcomes.treated]))
    if len(treated) >= few:
        return None
    row = np.full(cluster.max() + 1, len(treated))  # the last stands for all other clusters
    row[treated] = np.arange(len(treated))
    factors, df = leverages(_treated_weights(outcomes, statistics, row[cluster], len(treated) + 1))
    count = len(np.unique(cluster[outcomes.onset > outcomes.onset.min()]))
    if outcomes.time_effects and 0 < count < MANY_CLUSTERS:
        df = np.minimum(df, max(count - 1.0, 1.0))
    return Correction(row, factors, df)


def _pooled(outcomes: Outcomes, statistics: Linearised) -> Correction | None:
    """The controls' errors are held out already, so their side gives only degrees of freedom."""
    size, n_clusters = len(statistics.values), outcomes.cluster.max() + 1
    controls, count = (
        _untreated_side(outcomes, statistics),
        _effective_treated(outcomes, statistics),
    )
    df = np.full(size, np.inf) if controls is None else controls.df
    row, few = np.zeros(n_clusters, dtype=np.intp), np.flatnonzero(count <= MAX_POOLED)
    if not len(few):
        return None if controls is None else Correction(row, np.ones((1, size)), df)

    statistics, count = statistics.take(few), count[few].clip(1)
    weights = _treated_weights(outcomes, statistics, outcomes.cluster, n_clusters)
    clusters = np.flatnonzero(weights.any(axis=1))
    row[clusters], weights = 1 + np.arange(len(clusters)), weights[clusters]
    own, (scaling, own_df) = (count - 1) / (count - 1 + PRIOR_DF), leverages(weights)
    factors, added = np.ones((1 + len(clusters), size)), np.zeros((size, size))
    factors[1:, few] = np.where(weights > 0, np.sqrt(own) * scaling, 1.0)
    noise = _noise_covariance(outcomes, statistics, row[outcomes.cluster] > 0)
    added[np.ix_(few, few)] = noise * np.sqrt(np.outer(1 - own, 1 - own))
    noise_df = max(effective_controls(outcomes)[int(outcomes.onset.min()) :].max() - 1, 1)
    pooled_df = 1 / (np.nan_to_num(own**2 / own_df) + (1 - own) ** 2 / noise_df)
    df[few] = np.minimum(df[few], pooled_df)
    return Correction(row, factors, df, added)


def _effective_treated(outcomes: Outcomes, statistics: Linearised) -> Array:
    if (clusters := outcomes.clusters) is not None:
        return _effective(_treated_weights(outcomes, statistics, clusters, clusters.max() + 1))
    treated, (first, second) = (
        np.flatnonzero(outcomes.treated),
        np.zeros((2, len(statistics.values))),
    )
    for part in chunks(len(treated), 8192):
        counted, weights = statistics.counted(treated[part]), outcomes.weights[treated[part]]
        first, second = first + weights @ counted, second + weights**2 @ counted**2
    return ratio(first**2, second).round(6)


def _noise_covariance(outcomes: Outcomes, statistics: Linearised, among: Array) -> Array:
    """Return the statistics' covariance if these units' clusters had only the controls' noise."""
    assert statistics.noise is not None
    units, size = np.flatnonzero(among & outcomes.treated), len(statistics.values)
    units = units[np.argsort(outcomes.cluster[units], kind="stable")]
    covariance, last, carried = np.zeros((size, size)), -1, np.zeros((1, 0, size))
    for part in chunks(len(units), 1_000_000 // outcomes.values.shape[1] ** 2):
        own = units[part]
        clusters, starts = np.unique(outcomes.cluster[own], return_index=True)
        sums = np.add.reduceat(statistics.noise(own) * outcomes.weights[own, None, None], starts)
        if clusters[0] == last:  # a cluster may span two parts
            sums[:1] += carried
            covariance -= flat(carried, 2).T @ flat(carried, 2)
        covariance += flat(sums, 2).T @ flat(sums, 2)
        last, carried = clusters[-1], sums[-1:]
    return covariance


def _untreated_side(outcomes: Outcomes, statistics: Linearised) -> Correction | None:
    """A cohort's effect at event time j rests on those that are untreated j periods after it."""
    effective, n_periods = effective_controls(outcomes), outcomes.values.shape[1]
    later = effective[int(outcomes.onset.min()) :]
    if (later[later > 0] >= FEW_CLUSTERS).all():
        return None
    dates, cohort = np.unique(np.minimum(outcomes.onset, n_periods), return_inverse=True)
    since = np.arange(n_periods)[:, None] - dates  # (T, cohorts)
    times = np.maximum(statistics.event_times, 0)[:, None, None]
    uses = np.where(np.isnan(times), since >= 0, since == times) * (effective > 0)[:, None]
    by_cohort = np.abs(_treated_weights(outcomes, statistics, cohort, len(dates)))
    by_period = np.einsum("ntg,gn->tn", ratio(uses, uses.sum(axis=1, keepdims=True)), by_cohort)
    weights = _control_weights(outcomes)
    weights = ratio(weights, weights.sum(axis=0)) @ by_period
    few = (_effective(weights) < FEW_CLUSTERS) & weights.any(axis=0)
    if not few.any():
        return None
    factors, df = leverages(weights)
    df = np.where(np.isnan(df), np.nan, _df_of_difference(outcomes, statistics, weights))
    factors = np.where(few & (weights > 0), factors, 1.0)
    return Correction(np.arange(len(weights)), factors, np.where(few, df, np.inf))


def _df_of_difference(outcomes: Outcomes, statistics: Linearised, controls: Array) -> Array:
    """Return Bell and McCaffrey's own degrees of freedom, which take the units as independent.

    `controls` are the untreated clusters' weights. Those for clusters that move as one would be
    near 1 whenever one dominates, and the intervals several times wider than they need to be.
    """
    treated = _treated_weights(outcomes, statistics, outcomes.cluster, len(controls))
    later = outcomes.onset > outcomes.onset.min()
    mean, spread = np.zeros((2, controls.shape[1]))
    for weights, units in ((treated, outcomes.treated), (controls, later)):
        first, second = (np.bincount(outcomes.cluster, units * outcomes.weights**k) for k in (1, 2))
        share = ratio(weights, weights.sum(axis=0))
        moments = _moments(share, ratio(share**2, 1 - share), ratio(second, first**2)[:, None])
        mean, spread = mean + moments[0], spread + moments[1]
    return np.minimum(ratio(mean**2, spread), np.count_nonzero(controls, axis=0) - 1).clip(1)


def _control_weights(outcomes: Outcomes) -> Array:
    """Return (clusters, T) the weight of the untreated outcomes."""
    return sum_by_group(outcomes.cluster, outcomes.untreated * outcomes.weights[:, None])


def _effective(weights: Array) -> Array:
    """Count clusters of equal weight that would give a mean the same variance, to six decimals."""
    return ratio(weights.sum(axis=0) ** 2, (weights**2).sum(axis=0)).round(6)


def _treated_weights(outcomes: Outcomes, statistics: Linearised, row: Array, size: int) -> Array:
    """Total the treated units' weights in each statistic, by their rows."""
    treated, totals = np.flatnonzero(outcomes.treated), np.zeros((size, len(statistics.values)))
    for part in chunks(len(treated), 16_384):
        units = treated[part]
        sums = sum_by_group(row[units], statistics.counted(units) * outcomes.weights[units, None])
        totals[: len(sums)] += sums
    return totals


def leverages(weights: Array) -> tuple[Array, Array]:
    """Return the factors on (clusters, n) influences in weighted means, and Satterthwaite's df.

    A residual keeps 1 - h of its variance if units are independent, and 1 - 2h + sum h^2 if whole
    clusters move together. The smaller is taken, and the latter gives the degrees of freedom.
    """
    share = ratio(weights, weights.sum(axis=0))
    retained = np.minimum(1 - share, 1 - 2 * share + (share**2).sum(axis=0)).clip(1e-6)
    mean, spread = _moments(share, share**2 / retained, np.ones((len(share), 1)))
    df = ratio(mean**2, spread).clip(1)
    return retained**-0.5, np.where((weights > 0).sum(axis=0) > 1, df, np.nan)


def _moments(share: Array, coefficients: Array, variances: Array) -> tuple[Array, Array]:
    """Return the mean, and half the variance, of sum(coefficients x residuals^2) over the clusters.

    The residuals are from a mean with these shares, of normal terms with these variances v. So they
    have the covariance v_i [i = j] + b_i + b_j, with b = sum(share^2 v) / 2 - share v.
    """
    b = (share**2 * variances).sum(axis=0) / 2 - share * variances
    total, first, second = ((coefficients * b**power).sum(axis=0) for power in range(3))
    diagonal = (coefficients**2 * variances * (variances + 4 * b)).sum(axis=0)
    mean = (coefficients * (variances + 2 * b)).sum(axis=0)
    return mean, 2 * total * second + 2 * first**2 + diagonal
