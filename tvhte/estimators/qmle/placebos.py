"""Placebo effects before the event. They use the fit, and do not move it.

The model says that a cohort's innovations change as those of the later-treated do. The excess
changes, passed through the outcome's lags, give the cohort's departure from the path that the model
draws through its first and its last outcomes before the event. With no lag, that is the usual
difference-in-differences from the last untreated period.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, lag_polynomial
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.innovations import Innovations
from tvhte.inference.errors import Linearised, errors_of, join
from tvhte.inference.sandwich import Statistic

SELECTION = 2.0  # standard deviations of alpha, by which choosing units may move a cohort's mean
NO_PERIODS = "it needs two periods before the event beyond those that the lags use"


@dataclass(frozen=True)
class _Cohort:
    date: int
    periods: Array  # those with a change, up to the last untreated one
    members: Array  # (N,) flags
    controls: Array
    weights: Array  # (periods,) of the members whose series reach back to each placebo
    counts: Array
    dose: float


class Placebos:
    """For the treated units among `group`. Without `lags`, they are plain differences."""

    def __init__(self, estimate: QmleEstimate, group: Array, *, lags: bool = True) -> None:
        self._estimate, self._model = estimate, Innovations(estimate, lags=lags)
        self._sample = sample = estimate.design.sample
        self._changes = np.diff(
            self._model.values(self._model.coefficients), axis=1, prepend=np.nan
        )
        self._seen = ~np.isnan(self._changes) & self._model.untreated
        cohorts = (self._cohort(int(date), group) for date in np.unique(sample.event[group]))
        self._cohorts = [each for each in cohorts if len(each.periods)]
        self._length = max((len(each.periods) for each in self._cohorts), default=0)
        self.event_times = np.arange(-self._length, 0) - 1 - estimate.design.spec.leads
        self.counts = sum(
            (self._padded(x.counts) for x in self._cohorts), np.zeros(self._length, int)
        )
        self._mass = sum((self._padded(x.weights) for x in self._cohorts), np.zeros(self._length))

    def linearised(self) -> Linearised:
        model, sample = self._model, self._sample
        rho = model.coefficients[: model.lags]
        values, maps = self._values(model.coefficients), [self._map(x, rho) for x in self._cohorts]
        changes = np.where(self._seen, self._changes, 0.0)
        own, counted = np.zeros((2, len(changes), self._length))
        for cohort, matrix in zip(self._cohorts, maps, strict=True):
            gap, placed = 0.0, slice(self._length - len(cohort.periods), None)
            for sign, flags in ((1, cohort.members), (-1, cohort.controls)):
                if (units := np.flatnonzero(flags)).size:
                    cells = np.ix_(units, cohort.periods)
                    mass = sample.weights[units] @ self._seen[cells]
                    mean = sample.weights[units] @ changes[cells] / mass
                    own[units] += (
                        sign * self._seen[cells] * (changes[cells] - mean) / mass @ matrix.T
                    )
                    gap += sign * mean
            # Which cohort a unit is in is drawn too.
            members = np.flatnonzero(cohort.members)
            counted[members, placed] = sample.start[members, None] < cohort.periods
            alone = (matrix @ gap)[placed] * self._mass[placed] / cohort.weights
            own[members, placed] += (
                counted[members, placed] * (alone - values[placed]) / self._mass[placed]
            )
        return Linearised(
            values, model.gradient(self._values), own.__getitem__, counted.__getitem__
        )

    def drift(self, placebos: Linearised) -> Linearised:
        """Return their sum over units. A steady drift gives them all one sign."""
        return placebos.mixed(self.counts[:, None] * 1.0)

    def _cohort(self, date: int, group: Array) -> _Cohort:
        sample = self._sample
        members, controls = group & (sample.event == date), sample.event > date
        controls &= sample.time_effects
        usable = self._seen[members].any(axis=0)
        if sample.time_effects:
            usable &= self._seen[controls].any(axis=0)
        stop = date - self._estimate.design.spec.leads
        periods = np.arange(np.flatnonzero(~usable[:stop]).max(initial=0) + 1, stop)
        reach, weights = sample.start[members, None] < periods, sample.weights[members]
        dose = 1.0 if sample.dose is None else np.average(sample.dose[members], weights=weights)
        return _Cohort(date, periods, members, controls, weights @ reach, reach.sum(axis=0), dose)

    def _map(self, cohort: _Cohort, rho: Array) -> Array:
        """Return the (n, periods) map from a cohort's excess changes to the placebos."""
        size = len(cohort.periods)
        carry = np.linalg.inv(lag_polynomial(np.r_[1, -rho], size + 1))
        path, level = carry @ np.tri(size + 1, size, -1), carry.sum(axis=1)
        path = path[:-1] - np.outer(level[:-1], path[-1]) / level[-1]  # alpha ends it at zero
        shares = cohort.weights / self._mass[self._length - size :] / cohort.dose
        return self._padded(shares[:, None] * path)

    def _values(self, coefficients: Array) -> Array:
        changes = np.diff(self._model.values(coefficients), axis=1, prepend=np.nan)
        changes, values = np.where(self._seen, changes, 0.0), np.zeros(self._length)

        def mean(flags: Array, periods: Array) -> Array | float:
            weights = self._sample.weights * flags
            return (
                (weights @ changes)[periods] / (weights @ self._seen)[periods]
                if flags.any()
                else 0.0
            )

        for each in self._cohorts:
            excess = mean(each.members, each.periods) - mean(each.controls, each.periods)
            values += self._map(each, coefficients[: self._model.lags]) @ excess
        return values

    def _padded(self, values: Array) -> Array:
        return np.concatenate(
            [np.zeros((self._length - len(values), *values.shape[1:]), values.dtype), values]
        )


