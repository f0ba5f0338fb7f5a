"""The empirical Bayes methods behind `Fit.posterior`, and what a reader must know of each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.errors import SpecificationError, listing
from tvhte.estimators.qmle.design import MIN_CONTROLS
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.options import check_choice
from tvhte.posterior.effect_index import EffectIndex
from tvhte.posterior.marginals import UnitPosteriors
from tvhte.posterior.model_based.coefficients import unit_coefficients
from tvhte.posterior.model_based.fallback import Uncalibrated
from tvhte.posterior.model_based.posteriors import METHODS, ModelPosteriors
from tvhte.results.estimation import Estimation
from tvhte.results.qmle import Qmle
from tvhte.results.remarks import noise_warning

FEW_CONTROLS = 30
NO_CONTROLS = (
    "There are no untreated units to learn the noise from, so a spread of the effects cannot be "
    "told from a noisy period. The units' results fall back on the model's noise. The spread's "
    "interval runs from zero to what it would be with no noise at all."
)
ALIKE = (
    "The data do not show that the effects differ between units, so each unit's estimate is the "
    "average. The intervals allow for differences too small to detect."
)
FEW_CLUSTERS = (
    "The clusters are too few to permute, so the test of whether the effects differ takes the "
    "units as independent. It may take a noisy cluster for differences between its units."
)
FIRST_SPELLS = (
    "The units' effects are those of each one's first spell. They average to the mean effects of "
    "first spells, which can differ from the event study's, since that counts every spell."
)


@dataclass(frozen=True)
class Method:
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


def from_model(estimate: QmleEstimate, name: str, statistic: str, seed: int) -> Method:
    each, notes = ModelPosteriors(estimate, name, statistic, seed), []
    if each.n_parametric:
        notes.append(
            f"{each.n_parametric:,} units keep their parametric estimate: too few units are "
            "like them for a kernel, or gaps leave their lambda_hat undefined."
        )
    count = each.posterior.shares.shape[1] if each.has_intervals else None
    # A fit of the paper's model has said this already.
    warnings = noise_warning(estimate) if estimate.design.spec.flexible else []
    return Method(name, each, partial(unit_coefficients, estimate, each), count, notes, warnings)


def calibrated(estimation: Estimation) -> Method:
    from tvhte.posterior.calibrated.effects import CalibratedPosteriors  # loads SciPy's optimisers

    estimate = estimation.estimate if isinstance(estimation, Qmle) else None
    if (calibration := estimation.calibration) is None:
        assert estimate is not None  # the forecast estimator has refused such a sample
        fallback = Uncalibrated(estimate, "parametric")
        coefficients = partial(unit_coefficients, estimate, fallback)
        return Method("calibrated", fallback, coefficients, 1, warnings=[NO_CONTROLS])
    posteriors = CalibratedPosteriors(calibration)
    applies = {
        ALIKE: not posteriors.differ,
        FIRST_SPELLS: estimation.sample.spells is not None,
        FEW_CLUSTERS: calibration.ignores_clusters,
    }
    notes = [note for note in applies if applies[note]] + _on_controls(estimation)
    coefficients = partial(_coefficients, estimate, posteriors, estimation.effect_index)
    return Method(
        "calibrated", posteriors, coefficients, None, notes, [], posteriors.probability_zero
    )


def _coefficients(
    estimate: QmleEstimate | None, posteriors: UnitPosteriors, reach: EffectIndex
) -> dict[str, Array]:
    """The first direct effects are the calibrated ones, and all else the paper's model's."""
    effects = posteriors.means(total=False)[:, reach.leads :]
    if estimate is None:
        reached = reach.has_effect(total=True)
        means = ratio((effects * reached).sum(axis=1), reached.sum(axis=1))
        return {"total": np.where(reached.any(axis=1), means, np.nan)}
    columns = unit_coefficients(estimate, ModelPosteriors(estimate, "parametric"))
    for j in range(estimate.design.n_free_effects):
        columns[f"delta{j}"] = np.where(reach.last >= 0, effects[:, j], np.nan)
    return columns


def _on_controls(estimation: Estimation) -> list[str]:
    outcomes, periods, notes = estimation.effects.outcomes, estimation.sample.periods, []
    counts = outcomes.untreated.sum(axis=0)
    needed = (~np.isnan(outcomes.values)).sum(axis=0) > counts
    if (none := needed & (counts < MIN_CONTROLS)).any():
        notes.append(
            f"In {listing(periods[none])} there are no untreated units to learn the noise from. "
            "There it is carried on from earlier periods, and a spread cannot be told from a noisy "
            "period."
        )
    if (few := needed & ~none & (counts < FEW_CONTROLS)).any():
        notes.append(
            f"In some periods the noise is learned from only {np.min(counts[few])} untreated "
            "units, and the intervals are wider for that."
        )
    return notes
