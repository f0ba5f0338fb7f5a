"""Placebo effects before the event. They use the fit, and do not move it.

The model says that a cohort's innovations change as those of the later-treated do. The excess
changes, passed through the outcome's lags, give the cohort's departure from the path that the model
draws through its first and its last outcomes before the event. With no lag, that is the usual
difference-in-differences from the last untreated period.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, lag_polynomial
from tvhte.estimators.effects import EffectPath, path_of
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.innovations import Innovations


@dataclass(frozen=True)
class _Cohort:
    date: int
    periods: Array  # those with a change, up to the last untreated one
    treated: Array  # (N,) flags
    controls: Array
    mass: Array  # (periods,) of the treated units whose series reach back to each placebo
    dose: float  # their mean, without its sign


class Placebos:
    """For the treated `units`. Without `lags`, they are plain differences.

    With doses, a placebo is the mean of sign(dose) x departure, over the mean of |dose|.
    """

    def __init__(self, estimate: QmleEstimate, units: Array, *, lags: bool = True) -> None:
        self._estimate, self._model = estimate, Innovations(estimate, lags=lags)
        self._sample = sample = estimate.design.sample
        self._sign = np.ones(len(units)) if sample.dose is None else np.sign(sample.dose)
        self._seen = ~np.isnan(self._changes(self._model.coefficients)) & self._model.untreated
        cohorts = (self._cohort(int(date), units) for date in np.unique(sample.event[units]))
        self._cohorts = [cohort for cohort in cohorts if len(cohort.periods)]
        self._length = max((len(cohort.periods) for cohort in self._cohorts), default=0)
        self._mass = sum((self._padded(x.mass) for x in self._cohorts), np.zeros(self._length))

    def path(self) -> EffectPath:
        model, sample, coefficients = self._model, self._sample, self._model.coefficients
        values = self._values(coefficients)
        changes = np.where(self._seen, self._changes(coefficients), 0.0)
        influence, counted = np.zeros((2, len(changes), self._length))
        for cohort in self._cohorts:
            matrix = self._map(cohort, coefficients[: model.lags])
            treated, controls = np.flatnonzero(cohort.treated), np.flatnonzero(cohort.controls)
            excess, mean_sign, of_controls = self._excess(cohort, changes)
            cells = np.ix_(treated, cohort.periods)
            signed = self._sign[treated, None] * (changes[cells] - of_controls)
            influence[treated] += self._shares(treated, cohort) * (signed - excess) @ matrix.T
            if len(controls):
                residuals = changes[np.ix_(controls, cohort.periods)] - of_controls
                moves = self._shares(controls, cohort) * residuals * mean_sign
                influence[controls] -= moves @ matrix.T
            # Which cohort a unit is in is drawn too.
            placed = slice(self._length - len(cohort.periods), None)
            counted[treated, placed] = sample.start[treated, None] < cohort.periods
            alone = (matrix @ excess)[placed] * self._mass[placed] / cohort.mass
            influence[treated, placed] += (
                counted[treated, placed] * (alone - values[placed]) / self._mass[placed]
            )
        event_times = np.arange(-self._length, 0) - 1 - model.spec.leads
        gradient = model.gradient(self._values)
        return path_of(self._estimate.outcomes, event_times, values, gradient, influence, counted)

    def _cohort(self, date: int, units: Array) -> _Cohort:
        sample = self._sample
        treated, controls = units & (sample.event == date), sample.event > date
        controls &= sample.time_effects
        usable = self._seen[treated].any(axis=0)
        if sample.time_effects:
            usable &= self._seen[controls].any(axis=0)
        stop = date - self._estimate.design.spec.leads
        periods = np.arange(np.flatnonzero(~usable[:stop]).max(initial=0) + 1, stop)
        reach, weights = sample.start[treated, None] < periods, sample.weights[treated]
        dose = 1.0
        if sample.dose is not None:
            dose = np.average(np.abs(sample.dose[treated]), weights=weights)
        return _Cohort(date, periods, treated, controls, weights @ reach, dose)

    def _changes(self, coefficients: Array) -> Array:
        return np.diff(self._model.values(coefficients), axis=1, prepend=np.nan)

    def _shares(self, units: Array, cohort: _Cohort) -> Array:
        """Return each unit's share, for each unit of its weight, in the periods' mean changes."""
        seen = self._seen[np.ix_(units, cohort.periods)]
        return seen / (self._sample.weights[units] @ seen)

    def _excess(self, cohort: _Cohort, changes: Array) -> tuple[Array, Array, Array]:
        """Return the cohort's excess changes, its mean sign, and the controls' mean changes."""
        weights, periods = self._sample.weights, cohort.periods
        of_controls = np.zeros(len(periods))
        if cohort.controls.any():
            controls = weights * cohort.controls
            of_controls = (controls @ changes)[periods] / (controls @ self._seen)[periods]
        treated = weights * cohort.treated
        mass, signed = (treated @ self._seen)[periods], treated * self._sign
        mean_sign = (signed @ self._seen)[periods] / mass
        return (signed @ changes)[periods] / mass - mean_sign * of_controls, mean_sign, of_controls

    def _map(self, cohort: _Cohort, rho: Array) -> Array:
        """Return the (n, periods) map from a cohort's excess changes to the placebos."""
        size = len(cohort.periods)
        carry = np.linalg.inv(lag_polynomial(np.r_[1, -rho], size + 1))
        path, level = carry @ np.tri(size + 1, size, -1), carry.sum(axis=1)
        path = path[:-1] - np.outer(level[:-1], path[-1]) / level[-1]  # alpha ends it at zero
        shares = cohort.mass / self._mass[self._length - size :] / cohort.dose
        return self._padded(shares[:, None] * path)

    def _values(self, coefficients: Array) -> Array:
        changes, rho = self._changes(coefficients), coefficients[: self._model.lags]
        changes, values = np.where(self._seen, changes, 0.0), np.zeros(self._length)
        for cohort in self._cohorts:
            values += self._map(cohort, rho) @ self._excess(cohort, changes)[0]
        return values

    def _padded(self, values: Array) -> Array:
        return np.concatenate(
            [np.zeros((self._length - len(values), *values.shape[1:]), values.dtype), values]
        )
