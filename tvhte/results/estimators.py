"""Our two estimators: choosing one, and seeing whether they agree."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tvhte import memory
from tvhte.arrays import Array
from tvhte.errors import IdentificationError, TvhteError
from tvhte.inference import averages
from tvhte.inference.errors import errors_of
from tvhte.progress import Task
from tvhte.results.estimation import Estimation
from tvhte.results.qmle import Qmle
from tvhte.sample.problem import Problem
from tvhte.sample.selection import MIN_TREATED

SIZE = 0.01  # of the test that they estimate the same effect
MAX_UNASKED = 500_000  # cohorts x periods^3; beyond it, the QMLE could keep a summary waiting
ASSUMPTIONS = (
    "The paper's model assumes that its lags and unit effects describe the untreated outcomes, so "
    "it continues an earlier drift of the treated. The forecast estimator assumes that, given "
    "their level and their untreated past, the treated would have moved as the untreated did."
)


def estimation_of(problem: Problem, among: Array | None = None) -> Estimation:
    with memory.guarded("The fit"):
        if not problem.spec.forecasts:
            return Qmle(problem, among)
        from tvhte.results.forecast import Forecast  # loads SciPy's optimisers

        return Forecast(problem, among)


@Task("fitting the other estimator")
def other_estimation(problem: Problem, ours: Estimation, *, same_units: bool) -> Estimation:
    """Fit the estimator that `ours` is not, with the options that both take."""
    if ours.sample.spells is not None or ours.sample.strata is not None:
        raise IdentificationError("The paper's model takes neither spells nor strata.")
    if (
        not ours.sample.time_effects
        or np.ptp(ours.sample.event.clip(max=len(ours.sample.periods))) == 0
    ):
        raise IdentificationError("It needs time effects, and untreated units to learn them from.")
    if ours.spec.forecasts and ours.sample.treated.sum() < MIN_TREATED:
        raise IdentificationError(f"The paper's model needs {MIN_TREATED} treated units.")
    among = np.zeros(len(problem.panel.units), dtype=bool)
    among[ours.sample.rows] = True
    problem = replace(problem, spec=problem.spec.for_other_estimator())
    other = estimation_of(problem, among if same_units and not among.all() else None)
    other.require_convergence()
    if other.sample.relative or not other.sample.time_effects:
        raise IdentificationError("No untreated unit is left to compare with.")
    return other


@dataclass(frozen=True)
class SecondOpinion:
    """What a summary says of the other estimator."""

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def other_is_slow(ours: Estimation) -> bool:
    """Tell whether the paper's model applies, but should be fitted only on request."""
    sample = ours.sample
    cost = len(np.unique(sample.event)) * len(sample.periods) ** 3
    return ours.spec.forecasts and sample.spells is sample.strata is None and cost > MAX_UNASKED


def second_opinion(problem: Problem, ours: Estimation) -> SecondOpinion:
    """They part if their difference is significant, and larger than either's standard error."""
    if ours.averages is None:
        return SecondOpinion()
    if other_is_slow(ours):
        slow = (
            "The paper's model is slow on so long a panel. compare_overall() sets it beside this."
        )
        return SecondOpinion(notes=(slow,))
    try:
        other = other_estimation(problem, ours, same_units=True)
        pair = (other, ours) if problem.spec.forecasts else (ours, other)
        values, errors, p_value = _difference(pair, len(problem.panel.units))
    except TvhteError:  # only one of them applies
        return SecondOpinion()
    if not (p_value < SIZE and abs(values[0] - values[1]) > min(errors)):
        return SecondOpinion()
    message = (
        "Our two estimators differ by more than chance. On the units and event times that they "
        f"share, the overall effect is {values[0]:.3g} under the paper's model and {values[1]:.3g} "
        f"by the forecast estimator. {ASSUMPTIONS} At least one of them is wrong here."
    )
    return SecondOpinion(warnings=(message,))


def _difference(
    pair: tuple[Estimation, Estimation], n_units: int
) -> tuple[list[float], list[float], float]:
    """Return the overall effects, their errors, and the p-value of their difference."""
    from scipy.special import stdtr

    shared = reduce(np.intersect1d, [each.sample.rows[each.sample.treated] for each in pair])
    if not len(shared):
        raise IdentificationError("They share no treated unit.")
    paths = [each.received(np.isin(each.sample.rows, shared)) for each in pair]
    times = reduce(np.intersect1d, [path.event_times[path.event_times >= 0] for path in paths])
    if not len(times):
        raise IdentificationError("They share no event time.")
    values, errors, df, influence = [], [], np.inf, np.zeros(n_units)
    for sign, each, path in zip((1, -1), pair, paths, strict=True):
        mean = averages.overall(path.take(np.isin(path.event_times, times)))
        own = errors_of(each.effects, mean)
        values.append(mean.values[0])
        errors.append(own.std_errors[0])
        df = np.minimum(df, own.df[0])
        for units, scores in each.effects.scores(mean.gradient):
            total = (scores + mean.influence(units))[:, 0] * each.sample.weights[units]
            influence[each.sample.rows[units]] += sign * total
    widest = max(pair, key=lambda each: len(each.sample.rows))
    by_cluster = np.bincount(widest.effects.outcomes.cluster, influence[widest.sample.rows])
    t_statistic = abs(values[0] - values[1]) / np.sqrt(by_cluster @ by_cluster + 1e-300)
    return values, errors, float(2 * stdtr(df, -t_statistic))
