"""A simple model of the clusters' noise, by (1) to (3) of docs/inference.md.

It tells the correction for few clusters which clusters matter, and how much of a cluster's noise
its own residual can show. Only relative variances are used, so the model needs no scale.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, ratio, sum_by_group
from tvhte.sample.outcomes import Outcomes

PRIOR_DF = 4  # A variance that is taken from other units counts as this many observations.
N_STEPS = 4  # the steps of iteratively reweighted least squares for (1)


@dataclass(frozen=True)
class ClusterMoments:
    """Under the working model, each of the C clusters' part in one statistic."""

    variance: Array  # (C,) v, the variance of its term in the statistic
    expected: Array  # (C,) m, the mean square of its estimated influence


@dataclass(frozen=True)
class WorkingModel:
    """The model for P blocks, each of which holds the units of one cluster in one stratum."""

    block: Array  # (N,) each unit's block
    cluster: Array  # (P,)
    stratum: Array  # (P,)
    unit_variances: Array  # (N,) the variance of a unit's own noise
    shock_variances: Array  # (P,) the variance of the shock that a block's units share
    shares: Array  # (P, T) h, the block's share in the mean of its stratum's controls
    own_noise: Array  # (P, T) the variance that its units' own noise adds to that mean

    @classmethod
    def of(cls, outcomes: Outcomes, weights: Array) -> Self:
        """Fit the model. `weights` (N, T) are those of the controls in their strata's means."""
        strata = outcomes.stratum
        n_strata = int(strata.max()) + 1
        block, keys = pd.factorize(outcomes.cluster * n_strata + strata, sort=True)
        cluster, stratum = np.divmod(keys, n_strata)
        unit_variances, shock_variances = _variances(outcomes)
        totals = sum_by_group(strata, weights)[stratum]
        shares = ratio(sum_by_group(block, weights), totals)
        own_noise = ratio(sum_by_group(block, weights**2 * unit_variances[:, None]), totals**2)
        return cls(
            block, cluster, stratum, unit_variances, shock_variances[cluster], shares, own_noise
        )

    def controls_of(self, units: Array, periods: Array, shares: Array) -> tuple[float, bool]:
        """Return the effective number of control clusters of a typical one of these treated cells.

        Also return whether all of them rest on the same one.
        """
        strata, used = self.stratum[self.block[units]], np.zeros(self._concentration.shape, bool)
        concentration, used[strata, periods] = self._concentration[strata, periods] @ shares, True
        count = round(1 / concentration, 6) if concentration else np.inf
        if count > 1:
            return count, False
        blocks = (used[self.stratum] & (self.shares > 0)).any(axis=1)
        return count, len(np.unique(self.cluster[blocks])) == 1

    @cached_property
    def _concentration(self) -> Array:
        """(strata, T) one over the effective number of control clusters."""
        return sum_by_group(self.stratum, self.shares**2)

    def moments(
        self, units: Array, periods: Array, weights: Array, centring: Array
    ) -> ClusterMoments:
        """Return (2) and (3) for a weighted sum over treated cells, less their controls' means.

        The cells are given by their units and periods. Their noise enters with `weights`, and
        `centring` are their shares in the mean from which the treated residuals are taken.
        """
        used, column = np.unique(periods, return_inverse=True)
        shape, blocks = (len(self.cluster), len(used)), self.block[units]

        def by_block(values: Array) -> Array:
            cells = blocks * shape[1] + column
            return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)

        def in_stratum(values: Array) -> Array:
            if not self.stratum.any():
                return values.sum(axis=0)
            return sum_by_group(self.stratum, values)[self.stratum]

        def by_cluster(values: Array) -> Array:
            return np.bincount(self.cluster, values.sum(axis=1))

        shares, own_noise = self.shares[:, used], self.own_noise[:, used]
        shocks, treated = self.shock_variances[:, None], by_block(weights)
        mass = in_stratum(treated)
        net = treated - mass * shares
        of_treated = by_block(weights**2 * self.unit_variances[units])
        variance = by_cluster(shocks * net**2 + of_treated + mass**2 * own_noise)
        # These are the variance of the controls' mean, and its covariance with each block's term.
        of_mean = in_stratum(shocks * shares**2 + own_noise)
        with_mean = shocks * net * shares - mass * own_noise
        share = np.bincount(self.cluster[blocks], centring, len(variance))
        expected = variance * (1 - 2 * share) + share**2 * variance.sum()
        expected += by_cluster(net * (net * of_mean - 2 * with_mean))
        expected += 2 * share * by_cluster(net * in_stratum(with_mean))
        # A lone cluster shows none of its noise, and rounding must not say otherwise.
        return ClusterMoments(variance, expected * (expected > 1e-9 * variance))


