"""What a `Fit` needs of its estimator."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.estimators.effects import EffectPath, Effects, Estimator, Linearised
from tvhte.inference.averages import whole_path
from tvhte.inference.sandwich import Statistic
from tvhte.model.specification import Specification
from tvhte.posterior.effect_index import EffectIndex
from tvhte.results.tables import at_level
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample

if TYPE_CHECKING:
    from tvhte.posterior.calibrated.calibration import Calibration


class DosedEffects(Effects, Protocol):
    def totals(self, units: Array, doses: Array | None = None) -> EffectPath:
        """With `doses`, the effects are those of the doses received, not of one unit of dose."""

    @property
    def pre_trends(self) -> Statistic: ...


class Estimation(ABC):
    """One estimator's work on a problem, or on the subgroup of its units that `among` flags."""

    name: str  # in titles
    sample: Sample
    spec: Specification  # with its covariates as the sample names them
    effects: DosedEffects
    horizon: int
    loglik = np.nan
    converged = True

    @abstractmethod
    def __init__(self, problem: Problem, among: Array | None = None) -> None: ...

    @property
    @abstractmethod
    def params(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def averages(self) -> pd.DataFrame | None:
        """The `average_table` per unit of dose, if there is one."""

    @abstractmethod
    def average_table(self, per_dose: bool, *, by_cohort: bool = False) -> pd.DataFrame:
        """Return the direct and total effects, and the latter's `p_value` and `df`."""

    @abstractmethod
    def balanced(self, first: float, last: int) -> tuple[Array, float]:
        """Return the units whose series span these event times, and the first that all have."""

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
        """Regress the effects on (N, K) traits, of which the untreated have the `shared` ones too.

        Return the estimator behind the slopes, the slopes, and flags of the units that enter.
        """

    @property
    @abstractmethod
    def effect_index(self) -> EffectIndex: ...

    @property
    @abstractmethod
    def calibration(self) -> "Calibration | None":
        """The forecast errors behind the units' effects; None if no unit is untreated."""

    def params_at(self, level: float) -> pd.DataFrame:
        """Return `params` with intervals of another level."""
        return at_level(self.params, level)

    @property
    def n_obs(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.sample.outcome)))

    @property
    def has_untreated_units(self) -> bool:
        """Whether there are any from which the calibrated posterior can learn the noise."""
        return True

    @property
    def unadjusted_drift(self) -> float:
        """The p-value of a drift in the outcomes that the model itself may explain away."""
        return np.nan

    def require_convergence(self) -> None:  # noqa: B027
        """An estimator with no search has nothing to check."""

    def received(self, units: Array) -> EffectPath:
        """Return the total effects of the doses that these units received."""
        return self.effects.totals(units, self.sample.dose)

    def received_path(self) -> EffectPath:
        """Return the event study, or with doses the effects of those received from the event on."""
        treated = self.sample.treated
        if self.sample.dose is None:
            return whole_path(self.effects, treated)
        return self.received(treated)
