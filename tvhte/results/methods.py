"""The empirical Bayes methods behind `Fit.posterior`, with their notes and warnings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tvhte.adapters.estimation import Estimation
from tvhte.adapters.qmle.estimation import DynamicModelEstimation
from tvhte.adapters.qmle.remarks import noise_warning
from tvhte.arrays import Array, ratio
from tvhte.errors import Caution, SpecificationError, listing, with_count
from tvhte.estimators.qmle.design import MIN_CONTROLS
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.options import check_choice
from tvhte.posterior.effect_index import EffectIndex
from tvhte.posterior.marginals import UnitPosteriors
from tvhte.posterior.model_based.posteriors import (
    METHODS,
    ModelPosteriors,
    Uncalibrated,
    unit_coefficients,
)

FEW_CONTROLS = 30
NO_CONTROLS = Caution.of(
    "noise",
    "There are no untreated units to learn the noise from, so differences between the units' "
    "effects cannot be told from a noisy period. The unit-level effects therefore come from the "
    "parametric posterior, which assumes the model's error variance. The interval for their "
    "standard deviation runs from zero to the value that it would have with no noise at all.",
)
NO_HETEROGENEITY = (
    "The data do not show that the effects differ between units, so each unit's estimate is the "
    "average. The intervals allow for differences too small to detect."
)
CLUSTERS_IGNORED = (
    "The clusters are too few to permute, so the test of whether the effects differ treats the "
    "units as independent. It may mistake a noisy cluster for differences between its units' "
    "effects."
)
FIRST_SPELLS = (
    "The unit-level effects are those of each unit's first spell. They average to the mean "
    "effects of first spells, which can differ from the event study, since that counts every "
    "spell."
)


@dataclass(frozen=True)
class PosteriorMethod:
    """The posteriors that one method gives, with what a reader should be told about them."""

    name: str
    posteriors: UnitPosteriors
    coefficients: Callable[[], dict[str, Array]]
    n_components: int | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    probability_zero: Array | None = None  # for each treated unit


def check(method: str, statistic: str) -> None:
    check_choice("method", method, (*METHODS, "calibrated"))
    check_choice("statistic", statistic, ("gls", "ols"))
    if method == "calibrated" and statistic == "ols":
        raise SpecificationError(
            "The calibrated method does not use the paper's statistic. Drop statistic='ols', or "
            "choose another method, such as 'mixture'."
        )


def from_model(estimate: QmleEstimate, name: str, statistic: str, seed: int) -> PosteriorMethod:
    """Run one of the paper's methods, which take the noise to be the model's."""
    posteriors, notes = ModelPosteriors(estimate, name, statistic, seed), []
    if posteriors.n_parametric:
        notes.append(
            f"The parametric estimate is kept for {with_count(posteriors.n_parametric, 'unit')}. "
            "Either too few units are like them to estimate a kernel density, or gaps in their "
            "outcomes leave their coefficients unidentified."
        )
    n_components = posteriors.posterior.shares.shape[1] if posteriors.has_intervals else None
    # Under the preset "paper", the fit itself has already given this warning.
    warnings = noise_warning(estimate) if estimate.design.spec.flexible else []
    return PosteriorMethod(
        name,
        posteriors,
        partial(unit_coefficients, estimate, posteriors),
        n_components,
        notes,
        warnings,
    )


def calibrated(estimation: Estimation) -> PosteriorMethod:
    """Run the calibrated method, or the parametric one if no unit is untreated."""
    from tvhte.posterior.calibrated.effects import CalibratedPosteriors  # loads SciPy's optimisers

    estimate = estimation.estimate if isinstance(estimation, DynamicModelEstimation) else None
    if (calibration := estimation.calibration) is None:
        assert estimate is not None  # the forecast estimator has refused such a sample
        fallback = Uncalibrated(estimate, "parametric")
        coefficients = partial(unit_coefficients, estimate, fallback)
        return PosteriorMethod("calibrated", fallback, coefficients, 1, warnings=[NO_CONTROLS])
    posteriors = CalibratedPosteriors(calibration)
    applies = {
        NO_HETEROGENEITY: not posteriors.differ,
        FIRST_SPELLS: estimation.sample.spells is not None,
        CLUSTERS_IGNORED: calibration.ignores_clusters,
    }
    notes = [note for note in applies if applies[note]] + _notes_on_controls(estimation)
    coefficients = partial(_coefficients, estimate, posteriors, estimation.effect_index)
    return PosteriorMethod(
        "calibrated", posteriors, coefficients, None, notes, [], posteriors.probability_zero
    )


def _coefficients(
    estimate: QmleEstimate | None, posteriors: UnitPosteriors, effect_index: EffectIndex
) -> dict[str, Array]:
    """Return the columns of `Posterior.units` under the calibrated method.

    The first direct effects are the calibrated ones, and the other coefficients come from the
    parametric posterior. The forecast estimator has only each unit's mean total effect.
    """
    effects = posteriors.means(total=False)[:, effect_index.leads :]
    if estimate is None:
        has_effect = effect_index.has_effect(total=True)
        means = ratio((effects * has_effect).sum(axis=1), has_effect.sum(axis=1))
        return {"total": np.where(has_effect.any(axis=1), means, np.nan)}
    columns = unit_coefficients(estimate, ModelPosteriors(estimate, "parametric"))
    for j in range(estimate.design.n_free_effects):
        columns[f"delta{j}"] = np.where(effect_index.last >= 0, effects[:, j], np.nan)
    return columns


def _notes_on_controls(estimation: Estimation) -> list[str]:
    """Return notes on the periods that have few untreated units, or none."""
    outcomes, periods, notes = estimation.effects.outcomes, estimation.sample.periods, []
    counts = outcomes.untreated.sum(axis=0)
    needed = (~np.isnan(outcomes.values)).sum(axis=0) > counts
    if (none := needed & (counts < MIN_CONTROLS)).any():
        notes.append(
            f"In {listing(periods[none])} there are no untreated units to learn the noise from. "
            "Its distribution is carried forward from earlier periods, so differences between the "
            "effects there cannot be told from a noisy period."
        )
    if (few := needed & ~none & (counts < FEW_CONTROLS)).any():
        notes.append(
            f"In some periods the noise is learned from only {np.min(counts[few])} untreated "
            "units, and the intervals are widened to allow for that."
        )
    return notes
