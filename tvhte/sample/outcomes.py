"""Outcomes, event dates, weights and clusters: what every estimator has, whatever its model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, any_along, chunks
from tvhte.sample.categories import Covariate
from tvhte.sample.cells import open_cells
from tvhte.sample.ledger import open_ledger, read_clusters, read_weights
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.sample.spells import NEVER, event_times_of, first_onset


@dataclass(frozen=True)
class Outcomes:
    values: Array  # (N, T), NaN where not in use
    onset: Array  # (N,) first treated period; inf if there is none
    treated: Array  # (N,) flags of those that reach it
    covariates: list[Array]  # without their lags
    weights: Array
    clusters: Array | None
    time_effects: bool = True  # so that the estimates rest on the untreated units too
    spells: Array | None = None  # (N, T) event times, if some unit's treatment switches off

    @classmethod
    def of(cls, sample: Sample) -> Self:
        covariates = [each for name, each in sample.series.items() if name not in sample.lags]
        facts = sample.weights, sample.clusters, sample.time_effects, sample.spells
        return cls(sample.outcome, sample.event, sample.treated, covariates, *facts)

    @classmethod
    def full(cls, problem: Problem) -> Self:
        """Keep every unit that has an outcome that neither the treatment nor its leads affect."""
        panel, spec, spells = problem.panel, problem.spec, None
        if spec.forecasts:
            cells = open_cells(problem)
            values, onset, ledger = cells.values, first_onset(cells.event_times), cells.ledger
            spells = cells.event_times if cells.has_spells else None
        else:
            values, onset, _, ledger = open_ledger(panel, problem.outcome, problem.event, spec)
        weights = read_weights(panel, spec.weights, ledger)
        clusters = read_clusters(panel, spec.cluster, ledger)
        periods, observed = np.arange(panel.shape[1]), ledger.observed
        times = event_times_of(onset, len(periods)) if spells is None else spells
        kept = (observed & (times < -spec.leads)).any(axis=1)
        onset = np.where(onset - spec.leads <= periods[observed.any(axis=0)][-1], onset, np.inf)
        covariates = (Covariate(panel, name).columns(observed, []) for name in spec.time_varying)
        return cls(
            np.where(observed, values, np.nan)[kept],
            onset[kept],
            any_along(observed & (times >= 0), 1)[kept],
            [each[kept] for columns in covariates for each in columns.values()],
            weights[kept],
            None if clusters is None else np.unique(clusters[kept], return_inverse=True)[1],
            spells=None if spells is None else spells[kept],
        )

    def anticipated(self, leads: int) -> Self:
        """Count the units as treated from `leads` periods before their events."""
        spells = None if self.spells is None else self.spells + leads * (self.spells > NEVER)
        treated = np.isfinite(self.onset)
        return replace(self, onset=self.onset - leads, treated=treated, spells=spells)

    @property
    def event_times(self) -> Array:
        """(N, T) The periods since the event, or since the start of the spell."""
        if self.spells is not None:
            return self.spells
        return event_times_of(self.onset, self.values.shape[1])

    @cached_property
    def cluster(self) -> Array:
        """(N,) Each unit's cluster, which is the unit itself if there are none."""
        return np.arange(len(self.onset)) if self.clusters is None else self.clusters

    @cached_property
    def untreated(self) -> Array:
        """(N, T) Flags of the outcomes that are observed while their unit is untreated."""
        if self.spells is not None:
            return ~np.isnan(self.values) & (self.spells < 0)
        return ~np.isnan(self.values) & (np.arange(self.values.shape[1]) < self.onset[:, None])

    @cached_property
    def control_weights(self) -> Array:
        """(2, T) Each period's sum of the untreated units' weights, and that of their squares."""
        powers, parts = np.array([self.weights, self.weights**2]), chunks(len(self.weights), 8192)
        return np.sum([powers[:, part] @ self.untreated[part] for part in parts], axis=0)

    def long(self) -> pd.DataFrame:
        unit, time = np.nonzero(~np.isnan(self.values))
        columns = {"unit": unit, "time": time + 1, "outcome": self.values[unit, time]}
        columns |= {"event": self.onset[unit] + 1, "weight": self.weights[unit]}
        columns["cluster"] = self.cluster[unit]
        covariates = {f"x{k}": each[unit, time] for k, each in enumerate(self.covariates)}
        return pd.DataFrame(columns | covariates)
