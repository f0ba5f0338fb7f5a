"""Find the unit that moves the overall effect most, and apply (4) of docs/data_checks.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation, estimation_of
from tvhte.adapters.event_study import overall_on_scale
from tvhte.arrays import Array, chunks, ratio
from tvhte.errors import Caution, TvhteError, as_known
from tvhte.estimators.effects import Linearised
from tvhte.inference.averages import one_row
from tvhte.progress import Task
from tvhte.results.stray_outcomes import TAIL_DF, extremes, stray_outcomes
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample

SIZE = 0.05  # In ordinary data, at most this share of fits should get the warning.
# To move the estimate by a standard error, a unit needs half of the sum of the squared influences.
# The quick screen passes any that has this share of a rough proxy for that sum.
SCREEN = 0.01


def unit_influences(estimation: Estimation, mean: Linearised) -> Array:
    """Return each unit's weighted term in the first-order error of one statistic."""
    influence = np.zeros(len(estimation.sample.rows))
    for units, scores in estimation.effects.scores(mean.gradient):
        influence[units] = (scores + mean.influence(units))[:, 0]
    return influence * estimation.sample.weights


@dataclass(frozen=True)
class OverallInfluence:
    """The overall effect, and the part that each of the N units has in it."""

    estimate: float
    terms: Array  # (N,) from `unit_influences`
    treated_shares: Array  # (N,) in the mean over the treated observations

    @classmethod
    def of(cls, estimation: Estimation) -> Self:
        mean, sample = overall_on_scale(estimation, "level"), estimation.sample
        treated, shares = np.flatnonzero(sample.treated), np.zeros(len(sample.rows))
        for part in chunks(len(treated), 16_384):
            shares[treated[part]] = mean.counted(treated[part])[:, 0]
        shares *= sample.weights
        return cls(float(mean.values[0]), unit_influences(estimation, mean), shares / shares.sum())

    def moves(self, group: Array) -> Array:
        """Return, to first order, by how much the estimate would fall without each group."""
        shares = np.bincount(group, self.treated_shares)
        return ratio(np.bincount(group, self.terms), (1 - shares).round(9))

    def std_error_without(self, unit: int, move: float) -> float:
        """Return the standard error without a unit, to first order and with no clusters."""
        # The other treated units' terms are deviations from a mean that this unit has moved.
        others = self.terms + self.treated_shares * move * (self.treated_shares[unit] > 0)
        others[unit] = 0.0
        return float(np.sqrt(others @ others))


def influence_notes(problem: Problem, estimation: Estimation) -> Iterator[str]:
    """Name the unit, or the cluster if there are any, that moves the overall effect most."""
    sample, column = estimation.sample, problem.spec.cluster
    if estimation.averages is None or sample.n_treated_clusters < 2:
        return
    influence, cluster = OverallInfluence.of(estimation), estimation.effects.outcomes.cluster
    moves = influence.moves(cluster)
    if not np.isfinite(moves).all():
        return
    largest = np.abs(moves).argmax()
    unit = np.flatnonzero(cluster == largest)[0]
    noun, label = "unit", sample.units[unit]
    if column is not None:
        codes, labels = problem.panel.unit_labels(column)
        noun, label = "cluster", labels[codes[sample.rows[unit]]]
    yield (
        f"The {noun} that moves the overall effect most is {as_known(label)}. Without it, the "
        f"estimate would be about {influence.estimate - moves[largest]:.3g} instead of "
        f"{influence.estimate:.3g}."
    )


def outlier_warnings(problem: Problem, estimation: Estimation) -> list[str]:
    """Warn of a unit that moves the overall effect, or else of any that has a stray outcome."""
    sample, (lowest, highest) = estimation.sample, extremes(estimation.sample.given_outcome)
    strays = stray_outcomes(sample, int(lowest.argmin()), int(highest.argmax()))
    has_average = estimation.converged and not sample.relative
    if has_average and (strays or _may_dominate(sample, highest - lowest)):
        influence = OverallInfluence.of(estimation)
        # A stray outcome distorts the fit, and with it the first-order terms of all units.
        for unit in dict.fromkeys([*strays, *_suspect(estimation, influence)]):
            if warning := _confirmed(problem, estimation, influence, unit):
                return [warning]
    return list(strays.values())


