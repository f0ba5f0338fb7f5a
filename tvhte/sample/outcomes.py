"""The data that every estimator needs: outcomes, event dates, weights and groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, any_along, chunks
from tvhte.sample.categories import Covariate
from tvhte.sample.cells import read_cells, read_strata
from tvhte.sample.problem import Problem
from tvhte.sample.sample_log import read_clusters, read_outcomes, read_weights
from tvhte.sample.selection import Sample
from tvhte.sample.spells import NEVER, event_times_of, first_onset


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of N units over T periods, with the units' event dates, weights and clusters."""

    values: Array  # (N, T), NaN where not in use
    onset: Array  # (N,) first treated period; inf if there is none
    treated: Array  # (N,) flags of the units that are observed from their onset on
    covariates: list[Array]  # without their lags
    weights: Array
    clusters: Array | None
    time_effects: bool = True  # If true, the estimates depend on the untreated units too.
    spells: Array | None = None  # (N, T) event times, if some unit's treatment switches off
    strata: Array | None = None  # (N,) codes of the groups that have their own period effects

    @classmethod
    def of(cls, sample: Sample) -> Self:
        covariates = [values for name, values in sample.series.items() if name not in sample.lags]
        return cls(
            sample.outcome,
            sample.event,
            sample.treated,
            covariates,
            sample.weights,
            sample.clusters,
            sample.time_effects,
            sample.spells,
            sample.strata,
        )

    @classmethod
    def full(cls, problem: Problem) -> Self:
        """Keep every unit that has an outcome that neither the treatment nor its leads affect."""
        panel, spec, spells = problem.panel, problem.spec, None
        if spec.offer.spells:
            cells = read_cells(problem)
            values, onset, sample_log = (
                cells.values,
                first_onset(cells.event_times),
                cells.sample_log,
            )
            spells = cells.event_times if cells.has_spells else None
        else:
            values, onset, _, sample_log = read_outcomes(
                panel, problem.outcome, problem.event, spec
            )
        weights = read_weights(panel, spec.weights, sample_log)
        clusters = read_clusters(panel, spec.cluster, sample_log)
        strata = read_strata(panel, spec, sample_log)
        periods, observed = np.arange(panel.shape[1]), sample_log.observed
        times = event_times_of(onset, len(periods)) if spells is None else spells
        kept = (observed & (times < -spec.leads)).any(axis=1)
        onset = np.where(onset - spec.leads <= periods[observed.any(axis=0)][-1], onset, np.inf)
        covariates = (Covariate(panel, name).columns(observed, []) for name in spec.time_varying)
        return cls(
            np.where(observed, values, np.nan)[kept],
            onset[kept],
            any_along(observed & (times >= 0), 1)[kept],
            [column[kept] for columns in covariates for column in columns.values()],
            weights[kept],
            None if clusters is None else np.unique(clusters[kept], return_inverse=True)[1],
            spells=None if spells is None else spells[kept],
            strata=np.unique(strata[kept], return_inverse=True)[1] if spec.strata else None,
        )

    def anticipated(self, leads: int) -> Self:
        """Count the units as treated from `leads` periods before their events."""
        spells = None if self.spells is None else self.spells + leads * (self.spells > NEVER)
        treated = np.isfinite(self.onset)
        return replace(self, onset=self.onset - leads, treated=treated, spells=spells)

    @property
    def event_times(self) -> Array:
        """(N, T) the periods since the event, or since the start of the spell."""
        if self.spells is not None:
            return self.spells
        return event_times_of(self.onset, self.values.shape[1])

    @cached_property
    def cluster(self) -> Array:
        """(N,) each unit's cluster, which is the unit itself if there are no clusters."""
        return np.arange(len(self.onset)) if self.clusters is None else self.clusters

    @cached_property
    def stratum(self) -> Array:
        """(N,) each unit's stratum, which is 0 for all if there are no strata."""
        return np.zeros(len(self.onset), dtype=np.intp) if self.strata is None else self.strata

    @cached_property
    def untreated(self) -> Array:
        """(N, T) flags of the outcomes that are observed while their unit is untreated."""
        if self.spells is not None:
            return ~np.isnan(self.values) & (self.spells < 0)
        return ~np.isnan(self.values) & (np.arange(self.values.shape[1]) < self.onset[:, None])

    @cached_property
    def control_weights(self) -> Array:
        """(2, T) each period's sum of the untreated units' weights, and of their squares."""
        powers, parts = np.array([self.weights, self.weights**2]), chunks(len(self.weights), 8192)
        return np.sum([powers[:, part] @ self.untreated[part] for part in parts], axis=0)

    def long(self) -> pd.DataFrame:
        """Return a table with one row for each outcome, and with periods numbered from 1."""
        unit, time = np.nonzero(~np.isnan(self.values))
        columns = {"unit": unit, "time": time + 1, "outcome": self.values[unit, time]}
        columns |= {"event": self.onset[unit] + 1, "weight": self.weights[unit]}
        columns["cluster"] = self.cluster[unit]
        covariates = {f"x{k}": values[unit, time] for k, values in enumerate(self.covariates)}
        return pd.DataFrame(columns | covariates)
