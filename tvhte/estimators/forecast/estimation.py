"""Fitting the forecasts: the weights, the prior, the regressions and the covariates' slopes."""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, listing
from tvhte.estimators.collinearity import redundant_columns
from tvhte.estimators.forecast.design import ForecastDesign, Partition
from tvhte.estimators.forecast.held_out import held_out_errors
from tvhte.estimators.forecast.prior import CovariancePrior, kernels
from tvhte.estimators.forecast.regressions import SequentialRegressions
from tvhte.estimators.forecast.weights import ControlWeights
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class ForecastFit:
    """A fitted forecast estimator. Its arrays are standardised like `ForecastDesign.series`."""

    sample: Sample
    leads: int
    prior: CovariancePrior
    fit: SequentialRegressions
    held_out: Array  # (T, N) the controls' held-out errors, by (10)
    slope_shares: Array  # (T,) the share of their variance that is due to the estimated slopes
    beta: Array  # (covariates,)
    beta_scores: Array  # (covariates, N) each unit's influence on beta, before weighting

    @property
    def design(self) -> ForecastDesign:
        return self.fit.design


def forecast(
    sample: Sample, leads: int, kernel: Array | None = None, *, fit_df: bool = False
) -> ForecastFit:
    """Fit the forecast estimator, by a first and a second run of (5) to (8).

    The last two arguments serve the unit-level effects. `kernel` is a further (T, T) matrix K_k for
    (1), and `fit_df` estimates the nu of (3) instead of fixing it.
    """
    design, names = ForecastDesign.of(sample, leads), list(sample.series)
    weights, prior, beta = _first_run(design, names, kernel, fit_df)
    fit = SequentialRegressions(design, weights, prior, beta)
    step, loadings = _correct_beta(fit, names)
    held_out, slope_shares = held_out_errors(fit)
    scores = np.einsum("ktn,tn->kn", loadings, held_out) / sample.weights
    return ForecastFit(sample, leads, prior, fit, held_out, slope_shares, beta + step, scores)


def _first_run(
    design: ForecastDesign, names: list[str], kernel: Array | None, fit_df: bool
) -> tuple[ControlWeights, CovariancePrior, Array]:
    """Run the regressions with a fixed prior and the user's weights.

    Return what the second run needs: the weights (3) and (4), the fitted prior, and a first beta.
    """
    n_periods, weights = design.series.shape[1], ControlWeights.of_user(design)
    length, in_block = _largest_block(design)
    has_gaps = bool((design.patterns.n_before_gap[in_block] < length).any())
    stop = None if names or has_gaps else design.first_event
    fit = SequentialRegressions(
        design, weights, CovariancePrior.plain(n_periods), np.zeros(len(names)), stop
    )
    beta, early = _correct_beta(fit, names)[0], slice(design.first_event)
    innovations = fit.errors[0, early] * design.by_unit(np.sqrt(fit.reliability[early]))
    weights = weights.refined(
        design, innovations, np.append(1.0, -beta) @ fit.trends, fit_df=fit_df
    )
    products, df = _block_products(fit, weights, beta, length, in_block)
    if has_gaps:
        counts = design.patterns.units.total(weights.before) * in_block
        products += fit.kalman_filter.covariance(counts, fit.variances)[:length, :length]
    return weights, CovariancePrior.fitted(products, df, kernels(n_periods, kernel)), beta


def _largest_block(design: ForecastDesign) -> tuple[int, Array]:
    """Choose the data for S in (2): return a number of initial periods, and flags of patterns."""
    untreated, still_untreated = design.patterns.untreated, design.patterns.still_untreated
    counts = design.patterns.units.total(np.ones(design.series.shape[2]))
    cells = (design.patterns.controls.cumsum(axis=0) * still_untreated) @ counts
    last = int(cells.argmax())
    return last + 1, still_untreated[last] & untreated[:last].any(axis=0)


def _block_products(
    first_run: SequentialRegressions,
    weights: ControlWeights,
    beta: Array,
    stop: int,
    in_block: Array,
) -> tuple[Array, float]:
    """Return S of (2), in levels and net of the traits, and its degrees of freedom."""
    design = first_run.design
    units, k = np.flatnonzero(design.by_unit(in_block)), first_run.n_traits
    values = first_run.regressors[: k + stop].take(units, axis=1)
    for slope, covariate in zip(beta, first_run.filled[1:], strict=True):
        values[k:] -= slope * covariate[:stop, units]
    unit_weights = (weights.before * weights.precision)[units]
    strata = Partition.of(design.strata.codes[units])
    values = strata.centred(values, unit_weights)
    products = (values * unit_weights) @ values.T
    explained = np.linalg.solve(products[:k, :k] + np.eye(k), products[:k, k:])
    products = products[k:, k:] - products[k:, :k] @ explained
    return products, max(weights.before[units].sum() - strata.size - k, 0.0)


def _correct_beta(fit: SequentialRegressions, names: list[str]) -> tuple[Array, Array]:
    """Compute the correction (8) to beta, and remove its part from the outcome's errors.

    Return the correction, and its weights on those errors.
    """
    outcome, covariates = fit.errors[0], fit.errors[1:]
    if not names:
        return np.zeros(0), covariates
    weights = np.array([fit.intercept_weights(t) / d for t, d in enumerate(fit.variances)])
    weighted = covariates * (weights * fit.weights.precision)
    products = np.tensordot(weighted, covariates, ((1, 2), (1, 2)))
    for index, collinear in redundant_columns(products, np.arange(len(names))).items():
        spanning = listing(repr(names[k]) for k in collinear) or "the period effects"
        raise IdentificationError(
            f"{names[index]!r} is not identified: among the untreated it is collinear with "
            f"{spanning}. Drop one of them."
        )
    loadings = np.tensordot(np.linalg.inv(products), weighted, 1)
    step = np.tensordot(loadings, outcome, 2)
    outcome -= np.tensordot(step, covariates, 1)
    return step, loadings
