"""How large a unit's noise is: the predicted scale (4), and the mixture of factors in (3)."""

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
    """Return tau and the spike's variance omega, for that grid and then for the parts that spike."""
    spikes = constants.SPIKE * np.array([1.0, 4, 16])
    return np.r_[factors(), 1.0, 2, 4], np.r_[0 * factors(), spikes]


def prior_counts(size: int) -> Array:
    """They are Student's t with four degrees of freedom, and some more for each of `size` parts."""
    density = factors() ** -2.0 * np.exp(-2 / factors())
    counts = np.pad(constants.SCALE_COUNT * density / density.sum(), (0, size - len(density)))
    return counts + constants.TAIL_COUNT


def log_likelihoods(paths: ErrorPaths, variances: Array | None = None) -> Array:
    """Return those of errors that are all noise, for (..., n) variances or else for each factor."""
    variances = paths.noise(factors()) if variances is None else variances
    return -0.5 * (paths.squares / variances + paths.counts * np.log(variances))


def fit_noise(likelihoods: Array, counts: Array) -> Array:
    """Return the shares q, from the (M, n) likelihoods of rows that stand for these many units."""
    return fit_shares(likelihoods, counts, prior_counts(len(likelihoods)))


def predicted_scales(
    treated: Past, controls: Past, innovations: Array, seen: Array
) -> tuple[Array, Array, float]:
    """Regress the controls' noise after their dates on their past. Return s for both sides."""
    of_treated, of_controls = _predictors(treated, controls)
    counts, squares = seen.sum(axis=1), (innovations**2).sum(axis=1)
    # Over the median of chi-squared, a sum of squares is as likely above the variance as below.
    sizes = squares / chdtri(np.arange(seen.shape[1] + 1), 0.5)[counts]
    least = 0.1 * (sizes.mean() if sizes.any() else 1.0)
    target = np.log(sizes + least)
    weights = counts / (counts + 2.0)
    penalty = np.diag(np.r_[1e-9, np.full(of_treated.shape[1] - 1, constants.SCALE_SLOPE_SD**-2)])
    prior = 0.5 * np.eye(len(penalty))[1]
    weighted = of_controls.T * weights
    slopes = np.linalg.solve(weighted @ of_controls + penalty, weighted @ target + penalty @ prior)
    scale, control_scale = np.exp(of_treated @ slopes), np.exp(of_controls @ slopes)
    level = np.median(np.maximum(sizes, least) / control_scale) if len(target) else 1.0
    gap, margin = _unexplained_gap(treated, controls, scale, control_scale)
    return level * scale * np.exp(gap), level * control_scale, margin


def _predictors(treated: Past, controls: Past) -> list[Array]:
    sides = treated, controls
    count = constants.EARLIER_COUNT
    usual = float(np.median(np.concatenate([ratio(x.squares, x.counts) for x in sides])))
    columns = [
        [np.log((count * max(usual, 0.1) + x.squares) / (count + x.counts)) for x in sides],
        [x.last_outcome for x in sides],
        [x.log_weight for x in sides],
    ]
    both = np.array([np.concatenate(each) for each in columns])
    both -= both.mean(axis=1, keepdims=True)
    both[1] = np.arcsinh(ratio(both[1], both[1].std()))
    both = np.vstack([np.ones(both.shape[1]), both])
    return np.split(both.T, [len(treated.counts)])


def _unexplained_gap(treated: Past, controls: Past, scale: Array, control_scale: Array) -> tuple[float, float]:
    """Return the part of a gap in earlier noise between the sides that the slopes leave out.

    A unit's own earlier noise is partly luck, so its slope is below one. That of a whole side is
    not: small places are noisier throughout, and are often the treated ones.
    """
    means, variance = [], 0.0
    for past, predicted in ((treated, scale), (controls, control_scale)):
        if np.count_nonzero(past.sizes) < 2:
            return 0.0, 0.0
        size, expected = past.sizes.sum(), past.counts @ np.sqrt(predicted)
        means.append(2 * np.log(np.array([size, expected]) / past.counts.sum()))
        variance += 4 * np.sum((past.sizes / size - past.counts / past.counts.sum()) ** 2)
    gap, explained = np.subtract(*means)
    real = float(ratio(max(gap**2 - 4 * variance, 0.0), gap**2)) ** 0.5
    return real * (gap - explained), real * constants.GAP_MARGIN * np.sqrt(variance)
