"""Outcomes net of their lags and covariates: while a unit is untreated, alpha + gamma + noise."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.qmle.averages import slope_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate


class Innovations:
    """Arrays are (N, T), in the user's units, and NaN where a value or its lags are missing.

    `coefficients` are rho_y and then the common slopes. Without `lags`, rho_y is held at zero.
    """

    def __init__(self, estimate: QmleEstimate, *, lags: bool = True) -> None:
        self.estimate, design = estimate, estimate.design
        self.sample, self.spec, self.lags = design.sample, design.spec, design.spec.outcome_order
        spreads = [design.features.units_of[name][1] for name in self.spec.common_slopes]
        self._scales = np.r_[np.full(self.lags, float(lags)), design.scale / np.array(spreads)]
        self.coefficients: Array = estimate.values[estimate.layout.regression] * self._scales
        periods = np.arange(design.n_periods)
        self.untreated = periods < self.sample.event[:, None] - self.spec.leads

    def drive(self, coefficients: Array) -> Array:
        """Return what the covariates add in each period."""
        slopes = zip(coefficients[self.lags :], self.spec.common_slopes, strict=True)
        return self._random_part + sum(slope * self.sample.series[x] for slope, x in slopes)

    def values(self, coefficients: Array) -> Array:
        outcome = self.sample.outcome
        net = outcome - self.drive(coefficients)
        for k, rho in enumerate(coefficients[: self.lags], start=1):
            net[:, k:] -= rho * outcome[:, :-k]
        # The first errors of a moving average have free means.
        early = np.arange(outcome.shape[1]) < self.sample.start[:, None] + self.spec.ma_order
        return np.where(early, np.nan, net)

    def time_effects(self, values: Array) -> Array:
        """Return (T,) a rough path of gamma. Those who use it remove what is left in other ways."""
        if not self.sample.time_effects:
            return np.zeros(values.shape[1])
        changes = np.diff(values, axis=1, prepend=np.nan)
        weights = self.sample.weights[:, None] * (self.untreated & ~np.isnan(changes))
        return np.cumsum(ratio((weights * np.nan_to_num(changes)).sum(axis=0), weights.sum(axis=0)))

    def gradient(self, statistics: Callable[[Array], Array]) -> Array:
        """Return the (parameters, n) derivatives of a smooth function of the coefficients."""
        layout, base, step = self.estimate.layout, statistics(self.coefficients), 1e-6
        gradient = np.zeros((layout.size, len(base)))
        for index, change in zip(layout.regression, np.diag(step * self._scales), strict=True):
            gradient[index] = (statistics(self.coefficients + change) - base) / step
        return gradient

    @cached_property
    def _random_part(self) -> Array:
        """Each random slope enters with its mean given the unit's features."""
        design, found = self.estimate.design, np.zeros((1, self.sample.outcome.shape[1]))
        if not self.spec.random_slopes:
            return found
        means = np.array(
            [slope_outputs(self.estimate).matrix @ x.mean for x in self.estimate.moments]
        )
        features = design.unit_features(np.arange(design.n_units))
        slopes = np.einsum("nkc,nc->kn", means[design.stratum], features)
        for slope, name in zip(slopes, self.spec.random_slopes, strict=True):
            found = found + slope[:, None] * self.sample.series[name]
        return found
