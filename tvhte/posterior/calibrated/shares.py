"""Maximum likelihood for the proportions of a mixture whose components are fixed."""

import numpy as np

from tvhte.arrays import Array

N_STEPS = 40  # accelerated steps, each of which does the work of dozens of plain EM steps


def scaled_exp(logs: Array) -> Array:
    """Return likelihoods, scaled so that the largest of each unit's components is one."""
    return np.exp(np.maximum(logs - logs.max(axis=0, initial=-np.inf), -60.0))


def fit_shares(
    likelihoods: Array, weights: Array, counts: Array, together: Array | None = None
) -> Array:
    """Maximise sum_i weights_i log(shares' likelihoods_i) + sum_c counts_c log shares_c.

    This is (10), and is concave. The EM algorithm is accelerated by the squared extrapolation of
    Varadhan and Roland (2008). For the components that `together` flags, the prior counts multiply
    the logarithm of the sum of their shares.
    """

    def step(shares: Array) -> Array:
        expected = shares * (likelihoods @ (weights / (shares @ likelihoods)))
        expected += pseudo_counts(shares, counts, together)
        return np.maximum(expected / expected.sum(), 1e-30)

    def objective(shares: Array) -> float:
        pooled = shares if together is None else np.where(together, shares @ together, shares)
        return float(weights @ np.log(shares @ likelihoods) + counts @ np.log(pooled))

    shares, value = (counts / counts.sum() + 1 / len(counts)) / 2, -np.inf
    for _ in range(N_STEPS):
        second = step(first := step(shares))
        logs = np.log([shares, first, second])
        change, curvature = logs[1] - logs[0], logs[2] - 2 * logs[1] + logs[0]
        length = np.sqrt((shares @ change**2) / (shares @ curvature**2 + 1e-300)).clip(1, 100)
        extrapolated = scaled_exp(logs[0] + 2 * length * change + length**2 * curvature)
        shares = max(step(extrapolated / extrapolated.sum()), second, key=objective)
        if (new_value := objective(shares)) < value + 1e-4:
            break
        value = new_value
    return shares


def pseudo_counts(shares: Array, counts: Array, together: Array | None) -> Array:
    """Return the prior counts for an EM step, dividing those of `together` by their shares."""
    if together is None:
        return counts
    return np.where(together, counts @ together * shares / (shares @ together), counts)
