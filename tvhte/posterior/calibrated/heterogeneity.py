"""Do the effects differ between units at all?

Each treated member has a score for the variance of the effects, at zero. So has each control, as if
it had been treated at the same date. The test compares the two, so the model of the noise only
makes it powerful, and need not be right.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from tvhte.arrays import Array, ratio, sum_by_group
from tvhte.posterior.calibrated.noise import Comparison, Noise
from tvhte.posterior.calibrated.scales import SCALES, posterior_shares

# Bonferroni's shares of the size, for differences that last and for those that wander.
DIRECTIONS = np.array([0.8, 0.2])
MAX_STRATA, CONTROLS_PER_STRATUM = 10, 30


def dispersion_p_value(noise: Noise, *, by_cell: bool) -> float:
    """Return the one-sided p-value for one series; `by_cell` if its groups are large cells."""
    series = noise.series
    n_clusters = series.clusters.max() + 1
    total, sensitivity, influence = np.zeros(2), np.zeros(2), np.zeros((2, n_clusters))
    sides = np.zeros((2, n_clusters), dtype=bool)
    for each, offset in zip(noise.comparisons, noise.offsets, strict=True):
        scores, information, by_scale, kept = _scores(noise, each, offset)
        members, treated = each.members[kept], each.treated[kept]
        if treated.all() or not treated.any():
            continue
        predicted = (each.predictors @ noise.scales.slopes + offset * each.treated)[kept]
        if by_cell:
            scores, by_scale, first = _ranked_cells(
                series.group[members], scores, information, by_scale
            )
            members, treated = members[first], treated[first]
            predicted = np.zeros(len(first))
        clusters = series.clusters[members]
        dose = series.dose[members] ** 2 * treated
        stratum = _strata(predicted, treated)
        matched = np.bincount(stratum, dose) / np.bincount(stratum, ~treated)
        contrast = np.where(treated, dose, -matched[stratum])
        scores = scores - (sum_by_group(stratum, scores.T).T / np.bincount(stratum))[:, stratum]
        total += scores @ contrast
        sensitivity += (scores * by_scale) @ dose
        influence += [np.bincount(clusters, row * contrast, n_clusters) for row in scores]
        sides[treated.astype(int), clusters] = True
    freedom = sides.sum(axis=1).min() - 1
    if freedom < 1:
        return np.nan
    variance = (influence**2).sum(axis=1) + sensitivity**2 * (
        noise.offset_variance + noise.leeway**2 / 3
    )
    p_values = stdtr(freedom, -ratio(total, np.sqrt(variance)))
    return float(min((p_values / DIRECTIONS).min(), 1.0))


def _strata(predicted: Array, treated: Array) -> Array:
    """Group the members by predicted noise, with enough controls in each group."""
    controls = predicted[~treated]
    count = min(max(len(controls) // CONTROLS_PER_STRATUM, 1), MAX_STRATA)
    edges = np.unique(np.sort(controls)[np.arange(1, count) * len(controls) // count])
    return np.searchsorted(edges[edges > controls.min()], predicted, side="right")


def _scores(noise: Noise, each: Comparison, offset: float) -> tuple[Array, Array, Array, Array]:
    """Return (2, n) scores and their information, the scores for the scale, and who has any."""
    date, series = each.date, noise.series
    window = slice(date, date + series.n_times)
    seen = noise.usable[each.members, window]
    seen &= each.treated[:, None] | series.untreated[each.members, window]
    kept = seen.any(axis=1)
    scale = np.exp(each.predictors @ noise.scales.slopes + offset * each.treated)[kept]
    seen = seen[kept]
    surprises = noise.surprises[each.members[kept], window] * seen / np.sqrt(scale)[:, None]
    squares, counts = (surprises**2).sum(axis=1), seen.sum(axis=1)
    beliefs = posterior_shares(noise.scales.shares, squares, counts)[0]
    first, second = SCALES**-1 @ beliefs, SCALES**-2 @ beliefs

    steps = np.linalg.solve(noise.root[window, window], np.tri(seen.shape[1]))
    scores, information = np.empty((2, 2, len(scale)))
    for k, loadings in enumerate((steps[:, :1], steps)):
        expected = seen @ (loadings**2).sum(axis=1)
        scores[k] = (((surprises @ loadings) ** 2).sum(axis=1) * second - expected * first) / scale
        information[k] = expected * first / scale
    return scores, information, (squares * first - counts) / 2, kept


def _ranked_cells(
    cell: Array, scores: Array, information: Array, by_scale: Array
) -> tuple[Array, Array, Array]:
    """Replace the members by their cells' normal scores, which a few dozen cells can support.

    A cell counts by the square root of its size, and a date by the information in its periods.
    """
    _, first, cell = np.unique(cell, True, True)
    size = np.bincount(cell)
    excess = np.array(
        [
            ratio(np.bincount(cell, s), np.bincount(cell, i))
            for s, i in zip(scores, information, strict=True)
        ]
    )
    excess *= np.sqrt(size / (size + np.median(size) / 2))
    ranks = excess.argsort(axis=1).argsort(axis=1)
    normal = ndtri((ranks + 0.5) / len(size)) * np.median(information, axis=1)[:, None]
    return (
        normal * np.sqrt(size / (size + np.median(size) / 2)),
        np.bincount(cell, by_scale)
        / size
        / max(np.var(np.bincount(cell, by_scale) / size), 1e-9)
        * np.mean(by_scale**2),
        first,
    )
