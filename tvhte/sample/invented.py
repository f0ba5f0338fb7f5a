"""Placebo events, which are assigned to a sample's untreated outcomes and so have no effect."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample

# With fewer never-treated units or clusters, the placebo events are moved to earlier dates instead.
MIN_NEVER_TREATED, MIN_CLUSTERS = 20, 6
# At most this share of the never-treated units get an event, so that controls remain.
MAX_TREATED_SHARE = 0.5


class PlaceboGenerator:
    """Generates placebo panels, by reassigning the real event dates and doses.

    They are assigned to whole clusters if the real events mostly were.
    """

    def __init__(self, sample: Sample, spec: Specification) -> None:
        self.sample, self.spec = sample, spec
        self.event = np.where(sample.treated, sample.event, np.inf)
        self.block = np.arange(len(sample.units))
        if sample.clusters is not None:
            n_cells = len(np.unique(np.column_stack([sample.clusters, sample.event]), axis=0))
            if n_cells < 1.5 * sample.n_clusters:
                self.block = sample.clusters
        never = ~sample.treated
        n_blocks = len(np.unique(self.block[never]))
        self.among_never = never.sum() >= MIN_NEVER_TREATED and n_blocks >= MIN_CLUSTERS
        earliest = int(sample.start.min()) + spec.offer.dynamics + spec.ma_order + spec.leads
        # The dates can move back by at most this many periods.
        self.max_shift = int(self.event.min()) - earliest
        self.min_shift = (
            1 if spec.effect_order == "free" or not spec.offer.dynamics else spec.effect_order + 1
        )

    def draws(self, count: int, seed: int) -> Sequence[np.random.Generator | int]:
        """Return a random generator for each draw or, if all share one date, each shift to try."""
        if self.among_never or len(np.unique(self.event[np.isfinite(self.event)])) > 1:
            return [np.random.default_rng([seed, number]) for number in range(count)]
        return range(self.min_shift, self.max_shift + 1)[:count]

    def invent(self, draw: np.random.Generator | int) -> Problem:
        """Return one placebo panel to fit. It contains no outcome that was really treated."""
        sample = self.sample
        if isinstance(draw, int):
            units = donors = np.arange(len(self.event))
            event, shift = self.event - draw, draw
        else:
            units = np.flatnonzero(~sample.treated if self.among_never else self.block >= 0)
            donors = self._donors(units, draw)
            shift = 0 if self.among_never else min(self.max_shift, self.min_shift + 1)
            event = np.where(donors >= 0, self.event[donors], np.inf) - shift

        time = np.arange(len(sample.periods))
        kept = time < sample.event[units, None] - self.spec.leads
        if sample.spells is not None:
            kept = sample.spells[units] < -self.spec.leads
        row, time = np.nonzero(kept & ~np.isnan(sample.outcome[units]))
        unit = units[row]
        columns = {"unit": unit, "time": time, "outcome": sample.outcome[unit, time]}
        columns["event"], timing = event[row], Event("event")
        # A unit gets its donor's spells, from the first one that is in use.
        if sample.spells is not None:
            later = sample.spells[donors[row], np.minimum(time + shift, len(sample.periods) - 1)]
            columns["event"] = (time >= event[row]) & (later >= 0)
            timing = Event("event", "treatment")
        renamed: dict[str, tuple[str, ...] | str] = {}
        for option, name, values in self._columns(units, donors, row, time):
            columns[name] = values
            single = option in ("dose", "weights", "cluster")
            renamed[option] = name if single else (*renamed.get(option, ()), name)
        # The sample has had these options applied to it already.
        applied = {"window": None, "never_treated": None, "seasons": 1}
        options = {"prior_covariates": (), **applied, **renamed}
        panel = Panel.of(Table(pd.DataFrame(columns), "the placebo panel"), "unit", "time")
        return Problem(panel, "outcome", timing, replace(self.spec, **options))  # type: ignore[arg-type]

    def _donors(self, units: Array, generator: np.random.Generator) -> Array:
        """Return, for each of these units, the real unit whose event it gets, or -1 for none."""
        _, first, block = np.unique(self.block[units], return_index=True, return_inverse=True)
        if not self.among_never:
            return generator.permutation(units[first])[block]
        treated = np.flatnonzero(self.sample.treated)
        real = treated[np.unique(self.block[treated], return_index=True)[1]]
        share = min(len(real) / (len(real) + len(first)), MAX_TREATED_SHARE)
        count = min(max(round(share * len(first)), 5), len(real), len(first) // 2)
        # Sample the real events at equal steps in order of date, so that the cohorts keep their
        # shares.
        real = real[np.argsort(self.event[real] + generator.random(len(real)))]
        picks = real[((np.arange(count) + generator.random()) * len(real) / count).astype(int)]
        return generator.permutation(np.append(picks, np.full(len(first) - count, -1)))[block]

    def _columns(
        self, units: Array, donors: Array, row: Array, time: Array
    ) -> Iterator[tuple[str, str, Array]]:
        """Yield each option's columns, under names that cannot clash."""
        sample, spec, unit = self.sample, self.spec, units[row]
        for option in ("covariates", "predetermined", "random_slopes"):
            for name in getattr(spec, option):
                yield option, f"{name} ", sample.series[name][unit, time]
        for name, values in sample.traits.items():
            if np.ptp(values[units]) > 0:
                yield "prior_covariates", f"{name} ", values[unit]
        if sample.dose is not None:
            yield "dose", "dose", (sample.dose[donors] * (donors >= 0))[row]
        if spec.weights:
            yield "weights", "weight", sample.weights[unit]
        if sample.strata is not None:
            yield "strata", "stratum", sample.strata[unit]
        if sample.clusters is not None:
            yield "cluster", "cluster", sample.clusters[unit]
