"""How large a unit's noise is: the parts of the mixture (3), and the predicted scale (4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri

from tvhte.arrays import Array, ratio
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.history import Past
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import fit_shares


def factors() -> Array:
    """Return the grid of tau, from about a tenth to a few hundred."""
    step = np.log(constants.SCALE_RATIO)
    return np.exp(step * np.arange(-round(2.2 / step), round(5.5 / step) + 1))


def with_spikes() -> tuple[Array, Array]:
    """Return tau and omega for that grid, and then for the parts with a spike."""
    sizes = np.array([1.0, 2, 4])
    return np.r_[factors(), sizes], np.r_[0 * factors(), constants.OUTLYING * sizes**2]


def log_likelihoods(paths: ErrorPaths, variances: Array | None = None) -> Array:
    """Return those of errors that are all noise, for (..., n) variances or else for each tau."""
    variances = paths.noise(factors()) if variances is None else variances
    return -0.5 * (paths.squares / variances + paths.counts * np.log(variances))


def fit_noise(likelihoods: Array, weights: Array) -> Array:
    """Return the shares q, from (M, n) likelihoods. The prior leans to Student's t with 4 df."""
    student = factors() ** -2.0 * np.exp(-2 / factors())
    counts = np.full(len(likelihoods), constants.TAIL_COUNT)
    counts[: len(student)] += constants.SCALE_COUNT * student / student.sum()
    return fit_shares(likelihoods, weights, counts)


def predicted_scales(past: Past, squares: Array, counts: Array, others: Past) -> list[Array]:
    """Regress sums of `counts` squared innovations on the past. Return s for `others`, then own."""
    of_others, predictors = np.split(_predictors(others, past), [len(others.counts)])
    # Over the median of chi-squared, a sum of squares is as likely above the variance as below.
    sizes = squares / chdtri(np.arange(counts.max(initial=0) + 1), 0.5)[counts]
    least = constants.LEAST_SCALE * (sizes.mean() if sizes.any() else 1.0)
    penalty = np.diag(np.r_[1e-9, np.full(predictors.shape[1] - 1, constants.SCALE_SLOPE_SD**-2)])
    weighted, prior = (
        predictors.T * counts / (counts + 2.0),
        constants.EARLIER_SLOPE * np.eye(len(penalty))[1],
    )
    moments = weighted @ np.log(sizes + least) + penalty @ prior
    slopes = np.linalg.solve(weighted @ predictors + penalty, moments)
    if len(sizes):
        slopes[0] += np.median(np.log(np.maximum(sizes, least)) - predictors @ slopes)
    return [np.exp(of_others @ slopes), np.exp(predictors @ slopes)]


def _predictors(*sides: Past) -> Array:
    def joined(name: str) -> Array:
        return np.concatenate([getattr(side, name) for side in sides])

    squares, counts, level = joined("squares"), joined("counts"), joined("last_outcome")
    usual = max(float(np.median(ratio(squares, counts))), constants.LEAST_SCALE)
    earlier = (constants.EARLIER_COUNT * usual + squares) / (constants.EARLIER_COUNT + counts)
    level = np.arcsinh(ratio(level - level.mean(), level.std()))
    columns = np.array([np.ones(len(level)), np.log(earlier), level, joined("log_weight")])
    columns[1:] -= columns[1:].mean(axis=1, keepdims=True)
    return columns.T


@dataclass(frozen=True)
class Gap:
    """By how much, in logarithms, the treated were noisier than the controls. Equation (5).

    A unit's own earlier noise is partly luck, so its slope in (4) is below one. That of a whole
    side is not: small places are noisier throughout, and are often the treated ones.
    """

    unexplained: float = 0.0  # by (4)
    std_error: float = 0.0

    @classmethod
    def of(cls, treated: Past, controls: Past, scale: Array, control_scale: Array) -> Self:
        means, variance = [], 0.0
        for past, predicted in ((treated, scale), (controls, control_scale)):
            if np.count_nonzero(past.sizes) < 2:
                return cls()
            size, count = past.sizes.sum(), past.counts.sum()
            means.append(2 * np.log(np.array([size, past.counts @ np.sqrt(predicted)]) / count))
            variance += 4 * np.sum((past.sizes / size - past.counts / count) ** 2)
        gap, explained = np.subtract(*means)
        real = float(np.sqrt(ratio(max(gap**2 - constants.MARGIN**2 * variance, 0.0), gap**2)))
        return cls(real * (gap - explained), real * np.sqrt(variance))
