"""The joint sampling error of some statistics, and the intervals and p-values that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import Estimator, ForecastingEstimator, Linearised
from tvhte.inference.sandwich import (
    Z_95,
    cluster_factor,
    cluster_totals,
    critical_value,
    outer_products,
)
from tvhte.inference.small_samples import correction_of

N_DRAWS = 20_000  # The critical value of a band is simulated with this many draws.


@dataclass(frozen=True)
class Errors:
    """The sandwich covariance of n statistics, and the degrees of freedom of each."""

    sandwich: Array  # (n, n)
    df: Array  # (n,) inf if the t statistic is normal, and NaN if a group has only one cluster
    # These are the variances of any parameters that were asked for.
    of_parameters: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def covariance(self) -> Array:
        """The sandwich, with NaN for a statistic that has no standard error."""
        known = np.where(np.isnan(self.df), np.nan, 1.0)
        return self.sandwich * known * known[:, None]

    @property
    def normal_covariance(self) -> Array:
        """The covariance of the normal distribution that has the same 95% intervals."""
        factor = self.critical(0.05) / Z_95
        return self.sandwich * factor * factor[:, None]

    def critical(self, size: float) -> Array:
        return critical_value(self.df, size)

    def p_values(self, values: Array) -> Array:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(ratio(values, np.sqrt(self.sandwich.diagonal()))))

    def band(self, level: float) -> Array:
        """Return the half-widths of a band that covers all the statistics with this probability."""
        from scipy.special import ndtr, ndtri

        scale = np.sqrt(self.sandwich.diagonal())
        used = (scale > 0) & ~np.isnan(self.df)
        correlation = self.sandwich[np.ix_(used, used)] / scale[used] / scale[used, None]
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        draws = root.T @ _normal_draws(len(root)).T
        largest = np.quantile(np.abs(draws, out=draws).max(axis=0, initial=0), level)
        largest = max(largest, Z_95 if level == 0.95 else ndtri((1 + level) / 2))
        return self.critical(float(2 * ndtr(-largest))) * scale

    def table(self, values: Array, index: pd.Index, level: float = 0.95) -> pd.DataFrame:
        """Return the intervals and p-values. Those of every average effect are computed here."""
        half_width = self.critical(1 - level) * self.std_errors
        columns = {"estimate": values, "std_error": self.std_errors}
        columns |= {"lower": values - half_width, "upper": values + half_width}
        return pd.DataFrame({**columns, "p_value": self.p_values(values), "df": self.df}, index)


@lru_cache(maxsize=1)
def _normal_draws(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((N_DRAWS, size))


def errors_of(
    estimator: Estimator,
    statistics: Linearised,
    *,
    corrected: bool = True,
    parameters: Array | None = None,
) -> Errors:
    """Return the statistics' sampling error, from one pass over the units.

    The variances of any `parameters` are computed in the same pass. With `corrected`, the
    correction for few clusters is applied if it is needed.
    """
    outcomes, count, gradient = estimator.outcomes, len(statistics.values), statistics.gradient
    if parameters is not None:
        gradient = np.hstack([gradient, np.arange(len(gradient))[:, None] == parameters])
    correction = correction_of(estimator, statistics) if corrected else None
    forecasts = estimator if isinstance(estimator, ForecastingEstimator) else None

    def influences(source: Estimator, gradient: Array) -> Iterator[tuple[Array, Array]]:
        for units, influence in source.scores(gradient):
            influence[:, :count] += statistics.influence(units)
            yield units, influence

    if correction is None:
        sandwich = outer_products(
            influences(estimator, gradient), outcomes.weights, outcomes.clusters
        )
        sandwich += forecasts.prior_error(gradient) if forecasts else 0.0
        return Errors(sandwich[:count, :count], np.full(count, np.inf), sandwich.diagonal()[count:])

    def totals(source: Estimator, gradient: Array) -> Array:
        return cluster_totals(influences(source, gradient), outcomes.weights, outcomes.cluster)

    # The columns of `terms` are replaced for the statistics that are corrected.
    few, terms = np.flatnonzero(correction.corrected), totals(estimator, gradient)
    whole = noise = (totals(forecasts.within_means, gradient) if forecasts else terms)[:, few]
    if forecasts and statistics.exposure is not None:
        noise = totals(forecasts.within_means, forecasts.of_period_effects(gradient))[:, few]
    correction, kept = correction.with_effects_spread(noise), np.ones(gradient.shape[1])
    if forecasts and statistics.exposure is not None:
        of_prior = forecasts.prior_error(gradient[:, few]).diagonal()
        kept[few] = correction.beyond_noise(noise, whole - noise, of_prior)
    terms *= np.sqrt(cluster_factor(outcomes.clusters))
    terms[:, few] = (noise + kept[few] * (whole - noise)) * np.sqrt(correction.own)
    pooled = noise * np.sqrt(correction.pooled)
    sandwich = terms.T @ terms + (forecasts.prior_error(gradient * kept) if forecasts else 0.0)
    sandwich[np.ix_(few, few)] += pooled.T @ pooled
    df = np.full(count, np.inf)
    df[few] = correction.df(noise)
    return Errors(sandwich[:count, :count], df, sandwich.diagonal()[count:])
