"""Do the effects differ between units at all?

Each treated member has a score for the variance of the effects, at zero. So has each control, as if
it had been treated at the same date. The test compares the two, period by period and among members
of like noise. So the model of the noise only makes it powerful, and need not be right.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri, stdtr

from tvhte.arrays import Array, ratio, sum_by_group
from tvhte.posterior.calibrated.noise import Comparison, Noise
from tvhte.posterior.calibrated.scales import SCALES, posterior_shares

# Bonferroni's shares of the size, for differences that last, that wander, and that pass.
DIRECTIONS = np.array([0.7, 0.15, 0.15])
MAX_STRATA, CONTROLS_PER_STRATUM = 10, 30
MIN_MATCHED = 60  # with fewer members on a side, the scores are too skewed, and ranks stand in


@dataclass(frozen=True)
class _Scores:
    """Of a cohort and its controls, in the three directions."""

    members: Array  # (n,)
    treated: Array  # (n,) flags
    predicted: Array  # (n,) the logarithm of the scale
    seen: Array  # (n, J)
    steps: Array  # (3, n, J) what each period adds to the score
    information: Array  # (3, n)
    surprises: Array  # (n, J)
    slopes: Array  # (3, n, J) of the whole score in them


@dataclass(frozen=True)
class _Contrast:
    clusters: Array  # (n,)
    treated: Array  # (n,)
    terms: Array  # (3, n) whose sums are the statistics
    sensitivity: Array  # (3,) bounds that of the sums to the log of the treated members' scale


def dispersion_p_value(noise: Noise, *, by_cell: bool) -> float:
    """Return the one-sided p-value for one series; `by_cell` if its groups are large cells."""
    series, members = noise.series, np.concatenate([each.members for each in noise.comparisons])
    clusters = np.unique(series.clusters[members])
    few = min(len(series.treated), noise.n_controls[series.dates[0]]) < MIN_MATCHED
    cells = series.group if by_cell else np.arange(len(series.group)) if few else None
    influence, (sensitivity, allowance) = np.zeros((3, len(clusters))), np.zeros((2, 3))
    sides = np.zeros((2, len(clusters)), dtype=bool)
    for each, offset in zip(noise.comparisons, noise.offsets, strict=True):
        scores = _scores(noise, each, offset)
        if scores.treated.any() and not scores.treated.all():
            contrast = _matched(noise, scores) if cells is None else _ranked(noise, scores, cells)
            code = np.searchsorted(clusters, contrast.clusters)
            influence += [np.bincount(code, row, len(clusters)) for row in contrast.terms]
            sensitivity += contrast.sensitivity
            if cells is None:
                allowance += contrast.sensitivity * _estimation_excess(noise, each)
            sides[contrast.treated.astype(int), code] = True
    if sides.sum(axis=1).min() < 2:
        return np.nan
    scale_variance = noise.offset_variance + noise.leeway**2 / 3
    variance = (influence**2).sum(axis=1) + sensitivity**2 * scale_variance
    freedom = np.full(3, sides.any(axis=0).sum() - 1.0)
    if cells is None:  # a few clusters can hold most of the variance; Satterthwaite's rule
        freedom = np.minimum(freedom, ratio(variance**2, (influence**4).sum(axis=1)) + 1)
    p_values = stdtr(freedom, -ratio(influence.sum(axis=1) - allowance, np.sqrt(variance)))
    return float(min((p_values / DIRECTIONS).min(), 1.0))


def _estimation_excess(noise: Noise, each: Comparison) -> float:
    """Return the share by which estimation alone makes a cohort noisier than its controls.

    Its own mean is estimated from fewer members, and each kind's two penalties were chosen on the
    controls.
    """
    return float(1 / each.treated.sum() + 2 * len(noise.filters.kinds) / (~each.treated).sum())


def _scores(noise: Noise, each: Comparison, offset: float) -> _Scores:
    series, window = noise.series, slice(each.date, each.date + noise.series.n_times)
    seen = noise.usable[each.members, window]
    seen &= each.treated[:, None] | series.untreated[each.members, window]
    kept = seen.any(axis=1)
    members, treated, seen = each.members[kept], each.treated[kept], seen[kept]
    predicted, variances = noise.held_out(each)
    predicted, variances = predicted[kept] + offset * treated, variances[kept, window]
    precision = np.exp(-predicted)[:, None]
    raw = noise.surprises(members, window) * seen
    surprises = raw * np.sqrt(precision)

    # The scores as they stand after each period, so that a control counts until its own event.
    squares, counts = (surprises**2 / variances).cumsum(axis=1), seen.cumsum(axis=1)
    beliefs = posterior_shares(noise.scales.shares, squares.ravel(), counts.ravel())[0]
    first, second, third = ((SCALES**-k @ beliefs).reshape(seen.shape) for k in (1, 2, 3))
    # What a lasting shift from each period on does to the surprises. Errors in a filter from few
    # controls would enter both this and the treated members' surprises, and pass for effects.
    shifts = np.linalg.solve(noise.root[window, window], np.tri(seen.shape[1]))
    if noise.n_controls[each.date] < MIN_MATCHED:
        shifts = np.tri(seen.shape[1]) - noise.filters.start.slopes[window, window] @ np.tri(
            seen.shape[1]
        )
    steps, information = np.empty((3, *seen.shape)), np.empty((3, len(seen)))
    weighted, slopes = surprises / variances, np.empty_like(steps)
    for k, loadings in enumerate((shifts[:, :1], shifts, -np.diff(shifts, append=0.0))):
        gram = loadings @ loadings.T
        found = (weighted * (weighted @ (np.triu(gram) + np.triu(gram, 1)))).cumsum(axis=1)
        expected = (seen * gram.diagonal() / variances).cumsum(axis=1) * first * precision
        steps[k] = np.diff(found * second * precision - expected, axis=1, prepend=0.0)
        information[k] = expected[:, -1]
        # A larger surprise also makes a larger scale likelier.
        doubt = found * (third - first * second) * precision - expected * (second / first - first)
        direct = 2 * (weighted @ gram) / variances * second[:, -1:] * precision
        slopes[k] = (direct - doubt[:, -1:] * weighted) * seen * np.sqrt(precision)
    return _Scores(members, treated, predicted, seen, steps, information, raw, slopes)


def _matched(noise: Noise, scores: _Scores) -> _Contrast:
    """Weight the controls to match the treated in each period and stratum of predicted noise."""
    controls = np.sort(scores.predicted[~scores.treated])
    count = min(max(len(controls) // CONTROLS_PER_STRATUM, 1), MAX_STRATA)
    edges = controls[np.arange(1, count) * len(controls) // count]
    stratum = np.searchsorted(edges, scores.predicted, side="right")

    def total(values: Array) -> Array:
        return sum_by_group(stratum, values)[stratum]

    is_control = scores.seen & ~scores.treated[:, None]
    n_controls = total(is_control)
    own = (noise.series.dose[scores.members] ** 2 * scores.treated)[:, None] * scores.seen
    # The scores weight by precision squared, which leaves the test to a few quiet members. These
    # weights aim at differences as large as the typical noise instead.
    damping = expit(scores.predicted - np.median(scores.predicted))[:, None] ** 2
    own *= n_controls > 0
    weights = own - is_control * ratio(total(own), n_controls)
    centred = [each - ratio(total(each), total(scores.seen)) for each in scores.steps * damping]
    overall = ratio(weights.sum(axis=1), scores.seen.sum(axis=1))[:, None] * damping
    return _Contrast(
        noise.series.clusters[scores.members],
        scores.treated,
        (weights * centred).sum(axis=2) + _through_means(noise, scores, overall),
        scores.information @ (own * damping).max(axis=1),
    )


def _through_means(noise: Noise, scores: _Scores, weights: Array) -> Array:
    """Return (3, n) how each member moves the statistics by moving its group's mean surprise.

    Under symmetric noise that is nothing. But where many members sit at one value, such as a
    count of zero, an error in the mean shifts them all alike, and would pass for effects.
    """
    series = noise.series
    group = np.unique(series.group[scores.members], return_inverse=True)[1]
    shares = scores.seen / series.early_noise[scores.members, None]
    shares = ratio(shares, sum_by_group(group, shares)[group])
    pull = shares * (scores.surprises - sum_by_group(group, shares * scores.surprises)[group])
    return np.array(
        [-(sum_by_group(group, weights * x)[group] * pull).sum(axis=1) for x in scores.slopes]
    )


def _ranked(noise: Noise, scores: _Scores, cells: Array) -> _Contrast:
    """Compare normal scores of cells, or of single members, which a few dozen can support.

    A large cell counts somewhat more, and a date by the information in its periods.
    """
    _, first, cell = np.unique(cells[scores.members], True, True)
    members, treated, size = scores.members[first], scores.treated[first], np.bincount(cell)
    precision = np.exp(-scores.predicted)[:, None] * scores.seen
    controls = ~scores.treated
    usual = ratio(scores.steps[:, controls].sum(axis=1), precision[controls].sum(axis=0))
    excess = (scores.steps - usual[:, None] * precision).sum(axis=2)
    excess = ratio(sum_by_group(cell, excess.T), sum_by_group(cell, scores.information.T)).T
    reliability = np.sqrt(size / (size + np.median(size) / 2))
    ranks = (excess * reliability).argsort(axis=1).argsort(axis=1)
    worth = np.median(scores.information, axis=1)
    normal = ndtri((ranks + 0.5) / len(size)) * reliability * worth[:, None]
    own = noise.series.dose[members] ** 2 * treated
    weights = own - ~treated * own.sum() / (~treated).sum()
    quartiles = np.quantile(excess, [0.16, 0.84], axis=1)
    sensitivity = worth * own.sum() * ratio(2.0, quartiles[1] - quartiles[0])
    centred = normal - normal.mean(axis=1, keepdims=True)
    return _Contrast(noise.series.clusters[members], treated, weights * centred, sensitivity)
