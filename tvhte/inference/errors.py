"""The joint sampling error of some statistics, and the intervals and p-values that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import Estimator, Linearised, ShrinkageEstimator
from tvhte.inference.sandwich import Z_95, outer_products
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
    def covariance(self) -> Array:
        """The sandwich, scaled so that 1.96 standard errors give the 95% t interval."""
        factor = self.critical(0.05) / Z_95
        return self.sandwich * factor * factor[:, None]

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def critical(self, size: float) -> Array:
        """Return each statistic's two-sided critical value for a test of this size."""
        from scipy.special import ndtri, stdtrit

        normal = Z_95 if size == 0.05 else ndtri(1 - size / 2)
        return np.where(np.isinf(self.df), normal, stdtrit(self.df, 1 - size / 2))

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
        half_width = Z_95 * self.std_errors
        if level != 0.95:
            half_width = self.critical(1 - level) * np.sqrt(self.sandwich.diagonal())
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

    def influences() -> Iterator[tuple[Array, Array]]:
        for units, influence in estimator.scores(gradient):
            influence[:, :count] += statistics.influence(units)
            if correction is not None:
                influence[:, :count] *= correction.factors[correction.row[outcomes.cluster[units]]]
            yield units, influence

    sandwich = outer_products(influences(), outcomes.weights, outcomes.clusters)
    df = np.full(count, np.inf) if correction is None else correction.df
    if correction is not None:
        sandwich[:count, :count] += correction.added
    if isinstance(estimator, ShrinkageEstimator):
        sandwich += estimator.prior_error(gradient)
    return Errors(sandwich[:count, :count], df, sandwich.diagonal()[count:])