def _may_dominate(sample: Sample, ranges: Array) -> bool:
    """Screen quickly for a unit whose range of outcomes is unusual, given its weight in its group.

    A large panel seldom has one, and is spared the pass over all units that their influence needs.
    """
    for group in (sample.treated, ~sample.treated):
        if group.any():
            squares = (sample.weights[group] * (ranges[group] - np.median(ranges[group]))) ** 2
            if squares.max() >= SCREEN * squares.sum():
                return True
    return False


def _suspect(estimation: Estimation, influence: OverallInfluence) -> Iterator[int]:
    """Yield the most influential unit, if to first order it reaches half of the bound in (4)."""
    moves = influence.moves(np.arange(len(influence.terms)))
    unit = int(np.abs(moves).argmax())
    bound = _bound(_design_share(estimation, influence, unit), TAIL_DF)
    if abs(moves[unit]) > influence.std_error_without(unit, moves[unit]) * bound / 2:
        yield unit


def _confirmed(
    problem: Problem, estimation: Estimation, influence: OverallInfluence, unit: int
) -> str | None:
    """Fit again without a unit, and return a warning if (4) holds."""
    if (refit := _without(problem, estimation, unit)) is None:
        return None
    bound = _bound(_design_share(estimation, influence, unit), np.minimum(refit["df"], TAIL_DF))
    if not abs(influence.estimate - refit["estimate"]) > refit["std_error"] * bound:
        return None
    sample = estimation.sample
    outcomes = pd.Series(sample.given_outcome[unit], sample.periods).dropna()
    period = (outcomes - outcomes.median()).abs().idxmax()
    return Caution.of(
        "influence",
        f"One unit, {as_known(sample.units[unit])}, moves the overall effect by more than a "
        f"standard error. Without it the estimate is {refit['estimate']:.3g}, with a standard "
        f"error of {refit['std_error']:.3g}; with it, {influence.estimate:.3g}. Check its data: "
        f"its outcome in {as_known(period)} is {outcomes[period]:,.6g}, and its median is "
        f"{outcomes.median():,.6g}. If they are right, report both estimates.",
    )


def _design_share(estimation: Estimation, influence: OverallInfluence, unit: int) -> float:
    """Return a_i of (4): a unit's share in the variance, if all units were equally noisy."""
    outcomes, squares = estimation.effects.outcomes, influence.treated_shares**2
    if outcomes.time_effects:
        treated = outcomes.weights @ (~np.isnan(outcomes.values) & ~outcomes.untreated)
        by_period = ratio(treated / treated.sum(), outcomes.weights @ outcomes.untreated)
        squares = squares + (outcomes.weights * (outcomes.untreated @ by_period)) ** 2
    return float(squares[unit] / squares.sum())


def _bound(share: float, df: float) -> float:
    """Return the number of standard errors in (4)."""
    from scipy.special import stdtrit

    share = max(share, 1e-12)
    return float(np.maximum(-stdtrit(df, SIZE * share / 2) * np.sqrt(share), 1.0))


@Task("fitting without the most influential unit")
def _without(problem: Problem, estimation: Estimation, unit: int) -> pd.Series | None:
    """Return the overall effect without one unit, or None if the others do not identify it."""
    among = np.zeros(len(problem.panel.units), dtype=bool)
    among[np.delete(estimation.sample.rows, unit)] = True
    try:
        refit = estimation_of(problem, among)
    except TvhteError:
        return None
    if refit.averages is None or refit.sample.time_effects != estimation.sample.time_effects:
        return None
    return one_row(refit.effects, overall_on_scale(refit, "level"))
