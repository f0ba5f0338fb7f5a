"""The correction for few clusters, after Bell and McCaffrey (2002).

An average effect is a weighted mean over the treated clusters minus one over the untreated
clusters. If either group has few clusters, the sandwich variance is too small and too noisy. So
each cluster's influence is scaled up by its leverage in its group's mean, and a t distribution
replaces the normal. Its degrees of freedom are the smaller of the two groups'.

If an estimator supplies the controls' noise, the treated clusters' variance is also shrunk towards
the variance which that noise implies. This is equation (12) of docs/forecast_method.md, and it
gives an interval even for one treated cluster.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, chunks, flat, ratio, sum_by_group
from tvhte.estimators.effects import Estimator, Linearised
from tvhte.sample.outcomes import Outcomes

FEW_CLUSTERS = 20  # With fewer clusters than this, each of our estimators is corrected.
MANY_CLUSTERS = 5000  # With more clusters than this, no correction could matter.
# This is nu in (3) and (12): the controls' noise counts as this many observations of a variance.
PRIOR_DF = 4
# With more treated clusters than this, the controls' noise would have under 2% of the weight.
MAX_POOLED = 200


@dataclass(frozen=True)
class Correction:
    """The changes that few clusters require in the sandwich covariance of n statistics."""

    row: Array  # (clusters,) each cluster's row in `factors`
    factors: Array  # (rows, n) the factors by which the influences are multiplied
    df: Array  # (n,) inf for the normal distribution, and NaN if a group has only one cluster
    added: Array | float = 0.0  # (n, n) a term that is added to the sandwich


def correction_of(estimator: Estimator, statistics: Linearised) -> Correction | None:
    """Return the correction, or None if the treated and control groups have enough clusters."""
    outcomes = estimator.outcomes
    if statistics.noise is not None:
        return _pooled_correction(outcomes, statistics)
    treated = _treated_correction(outcomes, statistics, estimator.few_treated)
    controls = _control_correction(outcomes, statistics) if outcomes.time_effects else None
    if treated is None or controls is None:
        return treated or controls
    factors = np.maximum(treated.factors[treated.row], controls.factors[controls.row])
    return Correction(controls.row, factors, np.minimum(treated.df, controls.df))


def effective_controls(outcomes: Outcomes) -> Array:
    """Return each period's effective number of untreated clusters, given their weights."""
    if outcomes.clusters is None:
        first, second = outcomes.control_weights
        return ratio(first**2, second)
    return _effective(_control_weights(outcomes))


def _treated_correction(outcomes: Outcomes, statistics: Linearised, few: int) -> Correction | None:
    """Return the correction for the treated clusters, if there are fewer than `few` of them."""
    cluster = outcomes.cluster
    treated = np.flatnonzero(np.bincount(cluster[outcomes.treated]))
    if len(treated) >= few:
        return None
    row = np.full(cluster.max() + 1, len(treated))  # The last row stands for all other clusters.
    row[treated] = np.arange(len(treated))
    factors, df = leverages(_treated_weights(outcomes, statistics, row[cluster], len(treated) + 1))
    count = len(np.unique(cluster[outcomes.onset > outcomes.onset.min()]))
    if outcomes.time_effects and 0 < count < MANY_CLUSTERS:
        df = np.minimum(df, max(count - 1.0, 1.0))
    return Correction(row, factors, df)


