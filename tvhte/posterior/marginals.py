"""The interface of the empirical Bayes methods: each unit's marginal posteriors of its effects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, flat, ratio
from tvhte.posterior.quantiles import Cumulants, mixture_quantile


@dataclass(frozen=True)
class Marginals:
    """The marginal posteriors of n effects of several units, as mixtures of M normals.

    If `zero` is given, it is the probability that an effect is zero or too small to distinguish
    from zero. The last normal of the mixture then represents that case, unless there is only one.
    """

    shares: Array  # (M, units, n) the mixing proportions
    means: Array
    sds: Array
    zero: Array | None = None  # (units, n)

    @classmethod
    def joined(cls, pieces: Sequence["Marginals"]) -> "Marginals":
        """Concatenate the posteriors of several sets of units."""
        arrays = zip(*((piece.shares, piece.means, piece.sds) for piece in pieces), strict=True)
        shares, means, sds = (np.concatenate(values, axis=1) for values in arrays)
        zeros = [piece.zero for piece in pieces if piece.zero is not None]
        return cls(shares, means, sds, np.concatenate(zeros) if zeros else None)

    def select(self, positions: Array) -> "Marginals":
        """Return the posteriors at these flat positions in (units, n), as a single column."""
        arrays = self.shares, self.means, self.sds
        shares, means, sds = (flat(values).take(positions, axis=1)[..., None] for values in arrays)
        return Marginals(
            shares, means, sds, None if self.zero is None else self.zero.take(positions)[:, None]
        )

    def quantile(self, probability: float) -> Array:
        quantiles = mixture_quantile(
            flat(self.shares), flat(self.means), flat(self.sds), probability
        )
        return quantiles.reshape(self.means.shape[1:])

    def bound(self, probability: float) -> Array:
        """Return one end of an interval.

        This is the quantile. If zero has a probability of its own, the end is moved outwards where
        necessary, so that the interval contains the mean, and contains zero unless that is
        unlikely.
        """
        if self.zero is None:
            return self.quantile(probability)
        end = self._cumulants.quantile(probability)
        if len(non_normal := np.flatnonzero(np.isnan(end))):
            end.flat[non_normal] = self.select(non_normal).quantile(probability)
        sign, tail = (1.0, probability) if probability < 0.5 else (-1.0, 1 - probability)
        end = np.minimum(sign * end, sign * self._cumulants.mean)
        may_be_zero = np.flatnonzero((end > 0) & (self.zero > tail / 100))
        beyond = self.select(may_be_zero).probability_beyond(0.0, above=sign > 0)[:, 0]
        end.flat[may_be_zero[beyond < 1 - tail]] = 0.0
        return sign * end + 0.0

    @cached_property
    def _cumulants(self) -> Cumulants:
        return Cumulants.of(self.shares, self.means, self.sds)

    def probability_beyond(self, threshold: float, *, above: bool) -> Array:
        """Return the probability of an effect strictly above, or strictly below, the threshold."""
        if self.zero is None:
            probability = self.probability_above(threshold)
            return probability if above else 1 - probability
        sign, nonzero = 1.0 if above else -1.0, slice(max(len(self.shares) - 1, 1))
        tails = ndtr(sign * (self.means[nonzero] - threshold) / self.sds[nonzero])
        beyond = ratio((self.shares[nonzero] * tails).sum(axis=0), self.shares[nonzero].sum(axis=0))
        return (1 - self.zero) * beyond + self.zero * (sign * threshold < 0)

    def probability_above(self, threshold: Array | float) -> Array:
        """Return the upper tail probability of the mixture of normals, without using `zero`."""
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
        centred = self.means - self.mean()
        return (self.shares * (centred**2 + self.sds**2)).sum(axis=0)


class Totals(NamedTuple):
    """The posterior of one total effect for each of several units."""

    units: Array
    posteriors: Marginals  # including the sampling error of the average effect
    variance: float  # the variance of the true effects across these units


def variance_among(weights: Array, means: Array, variances: Array) -> float:
    """Return the variance of the true effects across units, by the law of total variance."""
    centred = means - np.average(means, weights=weights)
    return float(np.average(centred**2 + variances, weights=weights))


class EffectSpread(NamedTuple):
    """The distribution of the true effects across units at one event time."""

    mean: float
    sd: float
    sd_of_estimates: float
    quantiles: Sequence[float]
    sd_lower: float = np.nan
    sd_upper: float = np.nan

    @classmethod
    def unknown(cls, n_quantiles: int) -> "EffectSpread":
        return cls(np.nan, np.nan, np.nan, [np.nan] * n_quantiles)


class UnitPosteriors(Protocol):
    """The result of an empirical Bayes method, for event times -leads..J, on the data's scale."""

    @property
    def has_intervals(self) -> bool: ...

    def means(self, *, total: bool) -> Array:
        """Return the (N, n) posterior means of the direct or total effects."""

    def marginals(self, mask: Array, *, total: bool) -> Iterator[Marginals]:
        """Yield the posteriors of the effects that the (N, n) `mask` selects, in order.

        They include the sampling error of the average effect.
        """

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[EffectSpread]:
        """Return the distribution of the true effects at each event time from 0 to J.

        The interval for their variance extends `critical` standard errors to either side.
        """

    def totals(self, event_time: int | None) -> Totals:
        """Return the treated units' total effects, as `EffectIndex.total_weights` defines them."""


def summarise(
    posteriors: UnitPosteriors, mask: Array, *statistics: Callable[[Marginals], Array], total: bool
) -> Array:
    """Return (statistics, effects) for the effects that the (N, n) `mask` selects.

    The values are NaN if the method estimates only posterior means.
    """
    values, start = np.empty((len(statistics), np.count_nonzero(mask))), 0
    if not posteriors.has_intervals:
        values.fill(np.nan)
        return values
    for marginals in posteriors.marginals(mask, total=total):
        stop = start + marginals.means.shape[1]
        for row, statistic in zip(values, statistics, strict=True):
            row[start:stop] = statistic(marginals)[:, 0]
        start = stop
    return values
