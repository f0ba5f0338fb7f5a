"""A level's forecasts, and the covariance of their innovations. Equation (2)."""

from dataclasses import dataclass, replace
from functools import partial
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
    variances: Array  # (T, strata) Delta of (2a), for a treated row's innovations
    innovations: Array  # (T, N) the controls' standardised innovations, with 0 where there is none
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
            clusters=None,  # so that one row is held out at a time
        )
        given_first = None if model is None else model - np.outer(model[0], model[0]) / model[0, 0]
        run = partial(forecast, leads=level.leads, kernel=given_first, fit_df=True)
        forecasts = run(sample)
        design, variances = forecasts.design, forecasts.fit.variances
        is_control = design.by_unit(design.patterns.controls)
        counts = np.array([design.strata.total(1.0 * flags) for flags in is_control])
        totals = counts.sum(axis=1, keepdims=True)
        innovations = _standardised(forecasts)
        innovations *= design.strata.to_units(
            np.sqrt(ratio(_mean_factor(totals - 1), _mean_factor(counts - 1)))
        )
        # A control that is alone in its stratum has no error there, so it is compared with the
        # controls of all strata.
        if (alone := (counts == 1) & (totals > 1)).any():
            across = run(replace(sample, strata=None))
            flags = design.strata.to_units(alone)
            np.copyto(innovations, _standardised(across), where=flags)
            df = (counts - 1).clip(0).sum(axis=1)
            variances = _combined(variances, df, across.fit.variances, alone.sum(axis=1))
        variances = variances[:, None] * _mean_factor(counts) / _mean_factor(totals)
        root = np.linalg.cholesky(_student_covariance(forecasts, innovations))
        return cls(level, forecasts, variances, innovations, root)


def _standardised(forecasts: ForecastFit) -> Array:
    """Return the (T, N) leave-one-out innovations over their standard deviation, or 0 if none."""
    fit = forecasts.fit
    values = forecasts.design.by_unit(np.sqrt(fit.reliability / fit.variances[:, None]))
    values *= forecasts.held_out
    return values


def _mean_factor(counts: Array) -> Array:
    """Return the factor by which subtracting the mean of so many controls raises a variance."""
    return 1 + 1 / counts.clip(1)


def _combined(within: Array, df: Array, across: Array, n_alone: Array) -> Array:
    """Return the (T,) variances (2b), from those within strata and those across them."""
    predicted = across * np.exp(ratio(df @ np.log(within / across), df.sum()))
    return within + ratio(n_alone, df + n_alone) * (predicted - within)


def untreated_mean(values: Array, untreated: Array) -> float:
    return float(np.where(untreated, values, 0.0).sum() / max(untreated.sum(), 1))


def _student_covariance(forecasts: ForecastFit, innovations: Array) -> Array:
    """Return C of (2), the scale matrix of a multivariate t fitted to the controls' innovations.

    The regressions make the innovations uncorrelated on average, but a few noisy rows can dominate
    that average. The likelihood (3) gives those rows little weight, so it needs the covariance
    among the others.
    """
    design, rows = forecasts.design, spread_evenly(len(forecasts.sample.weights), MAX_ROWS)
    innovations, weights = innovations.take(rows, axis=1), forecasts.sample.weights[rows]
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
