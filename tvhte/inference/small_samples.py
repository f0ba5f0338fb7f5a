"""The variance (4) and the degrees of freedom (5) of docs/inference.md, for few clusters.

An average effect is a mean over treated cells, less the means of their controls. If either rests
on few clusters, the sandwich variance is too small and too noisy. So each cluster's influence is
scaled up for the part of its noise that its residual cannot show, as Bell and McCaffrey (2002) do.
Where that part is large, the rest of the variance is estimated from all clusters together.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, chunks, ratio, sum_by_group
from tvhte.estimators.effects import Estimator, ForecastingEstimator, Linearised
from tvhte.inference.working_model import PRIOR_DF, ClusterMoments, WorkingModel
from tvhte.sample.outcomes import Outcomes

FEW_CLUSTERS = 20  # With effectively fewer clusters than this, the paper's model is corrected.
MANY_CLUSTERS = 200  # With more than this, a correction would widen an interval by about 1%.


@dataclass(frozen=True)
class Correction:
    """The changes to the variances of those n statistics that rest on few of the C clusters."""

    corrected: Array  # flags of these among all the statistics
    own: Array  # (C, n) the factors f on the clusters' squared influences
    pooled: Array  # (C, n) the factors g on their squared noise, for the variance that is left
    expected: Array  # (C, n) m, the mean squares of both under the working model
    retained: Array  # (C, n) r, the share of a cluster's variance that its residual shows
    treated: Array  # (C, n) flags of the clusters that have treated cells in the statistic
    borrowed: Array  # (n,) D, the part of their variance that is taken from the controls
    estimable: Array  # (n,) false if the statistic needs the variance of a lone cluster
    slope_share: Array  # (n,) the share of the noise that is due to a forecast's slopes

    def with_effects_spread(self, noise: Array) -> Self:
        """Apply (6): effects that differ between clusters add variance that no control shows."""
        own, squares = self.own * self.treated, noise**2
        treated, pooled = (
            ratio((factors * squares).sum(axis=0), (factors * self.expected).sum(axis=0))
            for factors in (own, self.pooled)
        )
        excess = ratio(treated - pooled, treated).clip(0) ** 2
        lent = self.pooled * ~self.treated
        of_own, of_lent = ((factors * self.expected).sum(axis=0) for factors in (own, lent))
        moved = excess * np.minimum(self.borrowed, np.minimum(of_lent, PRIOR_DF * of_own))
        return replace(
            self,
            own=self.own + ratio(moved, of_own) * own,
            pooled=self.pooled - ratio(moved, of_lent) * lent,
        )

    def df(self, noise: Array) -> Array:
        """Return (5), from the clusters' (C, n) influences."""
        factors, spread = self.own + self.pooled, np.zeros(noise.shape[1])
        squares, expected = factors * noise**2, factors * self.expected
        for group in (self.treated, ~self.treated):
            shares = ratio(expected * group, (expected * group).sum(axis=0))
            inverse_df = ratio(shares**2, self.retained).sum(axis=0).clip(max=1)
            spread += (squares * group).sum(axis=0) ** 2 * inverse_df
        return np.where(self.estimable, ratio(squares.sum(axis=0) ** 2, spread).clip(1), np.nan)

    def beyond_noise(self, noise: Array, slopes: Array, of_prior: Array) -> Array:
        """Return the factor (7) on the error from the slopes, some of which the noise shows."""
        of_noise = ((self.own + self.pooled) * noise**2).sum(axis=0)
        shown = ratio(self.slope_share * of_noise, (slopes**2).sum(axis=0) + of_prior)
        return np.sqrt((1 - shown).clip(0))