def _pooled_correction(outcomes: Outcomes, statistics: Linearised) -> Correction | None:
    """Return the correction (12), which shrinks the treated clusters' variance to the controls'.

    The controls' errors are already held out, so the control group affects only the degrees of
    freedom.
    """
    size, n_clusters = len(statistics.values), outcomes.cluster.max() + 1
    controls, count = (
        _control_correction(outcomes, statistics),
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
    treated_share, (scaling, treated_df) = (count - 1) / (count - 1 + PRIOR_DF), leverages(weights)
    factors, added = np.ones((1 + len(clusters), size)), np.zeros((size, size))
    factors[1:, few] = np.where(weights > 0, np.sqrt(treated_share) * scaling, 1.0)
    noise = _noise_covariance(outcomes, statistics, row[outcomes.cluster] > 0)
    added[np.ix_(few, few)] = noise * np.sqrt(np.outer(1 - treated_share, 1 - treated_share))
    noise_df = max(effective_controls(outcomes)[int(outcomes.onset.min()) :].max() - 1, 1)
    pooled_df = 1 / (
        np.nan_to_num(treated_share**2 / treated_df) + (1 - treated_share) ** 2 / noise_df
    )
    df[few] = np.minimum(df[few], pooled_df)
    return Correction(row, factors, df, added)


def _effective_treated(outcomes: Outcomes, statistics: Linearised) -> Array:
    """Return the effective number of treated clusters in each statistic."""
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
        chunk = units[part]
        clusters, starts = np.unique(outcomes.cluster[chunk], return_index=True)
        sums = np.add.reduceat(
            statistics.noise(chunk) * outcomes.weights[chunk, None, None], starts
        )
        if clusters[0] == last:  # A cluster may span two chunks.
            sums[:1] += carried
            covariance -= flat(carried, 2).T @ flat(carried, 2)
        covariance += flat(sums, 2).T @ flat(sums, 2)
        last, carried = clusters[-1], sums[-1:]
    return covariance


def _control_correction(outcomes: Outcomes, statistics: Linearised) -> Correction | None:
    """Return the correction for the untreated clusters, if there are effectively few of them.

    A cohort's effect at event time j uses the clusters that are untreated j periods after its
    event.
    """
    effective, n_periods = effective_controls(outcomes), outcomes.values.shape[1]
    later = effective[int(outcomes.onset.min()) :]
    if (later[later > 0] >= FEW_CLUSTERS).all():
        return None
    dates, cohort = np.unique(np.minimum(outcomes.onset, n_periods), return_inverse=True)
    relative_time = np.arange(n_periods)[:, None] - dates  # (T, cohorts)
    times = np.maximum(statistics.event_times, 0)[:, None, None]
    uses = (
        np.where(np.isnan(times), relative_time >= 0, relative_time == times)
        * (effective > 0)[:, None]
    )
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
    """Return Bell and McCaffrey's degrees of freedom, which take the units as independent.

    `controls` holds the untreated clusters' weights. If we assumed instead that a cluster's units
    are perfectly correlated, the degrees of freedom would be near 1 whenever one cluster dominates.
    The intervals would then be several times wider than they need to be.
    """
    treated = _treated_weights(outcomes, statistics, outcomes.cluster, len(controls))
    later = outcomes.onset > outcomes.onset.min()
    mean, half_variance = np.zeros((2, controls.shape[1]))
    for weights, units in ((treated, outcomes.treated), (controls, later)):
        first, second = (np.bincount(outcomes.cluster, units * outcomes.weights**k) for k in (1, 2))
        share = ratio(weights, weights.sum(axis=0))
        moments = _moments(share, ratio(share**2, 1 - share), ratio(second, first**2)[:, None])
        mean, half_variance = mean + moments[0], half_variance + moments[1]
    return np.minimum(ratio(mean**2, half_variance), np.count_nonzero(controls, axis=0) - 1).clip(1)


def _control_weights(outcomes: Outcomes) -> Array:
    """Return the (clusters, T) total weights of the untreated outcomes."""
    return sum_by_group(outcomes.cluster, outcomes.untreated * outcomes.weights[:, None])


def _effective(weights: Array) -> Array:
    """Return the number of equally weighted clusters that would give a mean the same variance."""
    return ratio(weights.sum(axis=0) ** 2, (weights**2).sum(axis=0)).round(6)


def _treated_weights(outcomes: Outcomes, statistics: Linearised, row: Array, size: int) -> Array:
    """Return the treated units' weights in each statistic, summed within their `row`."""
    treated, totals = np.flatnonzero(outcomes.treated), np.zeros((size, len(statistics.values)))
    for part in chunks(len(treated), 16_384):
        units = treated[part]
        sums = sum_by_group(row[units], statistics.counted(units) * outcomes.weights[units, None])
        totals[: len(sums)] += sums
    return totals


def leverages(weights: Array) -> tuple[Array, Array]:
    """Return the factors on (clusters, n) influences in weighted means, and Satterthwaite's df.

    Let h be a cluster's share in the mean. Its residual retains 1 - h of its variance if units are
    independent, and 1 - 2h + sum h^2 if a cluster's units are perfectly correlated. The factor
    corrects for the smaller of the two. The degrees of freedom assume the second case.
    """
    share = ratio(weights, weights.sum(axis=0))
    retained = np.minimum(1 - share, 1 - 2 * share + (share**2).sum(axis=0)).clip(1e-6)
    mean, half_variance = _moments(share, share**2 / retained, np.ones((len(share), 1)))
    df = ratio(mean**2, half_variance).clip(1)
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
