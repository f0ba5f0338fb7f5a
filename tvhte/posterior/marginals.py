"""What every empirical Bayes method gives: each unit's posterior of its effects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, flat, ratio
from tvhte.posterior.quantiles import Cumulants, mixture_quantile

MAX_POOLED = 50_000


@dataclass(frozen=True)
class Marginals:
    """The posteriors of n outputs for some units, as mixtures of M Gaussians.

    With `zero`, an effect is exactly zero with that probability. The mixture then stands for it
    by its last Gaussian, if it has several. That also holds effects too small to tell from zero.
    """

    shares: Array  # (M, units, n)
    means: Array
    sds: Array
    zero: Array | None = None  # (units, n)

    @classmethod
    def joined(cls, pieces: Sequence["Marginals"]) -> "Marginals":
        arrays = zip(*((piece.shares, piece.means, piece.sds) for piece in pieces), strict=True)
        shares, means, sds = (np.concatenate(values, axis=1) for values in arrays)
        zeros = [piece.zero for piece in pieces if piece.zero is not None]
        return cls(shares, means, sds, np.concatenate(zeros) if zeros else None)

    def cells(self, kept: Array) -> "Marginals":
        """Return one output for each of these positions in (units, n)."""
        arrays = self.shares, self.means, self.sds
        shares, means, sds = (flat(values).take(kept, axis=1)[..., None] for values in arrays)
        return Marginals(
            shares, means, sds, None if self.zero is None else self.zero.take(kept)[:, None]
        )

    def quantile(self, probability: float) -> Array:
        found = mixture_quantile(flat(self.shares), flat(self.means), flat(self.sds), probability)
        return found.reshape(self.means.shape[1:])

    def bound(self, probability: float) -> Array:
        """Return an interval's end: the quantile, moved out to the mean or a likely zero."""
        if self.zero is None:
            return self.quantile(probability)
        end = self._nearly_normal.quantile(probability)
        if len(others := np.flatnonzero(np.isnan(end))):
            end.flat[others] = self.cells(others).quantile(probability)
        sign, tail = (1.0, probability) if probability < 0.5 else (-1.0, 1 - probability)
        end = np.minimum(sign * end, sign * self._nearly_normal.mean)
        doubtful = np.flatnonzero((end > 0) & (self.zero > tail / 100))
        beyond = self.cells(doubtful).probability_beyond(0.0, above=sign > 0)[:, 0]
        end.flat[doubtful[beyond < 1 - tail]] = 0.0
        return sign * end + 0.0

    @cached_property
    def _nearly_normal(self) -> Cumulants:
        return Cumulants.of(self.shares, self.means, self.sds)

    def probability_positive(self) -> Array:
        return self.probability_beyond(0.0, above=True)

    def probability_beyond(self, threshold: float, *, above: bool) -> Array:
        """Return that of an effect strictly above the threshold, or strictly below it."""
        if self.zero is None:
            probability = self.probability_above(threshold)
            return probability if above else 1 - probability
        sign, others = 1.0 if above else -1.0, slice(max(len(self.shares) - 1, 1))
        tails = ndtr(sign * (self.means[others] - threshold) / self.sds[others])
        beyond = ratio((self.shares[others] * tails).sum(axis=0), self.shares[others].sum(axis=0))
        return (1 - self.zero) * beyond + self.zero * (sign * threshold < 0)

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
        """Return the treated units' total effects, as `Reach.total_weights` defines them."""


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
