"""Which units: discoveries, ranks and the top k, from one posterior for each unit.

Each costs a sort at most. Random draws have a fixed seed, so results repeat.
"""

import numpy as np

from tvhte.arrays import Array
from tvhte.posterior.marginals import Marginals

POOLED_DRAWS, TOP_CELLS = 200_000, 2_000_000


def discover(probability: Array, fdr: float) -> Array:
    """Select the likeliest units for as long as the expected share of false ones is within `fdr`.

    Units that the data cannot tell apart are selected together or not at all. That share is an
    average, in which sure units would make room for hopeless ones. So a unit must also be more
    likely to pass than not.
    """
    levels, which, counts = np.unique(np.round(1 - probability, 12), False, True, True)
    return ((np.cumsum(levels * counts) <= fdr * np.cumsum(counts)) & (levels < 0.5))[which]


def ranks(posteriors: Marginals, level: float) -> tuple[Array, Array, Array]:
    """Return the ranks of the estimates, with 1 for the largest, and intervals for the true ones.

    The rank of a value is a count of the other units above it. So an interval follows from the ends
    of the unit's own, widened by the noise in that count.
    """
    from scipy.special import ndtri

    estimates, tail = posteriors.mean()[:, 0], (1 - level) / 2
    count, generator = len(estimates), np.random.default_rng(0)
    order = np.empty(count, dtype=int)
    order[np.argsort(-estimates, kind="stable")] = np.arange(1, count + 1)
    if posteriors.zero is not None:
        order = 1 + np.searchsorted(np.sort(-estimates), -estimates - 1e-12 * np.abs(estimates))
    if np.ptp(estimates) == 0:
        return order, np.ones_like(order), np.full_like(order, count)
    pooled = np.sort(posteriors.draw(generator, -(-POOLED_DRAWS // count)), axis=None)

    def share_above(probability: float) -> Array:
        return 1 - np.searchsorted(pooled, posteriors.quantile(probability)[:, 0]) / len(pooled)

    centre, ends = share_above(0.5), []
    for sign, share in ((-1, share_above(1 - tail)), (1, share_above(tail))):
        noise = ndtri(1 - tail) ** 2 * share * (1 - share) / count
        ends.append(0.5 + count * (centre + sign * np.sqrt((share - centre) ** 2 + noise)))
    lower, upper = np.floor(ends[0]).clip(1, order), np.ceil(ends[1]).clip(order, count)
    return order, lower.astype(int), upper.astype(int)


def top_probabilities(posteriors: Marginals, k: int) -> Array:
    """Average, over draws of the other units, the chance of passing the k-th largest of them."""
    count, generator = posteriors.means.shape[1], np.random.default_rng(0)
    if k == count:
        return np.ones(count)
    found, n_draws = np.zeros(count), int(np.clip(TOP_CELLS // count, 10, 1000))
    for _ in range(n_draws):
        drawn = posteriors.draw(generator, 1)[0, :, 0]
        following, last = np.partition(drawn, [-k - 1, -k])[[-k - 1, -k]]
        bar = np.full((count, 1), last)
        bar[drawn >= last] = following
        found += posteriors.probability_above(bar)[:, 0]
    return found / n_draws
