"""What shifts a unit's expected effect: its cohort, and its characteristics. Equation (8)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from tvhte.arrays import Array, matrix_power, ratio, variances_of
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.covariance import Covariance, Training, fit_covariance, shocks
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.paths import ErrorPaths, whiteners_of


@dataclass(frozen=True)
class Coefficients:
    """The posteriors of some paths of coefficients."""

    means: Array  # (K, J)
    covariances: Array  # (K, J, J)

    @classmethod
    def none(cls, count: int, n_times: int) -> Self:
        return cls(np.zeros((count, n_times)), np.zeros((count, n_times, n_times)))

    def variances(self, outputs: Array) -> Array:
        return variances_of(outputs, self.covariances)


def cohort_effects(errors: ForecastErrors, shapes: list[Array], explained: Array) -> Coefficients:
    """Apply the normal model to the cohorts' mean errors, less the (cohorts, J) `explained`."""
    mass, totals, squared_mass, squares = errors.cohort_totals
    if len(mass) == 1:
        return Coefficients.none(*mass.shape)
    paths, seen = errors.treated.paths, mass > 0
    # A mean has the variance of its units' errors, effects and all, and that of the controls' mean.
    noise = _by_cohort(paths, errors.cohort)
    noise_variances = np.einsum("gjj->gj", noise)
    excess = ratio(squares.sum(axis=0), (squared_mass * noise_variances).sum(axis=0))
    variances = noise_variances * (
        excess * ratio(squared_mass, mass**2) + paths.scale.mean() / errors.n_controls
    )
    seen &= variances > 0
    sds = np.sqrt(ratio(variances, noise_variances))
    covariances = noise * sds[:, None] * sds[..., None]
    whiteners, ones = whiteners_of(covariances, seen), np.ones(len(mass))
    residuals = ratio(totals, mass) - explained
    common = ratio((mass * residuals).sum(axis=0), mass.sum(axis=0))
    for _ in range(2):  # the cohorts in the common path change with event time, so refit that path
        whitened = np.einsum("gjk,gk->gj", whiteners, residuals - common)
        means = ErrorPaths(whitened, np.arange(len(mass)), whiteners, covariances, ones, 0 * ones)
        training = Training(means, ones, np.ones(1), np.ones(1))
        prior = fit_covariance(training, shapes, free=False).matrix
        marginal = whiteners @ prior @ whiteners.mT + np.eye(len(prior))
        precisions = whiteners.mT @ np.linalg.solve(marginal, whiteners)
        common = matrix_power(precisions.sum(axis=0), -1.0) @ np.einsum(
            "gjk,gk->j", precisions, residuals
        )
    gains = prior @ precisions
    return Coefficients(
        common + np.einsum("gjk,gk->gj", gains, residuals - common), prior - gains @ prior
    )


def _by_cohort(paths: ErrorPaths, cohort: Array) -> Array:
    """Return each cohort's mean V, over the units whose series reach furthest."""
    counts, of_pattern = np.bincount(paths.pattern), np.empty(len(paths.covariances), dtype=np.intp)
    of_pattern[paths.pattern] = cohort
    members = of_pattern == np.arange(cohort.max() + 1)[:, None]
    reach = members * np.count_nonzero(np.einsum("pjj->pj", paths.covariances), axis=1)
    weights = counts * (reach == reach.max(axis=1, keepdims=True))
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), paths.covariances, 1)


def orthonormal(features: Array) -> Array:
    """Return a constant, and combinations of the features with mean 0 and variance 1."""
    basis = [np.ones(features.shape[1])]
    for feature in features:
        size = np.sqrt(feature @ feature)
        for earlier in basis:
            feature = feature - earlier * (earlier @ feature / len(feature))
        if (left := np.sqrt(feature @ feature)) > 1e-7 * size:
            basis.append(feature * np.sqrt(len(feature)) / left)
    return np.array(basis)


def slopes(training: Training, covariance: Covariance, features: Array) -> Coefficients:
    """Give each feature's slopes a normal prior of unknown size, with even odds on none."""
    matrix, walk = covariance.matrix, shocks(covariance.matrix.diagonal() > 0)[0]
    marginal, weights = training.marginal(Normal.of(training.paths, matrix)), training.weights
    scores = covariance.power * (features.T * weights) @ marginal.by_mean()
    root = matrix_power(
        matrix + constants.SLOPE_WALK * walk * ratio(np.trace(matrix), np.trace(walk)), 0.5
    )
    sizes = np.append(0.0, 2.0 ** np.arange(-8, 2))[:, None]
    prior = np.log(np.append(len(sizes) - 1.0, np.ones(len(sizes) - 1)))
    result = Coefficients.none(*scores.shape)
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
