"""Outcomes net of their lags and covariates.

While a unit is untreated, its net outcome is alpha plus the time effect gamma plus the error.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.qmle.averages import slope_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate


class NetOutcomes:
    """The net outcomes, as a function of the coefficients, which are rho_y and the common slopes.

    Arrays are (N, T) and in the user's units. They are NaN where an outcome or one of its lags is
    missing. With `lags=False`, rho_y is held at zero.
    """

    def __init__(self, estimate: QmleEstimate, *, lags: bool = True) -> None:
        self.estimate, design = estimate, estimate.design
        self.sample, self.spec, self.lags = design.sample, design.spec, design.spec.outcome_order
        scales = [design.features.origin_and_scale[name][1] for name in self.spec.common_slopes]
        self._scales = np.r_[np.full(self.lags, float(lags)), design.scale / np.array(scales)]
        self.coefficients: Array = estimate.values[estimate.layout.regression] * self._scales
        periods = np.arange(design.n_periods)
        self.untreated = periods < self.sample.event[:, None] - self.spec.leads

    def covariate_part(self, coefficients: Array) -> Array:
        """Return the covariates' contribution to the outcome in each period."""
        slopes = zip(coefficients[self.lags :], self.spec.common_slopes, strict=True)
        return self._random_part + sum(slope * self.sample.series[x] for slope, x in slopes)

    def values(self, coefficients: Array) -> Array:
        """Return the net outcomes at these coefficients."""
        outcome = self.sample.outcome
        net = outcome - self.covariate_part(coefficients)
        for k, rho in enumerate(coefficients[: self.lags], start=1):
            net[:, k:] -= rho * outcome[:, :-k]
        # The first errors of a moving average have free means, so those periods are left out.
        early = np.arange(outcome.shape[1]) < self.sample.start[:, None] + self.spec.ma_order
        return np.where(early, np.nan, net)

    def time_effects(self, values: Array) -> Array:
        """Return a rough (T,) estimate of gamma. Callers difference out the error that remains."""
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
        """The contribution of the random slopes, each at its mean given the unit's features."""
        design, contribution = self.estimate.design, np.zeros((1, self.sample.outcome.shape[1]))
        if not self.spec.random_slopes:
            return contribution
        means = np.array(
            [slope_outputs(self.estimate).matrix @ x.mean for x in self.estimate.moments]
        )
        features = design.unit_features(np.arange(design.n_units))
        slopes = np.einsum("nkc,nc->kn", means[design.stratum], features)
        for slope, name in zip(slopes, self.spec.random_slopes, strict=True):
            contribution = contribution + slope[:, None] * self.sample.series[name]
        return contribution
