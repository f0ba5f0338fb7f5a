"""The centre of a unit's noise, which its earlier outcomes predict. Equation (5a)."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from tvhte.arrays import Array, flat, matrix_power, ratio, spread_evenly, sum_by_group
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.shares import scaled_exp

N_STEPS = 8  # of iteratively reweighted least squares


def location_slopes(controls: ErrorPaths, predictors: Array, clusters: Array) -> Array:
    """Return the (F, J) slopes Gamma of the controls' whitened errors on (n, F) predictors.

    The forecasts are conditional means, but the mixture (3) is centred on the noise's mode. The two
    differ for an outcome that usually stays put, whose forecast allows for a jump that seldom
    comes. The slopes maximise the mixture's likelihood, and are shrunk by its score test.
    """
    rows = spread_evenly(len(controls), int(constants.MAX_FITTED))
    controls, x = controls.take(rows), predictors[rows]
    errors, observed = controls.whitened, controls.observed
    weights = _precisions(controls)[:, None] * observed

    scores = flat((weights * errors)[..., None] * x[:, None])
    scores = sum_by_group(np.unique(clusters[rows], return_inverse=True)[1], scores)
    scores = scores.reshape(len(scores), errors.shape[1], x.shape[1]).swapaxes(0, 1)
    standardised = scores @ matrix_power(scores.mT @ scores, -0.5, 1e-9)
    statistic, df = np.sum(standardised.sum(axis=1) ** 2), round(np.sum(standardised**2))
    slopes = np.zeros((x.shape[1], errors.shape[1]))
    if statistic <= (critical := chdtri(max(df, 1), constants.TEST_SIZE)):
        return slopes

    for _ in range(N_STEPS):
        inverses = matrix_power((x.T * weights.T[:, None]) @ x, -1.0, 1e-9)
        slopes = np.einsum("jfg,gj->fj", inverses, x.T @ (weights * errors))
        residuals = replace(controls, whitened=errors - x @ slopes * observed)
        weights = _precisions(residuals)[:, None] * observed
    return slopes * (1 - critical / statistic)


def centred_noise(
    groups: list[ErrorPaths], outcomes: list[Array], doses: list[Array], clusters: Array
) -> list[ErrorPaths]:
    """Subtract the noise's centre from the errors of the treated rows, and then of the controls.

    `outcomes` holds each group's (n, 3) first, last and mean outcomes before the event, and
    `clusters` are the controls'.
    """
    if not len(groups[1]):
        return groups
    mean, sd = outcomes[1].mean(axis=0), outcomes[1].std(axis=0)
    predictors = [
        np.column_stack([np.ones(len(dose)), ratio(values - mean, sd)]) / dose[:, None]
        for values, dose in zip(outcomes, doses, strict=True)
    ]
    if not (slopes := location_slopes(groups[1], predictors[1], clusters)).any():
        return groups
    return [
        replace(paths, whitened=paths.whitened - x @ slopes * paths.observed)
        for paths, x in zip(groups, predictors, strict=True)
    ]


def _precisions(paths: ErrorPaths) -> Array:
    """Return each unit's posterior mean precision, with the proportions q fitted to these units."""
    likelihoods = scaled_exp(noise.log_likelihoods(paths))
    return noise.mean_precisions(paths, noise.fit_noise(likelihoods, np.ones(len(paths))))
