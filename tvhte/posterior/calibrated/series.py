"""A panel of units or of cells: who is treated when, who is observed, and who is alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tvhte.arrays import Array, chunks
from tvhte.estimators.qmle.design import sort_into_groups

MAX_KINDS, CONTROLS_PER_KIND = 4, 150
PAST_COUNT, PAST_GUESS = 1.0, 0.5  # a prior guess keeps a member's earlier noise off zero
MAX_CELLS = 8_000_000  # in the patterns' (T, T) matrices that are held at once
CHUNK = 8192  # members that are worked on at once


@dataclass(frozen=True)
class Series:
    """The members, which are units or cells. Their net outcomes are held apart, by `Split`."""

    outcome: Array  # (N, T) in the user's units, NaN where missing
    origin: float
    scale: float
    early_noise: Array  # (N,) the mean squared change before the first event, over the typical one
    event: Array  # (N,) first treated period; T if untreated
    dose: Array  # (N,)
    weights: Array  # (N,)
    clusters: Array  # (N,) codes from 0
    traits: Array  # (N, F) what else the effects may depend on
    sizes: Array  # (N, S) what else the noise may depend on
    group: Array  # (N,) who shares a mean path; -1 for members that are left uncentred
    pooled: bool  # whether the treated groups mix cohorts
    n_times: int  # J, the number of event times

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.outcome)

    @cached_property
    def untreated(self) -> Array:
        """(N, T) Outcomes that hold noise alone."""
        return self.observed & (np.arange(self.n_periods) < self.event[:, None])

    @cached_property
    def treated(self) -> Array:
        """Positions of the members with an event."""
        return np.flatnonzero(self.event < self.n_periods)

    @cached_property
    def dates(self) -> Array:
        return np.flatnonzero(np.bincount(self.event[self.treated]))

    @cached_property
    def kind(self) -> Array:
        """(N,) Quiet and noisy members, who get forecasts of their own where there are enough.

        Sampling noise passes and true change lasts, so small places revert more than large ones.
        """
        controls = np.sort(self.early_noise[self.event == self.event.max()])
        count = min(max(len(controls) // CONTROLS_PER_KIND, 1), MAX_KINDS)
        edges = np.unique(controls[np.arange(1, count) * len(controls) // count])
        return np.searchsorted(edges[edges < controls[-1]], self.early_noise)

    @cached_property
    def patterns(self) -> Array:
        """(N,) Codes of the members that share their date, kind and observed periods."""
        codes = pd.factorize(self.event * MAX_KINDS + self.kind, sort=True)[0]
        for byte in () if self.observed.all() else np.packbits(self.observed, axis=1).T:
            codes = pd.factorize(codes * 256 + byte, sort=True)[0]
        return codes

    @property
    def n_periods(self) -> int:
        return self.outcome.shape[1]

    def levels(self, members: Array) -> Array:
        """Return the standardised outcomes, which predict a member's noise and effect."""
        return (self.outcome.take(members, axis=0) - self.origin) / self.scale

    def from_event(self, values: Array, members: Array) -> Array:
        """Return these members' rows of (N, T) values in event time, with zeros past the end."""
        period = self.event[members] + np.arange(self.n_times)[:, None]
        found = values.take(members * self.n_periods + period, mode="clip")
        return (found * (period < self.n_periods)).T

    def by_pattern(self, members: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield positions among `members`, their patterns' codes from 0, and a member of each."""
        patterns = self.patterns[members]
        rows, first, size = sort_into_groups(np.arange(len(members)), patterns)
        large = size >= 256
        for start, length in zip(first[large], size[large], strict=True):
            for part in chunks(length, CHUNK):
                own = rows[start : start + length][part]
                yield own, np.zeros(len(own), dtype=np.intp), members[own[:1]]
        rest = rows[np.repeat(~large, size)]
        for part in chunks(len(rest), min(MAX_CELLS // 4 // self.n_periods**2, CHUNK)):
            _, like, codes = np.unique(patterns[rest[part]], True, True)
            yield rest[part], codes, members[rest[part][like]]
