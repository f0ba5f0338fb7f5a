"""A stratified permutation test of several scores at once."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import rankdata

from tvhte.arrays import Array, matrix_power

N_PERMUTATIONS = 1999
# Rows that are permuted exactly; the sum over the less extreme ones is drawn from a normal.
MAX_PERMUTED = 500


def permutation_p_value(scores: Array, treated: Array, stratum: Array, shares: Array) -> float:
    """Return the one-sided p-value for the sums of the (n, K) scores over the treated rows.

    Each column's p-value is divided by its share of the test's size. The smallest ratio is compared
    with its own permutation distribution, as in Westfall and Young (1993).
    """
    generator, n_draws = np.random.default_rng(0), N_PERMUTATIONS
    n_strata, sums = stratum.max() + 1, np.zeros((1 + n_draws, scores.shape[1]))
    scores = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-300)
    order = np.argsort(-np.abs(scores).max(axis=1).round(6), kind="stable")
    sums[0] = treated @ scores
    for code in range(n_strata):
        rows = order[stratum[order] == code]
        most_extreme, ordinary = np.split(scores[rows], [MAX_PERMUTED // n_strata])
        count = treated[rows].sum()
        drawn = generator.hypergeometric(count, len(rows) - count, len(most_extreme), n_draws)
        sums[1:] += (
            generator.permuted(np.arange(len(most_extreme)) < drawn[:, None], axis=1) @ most_extreme
        )
        if size := len(ordinary):
            n_remaining, mean = (count - drawn)[:, None], ordinary.mean(axis=0)
            root = matrix_power((ordinary - mean).T @ (ordinary - mean) / max(size - 1, 1), 0.5)
            normal = generator.standard_normal(sums[1:].shape) @ root
            sums[1:] += (
                n_remaining * mean + np.sqrt(n_remaining * (size - n_remaining) / size) * normal
            )
    smallest = (rankdata(-sums.round(6), "max", axis=0) / shares).min(axis=1)
    if (count := np.sum(smallest <= smallest[0])) > 1:
        return float(count / len(smallest))
    return min(1 / len(smallest), float((_chernoff(scores, treated, stratum) / shares).min()))


def _chernoff(scores: Array, treated: Array, stratum: Array) -> Array:
    """Return Chernoff's bound on each column's p-value, for a result beyond all permutations.

    The smaller group in a stratum is treated as drawn with replacement, which can only raise the
    bound (Hoeffding 1963).
    """
    tilts, logs = 2.0 ** np.arange(-6, 2, 0.5)[:, None, None], 0.0
    for code in range(stratum.max() + 1):
        values, labels = scores[stratum == code], treated[stratum == code]
        values, labels = (values, labels) if labels.mean() <= 0.5 else (-values, ~labels)
        generating = logsumexp(tilts * values, axis=1) - np.log(len(values))
        logs += labels.sum() * generating - tilts[:, 0] * (labels @ values)
    return np.exp(np.min(logs, axis=0).clip(max=0))
