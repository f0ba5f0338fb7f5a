"""Selecting and ranking units from their posteriors: discoveries, ranks and the top k.

None of these costs more than a sort. Random draws have a fixed seed, so the results are
reproducible.
"""

import numpy as np
from scipy.special import ndtri

from tvhte.arrays import Array
from tvhte.posterior.marginals import Marginals

POOLED_DRAWS = 200_000  # posterior draws over all units, for the ranks
TOP_DRAWS = 2_000_000  # the same, for the top k


def discover(probability: Array, fdr: float) -> Array:
    """Select the most probable units while the posterior false discovery rate is within `fdr`.

    Units with the same probability are selected together or not at all. The rate is an average, so
    near-certain units could offset units that are almost certainly false. To prevent that, a
    selected unit must also have a probability above one half.
    """
    local_rates, position, counts = np.unique(np.round(1 - probability, 12), False, True, True)
    return ((np.cumsum(local_rates * counts) <= fdr * np.cumsum(counts)) & (local_rates < 0.5))[
        position
    ]


def ranks(posteriors: Marginals, level: float) -> tuple[Array, Array, Array]:
    """Return the ranks of the estimates, with 1 for the largest, and intervals for the true ranks.

    The rank of a value is one plus the number of other units above it. An interval for a rank
    therefore follows from the ends of the unit's interval for its effect, and is widened by the
    binomial variance of that number.
    """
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
    """Return each unit's probability of having one of the k largest effects, by simulation.

    For each draw of the other units' effects, the probability of exceeding the k-th largest of them
    is known exactly. These probabilities are averaged over the draws.
    """
    count, generator = posteriors.means.shape[1], np.random.default_rng(0)
    if k == count:
        return np.ones(count)
    probabilities, n_draws = np.zeros(count), int(np.clip(TOP_DRAWS // count, 10, 1000))
    for _ in range(n_draws):
        drawn = posteriors.draw(generator, 1)[0, :, 0]
        next_largest, kth_largest = np.partition(drawn, [-k - 1, -k])[[-k - 1, -k]]
        threshold = np.full((count, 1), kth_largest)
        threshold[drawn >= kth_largest] = next_largest
        probabilities += posteriors.probability_above(threshold)[:, 0]
    return probabilities / n_draws
