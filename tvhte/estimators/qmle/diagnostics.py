"""Quick checks of the paper's model, each of which rarely fails if that model is true."""

from collections.abc import Iterator

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly, sum_by_group
from tvhte.estimators.qmle.batches import unit_batches
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.gaussian import covariance, residuals

MAX_CHECKED = 2000
# A departure is reported only if it exceeds both CRITICAL standard errors and the threshold below,
# which marks a size that matters in practice.
CRITICAL = 3.8
VARIANCE_RATIO, KURTOSIS, CORRELATION = 1.4, 4.5, 0.15
GROWTH = 1.1


def explosive_root(estimate: QmleEstimate) -> float | None:
    """Return the largest root of the effects' autoregression, if it is clearly above one."""
    root = np.abs(np.roots([1.0, *-estimate.values[estimate.layout.rho_delta]])).max(initial=0.0)
    return float(root) if root > 1 and root**estimate.design.horizon > GROWTH else None


def noise_departures(estimate: QmleEstimate) -> Iterator[str]:
    """Describe each way in which the untreated outcomes' innovations contradict the model."""
    design, sample = estimate.design, estimate.design.sample
    units, errors = _standardised_errors(estimate)
    clusters = np.arange(len(units)) if sample.clusters is None else sample.clusters[units]
    observed = errors != 0
    if not observed.any():
        return

    variances, clustered = _means(errors**2, observed, clusters)
    relative = np.maximum(ratio(clustered, variances), np.sqrt(ratio(2.0, observed.sum(axis=0))))
    # The cube root of a mean of squares is nearly normal, even with few terms.
    scores = ratio(3 * np.abs(np.cbrt(variances) - 1), relative)
    excess = np.abs(np.log(variances.clip(1e-12))) * (scores > CRITICAL) * observed.any(axis=0)
    if excess.max() > np.log(VARIANCE_RATIO):
        worst = excess.argmax()
        yield f"its variance in {sample.periods[worst]} is {variances[worst]:.2g} times the model's"

    errors = errors / np.sqrt(variances.clip(1e-12))
    kurtosis = (errors**4).sum() / observed.sum()
    # The sample kurtosis has a skewed distribution, so its critical value is doubled.
    limit = max(KURTOSIS, 3 + 2 * CRITICAL * np.sqrt(24 / observed.sum()))
    if kurtosis > limit and not design.spec.heteroskedastic:
        yield f"it has heavy tails, or differs between units (kurtosis {kurtosis:.0f}, not 3)"

    products = (errors[:, 1:] * errors[:, :-1]).sum(axis=1, keepdims=True)
    pairs = (observed[:, 1:] & observed[:, :-1]).sum(axis=1, keepdims=True)
    (correlation,), (error,) = _means(products, pairs, clusters)
    if abs(correlation) > max(CORRELATION, CRITICAL * max(error, max(pairs.sum(), 1) ** -0.5)):
        yield f"it is correlated from one period to the next ({correlation:.2f})"


def _means(totals: Array, counts: Array, clusters: Array) -> tuple[Array, Array]:
    """Return the columns' means, and their clustered standard errors."""
    count = counts.sum(axis=0)
    means = ratio(totals.sum(axis=0), count)
    clustered = (sum_by_group(clusters, totals - means * counts) ** 2).sum(axis=0)
    return means, np.sqrt(ratio(clustered, count**2))


def _standardised_errors(estimate: QmleEstimate) -> tuple[Array, Array]:
    """Return a subsample of units, and their (n, T) standardised one-step forecast errors.

    The errors are zero from a unit's event or first gap on. alpha and any early errors get a flat
    prior, so that the shape of their true prior does not matter.
    """
    design, sample = estimate.design, estimate.design.sample
    chosen = spread_evenly(design.n_units, MAX_CHECKED)
    covariance_groups = np.full(design.n_units, -1)
    covariance_groups[chosen] = design.covariance_groups[chosen]
    innovations, equation = np.zeros((len(chosen), design.n_periods)), np.arange(design.n_equations)
    unknown = np.r_[0, design.slopes.stop : design.first_effect]
    for batch in unit_batches(design, covariance_groups):
        moments, representative = estimate.moments[batch.stratum], batch.units[:, 0]
        effects = moments.effects * (np.arange(design.n_random) < design.first_effect)
        effects[design.first_effect :] = 0.0
        effects[unknown, unknown] += 1e4
        errors = moments.errors + 1e-9 * np.eye(len(equation))
        root = np.linalg.cholesky(covariance(batch, effects, errors))
        standard = residuals(batch, moments) @ np.linalg.inv(root).mT
        period = sample.start[representative, None] + equation
        usable = (
            batch.active
            & (period < sample.event[representative, None])
            & (equation >= len(unknown))
        )
        if batch.gaps is not None:
            standard *= batch.gaps.missing.cumsum(axis=2) == 0
        units, rows = batch.real(standard * usable[:, None])
        row, column = np.nonzero(rows)
        cells = np.searchsorted(chosen, units)[row], sample.start[units][row] + column
        innovations[cells] = rows[row, column]
    return chosen, innovations
