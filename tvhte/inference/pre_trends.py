"""Tests of whether the treated group drifted away from the control group before the event."""

from collections.abc import Sequence

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.estimators.effects import EffectPath, Effects, Estimator, Linearised, join
from tvhte.inference.errors import errors_of
from tvhte.inference.sandwich import Statistic
from tvhte.sample.outcomes import Outcomes

NO_PERIODS = "it needs two periods before the event beyond those that the lags use"
# The quick screen uses at most this many treated units, and as many untreated ones.
MAX_SCREENED = 5000
# The screen's threshold, in standard errors, is below the critical value of any later test.
SCREEN = 2.0


def pre_trends(effects: Effects, extra_p_values: Sequence[float] = ()) -> Statistic:
    """Combine tests of the pre-event estimates by Bonferroni's rule.

    One test is of their sum, which detects a steady drift, and one is of the largest estimate.
    Neither inverts a covariance matrix, so they work with few clusters. An estimator may add
    `extra_p_values`, for a drift that its pre-event estimates do not show.
    """
    from scipy.special import chdtri

    estimates = effects.pre_event(effects.outcomes.treated)
    if not len(estimates.event_times):
        return Statistic(np.nan, 1, NO_PERIODS)
    steady, *single = p_values(effects, join([_summed(estimates), estimates.statistics]))
    if np.isnan(steady):
        return Statistic(np.nan, 1, "it needs two treated and two untreated units or clusters")
    known = [p_value for p_value in single if not np.isnan(p_value)]
    tests = [steady, *([len(known) * min(known)] if len(known) > 1 else []), *extra_p_values]
    return Statistic(float(chdtri(1, np.clip(len(tests) * np.nanmin(tests), 1e-300, 1))), 1)


def steady_drift(estimator: Estimator, estimates: EffectPath) -> float:
    """Return the p-value of the sum of the pre-event estimates."""
    return float(p_values(estimator, _summed(estimates))[0]) if len(estimates.counts) else np.nan


def p_values(estimator: Estimator, statistics: Linearised) -> Array:
    return errors_of(estimator, statistics).p_values(statistics.values)


def may_drift(outcomes: Outcomes, leads: int) -> bool:
    """Screen quickly for a difference-in-differences before the event, ignoring any clusters.

    Most fits show none, and are spared the passes over all units that the full tests need. In a
    large panel we look at a subsample first, and confirm what it shows on all units.
    """
    groups = (np.flatnonzero(outcomes.treated == is_treated) for is_treated in (True, False))
    units = np.concatenate([group[spread_evenly(len(group), MAX_SCREENED)] for group in groups])
    is_subsample = len(units) < len(outcomes.onset)
    return _differs(outcomes, units, leads) and (
        not is_subsample or _differs(outcomes, np.arange(len(outcomes.onset)), leads)
    )


def _differs(outcomes: Outcomes, units: Array, leads: int) -> bool:
    """Whether these units' difference-in-differences is notable at any event time before 0."""
    values, onset, weights = outcomes.values[units], outcomes.onset[units], outcomes.weights[units]
    gaps, variances = np.zeros((2, values.shape[1]))
    for date in np.unique(onset[outcomes.treated[units]]).astype(int):
        changes = values[:, date - leads - 1 :: -1] - values[:, [date - leads - 1]]
        (mean, variance, mass), (control_mean, control_variance, control_mass) = (
            _mean_change(changes[group], weights[group]) for group in (onset == date, onset > date)
        )
        mass *= control_mass > 0
        gaps[: len(mass)] += mass * (mean - control_mean)
        variances[: len(mass)] += mass**2 * (variance + control_variance)
    return bool((gaps**2 > SCREEN**2 * variances).any())


def _mean_change(changes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the columns' weighted means, the variances of those means, and the total weights."""
    observed, changes = ~np.isnan(changes), np.nan_to_num(changes)
    mass = weights @ observed
    mean = ratio(weights @ changes, mass)
    return mean, ratio(weights**2 @ (observed * (changes - mean) ** 2), mass**2), mass


def _summed(estimates: EffectPath) -> Linearised:
    """Sum the pre-event estimates over units and event times. A steady drift gives all one sign."""
    return estimates.statistics.combined(estimates.counts[:, None] * 1.0, event_time=-1)
