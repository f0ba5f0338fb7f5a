"""The two-way fixed effects (TWFE) event-study regression.

It always has unit effects, and has time effects if they are identified. In a comparison with a fit
that has strata, each stratum has its own time effects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from tvhte.arrays import Array, sum_by_group
from tvhte.errors import IdentificationError, listing
from tvhte.estimators.collinearity import redundant_columns
from tvhte.estimators.fixed_effects import FixedEffects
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
    # This returns the (N, T) weights of the panel's outcomes in the coefficient of an event time.
    outcome_weights: Callable[[int], Array]


@dataclass(frozen=True)
class LeastSquares:
    """The coefficients of the regressors that are not collinear, which `kept` lists."""

    estimates: Array
    covariance: Array
    kept: list[int]
    outcome_weights: Callable[[int], Array]  # (N, T) weights of the outcomes in one coefficient


def regress(
    panel: Panel, outcome: str, event: Any, spec: Specification, strata: Array | None = None
) -> TwfeRegression:
    """Fit the event study by weighted least squares within units, with clustered errors.

    `strata` holds a code for each of the panel's units.
    """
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
    dense = _within(
        np.column_stack([column[unit, period] for column in (*series.values(), values)]), unit
    )
    # The earliest event time comes last, so that it is the one dropped for collinearity when there
    # are no never-treated units.
    regressors = sparse.hstack([dummies[:, ::-1], dense[:, :-1]], format="csr")
    names: list[Any] = [*event_times[::-1].astype(int).tolist(), *series]

    stratum = np.zeros(len(weights), dtype=np.intp) if strata is None else strata
    fitted = _solve(
        regressors, dense[:, -1], sample_log, weights, clusters, stratum if time_effects else None
    )
    estimates, covariance, kept = fitted.estimates, fitted.covariance, fitted.kept
    lost = [name for k, name in enumerate(names) if k not in kept]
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
        outcome_weights=lambda time: fitted.outcome_weights(position[time]),
    )


def static_regression(outcomes: Outcomes, leads: int) -> tuple[float, float, Array]:
    """Return a single treatment indicator's coefficient, its error, and the outcomes' weights.

    `outcomes` count their event times from the first lead. The periods of the leads are left out.
    """
    times, series = outcomes.event_times, np.array([*outcomes.covariates, outcomes.values])
    sample_log = SampleLog(~np.isnan(series).any(axis=0) & ((times < 0) | (times >= leads)))
    sample_log.drop_units(sample_log.observed.sum(axis=1) < 2, "fewer than two usable periods")
    unit, period = np.nonzero(sample_log.observed)
    dense = _within(np.column_stack([*series[:, unit, period], times[unit, period] >= 0]), unit)
    regressors = sparse.csr_array(np.delete(dense, -2, axis=1))
    fitted = _solve(
        regressors, dense[:, -2], sample_log, outcomes.weights, outcomes.clusters, outcomes.stratum
    )
    if regressors.shape[1] - 1 not in fitted.kept:
        raise IdentificationError("The treatment is collinear with the unit and time effects.")
    error = np.sqrt(max(fitted.covariance[-1, -1], 0.0))
    return fitted.estimates[-1], error, fitted.outcome_weights(-1)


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
    sample_log: SampleLog,
    weights: Array,
    clusters: Array | None,
    stratum: Array | None,
) -> LeastSquares:
    """Regress on these columns, unit effects and, unless `stratum` is None, period effects.

    The rows are the cells that `sample_log` keeps. The period effects are partialled out of the
    cross products, by Frisch and Waugh's theorem, so that the regressors stay sparse.
    """
    cells, weights = sample_log.observed[sample_log.kept], weights[sample_log.kept]
    (unit, period), counts, n_periods = np.nonzero(cells), cells.sum(axis=1), cells.shape[1]
    if clusters is None:
        clusters = np.arange(len(weights))
    else:
        clusters = np.unique(clusters[sample_log.kept], return_inverse=True)[1]
    if clusters.max() == 0:
        raise IdentificationError("Standard errors need two clusters or more. Cluster more finely.")
    if stratum is None:  # There is only a constant, which the unit effects absorb.
        effect, inverse = np.zeros_like(period), np.zeros((1, 1, 1))
    else:
        stratum = np.unique(stratum[sample_log.kept], return_inverse=True)[1]
        effect = stratum[unit] * n_periods + period
        inverse = FixedEffects(cells, weights, stratum).inverse
    ones, rows = np.ones(len(unit)), np.arange(len(unit) + 1)
    dummies = sparse.csr_array((ones, effect, rows), shape=(len(unit), inverse[..., 0].size))
    by_unit = sparse.csr_array((ones, rows[:-1], np.r_[0, counts.cumsum()]))

    def products(left: sparse.csr_array, right: sparse.csr_array) -> Array:
        """Return the weighted cross products of the columns, net of their means within units."""
        between = (by_unit @ left).T @ ((by_unit @ right) * (weights / counts)[:, None])
        return (left.T @ (right * weights[unit, None]) - between).toarray()

    def period_effects(moments: Array) -> Array:
        return (inverse @ moments.reshape(*inverse.shape[:2], -1)).reshape(moments.shape)

    moments = products(dummies, regressors)
    explained = period_effects(moments)  # the coefficients of each regressor on the dummies
    raw = np.sqrt(regressors.power(2).T @ weights[unit])
    raw += raw == 0
    gram = (products(regressors, regressors) - moments.T @ explained) / raw / raw[:, None]
    varying = np.flatnonzero(gram.diagonal() > 1e-10)
    dropped = redundant_columns(gram, varying) if len(varying) else {}
    kept = [int(k) for k in varying if k not in dropped]
    regressors, explained = regressors[:, kept], explained[:, kept]
    bread = np.linalg.inv(gram[np.ix_(kept, kept)]) / raw[kept] / raw[kept, None]

    def net(coefficients: Array) -> Array:
        """Return a combination of the regressors, net of the fixed effects."""
        combined = regressors @ coefficients - (explained @ coefficients)[effect]
        return _within(combined[:, None], unit)[:, 0]

    def outcome_weights(column: int) -> Array:
        found = np.zeros(sample_log.observed.shape)
        found[sample_log.observed] = weights[unit] * net(bread[column])
        return found

    fitted = period_effects(dummies.T @ (weights[unit] * outcome))[effect]
    outcome = _within((outcome - fitted)[:, None], unit)[:, 0]
    estimates = bread @ (regressors.T @ (weights[unit] * outcome))
    by_residuals = sparse.csr_array(by_unit * (outcome - net(estimates)))
    scores = (by_residuals @ regressors).toarray() - (by_residuals @ dummies) @ explained
    meat = outer_products([(np.arange(len(weights)), scores)], weights, clusters)
    # This is the small-sample factor of Stata and fixest.
    meat *= (len(unit) - 1) / max(len(unit) - len(kept) - len(np.unique(effect)), 1)
    return LeastSquares(estimates, bread @ meat @ bread, kept, outcome_weights)
