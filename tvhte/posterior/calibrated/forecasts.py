"""A level's forecasts, and the covariance of their innovations. Equation (2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.estimators.forecast.estimation import Forecasts, forecast
from tvhte.estimators.forecast.weights import student_variance
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.levels import Level
from tvhte.sample.outcomes import Outcomes

MAX_ROWS = 50_000  # that the covariance is estimated from


@dataclass(frozen=True)
class LevelForecasts:
    level: Level
    forecasts: Forecasts
    root: Array  # (T, T) the Cholesky factor of C, for innovations over their standard deviations

    @classmethod
    def of(cls, level: Level, weights: Array | None = None) -> Self:
        """With the first outcome as a trait, the slopes on the earlier ones need not sum to one."""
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


def standardised(forecasts: Forecasts, rows: Array | slice = slice(None)) -> Array:
    """Return (T, rows) the held-out innovations over their standard deviations; else 0."""
    fit, patterns = forecasts.fit, forecasts.design.patterns.units.codes[rows]
    values = np.sqrt(fit.reliability / fit.variances[:, None]).take(patterns, axis=1)
    values *= forecasts.held_out[:, rows]
    return values


def untreated_mean(values: Array, untreated: Array) -> float:
    return float(np.where(untreated, values, 0.0).sum() / max(untreated.sum(), 1))


def _student_covariance(forecasts: Forecasts) -> Array:
    """The regressions leave the innovations white on average, which a few noisy rows decide.

    The likelihood discounts those rows, so it needs the covariance among the others.
    """
    design, rows = forecasts.design, spread_evenly(len(forecasts.sample.weights), MAX_ROWS)
    innovations, weights = standardised(forecasts, rows), forecasts.sample.weights[rows]
    seen = design.patterns.controls[:, design.patterns.units.codes[rows]] * 1.0
    counts, identity = seen @ weights, np.eye(len(seen))
    covariance, prior = (
        identity,
        constants.COVARIANCE_COUNT * len(seen) ** 2,
    )
    for _ in range(5):
        squares = (np.linalg.solve(np.linalg.cholesky(covariance), innovations) ** 2).sum(axis=0)
        weighted = innovations * (weights / student_variance(squares, seen.sum(axis=0)))
        products = weighted @ innovations.T
        products *= ratio(counts.sum(), np.trace(products))
        covariance = (products + prior * identity) / np.sqrt(
            np.outer(counts + prior, counts + prior)
        )
    return covariance


def _first_outcomes(level: Level) -> Array:
    """Return each row's first untreated outcome, less the mean of the untreated in that period."""
    sample, first = level.sample, np.full(len(level.last), np.nan)
    for column, times in zip(sample.outcome.T, Outcomes.of(sample).event_times.T, strict=True):
        untreated = (times < -level.leads) & ~np.isnan(column)
        centred = column - untreated_mean(column, untreated)
        np.copyto(first, centred, where=untreated & np.isnan(first))
        if not np.isnan(first).any():
            break
    return np.nan_to_num(first)
