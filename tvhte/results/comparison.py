"""Our event study beside those of the usual estimators."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, warn
from tvhte.estimators.imputation import imputation
from tvhte.files.periods import Periods
from tvhte.files.table import Table
from tvhte.inference.sandwich import Z_95
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.results.twfe import TwfeFit
from tvhte.sample.categories import Covariate
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample, open_ledger, read_clusters, read_weights

COLUMNS = ["estimate", "std_error", "lower", "upper", "n_units"]


@dataclass(frozen=True)
class Outcomes:
    """What the other estimators are given. They take the treatment as on or off."""

    values: Array  # (N, T), NaN where not in use
    onset: Array
    covariates: list[Array]
    weights: Array
    clusters: Array | None

    @classmethod
    def ours(cls, sample: Sample) -> Self:
        series = list(sample.series.values())
        return cls(sample.outcome, sample.event, series, sample.weights, sample.clusters)

    @classmethod
    def full(cls, problem: Problem) -> Self:
        """Keep every unit that has an outcome before any event of its own."""
        panel, spec = problem.panel, problem.spec
        values, onset, _, ledger = open_ledger(panel, problem.outcome, problem.event, spec)
        weights = read_weights(panel, spec.weights, ledger)
        clusters = read_clusters(panel, spec.cluster, ledger)
        kept = (ledger.observed & (np.arange(panel.shape[1]) < onset[:, None])).any(axis=1)
        covariates = (
            Covariate(panel, name).columns(ledger.observed, []) for name in spec.time_varying
        )
        return cls(
            np.where(ledger.observed, values, np.nan)[kept],
            np.where(onset <= np.flatnonzero(ledger.observed.any(axis=0))[-1], onset, np.inf)[kept],
            [each[kept] for columns in covariates for each in columns.values()],
            weights[kept],
            None if clusters is None else np.unique(clusters[kept], return_inverse=True)[1],
        )

    def long(self) -> pd.DataFrame:
        """Periods count from 1, since 0 means never treated to others."""
        unit, time = np.nonzero(~np.isnan(self.values))
        columns = {"unit": unit, "time": time + 1, "outcome": self.values[unit, time]}
        columns |= {"event": self.onset[unit] + 1, "weight": self.weights[unit]}
        columns["cluster"] = unit if self.clusters is None else self.clusters[unit]
        return pd.DataFrame(
            columns | {f"x{k}": x[unit, time] for k, x in enumerate(self.covariates)}
        )

    def counted(self, table: pd.DataFrame, used: Array) -> pd.DataFrame:
        """Add the number of treated units at each event time, among these (N, T) cells."""
        relative_time = (np.arange(used.shape[1]) - self.onset[:, None])[used]
        return table.assign(
            n_units=pd.Series(relative_time).value_counts().reindex(table.index, fill_value=0)
        )


def compare(ours: pd.DataFrame, outcomes: Outcomes, controls: str) -> pd.DataFrame:
    tables = {"tvhte": ours}
    others: dict[str, Callable[[], pd.DataFrame]] = {
        "callaway_santanna": lambda: _callaway_santanna(outcomes, controls),
        "imputation": lambda: _imputation(outcomes),
        "twfe": lambda: _twfe(outcomes),
    }
    for name, run in others.items():
        try:
            found = run()
        except IdentificationError as error:
            warn(f"The comparison lacks {name}. {error}")
            continue
        reach = Z_95 * found["std_error"]
        tables[name] = found.assign(
            lower=found["estimate"] - reach, upper=found["estimate"] + reach
        )
    both = pd.concat(
        {name: x[COLUMNS] for name, x in tables.items()}, names=["estimator", "event_time"]
    )
    return both.astype({"n_units": int})


def _callaway_santanna(outcomes: Outcomes, controls: str) -> pd.DataFrame:
    never, seen = np.isinf(outcomes.onset), ~np.isnan(outcomes.values)
    if not never.any() and (controls == "never_treated" or np.ptp(outcomes.onset) == 0):
        raise IdentificationError(f"There are no {controls.replace('_', '-')} units.")
    import diff_diff  # slow to import

    cluster = None if outcomes.clusters is None else "cluster"
    survey = diff_diff.SurveyDesign(weights="weight") if np.ptp(outcomes.weights) else None
    estimator = diff_diff.CallawaySantAnna(
        controls, estimation_method="reg", cluster=cluster, base_period="universal"
    )
    data = outcomes.long().replace({"event": {np.inf: 0}}).astype({"event": int})
    try:
        with warnings.catch_warnings(action="ignore"):  # of cells that have no estimate
            fitted = estimator.fit(data, "outcome", "unit", "time", "event", survey_design=survey)
            found = fitted.aggregate("event_study")
    except ValueError as error:
        raise IdentificationError(str(error)) from None
    index = pd.Index(found.event_time).astype(int)
    table = pd.DataFrame({"estimate": found.att, "std_error": found.se}, index=index)
    table = table[(index != -1) & table["estimate"].notna()]
    # A unit counts if it has its base period, and some control is still untreated.
    base = seen[np.arange(len(seen)), np.where(never, 0, outcomes.onset - 1).astype(int)]
    compared = np.arange(seen.shape[1]) < outcomes.onset.max()
    return outcomes.counted(table, seen & base[:, None] & compared)


def _imputation(outcomes: Outcomes) -> pd.DataFrame:
    effects, errors, counts = imputation(
        outcomes.values, outcomes.onset, outcomes.covariates, outcomes.weights, outcomes.clusters
    )
    if not counts.any():
        raise IdentificationError("No period has both treated and untreated units.")
    return pd.DataFrame({"estimate": effects, "std_error": errors, "n_units": counts})[counts > 0]


def _twfe(outcomes: Outcomes) -> pd.DataFrame:
    data = outcomes.long()
    spec = Specification(outcome_order=0, weights="weight", cluster="cluster")
    spec = replace(spec, covariates=tuple(data.filter(regex="^x")))
    table = Table(data, periods=Periods(frequency=1))
    effects = TwfeFit.of(Problem(Panel.of(table, "unit", "time"), "outcome", "event", spec)).effects
    used = ~np.isnan(np.sum([outcomes.values, *outcomes.covariates], axis=0))
    return outcomes.counted(effects.dropna(subset="std_error"), used)
