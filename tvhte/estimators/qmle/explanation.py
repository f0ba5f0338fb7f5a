"""A regression of the true total effects on unit characteristics.

A treated unit's outcome minus its forecast from before the event equals its effect plus noise.
Unlike a posterior mean, that is not shrunk, so it can serve as the dependent variable. The
untreated units' forecast errors show which shocks are associated with the characteristics. Those
shocks are removed first, and the remainder is regressed on the characteristics.
"""

from collections.abc import Iterator

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import Linearised
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.net_outcomes import NetOutcomes
from tvhte.estimators.trait_regression import TraitRegression


class EffectRegression:
    """The regression on `traits`, which is (N, K) with a constant first.

    Only its `shared` columns, which the untreated units have too, are used to remove the shocks.

    Attributes:
        counts: (N,) The number of a treated unit's effects that enter its mean.
    """

    def __init__(
        self, estimate: QmleEstimate, traits: Array, shared: Array, event_time: int | None
    ) -> None:
        self._model, self._sample = NetOutcomes(estimate), estimate.design.sample
        self._times = range(estimate.design.horizon + 1) if event_time is None else [event_time]
        self._traits, self._shared = np.nan_to_num(traits), np.nan_to_num(traits[:, shared])
        self._usable = ~np.isnan(traits).any(axis=1)
        self._comparable = ~np.isnan(traits[:, shared]).any(axis=1)
        self._dose = np.ones(len(traits)) if self._sample.dose is None else self._sample.dose
        self.counts = np.zeros(len(traits))
        for treated, *_ in self._cells(self._model.coefficients):
            self.counts[treated] += 1
        self.regression = TraitRegression(self._traits, self._sample.weights, self.counts > 0)

    def linearised(self) -> Linearised:
        loadings, control_influence = self.regression.loadings, np.zeros(self._traits.shape)
        effects = self._effects(self._model.coefficients, control_influence)
        gradient = self._model.gradient(lambda values: self._effects(values) @ loadings)
        event_time = self._times[0] if len(self._times) == 1 else None
        return self.regression.linearised(effects, gradient, event_time, control_influence)

    def _effects(self, coefficients: Array, influence: Array | None = None) -> Array:
        """Return each unit's noisy mean effect, and add the controls' part to `influence`."""
        effects, shared, weights = np.zeros(len(self.counts)), self._shared, self._sample.weights
        for treated, controls, errors in self._cells(coefficients):
            portion = 1 / (self._dose[treated] * self.counts[treated])
            weighted = shared[controls].T * weights[controls]
            inverse = np.linalg.pinv(weighted @ shared[controls], 1e-10, hermitian=True)
            errors = errors - shared @ (inverse @ (weighted @ errors[controls]))
            effects[treated] += portion * errors[treated]
            if influence is not None:
                to_slopes = (
                    inverse @ (shared[treated].T * portion) @ self.regression.loadings[treated]
                )
                influence[controls] -= errors[controls, None] * (shared[controls] @ to_slopes)
        return effects

    def _cells(self, coefficients: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each cohort's units at an event time, their controls, and all forecast errors."""
        model, sample = self._model, self._sample
        values, rho = model.values(coefficients), coefficients[: model.lags]
        gamma = model.time_effects(values)
        exogenous_part = np.broadcast_to(model.covariate_part(coefficients) + gamma, values.shape)
        for date in np.unique(sample.event[sample.treated]).astype(int):
            first = date - model.spec.leads
            observed = ~np.isnan(before := (values - gamma)[:, :first])
            alpha = np.where(
                observed.any(axis=1), ratio(np.nansum(before, axis=1), observed.sum(axis=1)), np.nan
            )
            path = sample.outcome.copy()
            for period in range(model.lags, min(date + self._times[-1] + 1, path.shape[1])):
                forecast = (
                    alpha
                    + exogenous_part[:, period]
                    + path[:, period - model.lags : period] @ rho[::-1]
                )
                known = (period < first) & ~np.isnan(path[:, period])
                path[:, period] = np.where(known, path[:, period], forecast)
                if period - date in self._times:
                    errors = sample.outcome[:, period] - forecast
                    present = ~np.isnan(errors)
                    controls = (
                        present
                        & self._comparable
                        & model.untreated[:, period]
                        & sample.time_effects
                    )
                    treated = present & self._usable & (sample.event == date)
                    if treated.any() and (controls.any() or not sample.time_effects):
                        yield (
                            np.flatnonzero(treated),
                            np.flatnonzero(controls),
                            np.nan_to_num(errors),
                        )
