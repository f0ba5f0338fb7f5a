"""The AR restriction on the effects against a free path: a robust score test.

A score test needs no fit of the free model, whose optimum is often on the boundary, where neither
a Wald nor a likelihood-ratio statistic is chi-squared.
"""

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.estimation import QmleEstimate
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
    """Test the free path's scores, less the part that the AR model's parameters explain."""
    design, sample, layout = estimate.design, estimate.design.sample, estimate.layout
    expected = n_restrictions(estimate)
    if expected > MAX_RESTRICTIONS:
        return Statistic(np.nan, expected, "the free path has too many parameters; set a horizon")

    if CLUSTERS_PER_RESTRICTION * _surely_informed(estimate) > sample.n_clusters:
        return _too_few(sample, expected)

    wide = Layout(design, free_path=True)
    likelihood = estimate.likelihood.relaid(wide)
    values = _embed(layout, wide, estimate.values)
    tangent = _tangent(layout, wide, estimate.values)
    gradient, hessian = likelihood.at(values).derivatives()
    curved = hessian @ tangent
    efficient = np.eye(wide.size) - tangent @ np.linalg.solve(tangent.T @ curved, curved.T)

    def covariance(clusters: Array | None) -> Array:
        return outer_products(likelihood.unit_scores(values, efficient), sample.weights, clusters)

    # Parameters that the data do not inform, and the AR model's own, have no variance left.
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
    spread = np.diag(variances[len(variances) - df :])
    if sample.clusters is not None:
        spread = directions.T @ covariance(sample.clusters) @ directions
    score = gradient @ efficient @ directions
    return Statistic(float(score @ np.linalg.pinv(spread, 1e-12, hermitian=True) @ score), df)


def _surely_informed(estimate: QmleEstimate) -> int:
    """Bound the degrees of freedom from below, which spares the work of a test that must fail.

    Among the units that reach an event time, two times that most of them have give a covariance.
    """
    design, sample, best = estimate.design, estimate.design.sample, 0
    reach = sample.end - sample.event
    for last in np.unique(reach[sample.treated]):
        units = np.flatnonzero(reach >= last)[:MAX_RESTRICTIONS]
        times = np.arange(estimate.layout.order, last + 1)
        seen = design.observed[units[:, None], (sample.event[units, None] + times).astype(int)]
        later = int((seen.mean(axis=0) > 0.5).sum())
        best = max(best, min(len(units), later * (later + 1) // 2) - estimate.layout.order - 1)
    return best


def _too_few(sample: Sample, df: int) -> Statistic:
    kind = "units" if sample.clusters is None else "clusters"
    reason = f"{sample.n_clusters} {kind} are too few for {df} restrictions; set a horizon"
    return Statistic(np.nan, df, reason)


def _embed(narrow: Layout, wide: Layout, values: Array) -> Array:
    """Write an AR model as the free-path model with the same moments."""
    embedded = np.zeros(wide.size)
    for part in ("regression", "of_errors"):
        embedded[getattr(wide, part)] = values[getattr(narrow, part)]
    for moments in moments_at(narrow, values):
        embedded[wide.prior_covariance[moments.stratum]] = moments.effects[wide.vech]
        for term, block in zip(wide.terms, wide.means[moments.stratum], strict=True):
            embedded[block] = moments.mean[term.rows, : term.n_features]
    return embedded


def _tangent(narrow: Layout, wide: Layout, values: Array) -> Array:
    """Return the derivative of `_embed` in the free parameters; it is a polynomial."""
    steps = 1e-6 * np.eye(narrow.size)[narrow.gaussian]
    changes = [_embed(narrow, wide, values + s) - _embed(narrow, wide, values - s) for s in steps]
    return np.array(changes).T / 2e-6
