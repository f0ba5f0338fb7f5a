"""The Wald tests of the paper's section 4.2. They remain valid if the prior is not Gaussian."""

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.averages import Outputs, average, effect_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.inference.sandwich import Statistic, quadratic_form

# rho_delta counts as identified if a mean, slope or variance of the effects is this many standard
# errors from zero.
IDENTIFYING = 4.0
NO_EFFECTS = "there is too little sign of effects that could carry over to identify rho_delta"


def wald_tests(estimate: QmleEstimate) -> dict[str, Statistic]:
    """Test that sets of parameters are zero. Tests on the prior concern the earliest entrants."""
    layout, design = estimate.layout, estimate.design
    slopes = layout.means[0][0][:, design.features.initial]
    effect_slopes = slopes[design.first_effect :].ravel()
    rows, columns = layout.vech
    with_alpha = layout.prior_covariance[0][(columns == 0) & (rows >= design.first_effect)]
    restrictions = {
        "random_coefficients": effect_slopes,
        "independence": np.concatenate([effect_slopes, with_alpha]),
        "state_dependence": layout.rho_delta,
        "parallel_trends": layout.rho_y,
        "random_coefficients_all": np.append(slopes[: design.slopes.stop], effect_slopes),
        "no_anticipation": layout.leads,
    }
    effect_parameters = _effect_parameters(estimate)
    tested = np.unique(np.concatenate([*restrictions.values(), effect_parameters]))
    covariance = estimate.covariance(tested)
    tests = {}
    for name, index in restrictions.items():
        if len(index := index[layout.free[index]]):
            at = np.searchsorted(tested, index)
            block = covariance[np.ix_(at, at)]
            tests[name] = quadratic_form(estimate.values[index], block, design.sample.n_clusters)
    variances = covariance.diagonal()[np.searchsorted(tested, effect_parameters)]
    if layout.order and not identifies_recursion(estimate, variances):
        tests["state_dependence"] = Statistic(np.nan, layout.order, NO_EFFECTS)
    return tests


def identifies_recursion(estimate: QmleEstimate, sandwich: Array | None = None) -> bool:
    """Tell whether there clearly are effects for rho_delta to act on.

    In a small cohort the sandwich variances are too small, so the inverse Hessian is used as a
    lower bound.
    """
    layout, effect_parameters = estimate.layout, _effect_parameters(estimate)
    if sandwich is None:
        sandwich = estimate.covariance(effect_parameters).diagonal()
    variances = np.maximum(sandwich, np.abs(estimate.bread[effect_parameters, effect_parameters]))
    clear = estimate.values[effect_parameters] ** 2 > IDENTIFYING**2 * variances
    return bool(clear.any() and layout.free[layout.rho_delta].all())


def _effect_parameters(estimate: QmleEstimate) -> Array:
    """Return the positions of the parameters that describe the first effects and later shocks."""
    layout, design = estimate.layout, estimate.design
    first_feature = 1 + design.features.n_cohorts if design.spec.effect_mean == "free" else 0
    means = layout.means[0][0][design.first_effect :, first_feature : design.features.traits.stop]
    rows, columns = layout.vech
    variances = layout.prior_covariance[0][(rows == columns) & (rows >= design.first_effect)]
    shocks = layout.sigma2_eps if design.horizon > layout.order else layout.sigma2_eps[:0]
    index = np.concatenate([means.ravel(), variances, shocks])
    return index[layout.free[index]]


def cohort_homogeneity(estimate: QmleEstimate) -> Statistic | None:
    """Test that all cohorts have the first one's mean direct effects, where those are free."""
    design, layout = estimate.design, estimate.layout
    if not design.features.n_cohorts or len(np.unique(design.cohort[design.sample.treated])) < 2:
        return None
    free_mean = design.spec.effect_mean == "free"
    n_free = design.horizon + 1 if free_mean else layout.n_lambda - design.first_effect
    all_effects, tested = effect_outputs(estimate), design.spec.leads + np.arange(n_free)
    outputs = Outputs(
        all_effects.matrix[tested], all_effects.d_rho[:, tested], all_effects.event_times[tested]
    )
    means = average(estimate, outputs, np.where(design.sample.treated, design.cohort, -1))
    cell = np.arange(means.values.size).reshape(means.values.shape)
    contrasts = []
    for cells, estimable in zip(cell.T, means.estimable.T, strict=True):
        if len(present := cells[estimable]) > 1:
            rows = np.zeros((len(present) - 1, cell.size))
            rows[:, present[0]], rows[np.arange(len(rows)), present[1:]] = -1.0, 1.0
            contrasts.append(rows)
    if not contrasts:
        return Statistic(np.nan, 0, "fewer than two cohorts have more than one unit or cluster")
    contrast = np.concatenate(contrasts)
    differences = contrast @ np.nan_to_num(means.values.ravel())
    covariance = contrast @ means.covariance @ contrast.T
    return quadratic_form(differences, covariance, design.sample.n_clusters)
