"""Unit coefficients in the user's units."""

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.model_based.posteriors import ModelPosteriors


def unit_coefficients(estimate: QmleEstimate, posteriors: ModelPosteriors) -> dict[str, Array]:
    """Undo the standardisation. An untreated unit has no effects."""
    design, layout, latent = estimate.design, estimate.layout, posteriors.latent
    spec, sample, units_of = design.spec, design.sample, design.features.units_of
    coefficients = [*estimate.values[layout.beta], *latent[:, design.slopes].T]
    slopes = {
        name: each * design.scale / units_of[name][1]
        for name, each in zip(spec.time_varying, coefficients, strict=True)
    }
    alpha = latent[:, 0] * design.scale + design.origin * (1 - estimate.values[layout.rho_y].sum())
    columns = {"alpha": alpha - sum(slope * units_of[name][0] for name, slope in slopes.items())}

    for j, reached in enumerate(design.reaches(slice(None), np.arange(design.n_free_effects)).T):
        effect = latent[:, design.first_effect + j] * design.scale / design.dose_scale
        if not reached.all():
            effect = _forecast_unreached(effect, reached, estimate)
        columns[f"delta{j}"] = np.where(np.isfinite(sample.event), effect, np.nan)
    columns |= {name: slopes[name] for name in spec.random_slopes}
    if (ratios := posteriors.statistics.variance_ratios) is not None:
        columns["sigma2_u"] = ratios * estimate.values[layout.sigma2_u[0]] * design.scale**2
    return columns


def _forecast_unreached(effect: Array, reached: Array, estimate: QmleEstimate) -> Array:
    """Centre a cohort that never reaches an event time on the units that do.

    The data say nothing on its own mean there, and the likelihood does not depend on it.
    """
    design = estimate.design
    cell = design.stratum * len(design.cohort_dates) + design.cohort * design.spec.cohort_prior
    means = np.bincount(cell, effect) / np.maximum(np.bincount(cell), 1)
    blind = np.bincount(cell, reached) == 0
    return effect + (blind * (effect[reached].mean() - means))[cell]
