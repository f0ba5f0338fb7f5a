"""A robust score test of the effects' autoregression against an unrestricted path.

A score test needs no fit of the unrestricted model. That model's optimum is often on the boundary,
where neither a Wald nor a likelihood-ratio statistic is chi-squared.
"""

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.moments import moments_at
from tvhte.estimators.qmle.parameters import Layout
from tvhte.inference.sandwich import Statistic, outer_products
from tvhte.sample.selection import Sample

CLUSTERS_PER_RESTRICTION = 3
MAX_RESTRICTIONS = 1000


def n_restrictions(estimate: QmleEstimate) -> int:
    """Count the variances and covariances that a free path adds."""
    later = estimate.design.n_random - estimate.layout.n_lambda
    return later * (later + 1) // 2 + later * estimate.layout.n_lambda


def effect_dynamics(estimate: QmleEstimate) -> Statistic:
    """Test the unrestricted model's scores, net of the part that the restricted scores explain."""
    design, sample, layout = estimate.design, estimate.design.sample, estimate.layout
    expected = n_restrictions(estimate)
    if expected > MAX_RESTRICTIONS:
        return Statistic(np.nan, expected, "the free path has too many parameters; set a horizon")

    if CLUSTERS_PER_RESTRICTION * _df_lower_bound(estimate) > sample.n_clusters:
        return _too_few(sample, expected)

    unrestricted = Layout(design, free_path=True)
    likelihood = Likelihood(unrestricted, estimate.likelihood.batches)
    values = _embed(layout, unrestricted, estimate.values)
    tangent = _tangent(layout, unrestricted, estimate.values)
    gradient, hessian = likelihood.at(values).derivatives()
    hessian_tangent = hessian @ tangent
    efficient = np.eye(unrestricted.size) - tangent @ np.linalg.solve(
        tangent.T @ hessian_tangent, hessian_tangent.T
    )

    def covariance(clusters: Array | None) -> Array:
        return outer_products(likelihood.unit_scores(values, efficient), sample.weights, clusters)

    # Drop the directions that have no variance left. They are the restricted model's parameters,
    # and those on which the data have no information.
    scale = np.sqrt(np.abs(hessian.diagonal()))
    scale[scale < 1e-7 * scale.max()] = np.inf
    by_unit = covariance(None) / scale / scale[:, None]
    variances, directions = np.linalg.eigh(by_unit)
    directions = directions[:, variances > 1e-9 * max(variances[-1], 1.0)] / scale[:, None]
    df = directions.shape[1]
    if CLUSTERS_PER_RESTRICTION * df > sample.n_clusters:
        return _too_few(sample, df)
    if not df:
        return Statistic(np.nan, 0)
    score_covariance = np.diag(variances[len(variances) - df :])
    if sample.clusters is not None:
        score_covariance = directions.T @ covariance(sample.clusters) @ directions
    score = gradient @ efficient @ directions
    return Statistic(
        float(score @ np.linalg.pinv(score_covariance, 1e-12, hermitian=True) @ score), df
    )


def _df_lower_bound(estimate: QmleEstimate) -> int:
    """Return a lower bound on the degrees of freedom, to skip a test that has too few clusters.

    Take the units that reach a given event time. Each pair of event times at which most of them are
    observed identifies one covariance.
    """
    design, sample, best = estimate.design, estimate.design.sample, 0
    last_time = sample.end - sample.event
    for last in np.unique(last_time[sample.treated]):
        units = np.flatnonzero(last_time >= last)[:MAX_RESTRICTIONS]
        times = np.arange(estimate.layout.order, last + 1)
        observed = design.observed[units[:, None], (sample.event[units, None] + times).astype(int)]
        later = int((observed.mean(axis=0) > 0.5).sum())
        best = max(best, min(len(units), later * (later + 1) // 2) - estimate.layout.order - 1)
    return best


def _too_few(sample: Sample, df: int) -> Statistic:
    """Return an empty statistic, which says that there are too few units or clusters."""
    noun = "units" if sample.clusters is None else "clusters"
    reason = f"{sample.n_clusters} {noun} are too few for {df} restrictions; set a horizon"
    return Statistic(np.nan, df, reason)


def _embed(restricted: Layout, unrestricted: Layout, values: Array) -> Array:
    """Write an autoregressive model as the unrestricted model that has the same moments."""
    embedded = np.zeros(unrestricted.size)
    for part in ("regression", "of_errors"):
        embedded[getattr(unrestricted, part)] = values[getattr(restricted, part)]
    for moments in moments_at(restricted, values):
        stratum = moments.stratum
        embedded[unrestricted.prior_covariance[stratum]] = moments.effects[unrestricted.vech]
        for term, block in zip(unrestricted.terms, unrestricted.means[stratum], strict=True):
            embedded[block] = moments.mean[term.rows, : term.n_features]
    return embedded


def _tangent(restricted: Layout, unrestricted: Layout, values: Array) -> Array:
    """Return the Jacobian of `_embed`. It is a polynomial, so central differences are accurate."""
    steps = 1e-6 * np.eye(restricted.size)[restricted.gaussian]
    changes = [
        _embed(restricted, unrestricted, values + s) - _embed(restricted, unrestricted, values - s)
        for s in steps
    ]
    return np.array(changes).T / 2e-6
