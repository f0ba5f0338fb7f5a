"""A check of whether the covariates need lags, because the outcome has them.

If y = beta x + noise, and the noise has persistence rho, then

    y_t = rho y_t-1 + beta x_t - rho beta x_t-1 + innovation.

A model without the lag of x carries the effect of x on into later periods, and attributes the
resulting error to the event.
"""

from dataclasses import replace

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly, sum_by_group
from tvhte.errors import IdentificationError
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.estimation import QmleEstimate, estimate
from tvhte.estimators.qmle.net_outcomes import NetOutcomes
from tvhte.sample.categories import lag_name, lagged

MAX_SCREENED = 5000
CRITICAL = 2.58  # This is the two-sided critical value at 1%.


def refitted_with_lags(result: QmleEstimate) -> tuple[list[str], QmleEstimate] | None:
    """Return the covariates whose lags predict the innovations, and the fit with those lags."""
    sample, spec = result.design.sample, result.design.spec
    candidates = {
        lag_name(name, lag): (name, lag)
        for name in spec.time_varying
        for lag in range(1, 1 + spec.outcome_order)
        if name not in sample.lags and lag_name(name, lag) not in sample.series
    }
    if not candidates:
        return None
    series = {key: _lag_or_present(sample.series[name], k) for key, (name, k) in candidates.items()}
    lags = {key: candidates[key] for key in _predictive(result, series)}
    if not lags:
        return None
    series = sample.series | {key: series[key] for key in lags}
    try:
        design = Design(
            replace(sample, series=series, lags=sample.lags | lags), spec.with_lags(lags)
        )
        refit = estimate(design)
    except IdentificationError:
        return None
    names = [
        x for x, columns in sample.indicators.items() for of, _ in lags.values() if of in columns
    ]
    return (list(dict.fromkeys(names)), refit) if refit.optimum.converged else None


def _lag_or_present(values: Array, lag: int) -> Array:
    """Return the lag, or the current value where it is missing, so that no observation is lost."""
    earlier = lagged(values, lag)
    return np.where(np.isnan(earlier), values, earlier)


def _predictive(result: QmleEstimate, lags: dict[str, Array]) -> list[str]:
    """Return the names of the lags that predict the net outcomes, given the covariates.

    The regression is in first differences, which remove alpha. Demeaning within cohorts and periods
    removes the time effects and the mean treatment effects.
    """
    design, model = result.design, NetOutcomes(result)
    units = spread_evenly(design.n_units, MAX_SCREENED)
    columns = [model.values(model.coefficients), *lags.values(), *design.sample.series.values()]
    changes = np.diff([column[units] for column in columns], axis=2)
    observed, cohort = ~np.isnan(changes).any(axis=0), design.cohort[units]
    changes, counts = np.where(observed, changes, 0.0), sum_by_group(cohort, observed)
    for change in changes:
        change -= observed * ratio(sum_by_group(cohort, change), counts)[cohort]
    changes = changes.reshape(len(columns), -1)
    changes = ratio(changes, np.linalg.norm(changes, axis=1, keepdims=True))
    tested, given = np.split(changes, [1 + len(lags)])
    innovations, *residuals = tested - np.linalg.lstsq(given.T, tested.T)[0].T @ given
    names = []
    for name, residual in zip(lags, residuals, strict=True):
        scores = (innovations * residual).reshape(observed.shape).sum(axis=1)
        if residual @ residual > 1e-10 and abs(scores.sum()) > CRITICAL * np.linalg.norm(scores):
            names.append(name)
    return names
