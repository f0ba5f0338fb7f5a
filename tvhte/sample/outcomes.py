"""Outcomes, event dates, weights and clusters: what every estimator has, whatever its model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.sample.categories import Covariate
from tvhte.sample.ledger import open_ledger, read_clusters, read_weights
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class Outcomes:
    values: Array  # (N, T), NaN where not in use
    onset: Array  # (N,) first treated period; inf if there is none
    treated: Array  # (N,) flags of those that reach it
    covariates: list[Array]  # without their lags
    weights: Array
    clusters: Array | None
    time_effects: bool = True  # so that the estimates rest on the untreated units too

    @classmethod
    def of(cls, sample: Sample) -> Self:
        covariates = [each for name, each in sample.series.items() if name not in sample.lags]
        facts = sample.weights, sample.clusters, sample.time_effects
        return cls(sample.outcome, sample.event, sample.treated, covariates, *facts)

    @classmethod
    def full(cls, problem: Problem) -> Self:
        """Keep every unit that has an outcome before its event and any leads."""
        panel, spec = problem.panel, problem.spec
        values, onset, _, ledger = open_ledger(panel, problem.outcome, problem.event, spec)
        weights = read_weights(panel, spec.weights, ledger)
        clusters = read_clusters(panel, spec.cluster, ledger)
        periods, observed = np.arange(panel.shape[1]), ledger.observed
        kept = (observed & (periods < onset[:, None] - spec.leads)).any(axis=1)
        onset = np.where(onset - spec.leads <= periods[observed.any(axis=0)][-1], onset, np.inf)
        covariates = (Covariate(panel, name).columns(observed, []) for name in spec.time_varying)
        return cls(
            np.where(observed, values, np.nan)[kept],
            onset[kept],
            (observed & (periods >= onset[:, None])).sum(axis=1)[kept] > 0,
            [each[kept] for columns in covariates for each in columns.values()],
            weights[kept],
            None if clusters is None else np.unique(clusters[kept], return_inverse=True)[1],
        )

    def anticipated(self, leads: int) -> Self:
        """Count the units as treated from `leads` periods before their events."""
        return replace(self, onset=self.onset - leads, treated=np.isfinite(self.onset))

    @cached_property
    def cluster(self) -> Array:
        """(N,) Each unit's cluster, which is the unit itself if there are none."""
        return np.arange(len(self.onset)) if self.clusters is None else self.clusters

    @cached_property
    def untreated(self) -> Array:
        """(N, T) Flags of the outcomes that are observed before their unit's event."""
        return ~np.isnan(self.values) & (np.arange(self.values.shape[1]) < self.onset[:, None])

    def long(self) -> pd.DataFrame:
        unit, time = np.nonzero(~np.isnan(self.values))
        columns = {"unit": unit, "time": time + 1, "outcome": self.values[unit, time]}
        columns |= {"event": self.onset[unit] + 1, "weight": self.weights[unit]}
        columns["cluster"] = self.cluster[unit]
        covariates = {f"x{k}": each[unit, time] for k, each in enumerate(self.covariates)}
        return pd.DataFrame(columns | covariates)
