"""The interface between a `Fit` and the estimator behind it."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from tvhte import memory
from tvhte.adapters.tables import at_level
from tvhte.arrays import Array
from tvhte.errors import SpecificationError
from tvhte.estimators.effects import EffectPath, Effects, Estimator, Linearised
from tvhte.inference.averages import whole_path
from tvhte.inference.sandwich import Statistic
from tvhte.inference.scales import Scale
from tvhte.model.specification import Specification
from tvhte.posterior.effect_index import EffectIndex
from tvhte.prose.references import Words
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.spelling import named, setting

if TYPE_CHECKING:
    from tvhte.posterior.calibrated.calibration import Calibration


class DosedEffects(Effects, Protocol):
    """Average effects that can be per unit of dose, or those of the doses received."""

    def totals(self, units: Array, doses: Array | None = None) -> EffectPath:
        """Return these units' mean total effects, per unit of dose or of the given `doses`."""

    @property
    def pre_trends(self) -> Statistic: ...


class Estimation(ABC):
    """One of our estimators, fitted to a problem or to the units that `among` flags."""

    sample: Sample
    spec: Specification  # with its covariates as the sample names them
    effects: DosedEffects
    horizon: int
    loglik = np.nan
    converged = True
    dose_weighting = ""  # This ends the methods paragraph's sentence on doses.

    @abstractmethod
    def __init__(self, problem: Problem, among: Array | None = None) -> None: ...

    @property
    @abstractmethod
    def params(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def averages(self) -> pd.DataFrame | None:
        """The `average_table` per unit of dose, or None if the fit has no average effects."""

    @abstractmethod
    def average_table(
        self, per_dose: bool, *, by_cohort: bool = False, units: Array | None = None
    ) -> pd.DataFrame:
        """Return the direct and total effects, and the latter's `p_value` and `df`.

        Without `by_cohort`, `units` may flag the treated units that are averaged.
        """

    @abstractmethod
    def balanced(self, first: float, last: int) -> tuple[Array, float]:
        """Flag the units that span these event times, and return the earliest that all have."""

    @abstractmethod
    def statistics(self) -> dict[str, Statistic]:
        """Return every test that applies."""

    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def notes(self) -> list[str]: ...

    @property
    @abstractmethod
    def cohorts(self) -> pd.DataFrame: ...

    @abstractmethod
    def explanation(
        self, traits: Array, shared: Array, event_time: int | None
    ) -> tuple[Estimator, Linearised, Array]:
        """Regress the effects on (N, K) unit characteristics, `traits`.

        `shared` flags the characteristics that are also known for the untreated units. Return the
        estimator behind the slopes, the slopes, and flags of the units that are used.
        """

    @property
    @abstractmethod
    def effect_index(self) -> EffectIndex: ...

    @property
    @abstractmethod
    def calibration(self) -> "Calibration | None":
        """The inputs of the calibrated posterior, or None if no unit is untreated."""

    @abstractmethod
    def description(self, problem: Problem) -> Words:
        """Describe the estimator and its options, for the methods paragraph."""

    def variance_description(self) -> Words:
        """Describe anything unusual in the standard errors, for the methods paragraph."""
        yield from ()

    @classmethod
    def group_averages(cls, problem: Problem, among: Array, per_dose: bool) -> pd.DataFrame:
        """Fit the units that `among` flags by themselves, and return their `average_table`."""
        return cls(problem, among).average_table(per_dose)

    def params_at(self, level: float) -> pd.DataFrame:
        """Return `params` with intervals of another level."""
        return at_level(self.params, level)

    @property
    def n_obs(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.sample.outcome)))

    @property
    def has_untreated_units(self) -> bool:
        """Whether the calibrated posterior has untreated units to learn the noise from."""
        return True

    @property
    def unadjusted_drift(self) -> float:
        """The p-value of a drift in the plain differences in differences before the event."""
        return np.nan

    def exit_study(self, problem: Problem, span: Any, scale: Scale, level: float) -> pd.DataFrame:
        """Return the table of `Fit.exit_study`. An estimator that takes spells overrides this."""
        raise SpecificationError(
            "An exit study needs a treatment that switches off. Give it as a 0/1 column in "
            f"{named('treatment')}, with {setting('estimator', 'forecast')}."
        )

    def require_convergence(self) -> None:  # noqa: B027
        """Raise a `ConvergenceError` if the estimator iterates and did not converge."""

    def received(self, units: Array) -> EffectPath:
        """Return the mean total effects of the doses that the flagged units received."""
        return self.effects.totals(units, self.sample.dose)

    def received_path(self) -> EffectPath:
        """Return the event study, or with doses the effects of those received from the event on."""
        treated = self.sample.treated
        if self.sample.dose is None:
            return whole_path(self.effects, treated)
        return self.received(treated)


def estimator_of(spec: Specification) -> type[Estimation]:
    """Return the class of a model's estimator, whose module is imported only now."""
    estimator: type[Estimation] = import_module(
        f"tvhte.adapters.{spec.estimator}.estimation"
    ).ESTIMATION
    return estimator


def estimation_of(problem: Problem, among: Array | None = None) -> Estimation:
    with memory.guarded("The fit"):
        return estimator_of(problem.spec)(problem, among)
