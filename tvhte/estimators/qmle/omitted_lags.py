"""Whether the covariates need lags, as the outcome has.

If y = beta x + noise, and the noise has persistence rho, then

    y_t = rho y_t-1 + beta x_t - rho beta x_t-1 + innovation.

A model without the last covariate term carries x's effect on into later periods, and takes what it
then misses for an effect of the event.
"""

from dataclasses import replace

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly, sum_by_group
from tvhte.errors import IdentificationError
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.estimation import QmleEstimate, estimate
from tvhte.estimators.qmle.innovations import Innovations
from tvhte.sample.categories import lag_name, lagged

MAX_SCREENED = 5000
CRITICAL = 2.58  # a test at 1%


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
    """The sample must stay the same, so the present value stands in for a lag that is blank."""
    earlier = lagged(values, lag)
    return np.where(np.isnan(earlier), values, earlier)


def _predictive(result: QmleEstimate, lags: dict[str, Array]) -> list[str]:
    """Regress changes in the innovations on those in each lag, given the covariates.

    Changes remove alpha, and demeaning within cohorts removes time effects and mean effects.
    """
    design, model = result.design, Innovations(result)
    units = spread_evenly(design.n_units, MAX_SCREENED)
    columns = [model.values(model.coefficients), *lags.values(), *design.sample.series.values()]
    changes = np.diff([each[units] for each in columns], axis=2)
    seen, cohort = ~np.isnan(changes).any(axis=0), design.cohort[units]
    changes, counts = np.where(seen, changes, 0.0), sum_by_group(cohort, seen)
    for each in changes:
        each -= seen * ratio(sum_by_group(cohort, each), counts)[cohort]
    changes = changes.reshape(len(columns), -1)
    changes = ratio(changes, np.linalg.norm(changes, axis=1, keepdims=True))
    tested, given = np.split(changes, [1 + len(lags)])
    innovations, *residuals = tested - np.linalg.lstsq(given.T, tested.T)[0].T @ given
    names = []
    for name, residual in zip(lags, residuals, strict=True):
        scores = (innovations * residual).reshape(seen.shape).sum(axis=1)
        if residual @ residual > 1e-10 and abs(scores.sum()) > CRITICAL * np.linalg.norm(scores):
            names.append(name)
    return names
