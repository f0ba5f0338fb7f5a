"""A stratified permutation test of several scores at once."""

import numpy as np
from scipy.stats import rankdata

from tvhte.arrays import Array, matrix_power
from tvhte.posterior.calibrated import constants

MAX_PERMUTED = 500  # rows; the sum over the rest, whose scores are the milder ones, is normal


def permutation_p_value(scores: Array, treated: Array, stratum: Array, shares: Array) -> float:
    """Tell whether the treated's (n, K) scores are too large.

    Each column has a p-value, which is divided by its share. The smallest of those is referred to
    its own permutation distribution, as by Westfall and Young (1993).
    """
    generator, n_draws = np.random.default_rng(0), int(constants.N_PERMUTATIONS)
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
    return float((smallest <= smallest[0]).mean())
