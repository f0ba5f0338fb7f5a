"""The interface between the estimators and the code that computes their standard errors.

An estimator reports mean effects by event time for groups of treated units, such as cohorts,
together with their influence functions. To first order, the error of such statistics is

    sum_i weight_i (score_i' gradient + influence_i),

where score_i is unit i's influence on the estimator's parameters, `gradient` holds the statistics'
derivatives in those parameters, and influence_i is the direct influence of the unit's data. The
package `inference` sums these terms within clusters, and needs nothing else from the estimator.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from tvhte.arrays import Array
from tvhte.sample.outcomes import Outcomes

# A function from unit positions, as `scores` yields them, to a (units, n) array.
ByUnit = Callable[[Array], Array]


@dataclass(frozen=True)
class Linearised:
    """A vector of n statistics, with the first-order expansion of their sampling error."""

    values: Array  # (n,)
    gradient: Array  # (parameters, n)
    influence: ByUnit  # a unit's direct influence, before multiplying by its weight
    counted: ByUnit  # a treated unit's share in each statistic, up to a factor and its weight
    event_times: Array  # (n,) NaN for a statistic that spans the periods from the event on
    # For mean effects, this (N,) is the weight of a treated unit's noise over its `counted`, which
    # is 1 without doses. It is None for other statistics, whose influences are not plain noise.
    exposure: Array | None = None

    def take(self, which: Array | slice) -> "Linearised":
        """Return a subset of the statistics."""
        return Linearised(
            self.values[which],
            self.gradient[:, which],
            lambda units: self.influence(units)[:, which],
            lambda units: self.counted(units)[:, which],
            self.event_times[which],
            self.exposure,
        )

    def combined(self, matrix: Array, event_time: float = np.nan) -> "Linearised":
        """Return linear combinations of the statistics, one for each column of `matrix`."""
        return Linearised(
            self.values @ matrix,
            self.gradient @ matrix,
            lambda units: self.influence(units) @ matrix,
            lambda units: self.counted(units) @ matrix,
            np.full(matrix.shape[1], event_time),
            self.exposure,
        )


def join(parts: Sequence[Linearised]) -> Linearised:
    """Concatenate several vectors of statistics from one estimator."""
    all_means = all(part.exposure is not None for part in parts)
    return Linearised(
        np.concatenate([part.values for part in parts]),
        np.hstack([part.gradient for part in parts]),
        lambda units: np.hstack([part.influence(units) for part in parts]),
        lambda units: np.hstack([part.counted(units) for part in parts]),
        np.concatenate([part.event_times for part in parts]),
        parts[0].exposure if all_means else None,
    )


@dataclass(frozen=True)
class EffectPath:
    """Mean effects of some treated units, at the event times at which they are identified."""

    statistics: Linearised
    counts: Array  # (n,) the number of units in each mean
    mass: Array  # (n,) the total weight of those units

    @property
    def event_times(self) -> Array:
        return self.statistics.event_times.astype(int)

    def take(self, which: Array) -> "EffectPath":
        which = np.flatnonzero(which)
        return EffectPath(self.statistics.take(which), self.counts[which], self.mass[which])

    def followed_by(self, later: "EffectPath") -> "EffectPath":
        """Return this path, followed by one that covers later event times."""
        counts, mass = np.r_[self.counts, later.counts], np.r_[self.mass, later.mass]
        return EffectPath(join([self.statistics, later.statistics]), counts, mass)


def path_of(
    outcomes: Outcomes,
    event_times: Array,
    values: Array,
    gradient: Array,
    influence: Array,
    counted: Array,
    exposure: Array | None = None,
) -> EffectPath:
    """Build a path from (N, n) arrays, and leave out the event times at which no unit counts."""
    statistics = Linearised(
        values, gradient, influence.__getitem__, counted.__getitem__, event_times, exposure
    )
    counts = np.count_nonzero(counted, axis=0)
    return EffectPath(statistics, counts, outcomes.weights @ counted).take(counts > 0)


class Estimator(Protocol):
    """A fitted estimator, as far as standard errors need to know it."""

    @property
    def outcomes(self) -> Outcomes: ...

    @property
    def few_clusters(self) -> int:
        """The effective number of treated or control clusters below which errors are corrected."""

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield all units, in chunks, with their unweighted scores times `gradient`.

        `gradient` has the shape (parameters, n).
        """


@runtime_checkable
class ForecastingEstimator(Protocol):
    """An estimator that weights its controls, and shrinks its slopes towards a prior."""

    @property
    def slope_shares(self) -> Array:
        """(T,) the share of a forecast error's variance that is due to the estimated slopes."""

    @property
    def within_means(self) -> Estimator:
        """The estimator with scores whose residuals are not held out of the period effects."""

    def control_weights(self) -> Array:
        """Return the (N, T) weights of the controls in the period effects."""

    def of_period_effects(self, gradient: Array) -> Array:
        """Return the gradient with zeros for all parameters but the period effects."""

    def prior_error(self, gradient: Array) -> Array:
        """Return the (n, n) covariance of the error that shrinkage causes in the statistics."""


class Effects(Estimator, Protocol):
    """An estimator of effects. `units` flags the treated units to average, such as a cohort."""

    def totals(self, units: Array) -> EffectPath:
        """Return the total effects, from the first period that the event may affect."""

    def pre_event(self, units: Array) -> EffectPath:
        """Return the pre-event estimates, which are zero if the estimator's assumptions hold."""
