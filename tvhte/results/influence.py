"""Find the unit that moves the overall effect most, and apply (4) of docs/data_checks.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation, estimation_of
from tvhte.adapters.event_study import overall_on_scale
from tvhte.arrays import Array, chunks, ratio, spread_evenly
from tvhte.errors import Caution, TvhteError, as_known
from tvhte.estimators.effects import Linearised
from tvhte.inference.averages import one_row
from tvhte.progress import Task
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample

SIZE = 0.05  # In ordinary data, at most this share of fits should get the warning.
STRAY_SIZE = 0.01  # This is the same share for the warning of a stray outcome.
# To move the estimate by a standard error, a unit needs half of the sum of the squared influences.
# The quick screen passes any that has this share of a rough proxy for that sum.
SCREEN = 0.01
MAX_POOLED = 2000  # The outcome's variance within units is taken from at most this many of them.
TAIL_DF = 4  # Ordinary data have tails no heavier than Student's t with these degrees of freedom.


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
    """Warn of a unit that moves the overall effect, or else of one that has a stray outcome."""
    sample = estimation.sample
    lowest, highest = np.empty((2, len(sample.rows)))
    for part in chunks(len(lowest), 4096):  # NumPy is slow to reduce many short rows.
        block = sample.given_outcome[part].T.copy()
        lowest[part], highest[part] = np.fmin.reduce(block), np.fmax.reduce(block)
    if _may_dominate(sample, highest - lowest) and (
        found := list(_influential_unit(problem, estimation))
    ):
        return found
    return list(_stray_outcomes(sample, (int(lowest.argmin()), int(highest.argmax()))))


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


def _influential_unit(problem: Problem, estimation: Estimation) -> Iterator[str]:
    """Warn if the fit without one unit differs by more than its standard error and its design."""
    sample = estimation.sample
    if sample.relative or not estimation.converged:
        return
    influence = OverallInfluence.of(estimation)
    moves = influence.moves(np.arange(len(sample.rows)))
    unit = int(np.abs(moves).argmax())
    # A refit takes time, so it is run only if the first-order terms come within half of the bound.
    least = influence.std_error_without(unit, moves[unit]) / 2
    if not abs(moves[unit]) > least:
        return
    share = _design_share(estimation, influence, unit)
    if abs(moves[unit]) <= least * _bound(share, TAIL_DF):
        return
    if (refit := _without(problem, estimation, unit)) is None:
        return
    bound = _bound(share, np.minimum(refit["df"], TAIL_DF))
    if abs(influence.estimate - refit["estimate"]) > refit["std_error"] * bound:
        outcomes = pd.Series(sample.given_outcome[unit], sample.periods).dropna()
        period = (outcomes - outcomes.median()).abs().idxmax()
        yield Caution.of(
            "outlier",
            f"One unit, {as_known(sample.units[unit])}, moves the overall effect by more than a "
            f"standard error. Without it the estimate is {refit['estimate']:.3g}, with a standard "
            f"error of {refit['std_error']:.3g}; with it, {influence.estimate:.3g}. Check its "
            f"data: its outcome in {as_known(period)} is {outcomes[period]:,.6g}, and its median "
            f"is {outcomes.median():,.6g}. If they are right, report both estimates.",
        )


def _stray_outcomes(sample: Sample, units: tuple[int, int]) -> Iterator[str]:
    """Warn if the smallest or the largest outcome, which these units have, is far from the rest."""
    from scipy.special import stdtrit

    values = sample.given_outcome
    critical = -stdtrit(TAIL_DF, STRAY_SIZE / values.size / 2)
    some = spread_evenly(len(values), MAX_POOLED)
    variances = pd.DataFrame(values[some]).var(axis=1)
    for unit, choose in zip(units, (np.nanargmin, np.nanargmax), strict=True):
        period = choose(values[unit])
        value, others = values[unit, period], pd.Series(np.delete(values[unit], period))
        std = np.sqrt(np.fmax(variances[some != unit].mean(), others.var()))
        if abs(value - others.mean()) > critical * std > 0:
            yield Caution.of(
                "outlier",
                f"One unit, {as_known(sample.units[unit])}, has the outcome {value:,.6g} in "
                f"{as_known(sample.periods[period])}, and its others average {others.mean():,.6g}. "
                "Check that value: one so far from the rest can distort the estimates and their "
                "standard errors.",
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
