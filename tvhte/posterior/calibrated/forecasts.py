"""A level's forecasts, and the covariance of their innovations. Equation (2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.estimators.forecast.estimation import ForecastFit, forecast
from tvhte.estimators.forecast.weights import student_variance
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.levels import Level
from tvhte.sample.outcomes import Outcomes

MAX_ROWS = 50_000  # rows from which the covariance C is estimated


@dataclass(frozen=True)
class LevelForecasts:
    """The forecasts of a level's untreated outcomes."""

    level: Level
    forecasts: ForecastFit
    root: Array  # (T, T) the Cholesky factor of C, the standardised innovations' covariance

    @classmethod
    def of(cls, level: Level, weights: Array | None = None) -> Self:
        """Run the forecast estimator's regressions, with the first outcome as a further regressor.

        That frees the slopes on the earlier outcomes from having to sum to one.
        """
        sample, model = level.sample, level.model
        traits = _first_outcomes(level), *sample.traits.values()
        sample = replace(
            sample,
            traits={str(number): values for number, values in enumerate(traits)},
            weights=np.ones(len(level.last)) if weights is None else weights,
        )
        given_first = None if model is None else model - np.outer(model[0], model[0]) / model[0, 0]
        forecasts = forecast(sample, level.leads, given_first, fit_df=True)
        return cls(level, forecasts, np.linalg.cholesky(_student_covariance(forecasts)))


def standardised(forecasts: ForecastFit, rows: Array | slice = slice(None)) -> Array:
    """Return the (T, rows) standardised leave-one-out innovations, with 0 where there is none."""
    fit, patterns = forecasts.fit, forecasts.design.patterns.units.codes[rows]
    values = np.sqrt(fit.reliability / fit.variances[:, None]).take(patterns, axis=1)
    values *= forecasts.held_out[:, rows]
    return values


def untreated_mean(values: Array, untreated: Array) -> float:
    return float(np.where(untreated, values, 0.0).sum() / max(untreated.sum(), 1))


def _student_covariance(forecasts: ForecastFit) -> Array:
    """Return C of (2), the scale matrix of a multivariate t fitted to the controls' innovations.

    The regressions make the innovations uncorrelated on average, but a few noisy rows can dominate
    that average. The likelihood (3) gives those rows little weight, so it needs the covariance
    among the others.
    """
    design, rows = forecasts.design, spread_evenly(len(forecasts.sample.weights), MAX_ROWS)
    innovations, weights = standardised(forecasts, rows), forecasts.sample.weights[rows]
    observed = design.patterns.controls[:, design.patterns.units.codes[rows]] * 1.0
    counts, identity = observed @ weights, np.eye(len(observed))
    covariance = identity
    prior = constants.COVARIANCE_PRIOR_WEIGHT * len(observed) ** 2
    for _ in range(5):
        squares = (np.linalg.solve(np.linalg.cholesky(covariance), innovations) ** 2).sum(axis=0)
        weighted = innovations * (weights / student_variance(squares, observed.sum(axis=0)))
        products = weighted @ innovations.T
        products *= ratio(counts.sum(), np.trace(products))
        covariance = (products + prior * identity) / np.sqrt(
            np.outer(counts + prior, counts + prior)
        )
    return covariance


def _first_outcomes(level: Level) -> Array:
    """Return each row's first untreated outcome, minus the mean of the untreated in that period."""
    sample, first = level.sample, np.full(len(level.last), np.nan)
    for column, times in zip(sample.outcome.T, Outcomes.of(sample).event_times.T, strict=True):
        untreated = (times < -level.leads) & ~np.isnan(column)
        centred = column - untreated_mean(column, untreated)
        np.copyto(first, centred, where=untreated & np.isnan(first))
        if not np.isnan(first).any():
            break
    return np.nan_to_num(first)
