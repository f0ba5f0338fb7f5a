"""The unit coefficients, converted back to the scale of the data."""

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.model_based.posteriors import ModelPosteriors


def unit_coefficients(estimate: QmleEstimate, posteriors: ModelPosteriors) -> dict[str, Array]:
    """Undo the standardisation of the posterior means. An untreated unit's effects are NaN."""
    design, layout, latent = estimate.design, estimate.layout, posteriors.latent
    spec, sample, origin_and_scale = design.spec, design.sample, design.features.origin_and_scale
    coefficients = [*estimate.values[layout.beta], *latent[:, design.slopes].T]
    slopes = {
        name: coefficient * design.scale / origin_and_scale[name][1]
        for name, coefficient in zip(spec.time_varying, coefficients, strict=True)
    }
    alpha = latent[:, 0] * design.scale + design.origin * (1 - estimate.values[layout.rho_y].sum())
    columns = {
        "alpha": alpha - sum(slope * origin_and_scale[name][0] for name, slope in slopes.items())
    }

    for j, has_time in enumerate(design.reaches(slice(None), np.arange(design.n_free_effects)).T):
        effect = latent[:, design.first_effect + j] * design.scale / design.dose_scale
        if not has_time.all():
            effect = _impute_cohort_means(effect, has_time, estimate)
        columns[f"delta{j}"] = np.where(np.isfinite(sample.event), effect, np.nan)
    columns |= {name: slopes[name] for name in spec.random_slopes}
    if (ratios := posteriors.statistics.variance_ratios) is not None:
        columns["sigma2_u"] = ratios * estimate.values[layout.sigma2_u[0]] * design.scale**2
    return columns


def _impute_cohort_means(effect: Array, has_time: Array, estimate: QmleEstimate) -> Array:
    """Give a cohort whose series end before an event time the mean effect of the other units.

    The data say nothing about that cohort's mean there, since the likelihood does not depend on it.
    """
    design = estimate.design
    cell = design.stratum * len(design.cohort_dates) + design.cohort * design.spec.cohort_prior
    means = np.bincount(cell, effect) / np.maximum(np.bincount(cell), 1)
    unobserved = np.bincount(cell, has_time) == 0
    return effect + (unobserved * (effect[has_time].mean() - means))[cell]
