"""Tell when an uncorrected clustered standard error gives an interval that is too short.

The equations are in docs/answers.md, under "When their intervals are too short".
"""

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.inference.sandwich import Z_95
from tvhte.sample.outcomes import Outcomes

LEAST_COVERAGE = 0.9  # A 95% interval is too short if it is expected to cover less than this.


def is_too_short(outcomes: Outcomes, outcome_weights: Array, treated: Array | None = None) -> bool:
    """Tell whether the interval of a sum of outcomes with these (N, T) weights covers too little.

    `treated` flags the units whose effects it averages. Give it for an estimator that learns the
    period effects from the other units alone.
    """
    parts = ratio((outcome_weights**2).sum(axis=1), outcomes.weights)
    parts /= parts.sum()
    by_cluster = np.bincount(outcomes.cluster, parts)
    missed = 0.0 if treated is None else _missed_share(outcomes, parts, treated)
    return expected_coverage(1 / np.sum(by_cluster**2), missed) < LEAST_COVERAGE


def expected_coverage(n_clusters: float, missed: float = 0.0) -> float:
    """Return the coverage of a normal 95% interval, given the effective number of clusters."""
    from scipy.special import stdtr

    retained = max(1 - max(1 / n_clusters, missed), 0.0)
    return float(2 * stdtr(max(n_clusters - 1, 1.0), Z_95 * np.sqrt(retained)) - 1)


def _missed_share(outcomes: Outcomes, parts: Array, treated: Array) -> float:
    """Return the share of the variance that the strata's period effects hide from the residuals.

    `parts` are the units' shares of the variance.
    """
    n_clusters = outcomes.cluster.max() + 1
    keys, group = np.unique(outcomes.stratum * n_clusters + outcomes.cluster, return_inverse=True)
    stratum, parts = keys // n_clusters, np.bincount(group, parts)
    controls = parts * (np.bincount(group, treated) == 0)
    of_controls, of_treated = (np.bincount(stratum, x) for x in (controls, parts - controls))
    leverage = ratio(np.bincount(stratum, controls**2), of_controls**2)
    return float(leverage @ (of_controls - of_treated))
