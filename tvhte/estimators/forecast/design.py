"""The sample in the form that the regressions need: centred, scaled and grouped into patterns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, chunks, ratio
from tvhte.errors import IdentificationError
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class Partition:
    """An assignment of units to groups, such as strata, with sums and means within the groups."""

    codes: Array  # (N,) each unit's group, numbered from 0
    size: int

    @classmethod
    def of(cls, *keys: Array) -> Self:
        """Group together the units that agree in all keys."""
        codes, labels = pd.factorize(keys[0])
        for key in keys[1:]:
            key_codes, values = pd.factorize(key)
            codes, labels = pd.factorize(codes * len(values) + key_codes)
        return cls(codes, len(labels))

    def totals(self, values: Array, weights: Array) -> Array:
        """Return the (k, groups) weighted sums of (k, N) values."""
        if self.size == 1:
            return (values @ weights)[:, None]
        if self.size < len(values):
            return values @ (self._indicators * weights).T
        sums = [np.bincount(self.codes, row * weights, self.size) for row in values]
        return np.reshape(sums, (len(values), self.size))

    @cached_property
    def _indicators(self) -> Array:
        return self.codes == np.arange(self.size)[:, None]

    def total(self, weights: Array) -> Array:
        if self.size == 1:
            return weights.sum(keepdims=True)
        return np.bincount(self.codes, weights, self.size)

    def means(self, values: Array, weights: Array) -> Array:
        return ratio(self.totals(values, weights), self.total(weights))

    def to_units(self, by_group: Array, units: Array | slice = slice(None)) -> Array:
        """Return each unit's group value, in a shape that broadcasts against the units' arrays."""
        return by_group if self.size == 1 else by_group.take(self.codes[units], axis=-1)

    def centred(self, values: Array, weights: Array) -> Array:
        return values - self.to_units(self.means(values, weights))


@dataclass(frozen=True)
class Patterns:
    """The P groups of units that have the same stratum, gaps and event times."""

    units: Partition
    stratum: Array  # (P,)
    event_times: Array  # (T, P)
    observed: Array  # (T, P)
    untreated: Array  # (T, P)

    @classmethod
    def of(cls, outcomes: Outcomes, strata: Partition, leads: int) -> Self:
        observed, times = ~np.isnan(outcomes.values), outcomes.event_times
        keys = [times[:, 0], *([strata.codes] if strata.size > 1 else [])]
        keys += [] if observed.all() else _as_integers(observed)
        keys += [] if outcomes.spells is None else [times[:, -1], *_as_integers(times >= 0)]
        units = Partition.of(*keys)
        example = np.empty(units.size, dtype=np.intp)
        example[units.codes] = np.arange(len(times))
        observed, times = observed[example].T, times[example].T
        return cls(units, strata.codes[example], times, observed, observed & (times < -leads))

    @cached_property
    def controls(self) -> Array:
        """(T, P) flags of the controls' cells: the untreated ones, except for each unit's first."""
        return self.untreated & (self.untreated.cumsum(axis=0) > 1)

    @cached_property
    def treated(self) -> Array:
        """(T, P) flags of the cells that have an effect, including any leads."""
        return self.observed & ~self.untreated

    @cached_property
    def still_untreated(self) -> Array:
        """(T, P) flags of the periods up to the last untreated cell."""
        return np.logical_or.accumulate(self.untreated[::-1])[::-1]

    @cached_property
    def n_before_gap(self) -> Array:
        """(P,) the number of periods before the first that is missing or treated."""
        return np.logical_and.accumulate(self.untreated).sum(axis=0)


@dataclass(frozen=True)
class ForecastDesign:
    """The standardised data of the forecast regressions."""

    outcomes: Outcomes
    strata: Partition
    patterns: Patterns
    series: Array  # (1 + covariates, T, N) the outcome first; 0 where it is not observed
    scales: Array  # (1 + covariates,) the scale by which each series was divided
    traits: Array  # (K, N) the standardised prior covariates

    @classmethod
    def of(cls, sample: Sample, leads: int) -> Self:
        outcomes, (n_units, n_periods) = Outcomes.of(sample), sample.outcome.shape
        codes = np.zeros(n_units, dtype=np.intp) if sample.strata is None else sample.strata
        strata = Partition(codes, int(codes.max()) + 1)
        patterns = Patterns.of(outcomes, strata, leads)
        series = np.empty((1 + len(sample.series), n_periods, n_units))
        scales = [_centre(series[0], sample.outcome, patterns, strata) or 1.0]
        for centred, (name, values) in zip(series[1:], sample.series.items(), strict=True):
            scales.append(_centre(centred, values, patterns, strata))
            if not scales[-1]:
                raise IdentificationError(
                    f"{name!r} is not identified: among the untreated it changes alike for all "
                    "units, so the period effects absorb it. Drop it."
                )
        series /= np.array(scales)[:, None, None]
        traits = np.reshape(list(sample.traits.values()), (-1, n_units))
        traits = traits - traits.mean(axis=1, keepdims=True)
        traits = ratio(traits, traits.std(axis=1, keepdims=True))
        return cls(outcomes, strata, patterns, series, np.array(scales), traits)

    @cached_property
    def first_event(self) -> int:
        """The first period in which any unit is treated or in a lead."""
        return int(self.patterns.treated.any(axis=1).argmax())

    def by_unit(self, by_pattern: Array) -> Array:
        """Expand an array whose last axis runs over patterns to one that runs over units."""
        return by_pattern.take(self.patterns.units.codes, axis=-1)


def _centre(centred: Array, values: Array, patterns: Patterns, strata: Partition) -> float:
    """Fill `centred` with the values, net of time effects and of each unit's first value.

    The regressions would absorb both, but would lose numerical precision in doing so. Return the
    standard deviation of the controls' changes, or 0 if those are only rounding errors.
    """
    pattern = patterns.units.codes
    for part in chunks(len(values), 4096):  # Transposing in chunks keeps the work in the cache.
        centred[:, part] = values[part].T
    if not patterns.observed.all():
        centred[~patterns.observed.take(pattern, axis=1)] = 0.0
    rounding = 1e-13 * max(centred.max(), -centred.min())
    level, latest = np.zeros((2, len(values)))
    squares = count = 0.0
    for t, current in enumerate(centred):
        controls = patterns.controls[t].astype(float).take(pattern)
        current -= strata.to_units(strata.means((current - latest)[None], controls))[0]
        change = (current - latest) * controls
        latest += change
        if (first := patterns.untreated[t] & ~patterns.controls[t]).any():
            entering = first.take(pattern)
            level[entering] = latest[entering] = current[entering]
        current -= level
        if not patterns.observed[t].all():
            current *= patterns.observed[t].take(pattern)
        squares, count = squares + change @ change, count + controls.sum()
    scale = float(np.sqrt(squares / count))
    return scale if scale > rounding else 0.0


def _as_integers(flags: Array) -> list[Array]:
    """Pack each row of (N, T) flags into as few integers as hold it."""
    packed = np.packbits(flags, axis=1)
    padded = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8)))
    return list(np.ascontiguousarray(padded).view(np.uint64).T)