def pre_trends(estimate: QmleEstimate) -> Statistic:
    """Join three tests by Bonferroni's rule. None inverts a covariance, so few clusters will do.

    One is aimed at a steady drift, and one at the largest placebo. But if the outcome is
    persistent, the model takes a drift for a higher alpha. So the third rejects if the outcomes
    themselves drift apart, and alpha differs by more than a selection of units could make it.
    """
    from scipy.special import chdtri

    treated = estimate.design.sample.treated
    placebos = Placebos(estimate, treated)
    if not len(placebos.event_times):
        return Statistic(np.nan, 1, NO_PERIODS)
    each = placebos.linearised()
    drift, *single = _p_values(estimate, join([placebos.drift(each), each]))
    if np.isnan(drift):
        return Statistic(np.nan, 1, "it needs two treated units or clusters")
    known = [x for x in single if not np.isnan(x)]
    p_values = [drift, len(known) * min(known)] if len(known) > 1 else [drift]
    if (gap := _unexplained_gap(estimate)) is not None:
        p_values.append(np.maximum(_p_values(estimate, gap)[0], plain_drift(estimate)))
    return Statistic(float(chdtri(1, np.clip(len(p_values) * np.nanmin(p_values), 1e-300, 1))), 1)


def plain_drift(estimate: QmleEstimate) -> float:
    """Return the p-value of a steady drift in the outcomes themselves, whatever explains it."""
    plain = Placebos(estimate, estimate.design.sample.treated, lags=False)
    if not len(plain.event_times):
        return np.nan
    return float(_p_values(estimate, plain.drift(plain.linearised()))[0])


def _p_values(estimate: QmleEstimate, statistics: Linearised) -> Array:
    return errors_of(estimate, statistics).p_values(statistics.values)


def _unexplained_gap(estimate: QmleEstimate) -> Linearised | None:
    """Return how far the treated cohorts' mean alpha is from the last one's, beyond `SELECTION`."""
    design, layout, sample = estimate.design, estimate.layout, estimate.design.sample
    free = design.spec.effect_mean == "free" or not layout.order  # else the effects move alpha
    if not (design.features.n_cohorts and design.spec.outcome_order and free):
        return None
    mass = np.bincount(design.cohort, sample.weights)[:-1]
    gradient = np.zeros((layout.size, 1))
    gradient[layout.means[0][0][0, 1 : len(mass) + 2], 0] = np.r_[mass / mass.sum(), -1]
    allowed = SELECTION * np.sqrt(max(estimate.moments[0].prior_covariance[0, 0], 0.0))
    return Linearised(
        (np.abs(estimate.values @ gradient) - allowed).clip(0),
        gradient,
        lambda units: np.zeros((len(units), 1)),
        lambda units: sample.treated[units, None] * 1.0,
    )
