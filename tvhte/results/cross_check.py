"""Fit the estimator that ours is compared with, and test whether the two agree."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tvhte.adapters.estimation import Estimation, estimation_of
from tvhte.errors import Caution, IdentificationError, TvhteError, capitalised
from tvhte.inference import averages
from tvhte.inference.errors import errors_of
from tvhte.model.offer import ESTIMATORS, offer_of
from tvhte.progress import Task
from tvhte.results.influence import unit_influences
from tvhte.sample.problem import Problem
from tvhte.sample.selection import MIN_TREATED

SIZE = 0.01  # the significance level of the test that the two estimate the same effect
# If cohorts x periods^3 exceeds this, a summary does not fit the QMLE, which would be slow.
MAX_AUTOMATIC_COST = 500_000


@Task("fitting the other estimator")
def other_estimation(problem: Problem, ours: Estimation, *, same_units: bool) -> Estimation:
    """Fit the estimator that `ours` is compared with, with the options that both take."""
    other = offer_of(ours.spec.offer.compared_with)
    if not other.spells and (ours.sample.spells is not None or ours.sample.strata is not None):
        raise IdentificationError(f"{capitalised(other.noun)} takes neither spells nor strata.")
    if (
        not ours.sample.time_effects
        or np.ptp(ours.sample.event.clip(max=len(ours.sample.periods))) == 0
    ):
        raise IdentificationError("It needs time effects, and untreated units to learn them from.")
    if other.dynamics and ours.sample.treated.sum() < MIN_TREATED:
        raise IdentificationError(f"{capitalised(other.noun)} needs {MIN_TREATED} treated units.")
    among = np.zeros(len(problem.panel.units), dtype=bool)
    among[ours.sample.rows] = True
    problem = replace(problem, spec=problem.spec.for_other_estimator())
    alternative = estimation_of(problem, among if same_units and not among.all() else None)
    alternative.require_convergence()
    if alternative.sample.relative or not alternative.sample.time_effects:
        raise IdentificationError("No untreated unit is left to compare with.")
    return alternative


@dataclass(frozen=True)
class CrossCheck:
    """The warnings and notes that a summary adds to those of its fit."""

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def other_is_slow(ours: Estimation) -> bool:
    """Tell whether the paper's model applies, but should be fitted only on request."""
    sample = ours.sample
    cost = len(np.unique(sample.event)) * len(sample.periods) ** 3
    return (
        offer_of(ours.spec.offer.compared_with).dynamics
        and sample.spells is sample.strata is None
        and cost > MAX_AUTOMATIC_COST
    )


def cross_check(problem: Problem, ours: Estimation) -> CrossCheck:
    """Fit our other estimator, and warn if its overall effect differs from this one's.

    The difference must be significant, and larger than the smaller of the two standard errors.
    """
    if ours.averages is None:
        return CrossCheck()
    if other_is_slow(ours):
        slow = (
            "This fit was not checked against the paper's model, which is slow on so long a "
            "panel. Call compare_overall() to compare them."
        )
        return CrossCheck(notes=(slow,))
    try:
        alternative = other_estimation(problem, ours, same_units=True)
        first, second = sorted(
            (ours, alternative), key=lambda x: ESTIMATORS.index(x.spec.estimator)
        )
        values, errors, p_value = _difference((first, second), len(problem.panel.units))
    except TvhteError:  # only one of them applies
        return CrossCheck()
    if not (p_value < SIZE and abs(values[0] - values[1]) > min(errors)):
        return CrossCheck()
    one, other = first.spec.offer, second.spec.offer
    message = (
        "Our two estimators differ by more than chance. On the units and event times that they "
        f"share, the overall effect is {values[0]:.3g} {one.attribution} and {values[1]:.3g} "
        f"{other.attribution}. {one.contrast} {other.contrast} At least one of them is wrong here."
    )
    return CrossCheck(warnings=(Caution.of("disagreement", message),))


def _difference(
    pair: tuple[Estimation, Estimation], n_units: int
) -> tuple[list[float], list[float], float]:
    """Return the overall effects, their standard errors, and the p-value of their difference.

    Both effects are for the treated units and event times that the two estimators share. The
    variance of the difference comes from the difference of their influence functions, summed within
    clusters.
    """
    from scipy.special import stdtr

    shared = reduce(
        np.intersect1d, [estimation.sample.rows[estimation.sample.treated] for estimation in pair]
    )
    if not len(shared):
        raise IdentificationError("They share no treated unit.")
    paths = [estimation.received(np.isin(estimation.sample.rows, shared)) for estimation in pair]
    times = reduce(np.intersect1d, [path.event_times[path.event_times >= 0] for path in paths])
    if not len(times):
        raise IdentificationError("They share no event time.")
    values, errors, df, influence = [], [], np.inf, np.zeros(n_units)
    for sign, estimation, path in zip((1, -1), pair, paths, strict=True):
        mean = averages.overall(path.take(np.isin(path.event_times, times)))
        mean_errors = errors_of(estimation.effects, mean)
        values.append(mean.values[0])
        errors.append(mean_errors.std_errors[0])
        df = np.minimum(df, mean_errors.df[0])
        influence[estimation.sample.rows] += sign * unit_influences(estimation, mean)
    larger = max(pair, key=lambda estimation: len(estimation.sample.rows))
    by_cluster = np.bincount(larger.effects.outcomes.cluster, influence[larger.sample.rows])
    t_statistic = abs(values[0] - values[1]) / np.sqrt(by_cluster @ by_cluster + 1e-300)
    return values, errors, float(2 * stdtr(df, -t_statistic))
