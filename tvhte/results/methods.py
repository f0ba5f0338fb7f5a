"""The empirical Bayes methods behind `Fit.posterior`, and what a reader must know of each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import SpecificationError, listing
from tvhte.estimators.qmle.design import MIN_CONTROLS, Design
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.options import check_choice
from tvhte.posterior.marginals import UnitPosteriors
from tvhte.posterior.model_based.coefficients import unit_coefficients
from tvhte.posterior.model_based.posteriors import METHODS, ModelPosteriors
from tvhte.results.remarks import noise_warning

if TYPE_CHECKING:
    from tvhte.posterior.calibrated.calibration import Calibration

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


@dataclass(frozen=True)
class Method:
    name: str
    posteriors: UnitPosteriors
    coefficients: Callable[[], dict[str, Array]]
    n_components: int | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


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


def calibrated(estimate: QmleEstimate, calibration: "Calibration | None") -> Method:
    from tvhte.posterior.calibrated.fallback import Uncalibrated
    from tvhte.posterior.calibrated.paths import CalibratedPosteriors

    if calibration is None:
        fallback = Uncalibrated(estimate, "parametric")
        coefficients = partial(unit_coefficients, estimate, fallback)
        return Method("calibrated", fallback, coefficients, 1, warnings=[NO_CONTROLS])
    each = CalibratedPosteriors(calibration)
    notes = ([] if each.differ else [ALIKE]) + _on_controls(estimate.design)
    return Method("calibrated", each, each.coefficients, 1, notes)


def _on_controls(design: Design) -> list[str]:
    counts, periods, notes = design.n_controls, design.sample.periods, []
    needed = design.observed.sum(axis=0) > counts
    if (none := needed & (counts < MIN_CONTROLS)).any():
        notes.append(
            f"In {listing(periods[none])} there are no untreated units to learn the noise from. "
            "There it is the model's, and a spread cannot be told from a noisy period."
        )
    if (few := needed & ~none & (counts < FEW_CONTROLS)).any():
        notes.append(
            f"In some periods the noise is learned from only {np.min(counts[few])} untreated "
            "units, and the intervals are wider for that."
        )
    return notes
