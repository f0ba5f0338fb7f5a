"""A regression of the true total effects on unit characteristics.

A treated unit's outcome less its forecast from before the event is its effect plus noise, and is
not shrunk. The same errors among the untreated show what shocks go with the characteristics, and
those are taken out first. What is left is regressed on the characteristics.
"""

from collections.abc import Iterator

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.errors import IdentificationError
from tvhte.estimators.effects import Linearised
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.innovations import Innovations


class Explanation:
    """`traits` is (N, K), with a constant first. Controls are adjusted by the `shared` columns.

    Attributes:
        counts: (N,) how many of a treated unit's effects enter its mean.
    """

    def __init__(
        self, estimate: QmleEstimate, traits: Array, shared: Array, event_time: int | None
    ) -> None:
        self._model, self._sample = Innovations(estimate), estimate.design.sample
        self._times = range(estimate.design.horizon + 1) if event_time is None else [event_time]
        self._traits, self._shared = np.nan_to_num(traits), np.nan_to_num(traits[:, shared])
        self._usable = ~np.isnan(traits).any(axis=1)
        self._comparable = ~np.isnan(traits[:, shared]).any(axis=1)
        self._dose = np.ones(len(traits)) if self._sample.dose is None else self._sample.dose
        self.counts = np.zeros(len(traits))
        for treated, *_ in self._cells(self._model.coefficients):
            self.counts[treated] += 1
        self._weighted = self._traits * (self._sample.weights * (self.counts > 0))[:, None]
        gram = self._weighted.T @ self._traits
        if np.linalg.matrix_rank(gram, rtol=1e-10) < len(gram) or np.sum(self.counts > 0) <= len(
            gram
        ):
            raise IdentificationError(
                "Among the treated units, these characteristics are constant, collinear or too "
                "many. Drop some."
            )
        self._inverse = np.linalg.inv(gram)

    def linearised(self) -> Linearised:
        coefficients, own = self._model.coefficients, np.zeros(self._traits.shape)
        effects = self._effects(coefficients, own)
        slopes, used = self._slopes(effects), self.counts > 0
        leverage = np.einsum("nk,kl,nl->n", self._weighted, self._inverse, self._traits)
        residuals = used * (effects - self._traits @ slopes) / np.sqrt((1 - leverage).clip(1e-6))
        own = (own + self._traits * residuals[:, None]) @ self._inverse
        # For the degrees of freedom, a unit counts as much as it weighs in each slope's variance.
        counted = used[:, None] * (self._traits @ self._inverse) ** 2
        gradient = self._model.gradient(lambda each: self._slopes(self._effects(each)))
        times = np.full(len(slopes), self._times[0] if len(self._times) == 1 else np.nan)
        return Linearised(slopes, gradient, own.__getitem__, counted.__getitem__, times)

    def _slopes(self, effects: Array) -> Array:
        return self._inverse @ (effects @ self._weighted)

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
                onward = inverse @ (shared[treated].T * portion) @ self._weighted[treated]
                influence[controls] -= errors[controls, None] * (shared[controls] @ onward)
        return effects

    def _cells(self, coefficients: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each cohort's units at an event time, their controls, and all forecast errors."""
        model, sample = self._model, self._sample
        values, rho = model.values(coefficients), coefficients[: model.lags]
        gamma = model.time_effects(values)
        drive = np.broadcast_to(model.drive(coefficients) + gamma, values.shape)
        for date in np.unique(sample.event[sample.treated]).astype(int):
            first = date - model.spec.leads
            seen = ~np.isnan(before := (values - gamma)[:, :first])
            alpha = np.where(
                seen.any(axis=1), ratio(np.nansum(before, axis=1), seen.sum(axis=1)), np.nan
            )
            path = sample.outcome.copy()
            for period in range(model.lags, min(date + self._times[-1] + 1, path.shape[1])):
                forecast = (
                    alpha + drive[:, period] + path[:, period - model.lags : period] @ rho[::-1]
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
