"""The distribution of a unit's noise: the components of (3), and the scale (4) and (5)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri

from tvhte.arrays import Array, ratio
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.history import PreEventSummary
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import fit_shares, scaled_exp


def multipliers() -> Array:
    """Return the grid of variance multipliers tau, from about a tenth to a few hundred."""
    step = np.log(constants.NOISE_GRID_RATIO)
    return np.exp(step * np.arange(-round(2.2 / step), round(5.5 / step) + 1))


def with_outliers() -> tuple[Array, Array]:
    """Return tau and omega of (3), first for that grid and then for the outlier components."""
    grid, sizes = multipliers(), np.array([1.0, 2, 4])
    # An outlier comes either with ordinary noise, or as a jump in a path that is otherwise still.
    tau = np.r_[grid, sizes, np.full(len(sizes), grid[0])]
    omega = np.r_[0 * grid, np.tile(constants.OUTLIER_VARIANCE * sizes**2, 2)]
    return tau, omega


def log_likelihoods(paths: ErrorPaths, variances: Array | None = None) -> Array:
    """Return the log-likelihoods of errors that contain no effects.

    `variances` has the shape (..., n). By default there is one row for each multiplier tau.
    """
    variances = paths.noise(multipliers()) if variances is None else variances
    return -0.5 * (paths.squares / variances + paths.counts * np.log(variances))


def fit_noise(likelihoods: Array, weights: Array) -> Array:
    """Return the proportions q for (M, n) likelihoods, with a prior near Student's t with 4 df."""
    student = multipliers() ** -2.0 * np.exp(-2 / multipliers())
    counts = np.full(len(likelihoods), constants.TAIL_PRIOR_COUNT)
    counts[: len(student)] += constants.STUDENT_PRIOR_COUNT * student / student.sum()
    return fit_shares(likelihoods, weights, counts)


def mean_precisions(paths: ErrorPaths, shares: Array) -> Array:
    """Return the (n,) posterior means of the noise's precision, for errors with no effects."""
    joint = scaled_exp(log_likelihoods(paths)) * shares[:, None]
    return (joint / paths.noise(multipliers())).sum(axis=0) / joint.sum(axis=0)


def predicted_scales(
    past: PreEventSummary, squares: Array, counts: Array, target: PreEventSummary
) -> list[Array]:
    """Estimate the regression (4), and return the scales s for `target` and then for `past`.

    `squares` are the sums of `counts` squared innovations of the units that `past` describes.
    """
    target_predictors, predictors = np.split(_predictors(target, past), [len(target.counts)])
    # Divided by the median of chi-squared, a sum of squares is median-unbiased for the variance.
    mean_squares = squares / chdtri(np.arange(counts.max(initial=0) + 1), 0.5)[counts]
    floor = constants.MIN_SCALE * (mean_squares.mean() if mean_squares.any() else 1.0)
    penalty = np.diag(np.r_[1e-9, np.full(predictors.shape[1] - 1, constants.SCALE_SLOPE_SD**-2)])
    weighted = predictors.T * counts / (counts + 2.0)
    prior = constants.PAST_VARIANCE_SLOPE * np.eye(len(penalty))[1]
    moments = weighted @ np.log(mean_squares + floor) + penalty @ prior
    slopes = np.linalg.solve(weighted @ predictors + penalty, moments)
    if len(mean_squares):
        slopes[0] += np.median(np.log(np.maximum(mean_squares, floor)) - predictors @ slopes)
    return [np.exp(target_predictors @ slopes), np.exp(predictors @ slopes)]


def _predictors(*groups: PreEventSummary) -> Array:
    """Return the regressors of (4) for the units of all groups, centred but for the constant."""

    def joined(name: str) -> Array:
        return np.concatenate([getattr(group, name) for group in groups])

    squares, counts, level = joined("squares"), joined("counts"), joined("last_outcome")
    median_square = max(float(np.median(ratio(squares, counts))), constants.MIN_SCALE)
    prior_count = constants.PAST_VARIANCE_PRIOR_COUNT
    past_variance = (prior_count * median_square + squares) / (prior_count + counts)
    level = np.arcsinh(ratio(level - level.mean(), level.std()))
    columns = np.array([np.ones(len(level)), np.log(past_variance), level, joined("log_weight")])
    columns[1:] -= columns[1:].mean(axis=1, keepdims=True)
    return columns.T


@dataclass(frozen=True)
class NoiseRatio:
    """The log ratio of the treated group's noise variance to the controls'. Equation (5).

    One unit's past variance is partly chance, so its slope in (4) is below one. A difference
    between the whole groups persists, and (4) understates it. For example, small places are noisier
    in every period, and are often the treated ones.
    """

    unexplained: float = 0.0  # gamma, the part of the log ratio that (4) does not predict
    std_error: float = 0.0

    @classmethod
    def of(
        cls, treated: PreEventSummary, controls: PreEventSummary, scale: Array, control_scale: Array
    ) -> Self:
        means, variance = [], 0.0
        for past, predicted in ((treated, scale), (controls, control_scale)):
            if np.count_nonzero(past.sizes) < 2:
                return cls()
            size, count = past.sizes.sum(), past.counts.sum()
            means.append(2 * np.log(np.array([size, past.counts @ np.sqrt(predicted)]) / count))
            variance += 4 * np.sum((past.sizes / size - past.counts / count) ** 2)
        log_ratio, explained = np.subtract(*means)
        shrinkage = float(
            np.sqrt(
                ratio(max(log_ratio**2 - constants.CRITICAL_VALUE**2 * variance, 0.0), log_ratio**2)
            )
        )
        return cls(shrinkage * (log_ratio - explained), shrinkage * np.sqrt(variance))
