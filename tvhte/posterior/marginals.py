"""What every empirical Bayes method gives: each unit's posterior of its effects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, flat
from tvhte.errors import IdentificationError
from tvhte.estimators.qmle.averages import has_effect
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.quantiles import mixture_quantile

MAX_POOLED = 50_000


@dataclass(frozen=True)
class Marginals:
    """The posteriors of n outputs for some units, as mixtures of M Gaussians."""

    shares: Array  # (M, units, n)
    means: Array
    sds: Array

    def quantile(self, probability: float) -> Array:
        found = mixture_quantile(flat(self.shares), flat(self.means), flat(self.sds), probability)
        return found.reshape(self.means.shape[1:])

    def probability_positive(self) -> Array:
        return self.probability_above(0.0)

    def probability_above(self, threshold: Array | float) -> Array:
        return (self.shares * ndtr((self.means - threshold) / self.sds)).sum(axis=0)

    def mean(self) -> Array:
        return (self.shares * self.means).sum(axis=0)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Return (count, units, n) independent draws."""
        shape = (count, *self.means.shape[1:])
        component = (generator.random(shape)[:, None] > self.shares.cumsum(axis=0)[:-1]).sum(axis=1)
        means, sds = (np.take_along_axis(x, component, axis=0) for x in (self.means, self.sds))
        return means + sds * generator.standard_normal(shape)

    def variance(self) -> Array:
        centred = self.means - (self.shares * self.means).sum(axis=0)
        return (self.shares * (centred**2 + self.sds**2)).sum(axis=0)


class Totals(NamedTuple):
    """One total effect for each of some units."""

    units: Array
    posteriors: Marginals  # with the error of the mean effect
    variance: float  # of the true effects among them
    p_value: float = 0.0  # of the hypothesis that the units of each class have one effect
    classes: Array | None = None


def total_weights(estimate: QmleEstimate, event_time: int | None) -> tuple[Array, Array, Array]:
    """Return the units that have this effect, rows of weights on event times, and each one's row.

    With no event time, a unit's effect is its mean over those that are identified for it.
    """
    sample, size = estimate.design.sample, estimate.design.horizon + 1
    units = np.flatnonzero(sample.event + (event_time or 0) <= sample.end)
    if event_time is not None:
        units = units[has_effect(estimate, units, total=True)[:, event_time]]
        if not len(units):
            raise IdentificationError(f"No effect is identified at event time {event_time}.")
        return units, np.eye(size)[[event_time]], np.zeros(len(units), dtype=np.intp)
    if estimate.open_means is not None:
        flags = has_effect(estimate, units, total=True)
        patterns, row = np.unique(flags[flags.any(axis=1)], axis=0, return_inverse=True)
        return units[flags.any(axis=1)], patterns / patterns.sum(axis=1)[:, None], row.ravel()
    reach, row = np.unique((sample.end - sample.event)[units].astype(int), return_inverse=True)
    return units, np.tri(size)[reach] / (reach[:, None] + 1), row


def variance_among(weights: Array, means: Array, variances: Array) -> float:
    centred = means - np.average(means, weights=weights)
    return float(np.average(centred**2 + variances, weights=weights))


class Spread(NamedTuple):
    """The distribution of the true effects at one event time."""

    mean: float
    sd: float
    sd_of_estimates: float
    quantiles: Sequence[float]
    sd_lower: float = np.nan
    sd_upper: float = np.nan

    @classmethod
    def unknown(cls, n_quantiles: int) -> "Spread":
        return cls(np.nan, np.nan, np.nan, [np.nan] * n_quantiles)


class UnitPosteriors(Protocol):
    """The result of an empirical Bayes method, for event times -leads..J, in the user's units."""

    @property
    def has_intervals(self) -> bool: ...

    def means(self, *, total: bool) -> Array:
        """Return the (N, n) direct or total effects."""

    def marginals(self, cells: Array, *, total: bool) -> Iterator[Marginals]:
        """Yield the flagged (N, n) effects in order, allowing for the error of the mean effect."""

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        """Describe event times 0..J. An interval reaches `critical` standard errors."""

    def totals(self, event_time: int | None) -> Totals:
        """Return the treated units' total effects, as `total_weights` defines them."""


def summarise(
    posteriors: UnitPosteriors, cells: Array, *statistics: Callable[[Marginals], Array], total: bool
) -> Array:
    """Return (statistics, cells) for the flagged (N, n) effects; NaN if only means are known."""
    found, start = np.empty((len(statistics), np.count_nonzero(cells))), 0
    if not posteriors.has_intervals:
        found.fill(np.nan)
        return found
    for each in posteriors.marginals(cells, total=total):
        stop = start + each.means.shape[1]
        for row, statistic in zip(found, statistics, strict=True):
            row[start:stop] = statistic(each)[:, 0]
        start = stop
    return found