def correction_of(estimator: Estimator, statistics: Linearised) -> Correction | None:
    """Return the correction, or None if every statistic rests on enough clusters."""
    outcomes, few = estimator.outcomes, estimator.few_clusters
    forecasts = estimator if isinstance(estimator, ForecastingEstimator) else None
    n_treated = _effective_treated(outcomes, statistics)
    controls = effective_controls(outcomes)[int(outcomes.onset.min()) :] * outcomes.time_effects
    enough_controls = outcomes.strata is None and (controls[controls > 0] >= few).all()
    doubtful = (n_treated > 0) & ((n_treated < few) | (not enough_controls))
    if not doubtful.any():
        return None

    if forecasts:
        weights, slope_shares = forecasts.control_weights(), forecasts.slope_shares
    else:
        weights = outcomes.untreated * outcomes.weights[:, None] * outcomes.time_effects
        slope_shares = np.zeros(weights.shape[1])
    model, cells = WorkingModel.of(outcomes, weights), _TreatedCells(outcomes, statistics)
    corrected, columns, exposure = np.zeros(len(doubtful), bool), [], statistics.exposure
    for k in np.flatnonzero(doubtful).tolist():
        units, periods, shares = cells.of(k)
        n_controls, one_control = model.controls_of(units, periods, shares)
        if not len(units) or min(n_treated[k], n_controls) >= few:
            continue
        noise = shares if exposure is None else shares * exposure[units]
        moments = model.moments(units, periods, noise, shares)
        treated = np.bincount(outcomes.cluster[units], minlength=len(moments.variance)) > 0
        # Only a forecast's errors show the noise of a lone treated cluster among the controls.
        one_treated = treated.sum() == 1 and not (forecasts and exposure is not None)
        own, pooled, retained = _factors(moments, is_mean=exposure is not None)
        estimable, slope_share = not (one_control or one_treated), shares @ slope_shares[periods]
        borrowed = max(treated @ (moments.variance - (own + pooled) * moments.expected), 0.0)
        by_cluster = own, pooled, moments.expected, retained, treated
        columns.append((*by_cluster, borrowed, estimable, slope_share))
        corrected[k] = True
    arrays = (np.stack(field, axis=-1) for field in zip(*columns, strict=True))
    return Correction(corrected, *arrays) if columns else None


def _factors(moments: ClusterMoments, *, is_mean: bool) -> tuple[Array, Array, Array]:
    """Return one statistic's factors f and g of (4), and the retained shares r."""
    variance, expected = moments.variance, moments.expected
    retained = np.where(variance > 0, ratio(expected, variance).clip(max=1), 1.0)
    own = 1 / (retained + PRIOR_DF * variance / variance.sum())
    left, shown = max(variance.sum() - own @ expected, 0.0), expected > 0
    if not shown.any():
        return own, np.zeros(len(own)), retained
    # In a mean, each cluster's influence is its noise, and so the clusters can count about equally.
    weights = shown / (expected + np.median(expected[shown])) if is_mean else 1.0 * shown
    return own, left * weights / (weights @ expected), retained


class _TreatedCells:
    """The treated cells over which each statistic averages."""

    def __init__(self, outcomes: Outcomes, statistics: Linearised) -> None:
        self.statistics, self.units = statistics, np.flatnonzero(outcomes.treated)
        self.times = outcomes.event_times[self.units]
        self.observed = ~np.isnan(outcomes.values[self.units])
        self.weights = np.abs(statistics.counted(self.units)) * outcomes.weights[self.units, None]

    def of(self, k: int) -> tuple[Array, Array, Array]:
        """Return the units and periods of a statistic's cells, and their shares in it.

        A pre-event estimate compares the same units as the effect at event time 0 does.
        """
        time, rows = self.statistics.event_times[k], np.flatnonzero(self.weights[:, k])
        times = self.times[rows]
        flags = (times >= 0) & self.observed[rows] if np.isnan(time) else times == max(time, 0)
        row, periods = np.nonzero(flags)
        shares = self.weights[rows, k][row] / flags.sum(axis=1)[row]
        return self.units[rows][row], periods, ratio(shares, shares.sum())


def effective_controls(outcomes: Outcomes) -> Array:
    """Return each period's effective number of untreated clusters, given their weights."""
    if outcomes.clusters is None:
        first, second = outcomes.control_weights
        return ratio(first**2, second)
    return _effective(
        sum_by_group(outcomes.cluster, outcomes.untreated * outcomes.weights[:, None])
    )


def _effective_treated(outcomes: Outcomes, statistics: Linearised) -> Array:
    """Return the effective number of treated clusters in each statistic."""
    treated, size = np.flatnonzero(outcomes.treated), len(statistics.values)
    clusters = outcomes.clusters
    first, second = np.zeros((2, size))
    totals = np.zeros((0 if clusters is None else clusters.max() + 1, size))
    for part in chunks(len(treated), 8192):
        units = treated[part]
        counted, weights = np.abs(statistics.counted(units)), outcomes.weights[units]
        if clusters is None:
            first, second = first + weights @ counted, second + weights**2 @ counted**2
        else:
            sums = sum_by_group(clusters[units], counted * weights[:, None])
            totals[: len(sums)] += sums
    return ratio(first**2, second).round(6) if clusters is None else _effective(totals)


def _effective(weights: Array) -> Array:
    """Return the number of equally weighted clusters that would give a mean the same variance."""
    return ratio(weights.sum(axis=0) ** 2, (weights**2).sum(axis=0)).round(6)