def _variances(outcomes: Outcomes) -> tuple[Array, Array]:
    """Fit (1). Return the variance of each unit's own noise, and of each cluster's shock."""
    weights, cluster = outcomes.weights / outcomes.weights.mean(), outcomes.cluster
    known, errors = _recursive_residuals(outcomes)
    cells = known * weights[:, None]
    errors = ratio(errors, np.sqrt(ratio(np.sum(errors**2), known.sum())))
    if not errors.any():
        return np.ones(len(weights)), np.zeros(cluster.max() + 1)
    constant, sampling = _by_weight((errors**2).sum(axis=1), known.sum(axis=1), weights)

    sums, mass = sum_by_group(cluster, cells * errors), sum_by_group(cluster, cells)
    shock = 0.0
    if outcomes.clusters is not None:
        # The shock's variance is the mean product of the errors of two units in one cluster.
        products = ratio(sums**2 - sum_by_group(cluster, (cells * errors) ** 2), mass**2)
        pairs = ratio(mass**2 - sum_by_group(cluster, cells**2), mass**2)
        shock = float(ratio(products.sum(), pairs.sum().round(9)).clip(0))
    variances = max(constant - shock, 0.0) + sampling / weights + 1e-6
    of_units = sum_by_group(cluster, cells**2 * variances[:, None])
    expected = shock * mass**2 + of_units
    # A cluster's scale must not depend on the errors to which it is applied.
    first_events = np.full(len(mass), np.inf)
    np.minimum.at(first_events, cluster, outcomes.onset)
    first_events[np.isinf(first_events)] = outcomes.onset.min()
    early = (np.arange(1, known.shape[1] + 1) < first_events[:, None]) & (mass > 0)
    squares = ratio(sums**2, expected) * early
    squares = ratio(squares, ratio(squares.sum(axis=0), early.sum(axis=0)))
    scale = (PRIOR_DF + squares.sum(axis=1)) / (PRIOR_DF + early.sum(axis=1))
    units_share = ratio(of_units.sum(axis=1), expected.sum(axis=1))
    return variances * (scale**units_share)[cluster], shock * scale


def _recursive_residuals(outcomes: Outcomes) -> tuple[Array, Array]:
    """Return each untreated outcome less the mean of the unit's earlier ones, from period 1 on.

    Also return flags of where they exist. They are net of the period effects, which are not taken
    within strata, because a small stratum's mean would absorb the noise.
    """
    known, errors = np.zeros((2, outcomes.values.shape[1] - 1, len(outcomes.weights)))
    counts, sums = np.zeros((2, len(outcomes.weights)))
    for t, untreated in enumerate(outcomes.untreated.T):
        values, later = np.where(untreated, outcomes.values[:, t], 0.0), untreated & (counts > 0)
        surprise = values - ratio(sums, counts)
        weights = outcomes.weights * (later if later.any() else untreated)
        effect = ratio(weights @ surprise, weights.sum()) * outcomes.time_effects
        if t:
            known[t - 1] = later
            errors[t - 1] = later * (surprise - effect) * np.sqrt(counts / (counts + 1))
        counts, sums = counts + untreated, sums + untreated * (values - effect)
    return known.T > 0, errors.T


def _by_weight(squares: Array, counts: Array, weights: Array) -> tuple[float, float]:
    """Fit a + b / weight to the units' mean squares, with neither a nor b below zero."""
    if np.ptp(weights) == 0:
        return 1.0, 0.0
    from scipy.optimize import nnls  # slow to import

    regressors, means = (
        np.column_stack([np.ones(len(weights)), 1 / weights]),
        ratio(squares, counts),
    )
    slopes = np.array([0.5, 0.5 * np.median(weights)])
    for _ in range(N_STEPS):  # A mean square's standard deviation is in proportion to its mean.
        root = np.sqrt(counts) / (regressors @ slopes + 1e-6)
        slopes = nnls(regressors * root[:, None], means * root)[0]
    return float(slopes[0]), float(slopes[1])
