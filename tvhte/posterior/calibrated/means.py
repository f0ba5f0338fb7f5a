"""The prior mean of a unit's deviation, from its cohort and its characteristics. Equation (8)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from tvhte.arrays import Array, matrix_power, ratio
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.covariance import (
    EffectCovariance,
    TrainingSample,
    fit_covariance,
    shocks,
)
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import NormalModel
from tvhte.posterior.calibrated.paths import ErrorPaths, whiteners_of


@dataclass(frozen=True)
class CoefficientPaths:
    """The posterior means and covariances of K coefficients, each of which is a path."""

    means: Array  # (K, J)
    covariances: Array  # (K, J, J)

    @classmethod
    def none(cls, count: int, n_times: int) -> Self:
        return cls(np.zeros((count, n_times)), np.zeros((count, n_times, n_times)))


def cohort_effects(
    errors: ForecastErrors, shapes: list[Array], explained: Array
) -> CoefficientPaths:
    """Return the posteriors of the cohorts' deviations h_k.

    The normal model is applied to the cohorts' mean errors, minus the (cohorts, J) part that the
    characteristics have `explained`.
    """
    doses, totals, squared_doses, squares = errors.cohort_totals
    if len(doses) == 1:
        return CoefficientPaths.none(*doses.shape)
    paths, observed = errors.treated.paths, doses > 0
    # The variance of a cohort's mean comes from its units' errors, including their deviations, and
    # from the controls' mean.
    noise = _by_cohort(paths, errors.cohort)
    noise_variances = np.einsum("gjj->gj", noise)
    variance_ratio = ratio(squares.sum(axis=0), (squared_doses * noise_variances).sum(axis=0))
    variances = noise_variances * (
        variance_ratio * ratio(squared_doses, doses**2) + paths.scale.mean() / errors.n_controls
    )
    observed &= variances > 0
    sds = np.sqrt(ratio(variances, noise_variances))
    covariances = noise * sds[:, None] * sds[..., None]
    whiteners, ones = whiteners_of(covariances, observed), np.ones(len(doses))
    residuals = ratio(totals, doses) - explained
    common = ratio((doses * residuals).sum(axis=0), doses.sum(axis=0))
    # The cohorts that are observed change with event time, so the common path is re-estimated by
    # GLS.
    for _ in range(2):
        whitened = np.einsum("gjk,gk->gj", whiteners, residuals - common)
        means = ErrorPaths(whitened, np.arange(len(doses)), whiteners, covariances, ones, 0 * ones)
        training = TrainingSample(means, ones, np.ones(1), np.ones(1))
        prior = fit_covariance(training, shapes, free=False).matrix
        marginal = whiteners @ prior @ whiteners.mT + np.eye(len(prior))
        precisions = whiteners.mT @ np.linalg.solve(marginal, whiteners)
        common = matrix_power(precisions.sum(axis=0), -1.0) @ np.einsum(
            "gjk,gk->j", precisions, residuals
        )
    gains = prior @ precisions
    return CoefficientPaths(
        common + np.einsum("gjk,gk->gj", gains, residuals - common), prior - gains @ prior
    )


def _by_cohort(paths: ErrorPaths, cohort: Array) -> Array:
    """Return each cohort's mean V, over its units with the longest series."""
    counts = np.bincount(paths.pattern)
    pattern_cohort = np.empty(len(paths.covariances), dtype=np.intp)
    pattern_cohort[paths.pattern] = cohort
    in_cohort = pattern_cohort == np.arange(cohort.max() + 1)[:, None]
    lengths = in_cohort * np.count_nonzero(np.einsum("pjj->pj", paths.covariances), axis=1)
    weights = counts * (lengths == lengths.max(axis=1, keepdims=True))
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), paths.covariances, 1)


def orthonormal(features: Array) -> Array:
    """Return a constant, and combinations of the features with mean 0 and variance 1."""
    basis = [np.ones(features.shape[1])]
    for feature in features:
        size = np.sqrt(feature @ feature)
        for earlier in basis:
            feature = feature - earlier * (earlier @ feature / len(feature))
        if (residual_norm := np.sqrt(feature @ feature)) > 1e-7 * size:
            basis.append(feature * np.sqrt(len(feature)) / residual_norm)
    return np.array(basis)


def slopes(
    training: TrainingSample, covariance: EffectCovariance, features: Array
) -> CoefficientPaths:
    """Return the posteriors of the slopes B of (8).

    Each feature's slopes are zero with prior probability one half, and otherwise have a normal
    prior of unknown size. The log-likelihood is approximated by a quadratic around zero.
    """
    matrix, walk = covariance.matrix, shocks(covariance.matrix.diagonal() > 0)[0]
    marginal, weights = training.marginal(NormalModel.of(training.paths, matrix)), training.weights
    scores = covariance.power * (features.T * weights) @ marginal.mean_scores()
    root = matrix_power(
        matrix + constants.RANDOM_WALK_SHARE * walk * ratio(np.trace(matrix), np.trace(walk)), 0.5
    )
    sizes = np.append(0.0, 2.0 ** np.arange(-8, 2))[:, None]
    prior = np.log(np.append(len(sizes) - 1.0, np.ones(len(sizes) - 1)))
    result = CoefficientPaths.none(*scores.shape)
    for k, (feature, score) in enumerate(zip(features.T, scores, strict=True)):
        information = covariance.power * marginal.information(weights * feature**2)
        eigenvalues, vectors = np.linalg.eigh(root @ information @ root)
        directions, gains = root @ vectors, 1 + sizes * eigenvalues.clip(0)
        signal = score @ directions
        logs = prior + 0.5 * (sizes / gains * signal**2 - np.log(gains)).sum(axis=1)
        variances = softmax(logs) @ (sizes / gains)
        result.means[k] = directions @ (variances * signal)
        result.covariances[k] = directions * variances @ directions.T
    return result
