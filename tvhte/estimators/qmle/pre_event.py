"""The pre-event estimates of the paper's model. They use the fit, and do not affect it.

Before the event, the model implies that a cohort's net outcomes change as those of the
not-yet-treated and never-treated units do. We pass the excess changes through the outcome's lags.
That gives the cohort's departure from the path which the model draws through its first and last
pre-event outcomes. With no lagged outcome, this is the usual difference-in-differences, with the
last untreated period as the base.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, lag_polynomial
from tvhte.estimators.effects import EffectPath, path_of
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.net_outcomes import NetOutcomes


@dataclass(frozen=True)
class _Cohort:
    """A treated cohort, its control group, and the pre-event periods in which they are compared."""

    date: int
    periods: Array  # the periods with a first difference, up to the last untreated one
    treated: Array  # (N,) flags
    controls: Array
    mass: Array  # (periods,) weight of the treated units whose series reach back to each estimate
    dose: float  # the treated units' mean absolute dose


class PreEventEstimates:
    """The pre-event estimates of the treated `units`. With `lags=False`, rho_y is held at zero.

    With doses, an estimate is the mean of sign(dose) x departure, divided by the mean of |dose|.
    """

    def __init__(self, estimate: QmleEstimate, units: Array, *, lags: bool = True) -> None:
        self._estimate, self._model = estimate, NetOutcomes(estimate, lags=lags)
        self._sample = sample = estimate.design.sample
        self._sign = np.ones(len(units)) if sample.dose is None else np.sign(sample.dose)
        self._observed = ~np.isnan(self._changes(self._model.coefficients)) & self._model.untreated
        cohorts = (self._cohort(int(date), units) for date in np.unique(sample.event[units]))
        self._cohorts = [cohort for cohort in cohorts if len(cohort.periods)]
        self._length = max((len(cohort.periods) for cohort in self._cohorts), default=0)
        self._mass = sum((self._padded(x.mass) for x in self._cohorts), np.zeros(self._length))

    def path(self) -> EffectPath:
        """Return the estimates, with the influence of the treated units and of their controls."""
        model, sample, coefficients = self._model, self._sample, self._model.coefficients
        values = self._values(coefficients)
        changes = np.where(self._observed, self._changes(coefficients), 0.0)
        influence, counted = np.zeros((2, len(changes), self._length))
        for cohort in self._cohorts:
            matrix = self._map(cohort, coefficients[: model.lags])
            treated, controls = np.flatnonzero(cohort.treated), np.flatnonzero(cohort.controls)
            excess, mean_sign, control_changes = self._excess(cohort, changes)
            cells = np.ix_(treated, cohort.periods)
            signed = self._sign[treated, None] * (changes[cells] - control_changes)
            influence[treated] += self._shares(treated, cohort) * (signed - excess) @ matrix.T
            if len(controls):
                residuals = changes[np.ix_(controls, cohort.periods)] - control_changes
                control_terms = self._shares(controls, cohort) * residuals * mean_sign
                influence[controls] -= control_terms @ matrix.T
            # The cohorts' shares are estimated too, which adds a term to the influence.
            columns = slice(self._length - len(cohort.periods), None)
            counted[treated, columns] = sample.start[treated, None] < cohort.periods
            cohort_values = (matrix @ excess)[columns] * self._mass[columns] / cohort.mass
            influence[treated, columns] += (
                counted[treated, columns] * (cohort_values - values[columns]) / self._mass[columns]
            )
        event_times = np.arange(-self._length, 0) - 1 - model.spec.leads
        gradient = model.gradient(self._values)
        outcomes, exposure = self._estimate.outcomes, self._sign if sample.dose is None else None
        return path_of(outcomes, event_times, values, gradient, influence, counted, exposure)

    def _cohort(self, date: int, units: Array) -> _Cohort:
        """Return a cohort, with its last unbroken run of pre-event periods that can be compared."""
        sample = self._sample
        treated, controls = units & (sample.event == date), sample.event > date
        controls &= sample.time_effects
        usable = self._observed[treated].any(axis=0)
        if sample.time_effects:
            usable &= self._observed[controls].any(axis=0)
        stop = date - self._estimate.design.spec.leads
        periods = np.arange(np.flatnonzero(~usable[:stop]).max(initial=0) + 1, stop)
        has_entered, weights = sample.start[treated, None] < periods, sample.weights[treated]
        dose = 1.0
        if sample.dose is not None:
            dose = np.average(np.abs(sample.dose[treated]), weights=weights)
        return _Cohort(date, periods, treated, controls, weights @ has_entered, dose)

    def _changes(self, coefficients: Array) -> Array:
        return np.diff(self._model.values(coefficients), axis=1, prepend=np.nan)

    def _shares(self, units: Array, cohort: _Cohort) -> Array:
        """Return each unit's share in each period's mean change, before weighting."""
        observed = self._observed[np.ix_(units, cohort.periods)]
        return observed / (self._sample.weights[units] @ observed)

    def _excess(self, cohort: _Cohort, changes: Array) -> tuple[Array, Array, Array]:
        """Return the cohort's excess changes, its mean sign, and the controls' mean changes."""
        weights, periods = self._sample.weights, cohort.periods
        control_changes = np.zeros(len(periods))
        if cohort.controls.any():
            controls = weights * cohort.controls
            control_changes = (controls @ changes)[periods] / (controls @ self._observed)[periods]
        treated = weights * cohort.treated
        mass, signed = (treated @ self._observed)[periods], treated * self._sign
        mean_sign = (signed @ self._observed)[periods] / mass
        return (
            (signed @ changes)[periods] / mass - mean_sign * control_changes,
            mean_sign,
            control_changes,
        )

    def _map(self, cohort: _Cohort, rho: Array) -> Array:
        """Return the (n, periods) map from a cohort's excess changes to the pre-event estimates."""
        size = len(cohort.periods)
        impulse_response = np.linalg.inv(lag_polynomial(np.r_[1, -rho], size + 1))
        path, level = impulse_response @ np.tri(size + 1, size, -1), impulse_response.sum(axis=1)
        # We choose alpha so that the departure is zero in the last untreated period.
        path = path[:-1] - np.outer(level[:-1], path[-1]) / level[-1]
        shares = cohort.mass / self._mass[self._length - size :] / cohort.dose
        return self._padded(shares[:, None] * path)

    def _values(self, coefficients: Array) -> Array:
        changes, rho = self._changes(coefficients), coefficients[: self._model.lags]
        changes, values = np.where(self._observed, changes, 0.0), np.zeros(self._length)
        for cohort in self._cohorts:
            values += self._map(cohort, rho) @ self._excess(cohort, changes)[0]
        return values

    def _padded(self, values: Array) -> Array:
        return np.concatenate(
            [np.zeros((self._length - len(values), *values.shape[1:]), values.dtype), values]
        )
