"""The event-study regression with unit effects, and time effects where they are identified."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, listing
from tvhte.estimators.collinearity import redundant_columns
from tvhte.inference.sandwich import outer_products
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.categories import Covariate
from tvhte.sample.ledger import Ledger, open_ledger, read_clusters, read_weights
from tvhte.sample.losses import Losses
from tvhte.sample.outcomes import Outcomes


@dataclass(frozen=True)
class Regression:
    names: list[Any]  # rho_y, the event times, the covariates
    estimates: Array
    std_errors: Array
    omitted: list[int]  # the event times that are normalised to zero
    time_effects: bool
    n_units: int
    n_clusters: int
    left_out: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def regress(panel: Panel, outcome: str, event: Any, spec: Specification) -> Regression:
    """Run weighted least squares within units, with clustered errors."""
    values, onset, dose, ledger = open_ledger(panel, outcome, event, spec)
    weights = read_weights(panel, spec.weights, ledger)
    clusters = read_clusters(panel, spec.cluster, ledger)
    covariates = [Covariate(panel, name) for name in spec.covariates]
    series = {
        name: x
        for each in covariates
        for name, x in each.columns(ledger.observed, ledger.notes).items()
    }
    slopes, usable = list(series), {each.name: each.usable(0, 0) for each in covariates}
    if spec.outcome_order:
        lag = np.full_like(values, np.nan)
        lag[:, 1:] = np.where(ledger.observed, values, np.nan)[:, :-1]
        series = {"rho_y": lag, **series}
    for each in series.values():
        ledger.drop_cells(np.isnan(each), "a lag or covariate is missing")
    ledger.drop_units(ledger.observed.sum(axis=1) < 2, "fewer than two usable periods")

    unit, period = np.nonzero(ledger.observed)
    onset = np.where(onset <= period.max(initial=-1), onset, np.inf)
    losses = Losses(ledger, onset, spec, usable)
    time_effects = len(np.unique(onset[ledger.kept])) > 1
    if spec.time_effects is True and not time_effects:
        raise IdentificationError(
            "With one event date and no untreated units, time effects are collinear with the "
            "event times. Leave time_effects at 'auto'."
        )
    time_effects &= spec.time_effects is not False
    event_time = period - onset[unit]
    if not ((event_time == -1).any() and (event_time >= 0).any()):
        raise losses.cross_sections(panel) or IdentificationError(
            "TWFE needs usable periods just before the event, its reference, and from the event "
            f"on. {losses.remedy()}"
        )
    ledger.warnings += losses.warnings(panel.calendar.labels, time_effects)
    size = np.ones(len(unit)) if dose is None else np.nan_to_num(dose[unit])
    dummies, event_times = _indicators(
        event_time, np.isfinite(event_time) & (event_time != -1), size
    )
    times = _indicators(period, (period > period.min()) & time_effects, np.ones(len(unit)))[0]
    dense = _within(
        np.column_stack([each[unit, period] for each in (*series.values(), values)]), unit
    )
    # The earliest lead comes last: with no untreated units, it is the one that must go.
    regressors = sparse.hstack([times, dummies[:, ::-1], dense[:, :-1]], format="csr")
    names: list[Any] = [None] * times.shape[1] + [*event_times[::-1].astype(int).tolist(), *series]

    estimates, covariance, kept = _solve(regressors, dense[:, -1], unit, weights, clusters, ledger)
    lost = [name for k, name in enumerate(names) if k not in kept and name is not None]
    if bad := [name for name in lost if isinstance(name, str) or name >= 0]:
        raise IdentificationError(
            f"TWFE cannot identify {listing(map(repr, bad))}: collinear with the unit effects, "
            "time effects or other columns. Drop the covariate, or shorten the window."
        )
    order = [*(["rho_y"] if spec.outcome_order else []), *event_times, *slopes]
    position = {names[column]: k for k, column in enumerate(kept)}
    shown = [position[name] for name in order if name in position]
    n_units = int(ledger.kept.sum())
    return Regression(
        names=[names[kept[k]] for k in shown],
        estimates=estimates[shown],
        std_errors=np.sqrt(covariance.diagonal()[shown].clip(0)),
        omitted=sorted([-1, *map(int, lost)]),
        time_effects=time_effects,
        n_units=n_units,
        n_clusters=n_units if clusters is None else len(np.unique(clusters[ledger.kept])),
        left_out=ledger.left_out(panel.units),
        notes=[*ledger.notes, *panel.table.notes],
        warnings=ledger.warnings,
    )


def static_regression(outcomes: Outcomes, leads: int) -> tuple[float, float]:
    """Return the coefficient of one indicator of treatment, and its error. Any leads are left out.

    `outcomes` count their event times from the first lead.
    """
    times, series = outcomes.event_times, np.array([*outcomes.covariates, outcomes.values])
    ledger = Ledger(~np.isnan(series).any(axis=0) & ((times < 0) | (times >= leads)))
    ledger.drop_units(ledger.observed.sum(axis=1) < 2, "fewer than two usable periods")
    unit, period = np.nonzero(ledger.observed)
    dense = _within(np.column_stack([*series[:, unit, period], times[unit, period] >= 0]), unit)
    periods = _indicators(period, period > period.min(), np.ones(len(unit)))[0]
    regressors = sparse.hstack([periods, dense[:, :-2], dense[:, -1:]], format="csr")
    estimates, covariance, kept = _solve(
        regressors, dense[:, -2], unit, outcomes.weights, outcomes.clusters, ledger
    )
    if kept[-1] != regressors.shape[1] - 1:
        raise IdentificationError("The treatment is collinear with the unit and time effects.")
    return estimates[-1], np.sqrt(max(covariance[-1, -1], 0.0))


def _indicators(keys: Array, used: Array, size: Array) -> tuple[sparse.csr_array, Array]:
    columns, levels = pd.factorize(keys[used], sort=True)
    pointers = np.concatenate([[0], np.cumsum(used)])
    return sparse.csr_array((size[used], columns, pointers), shape=(len(keys), len(levels))), levels


def _within(columns: Array, unit: Array) -> Array:
    counts = np.bincount(unit)[unit]
    return columns - np.column_stack([np.bincount(unit, each)[unit] / counts for each in columns.T])


def _solve(
    regressors: sparse.csr_array,
    outcome: Array,
    unit: Array,
    weights: Array,
    clusters: Array | None,
    ledger: Ledger,
) -> tuple[Array, Array, list[int]]:
    """Return estimates, their covariance, and the columns that they belong to."""
    unit = (np.cumsum(ledger.kept) - 1)[unit]
    weights, counts = weights[ledger.kept], np.bincount(unit)
    if clusters is None:
        clusters = np.arange(len(weights))
    else:
        clusters = np.unique(clusters[ledger.kept], return_inverse=True)[1]
    if clusters.max() == 0:
        raise IdentificationError("Standard errors need two clusters or more. Cluster more finely.")
    by_unit = sparse.csr_array(
        (np.ones(len(unit)), np.arange(len(unit)), np.r_[0, counts.cumsum()])
    )
    totals = by_unit @ regressors
    gram = (regressors.T @ (regressors * weights[unit, None])).toarray()
    raw = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    gram -= (totals.T @ (totals * (weights / counts)[:, None])).toarray()
    gram /= raw * raw[:, None]
    dropped = redundant_columns(gram, np.arange(len(gram)))
    kept = [k for k in range(len(gram)) if k not in dropped]

    regressors = regressors[:, kept]
    bread = np.linalg.inv(gram[np.ix_(kept, kept)]) / raw[kept] / raw[kept, None]
    estimates = bread @ (regressors.T @ (weights[unit] * outcome))
    residual = _within((outcome - regressors @ estimates)[:, None], unit)
    scores = (by_unit @ (regressors * residual)).toarray()
    meat = outer_products([(np.arange(len(weights)), scores)], weights, clusters)
    meat *= (len(unit) - 1) / max(len(unit) - len(kept) - 1, 1)  # as in Stata and fixest
    return estimates, bread @ meat @ bread, kept
