"""How much each control counts: its precision (3), and its likeness to the treated (4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from tvhte.arrays import Array, ratio
from tvhte.estimators.forecast.design import Design
from tvhte.inference.small_samples import PRIOR_DF


@dataclass(frozen=True)
class Weights:
    before: Array  # (N,) in the intercepts before the first event
    after: Array  # (N,) and from then on
    precision: Array  # (N,) the further factor in the slopes
    first_event: int

    @classmethod
    def of_user(cls, design: Design) -> Self:
        """They sum to the number of units that they are worth, against which the prior counts."""
        weights = design.outcomes.weights
        cells = design.by_unit(design.patterns.controls.sum(axis=0))
        weights = weights * (cells @ weights) / (cells @ weights**2)
        return cls(weights, weights, np.ones(len(weights)), design.first_event)

    def refined(
        self, design: Design, innovations: Array, trends: Array, *, fit_df: bool
    ) -> "Weights":
        """Add (3) and (4), from the units' innovations and trends before the first event."""
        patterns, first, users = design.patterns, self.first_event, self.before
        squares, early = innovations**2, patterns.controls[:first]
        scaling = ratio(early @ patterns.units.total(users), squares @ users + 1e-12)
        sums, counts = scaling @ squares, design.by_unit(early.sum(axis=0))
        df = _fitted_df(sums, scaling**2 @ squares**2, counts) if fit_df else PRIOR_DF
        variance = student_variance(sums, counts, df=df)
        cells, later, treated = (
            design.by_unit(flags.sum(axis=0))
            for flags in (patterns.controls, patterns.controls[first:], patterns.treated)
        )
        features = np.array([np.arcsinh(trends / max(trends.std(), 1e-6)), np.log(variance)])
        score = _propensity(design, features, users * treated, users * later)
        score *= (later @ users) / (later @ (users * score))
        precision = (cells @ users) / (cells @ (users / variance)) / variance
        return Weights(users, users * score, precision, first)

    def at(self, period: int) -> Array:
        return self.before if period < self.first_event else self.after


def student_variance(
    squares: Array, count: Array, prior: Array | float = 1.0, df: float = PRIOR_DF
) -> Array:
    """Return 1 / w of (3), from the sum and the number of squared, standardised errors."""
    return (df * prior + squares) / (df + count)


def _fitted_df(squares: Array, fourth_powers: Array, counts: Array) -> float:
    """Return nu by the method of moments, from the products of a unit's squared innovations.

    Their mean is 1 + 2 / (nu - 4). So nu is large where all units are equally noisy.
    """
    if not (pairs := counts @ (counts - 1.0)):
        return PRIOR_DF
    return float(PRIOR_DF + 2 / max((squares @ squares - fourth_powers.sum()) / pairs - 1, 1e-3))


def _propensity(design: Design, features: Array, treated: Array, controls: Array) -> Array:
    """Return (4). `treated` and `controls` are the weights of each unit's cells on either side."""
    share = treated.sum() / (treated.sum() + controls.sum())
    features = design.strata.centred(features, treated + controls)
    treated, controls = treated / treated.sum(), controls / controls.sum()
    covariance = features * (share * treated + (1 - share) * controls) @ features.T
    gap = features @ (treated - controls)
    direction = np.linalg.solve(covariance + 1e-9 * np.eye(len(gap)), gap)
    distance, chance = gap @ direction, len(gap) * np.sum((treated - controls) ** 2)
    if distance <= chance:
        return np.ones(len(treated))
    # The covariance within the two sides is smaller, by this factor, along the gap.
    within = max(1 - share * (1 - share) * distance, 0.1)
    index = (1 - chance / distance) / within * direction @ features
    return expit(logit(share) + index - index @ (treated + controls) / 2)
