"""A stratified permutation test of several scores at once."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import rankdata

from tvhte.arrays import Array, matrix_power

N_PERMUTATIONS = 1999
MAX_PERMUTED = 500  # rows; the sum over the rest, whose scores are the milder ones, is normal


def permutation_p_value(scores: Array, treated: Array, stratum: Array, shares: Array) -> float:
    """Tell whether the treated's (n, K) scores are too large.

    Each column has a p-value, which is divided by its share. The smallest of those is referred to
    its own permutation distribution, as by Westfall and Young (1993).
    """
    generator, n_draws = np.random.default_rng(0), N_PERMUTATIONS
    n_strata, sums = stratum.max() + 1, np.zeros((1 + n_draws, scores.shape[1]))
    scores = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-300)
    order = np.argsort(-np.abs(scores).max(axis=1).round(6), kind="stable")
    sums[0] = treated @ scores
    for code in range(n_strata):
        rows = order[stratum[order] == code]
        extreme, rest = np.split(scores[rows], [MAX_PERMUTED // n_strata])
        count = treated[rows].sum()
        drawn = generator.hypergeometric(count, len(rows) - count, len(extreme), n_draws)
        sums[1:] += generator.permuted(np.arange(len(extreme)) < drawn[:, None], axis=1) @ extreme
        if size := len(rest):
            left, mean = (count - drawn)[:, None], rest.mean(axis=0)
            root = matrix_power((rest - mean).T @ (rest - mean) / max(size - 1, 1), 0.5)
            normal = generator.standard_normal(sums[1:].shape) @ root
            sums[1:] += left * mean + np.sqrt(left * (size - left) / size) * normal
    smallest = (rankdata(-sums.round(6), "max", axis=0) / shares).min(axis=1)
    if (count := np.sum(smallest <= smallest[0])) > 1:
        return float(count / len(smallest))
    return min(1 / len(smallest), float((_chernoff(scores, treated, stratum) / shares).min()))


def _chernoff(scores: Array, treated: Array, stratum: Array) -> Array:
    """Bound each column's p-value, for a result that is beyond all of the permutations.

    The smaller side of a stratum is taken as drawn with replacement, which only raises the bound
    (Hoeffding 1963).
    """
    tilts, logs = 2.0 ** np.arange(-6, 2, 0.5)[:, None, None], 0.0
    for code in range(stratum.max() + 1):
        own, labels = scores[stratum == code], treated[stratum == code]
        own, labels = (own, labels) if labels.mean() <= 0.5 else (-own, ~labels)
        generating = logsumexp(tilts * own, axis=1) - np.log(len(own))
        logs += labels.sum() * generating - tilts[:, 0] * (labels @ own)
    return np.exp(np.min(logs, axis=0).clip(max=0))
