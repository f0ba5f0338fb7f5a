"""The interface between the estimators and all that is inferred from them.

An estimator yields mean effects by event time for groups of treated units, such as the cohorts, and
says how each unit moves them. To first order, the error of such statistics is

    sum_i weight_i (score_i' gradient + influence_i),

where score_i is unit i's effect on the estimator's parameters, and influence_i that of its own
data. `inference` sums these within clusters, and needs to know nothing else of the estimator.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from tvhte.arrays import Array
from tvhte.sample.outcomes import Outcomes

ByUnit = Callable[[Array], Array]  # from some units, as `scores` yields them, to (units, n)


@dataclass(frozen=True)
class Linearised:
    """n statistics, to first order in the parameters' errors and in each unit's data."""

    values: Array  # (n,)
    gradient: Array  # (parameters, n)
    influence: ByUnit  # for each unit of weight
    counted: ByUnit  # how much each treated unit counts
    event_times: Array  # (n,) NaN for a statistic that spans the periods from the event on
    # (units, k, n) How k independent draws of the controls' noise would move the statistics, in the
    # place of each treated unit's own. An estimator that gives this can take one treated cluster.
    noise: ByUnit | None = None

    def take(self, which: Array | slice) -> "Linearised":
        return Linearised(
            self.values[which],
            self.gradient[:, which],
            lambda units: self.influence(units)[:, which],
            lambda units: self.counted(units)[:, which],
            self.event_times[which],
            self._noise_after(lambda noise: noise[..., which]),
        )

    def mixed(self, matrix: Array, event_time: float = np.nan) -> "Linearised":
        """Return combinations, given as columns of weights."""
        return Linearised(
            self.values @ matrix,
            self.gradient @ matrix,
            lambda units: self.influence(units) @ matrix,
            lambda units: self.counted(units) @ matrix,
            np.full(matrix.shape[1], event_time),
            self._noise_after(lambda noise: noise @ matrix),
        )

    def _noise_after(self, change: Callable[[Array], Array]) -> ByUnit | None:
        noise = self.noise
        return None if noise is None else lambda units: change(noise(units))


def join(parts: Sequence[Linearised]) -> Linearised:
    noises = [part.noise for part in parts if part.noise is not None]

    def noise(units: Array) -> Array:
        return np.concatenate([each(units) for each in noises], axis=2)

    return Linearised(
        np.concatenate([part.values for part in parts]),
        np.hstack([part.gradient for part in parts]),
        lambda units: np.hstack([part.influence(units) for part in parts]),
        lambda units: np.hstack([part.counted(units) for part in parts]),
        np.concatenate([part.event_times for part in parts]),
        noise if len(noises) == len(parts) else None,
    )


@dataclass(frozen=True)
class EffectPath:
    """Mean effects of some treated units, at the event times at which they are identified."""

    statistics: Linearised
    counts: Array  # (n,) of the units in each mean
    mass: Array  # (n,) their weight

    @property
    def event_times(self) -> Array:
        return self.statistics.event_times.astype(int)

    def take(self, which: Array) -> "EffectPath":
        which = np.flatnonzero(which)
        return EffectPath(self.statistics.take(which), self.counts[which], self.mass[which])

    def then(self, later: "EffectPath") -> "EffectPath":
        counts, mass = np.r_[self.counts, later.counts], np.r_[self.mass, later.mass]
        return EffectPath(join([self.statistics, later.statistics]), counts, mass)


def path_of(
    outcomes: Outcomes,
    event_times: Array,
    values: Array,
    gradient: Array,
    influence: Array,
    counted: Array,
) -> EffectPath:
    """Build a path from (N, n) arrays, and leave out the event times at which no unit counts."""
    statistics = Linearised(
        values, gradient, influence.__getitem__, counted.__getitem__, event_times
    )
    counts = np.count_nonzero(counted, axis=0)
    return EffectPath(statistics, counts, outcomes.weights @ counted).take(counts > 0)


class Estimator(Protocol):
    """A fit whose statistics can be given errors."""

    @property
    def outcomes(self) -> Outcomes: ...

    @property
    def few_treated(self) -> int:
        """The number of treated clusters below which its errors are corrected for being few."""

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield all units, in pieces, and their unweighted scores times (parameters, n) columns."""


@runtime_checkable
class Shrunken(Protocol):
    """An estimator that draws its parameters towards a prior."""

    def prior_error(self, gradient: Array) -> Array:
        """Return (n, n) the covariance of the error that this leaves in statistics."""


class Effects(Estimator, Protocol):
    """An estimator's effects. `units` flags the treated ones to average over, such as a cohort."""

    def totals(self, units: Array) -> EffectPath:
        """Return the effects on the outcome, from the first period that the event may affect."""

    def placebos(self, units: Array) -> EffectPath:
        """Return the estimates before that, which are zero if the estimator's assumptions hold."""
