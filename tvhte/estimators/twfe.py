"""The two-way fixed effects (TWFE) event-study regression.

It always has unit effects, and has time effects if they are identified.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tvhte.arrays import Array, sum_by_group
from tvhte.errors import IdentificationError, listing
from tvhte.estimators.collinearity import redundant_columns
from tvhte.inference.sandwich import outer_products
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.categories import Covariate, lagged
from tvhte.sample.losses import SampleLosses
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.sample_log import SampleLog, read_clusters, read_outcomes, read_weights
from tvhte.spelling import named


@dataclass(frozen=True)
class TwfeRegression:
    """The estimates of a TWFE event study, and a description of its sample."""

    names: list[Any]  # rho_y, the event times, the covariates
    estimates: Array
    std_errors: Array
    omitted: list[int]  # the event times that are normalised to zero
    overall: tuple[float, float]  # the effects' mean over treated observations, and its error
    time_effects: bool
    n_obs: int
    n_units: int
    n_clusters: int
    left_out: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def regress(panel: Panel, outcome: str, event: Any, spec: Specification) -> TwfeRegression:
    """Fit the event study by weighted least squares within units, with clustered errors."""
    values, onset, dose, sample_log = read_outcomes(panel, outcome, event, spec)
    weights = read_weights(panel, spec.weights, sample_log)
    clusters = read_clusters(panel, spec.cluster, sample_log)
    covariates = [Covariate(panel, name) for name in spec.covariates]
    series = {
        str(name): column  # as a number, it would be taken for an event time
        for covariate in covariates
        for name, column in covariate.columns(sample_log.observed, sample_log.notes).items()
    }
    slopes, usable = (
        list(series),
        {covariate.name: covariate.usable(0, 0) for covariate in covariates},
    )
    if spec.outcome_order:
        series = {"rho_y": lagged(np.where(sample_log.observed, values, np.nan), 1), **series}
    for column in series.values():
        sample_log.drop_cells(np.isnan(column), "a lag or covariate is missing")
    sample_log.drop_units(sample_log.observed.sum(axis=1) < 2, "fewer than two usable periods")

    unit, period = np.nonzero(sample_log.observed)
    onset = np.where(onset <= period.max(initial=-1), onset, np.inf)
    losses = SampleLosses(sample_log, onset, spec, usable)
    time_effects = len(np.unique(onset[sample_log.kept])) > 1
    if spec.time_effects is True and not time_effects:
        raise IdentificationError(
            "With one event date and no untreated units, time effects are collinear with the "
            f"event times. Leave {named('time_effects')} at 'auto'."
        )
    time_effects &= spec.time_effects is not False
    event_time = period - onset[unit]
    if not ((event_time == -1).any() and (event_time >= 0).any()):
        raise losses.cross_sections(panel) or IdentificationError(
            "TWFE needs usable periods just before the event, its reference, and from the event "
            f"on. {losses.remedy()}"
        )
    sample_log.warnings += losses.warnings(panel.calendar.labels, time_effects)
    size = np.ones(len(unit)) if dose is None else np.nan_to_num(dose[unit])
    dummies, event_times = _indicators(
        event_time, np.isfinite(event_time) & (event_time != -1), size
    )
    times = _indicators(period, (period > period.min()) & time_effects, np.ones(len(unit)))[0]
    dense = _within(
        np.column_stack([column[unit, period] for column in (*series.values(), values)]), unit
    )
    # The earliest event time comes last, so that it is the one dropped for collinearity when there
    # are no never-treated units.
    regressors = sparse.hstack([times, dummies[:, ::-1], dense[:, :-1]], format="csr")
    names: list[Any] = [None] * times.shape[1] + [*event_times[::-1].astype(int).tolist(), *series]

    estimates, covariance, kept = _solve(
        regressors, dense[:, -1], unit, weights, clusters, sample_log
    )
    lost = [name for k, name in enumerate(names) if k not in kept and name is not None]
    if bad := [name for name in lost if isinstance(name, str) or name >= 0]:
        raise IdentificationError(
            f"TWFE cannot identify {listing(map(repr, bad))}: collinear with the unit effects, "
            "time effects or other columns. Drop the covariate, or shorten the window."
        )
    order = [*(["rho_y"] if spec.outcome_order else []), *event_times, *slopes]
    position = {names[column]: k for k, column in enumerate(kept)}
    shown = [position[name] for name in order if name in position]
    n_units = int(sample_log.kept.sum())
    treated = event_time >= 0
    counts = np.bincount(event_time[treated].astype(int), weights[unit[treated]])
    observed = np.flatnonzero(counts)
    shares, columns = counts[observed] / counts.sum(), [position[time] for time in observed]
    variance = shares @ covariance[np.ix_(columns, columns)] @ shares
    return TwfeRegression(
        overall=(shares @ estimates[columns], np.sqrt(max(variance, 0.0))),
        n_obs=len(unit),
        names=[names[kept[k]] for k in shown],
        estimates=estimates[shown],
        std_errors=np.sqrt(covariance.diagonal()[shown].clip(0)),
        omitted=sorted([-1, *map(int, lost)]),
        time_effects=time_effects,
        n_units=n_units,
        n_clusters=n_units if clusters is None else len(np.unique(clusters[sample_log.kept])),
        left_out=sample_log.left_out(panel.units),
        notes=[*sample_log.notes, *panel.table.notes],
        warnings=sample_log.warnings,
    )


def static_regression(outcomes: Outcomes, leads: int) -> tuple[float, float]:
    """Return the coefficient of a single treatment indicator, and its standard error.

    `outcomes` count their event times from the first lead. The periods of the leads are left out.
    """
    times, series = outcomes.event_times, np.array([*outcomes.covariates, outcomes.values])
    sample_log = SampleLog(~np.isnan(series).any(axis=0) & ((times < 0) | (times >= leads)))
    sample_log.drop_units(sample_log.observed.sum(axis=1) < 2, "fewer than two usable periods")
    unit, period = np.nonzero(sample_log.observed)
    dense = _within(np.column_stack([*series[:, unit, period], times[unit, period] >= 0]), unit)
    periods = _indicators(period, period > period.min(), np.ones(len(unit)))[0]
    regressors = sparse.hstack([periods, dense[:, :-2], dense[:, -1:]], format="csr")
    estimates, covariance, kept = _solve(
        regressors, dense[:, -2], unit, outcomes.weights, outcomes.clusters, sample_log
    )
    if kept[-1] != regressors.shape[1] - 1:
        raise IdentificationError("The treatment is collinear with the unit and time effects.")
    return estimates[-1], np.sqrt(max(covariance[-1, -1], 0.0))


def _indicators(keys: Array, used: Array, size: Array) -> tuple[sparse.csr_array, Array]:
    """Return sparse indicators of the keys in the `used` rows, times `size`, and those keys."""
    columns, levels = pd.factorize(keys[used], sort=True)
    pointers = np.concatenate([[0], np.cumsum(used)])
    return sparse.csr_array((size[used], columns, pointers), shape=(len(keys), len(levels))), levels


def _within(columns: Array, unit: Array) -> Array:
    """Subtract each unit's mean from the columns."""
    return columns - sum_by_group(unit, columns)[unit] / np.bincount(unit)[unit, None]


def _solve(
    regressors: sparse.csr_array,
    outcome: Array,
    unit: Array,
    weights: Array,
    clusters: Array | None,
    sample_log: SampleLog,
) -> tuple[Array, Array, list[int]]:
    """Return the estimates, their covariance, and the columns that are not collinear."""
    unit = (np.cumsum(sample_log.kept) - 1)[unit]
    weights, counts = weights[sample_log.kept], np.bincount(unit)
    if clusters is None:
        clusters = np.arange(len(weights))
    else:
        clusters = np.unique(clusters[sample_log.kept], return_inverse=True)[1]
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
    # This is the small-sample factor of Stata and fixest.
    meat *= (len(unit) - 1) / max(len(unit) - len(kept) - 1, 1)
    return estimates, bread @ meat @ bread, kept
