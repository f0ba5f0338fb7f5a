"""The paper's dynamic model, behind the interface that a `Fit` uses."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvhte.adapters import hypotheses, tables
from tvhte.adapters.estimation import Estimation
from tvhte.adapters.qmle import remarks
from tvhte.adapters.qmle.description import description
from tvhte.arrays import Array, lag_polynomial
from tvhte.errors import IdentificationError, SpecificationError
from tvhte.estimators.effects import Estimator, Linearised
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.effect_mean import MeanPath, restricts_mean
from tvhte.estimators.qmle.effects import QmleEffects
from tvhte.estimators.qmle.estimation import estimate
from tvhte.estimators.qmle.explanation import EffectRegression
from tvhte.inference.sandwich import Statistic
from tvhte.posterior.calibrated.inputs import AveragePath, Inputs
from tvhte.posterior.effect_index import EffectIndex
from tvhte.posterior.model_based.outcomes import model_covariance, net_of_covariates
from tvhte.posterior.model_based.posteriors import effect_index_of
from tvhte.prose.references import Words
from tvhte.sample.problem import Problem
from tvhte.spelling import setting

if TYPE_CHECKING:
    from tvhte.posterior.calibrated.calibration import Calibration


class DynamicModelEstimation(Estimation):
    """The dynamic model under either preset, fitted by QMLE; see docs/method.md."""

    effects: QmleEffects

    def __init__(self, problem: Problem, among: Array | None = None) -> None:
        self.estimate = estimate(Design.of(problem, among))
        design, self.effects = self.estimate.design, QmleEffects(self.estimate)
        self.sample, self.spec, self.horizon = design.sample, design.spec, design.horizon
        self.loglik, self.converged = self.estimate.loglik, self.estimate.optimum.converged
        self._params, self._averages, self._means = tables.parameters_and_averages(self.estimate)
        if self._averages is not None and not self._averages["total"].loc[0:].notna().any():
            raise IdentificationError(
                "No effect is identified: no outcome from the event on can be compared with "
                "untreated ones. Check for periods that whole cohorts lack."
            )

    @property
    def params(self) -> pd.DataFrame:
        return self._params

    @property
    def averages(self) -> pd.DataFrame | None:
        return self._averages

    @property
    def cohorts(self) -> pd.DataFrame:
        design = self.estimate.design
        return tables.cohort_table(self.sample, design.cohort, design.cohort_dates)

    @cached_property
    def mean_path(self) -> MeanPath | None:
        return MeanPath(self.estimate) if restricts_mean(self.estimate) else None

    @property
    def has_untreated_units(self) -> bool:
        return self._means is not None and self.estimate.design.has_controls

    @cached_property
    def calibration(self) -> "Calibration | None":
        if (means := self._means) is None or not self.has_untreated_units:
            return None
        from tvhte.posterior.calibrated.calibration import Calibration  # loads SciPy's optimisers

        estimate, sample = self.estimate, self.sample
        size, rho = means.values.size // 2, estimate.values[estimate.layout.rho_y]
        covariance = means.errors.normal_covariance * np.where(means.estimable, 1.0, np.nan)
        direct, total = (
            AveragePath(means.values[0, part], covariance[part, part], of_totals)
            for part, of_totals in (
                (slice(size), lag_polynomial(np.r_[1, -rho], size)),
                (slice(size, None), np.eye(size)),
            )
        )
        inputs = Inputs(
            self.effect_index,
            sample.weights,
            total,
            direct,
            leads_vary=False,
            model=model_covariance(estimate),
        )
        return Calibration(inputs, net_of_covariates(estimate), self.effects)

    @cached_property
    def effect_index(self) -> EffectIndex:
        return effect_index_of(self.estimate)

    @property
    def unadjusted_drift(self) -> float:
        return self.effects.unadjusted_drift

    def average_table(
        self, per_dose: bool, *, by_cohort: bool = False, units: Array | None = None
    ) -> pd.DataFrame:
        if by_cohort and not self.spec.cohort_prior:
            raise IdentificationError(
                f"{setting('cohort_prior', False)} gives all cohorts one mean, so they cannot be "
                f"compared. Refit with {setting('cohort_prior', True)}."
            )
        return tables.average_table(self.estimate, per_dose, by_cohort=by_cohort, units=units)

    @classmethod
    def group_averages(cls, problem: Problem, among: Array, per_dose: bool) -> pd.DataFrame:
        design = Design.of(problem, among)
        subsample, spec = design.sample, design.spec
        if subsample.relative:
            raise SpecificationError("it has no untreated or later-treated units.")
        if spec.effect_order != "free" and design.horizon < spec.effect_order:
            spec = replace(spec, effect_order="free", effect_shocks="persistent")
        one_cluster = subsample.n_clusters == 1
        result = estimate(
            Design(replace(subsample, clusters=None) if one_cluster else subsample, spec)
        )
        result.require_convergence()
        table = tables.average_table(result, per_dose)
        return table.assign(direct_se=np.nan, total_se=np.nan) if one_cluster else table

    def balanced(self, first: float, last: int) -> tuple[Array, float]:
        sample = self.sample
        earliest = sample.start + self.spec.ma_order - sample.event
        units = sample.event + last <= sample.end
        if np.isfinite(first) and first < -1 - self.spec.leads:
            units &= earliest <= first
        return units, earliest[units].max(initial=first)

    def explanation(
        self, traits: Array, shared: Array, event_time: int | None
    ) -> tuple[Estimator, Linearised, Array]:
        explanation = EffectRegression(self.estimate, traits, shared, event_time)
        return self.estimate, explanation.linearised(), explanation.regression.used

    def statistics(self) -> dict[str, Statistic]:
        return hypotheses.run_tests(self.effects, self.mean_path, self.calibration)

    def description(self, problem: Problem) -> Words:
        return description(problem, self)

    def warnings(self) -> list[str]:
        return remarks.warnings_on(self.effects, self.mean_path, self._averages)

    def notes(self) -> list[str]:
        return remarks.notes_on(self.estimate)

    def require_convergence(self) -> None:
        self.estimate.require_convergence()


ESTIMATION = DynamicModelEstimation


def require_qmle(estimation: Estimation, purpose: str) -> DynamicModelEstimation:
    """Return the dynamic model's estimation, or say that `purpose` needs that model."""
    if not isinstance(estimation, DynamicModelEstimation):
        raise SpecificationError(
            f"{purpose} needs the paper's dynamic model, which {estimation.spec.offer.noun} does "
            f"not fit. Fit again with {setting('estimator', 'qmle')}, and "
            f"{setting('preset', 'flexible')} for real data."
        )
    return estimation
