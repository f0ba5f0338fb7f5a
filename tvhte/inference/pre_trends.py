"""Tests of whether the treated units drifted from the untreated before the event."""

from collections.abc import Sequence

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.estimators.effects import EffectPath, Effects, Estimator, Linearised, join
from tvhte.inference.errors import errors_of
from tvhte.inference.sandwich import Statistic
from tvhte.sample.outcomes import Outcomes

NO_PERIODS = "it needs two periods before the event beyond those that the lags use"
MAX_SCREENED = 5000  # of the treated units, and of the others
SCREEN = 2.0  # standard errors; below the critical value of any test that may follow


def pre_trends(effects: Effects, further: Sequence[float] = ()) -> Statistic:
    """Join tests by Bonferroni's rule. None inverts a covariance, so few clusters will do.

    One is aimed at a steady drift, and one at the largest placebo. An estimator may have `further`
    p-values, for a drift that its placebos do not show.
    """
    from scipy.special import chdtri

    placebos = effects.placebos(effects.outcomes.treated)
    if not len(placebos.event_times):
        return Statistic(np.nan, 1, NO_PERIODS)
    steady, *single = p_values(effects, join([_summed(placebos), placebos.statistics]))
    if np.isnan(steady):
        return Statistic(np.nan, 1, "it needs two treated and two untreated units or clusters")
    known = [each for each in single if not np.isnan(each)]
    tests = [steady, *([len(known) * min(known)] if len(known) > 1 else []), *further]
    return Statistic(float(chdtri(1, np.clip(len(tests) * np.nanmin(tests), 1e-300, 1))), 1)


def steady_drift(estimator: Estimator, placebos: EffectPath) -> float:
    """Return the p-value of the placebos' sum."""
    return float(p_values(estimator, _summed(placebos))[0]) if len(placebos.counts) else np.nan


def p_values(estimator: Estimator, statistics: Linearised) -> Array:
    return errors_of(estimator, statistics).p_values(statistics.values)


def may_drift(outcomes: Outcomes, leads: int) -> bool:
    """Look quickly for a difference in differences before the event, ignoring any clusters.

    Most fits end here, and are spared the passes over all units that the tests take.
    """
    sides = (np.flatnonzero(outcomes.treated == side) for side in (True, False))
    units = np.concatenate([side[spread_evenly(len(side), MAX_SCREENED)] for side in sides])
    values, onset, weights = outcomes.values[units], outcomes.onset[units], outcomes.weights[units]
    gaps, variances = np.zeros((2, values.shape[1]))
    for date in np.unique(onset[outcomes.treated[units]]).astype(int):
        changes = values[:, date - leads - 1 :: -1] - values[:, [date - leads - 1]]
        (mean, variance, mass), (other, other_variance, other_mass) = (
            _mean_change(changes[side], weights[side]) for side in (onset == date, onset > date)
        )
        mass *= other_mass > 0
        gaps[: len(mass)] += mass * (mean - other)
        variances[: len(mass)] += mass**2 * (variance + other_variance)
    return bool((gaps**2 > SCREEN**2 * variances).any())


def _mean_change(changes: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the columns' weighted means, the variances of those, and their weights."""
    seen, changes = ~np.isnan(changes), np.nan_to_num(changes)
    mass = weights @ seen
    mean = ratio(weights @ changes, mass)
    return mean, ratio(weights**2 @ (seen * (changes - mean) ** 2), mass**2), mass


def _summed(placebos: EffectPath) -> Linearised:
    """Sum over units and event times. A steady drift gives all placebos one sign."""
    return placebos.statistics.mixed(placebos.counts[:, None] * 1.0, event_time=-1)
