"""The controls' weights: their precisions (3) and their propensity scores (4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from tvhte.arrays import Array, ratio
from tvhte.estimators.forecast.design import ForecastDesign
from tvhte.inference.working_model import PRIOR_DF


@dataclass(frozen=True)
class ControlWeights:
    """Each unit's weight as a control, apart from the r of (7)."""

    before: Array  # (N,) u, the weight in the intercepts before the first event
    after: Array  # (N,) u q, the weight in the intercepts from the first event on
    precision: Array  # (N,) w, by which those are multiplied in the slopes
    first_event: int

    @classmethod
    def of_user(cls, design: ForecastDesign) -> Self:
        """Return the user's weights, scaled to their effective number.

        The scale matters because it sets the weight of the data against that of the prior.
        """
        weights = design.outcomes.weights
        cells = design.by_unit(design.patterns.controls.sum(axis=0))
        weights = weights * (cells @ weights) / (cells @ weights**2)
        return cls(weights, weights, np.ones(len(weights)), design.first_event)

    def refined(
        self, design: ForecastDesign, innovations: Array, trends: Array, *, fit_df: bool
    ) -> "ControlWeights":
        """Multiply in (3) and (4), given the innovations and trends before the first event."""
        patterns, first, user_weights = design.patterns, self.first_event, self.before
        squares, early = innovations**2, patterns.controls[:first]
        scaling = ratio(early @ patterns.units.total(user_weights), squares @ user_weights + 1e-12)
        sums, counts = scaling @ squares, design.by_unit(early.sum(axis=0))
        df = _fitted_df(sums, scaling**2 @ squares**2, counts) if fit_df else PRIOR_DF
        variance = student_variance(sums, counts, df=df)
        cells, later, treated = (
            design.by_unit(flags.sum(axis=0))
            for flags in (patterns.controls, patterns.controls[first:], patterns.treated)
        )
        features = np.array([np.arcsinh(trends / max(trends.std(), 1e-6)), np.log(variance)])
        score = _propensity(design, features, user_weights * treated, user_weights * later)
        score *= (later @ user_weights) / (later @ (user_weights * score))
        precision = (cells @ user_weights) / (cells @ (user_weights / variance)) / variance
        return ControlWeights(user_weights, user_weights * score, precision, first)

    def at(self, period: int) -> Array:
        return self.before if period < self.first_event else self.after


def student_variance(
    squares: Array, count: Array, prior: Array | float = 1.0, df: float = PRIOR_DF
) -> Array:
    """Return 1 / w of (3), from the sum and the number of squared, standardised errors."""
    return (df * prior + squares) / (df + count)


def _fitted_df(squares: Array, fourth_powers: Array, counts: Array) -> float:
    """Estimate nu by the method of moments, from the products of a unit's squared innovations.

    The mean of those products is 1 + 2 / (nu - 4). So nu is large if all units are equally noisy.
    """
    if not (pairs := counts @ (counts - 1.0)):
        return PRIOR_DF
    return float(PRIOR_DF + 2 / max((squares @ squares - fourth_powers.sum()) / pairs - 1, 1e-3))


def _propensity(design: ForecastDesign, features: Array, treated: Array, controls: Array) -> Array:
    """Return the propensity scores (4).

    `treated` and `controls` hold each unit's total weight of treated cells and of controls' cells.
    """
    share = treated.sum() / (treated.sum() + controls.sum())
    features = design.strata.centred(features, treated + controls)
    treated, controls = treated / treated.sum(), controls / controls.sum()
    covariance = features * (share * treated + (1 - share) * controls) @ features.T
    difference = features @ (treated - controls)
    direction = np.linalg.solve(covariance + 1e-9 * np.eye(len(difference)), difference)
    distance = difference @ direction
    # This is the expected distance under random assignment, which gives the 2 / chi^2 of (4).
    null_distance = len(difference) * np.sum((treated - controls) ** 2)
    if distance <= null_distance:
        return np.ones(len(treated))
    # Along the difference in means, the covariance within groups is smaller by this factor.
    within = max(1 - share * (1 - share) * distance, 0.1)
    index = (1 - null_distance / distance) / within * direction @ features
    return expit(logit(share) + index - index @ (treated + controls) / 2)
