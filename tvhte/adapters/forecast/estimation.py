"""The forecast estimator, behind the interface that a `Fit` uses."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvhte.adapters import hypotheses, tables
from tvhte.adapters.estimation import Estimation
from tvhte.adapters.event_study import ends, on_scale
from tvhte.adapters.forecast import ASSUMES
from tvhte.adapters.forecast.drift import drift_warnings
from tvhte.arrays import Array
from tvhte.errors import Caution, SpecificationError, listing
from tvhte.estimators.effects import EffectPath, Estimator, Linearised
from tvhte.estimators.forecast.effects import ForecastEffects
from tvhte.estimators.forecast.estimation import forecast
from tvhte.estimators.forecast.explanation import explanation
from tvhte.inference.averages import event_study, whole_path
from tvhte.inference.errors import errors_of
from tvhte.inference.sandwich import Statistic
from tvhte.inference.scales import Scale
from tvhte.inference.small_samples import FEW_CLUSTERS, effective_controls
from tvhte.options import check_level
from tvhte.posterior.calibrated.calibration import Calibration
from tvhte.posterior.calibrated.inputs import AveragePath, Inputs
from tvhte.posterior.effect_index import EffectIndex
from tvhte.prose import references
from tvhte.prose.paragraph import controls, counted, listed
from tvhte.prose.references import Words
from tvhte.sample.cells import select_cells, select_exits
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.spelling import named

EXIT_TIMES = 4  # the number of periods beyond the carryover that an exit study shows by default


class ForecastEstimation(Estimation):
    """The forecast estimator, fitted to a problem; see docs/forecast_method.md."""

    dose_weighting = ", and their means weight the units by its absolute value"
    effects: ForecastEffects

    def __init__(self, problem: Problem, among: Array | None = None) -> None:
        self.sample = sample = select_cells(problem, among)
        self.spec = problem.spec.with_indicators(sample.indicators).with_lags(sample.lags)
        self.effects = ForecastEffects(forecast(sample, self.spec.leads))
        patterns = self.effects.forecasts.design.patterns
        self._event_times = np.unique(patterns.event_times[patterns.treated])
        self.horizon = int(self._event_times[-1])

    @cached_property
    def params(self) -> pd.DataFrame:
        return self.params_at(0.95)

    def params_at(self, level: float) -> pd.DataFrame:
        index, slopes = pd.Index(list(self.sample.series), name="parameter"), self.effects.slopes()
        if not len(index):
            return tables.inference([], slopes.values, slopes.values)
        return errors_of(self.effects, slopes).table(slopes.values, index, level).drop(columns="df")

    @cached_property
    def averages(self) -> pd.DataFrame:
        return self.average_table(True)

    @property
    def cohorts(self) -> pd.DataFrame:
        dates, cohort = np.unique(self.sample.event, return_inverse=True)
        return tables.cohort_table(self.sample, cohort, dates)

    def average_table(
        self, per_dose: bool, *, by_cohort: bool = False, units: Array | None = None
    ) -> pd.DataFrame:
        sample, totals = self.sample, self.effects.totals if per_dose else self.received
        if not by_cohort:
            return self._table(totals(sample.treated if units is None else units))
        by_date = {
            sample.cohort_label(date): self._table(totals(sample.event == date))
            for date in np.unique(sample.event[sample.treated])
        }
        return pd.concat(by_date, names=["cohort"])

    def _table(self, path: EffectPath) -> pd.DataFrame:
        index = pd.Index(path.event_times, name="event_time")
        totals, errors = path.statistics.values, errors_of(self.effects, path.statistics)
        columns = {"direct": np.nan, "direct_se": np.nan, "total": totals}
        columns |= {"total_se": errors.std_errors, "p_value": errors.p_values(totals)}
        return pd.DataFrame(columns | {"df": errors.df, "direct_df": np.nan}, index)

    def balanced(self, first: float, last: int) -> tuple[Array, float]:
        if self.sample.spells is not None:
            raise SpecificationError(
                "balanced needs one event for each unit, and here a unit may have several spells. "
                f"Drop it, or give the first spells' dates as {named('event')}."
            )
        path = whole_path(self.effects, self.sample.treated)
        times, observed = (
            path.event_times,
            path.statistics.counted(np.arange(len(self.sample.rows))) > 0,
        )
        units = observed[:, (times >= (first if np.isfinite(first) else 0)) & (times <= last)].all(
            axis=1
        )
        units &= self.sample.treated
        lacking = times[(times < 0) & ~observed[units].all(axis=0)]
        return units, (lacking + 1.0).max(initial=first)

    def exit_study(self, problem: Problem, span: Any, scale: Scale, level: float) -> pd.DataFrame:
        """Forecast the periods just after each spell, as if they were treated."""
        if self.sample.spells is None:
            return super().exit_study(problem, span, scale, level)
        check_level(level, "level")
        last = ends(span, len(problem.panel.calendar.labels))[1]
        if span is None or span[1] is None:
            last = problem.spec.carryover + EXIT_TIMES - 1
        exits = select_exits(problem, last)
        effects = ForecastEffects(forecast(exits, 0))
        path = on_scale(effects, exits, exits.treated, effects.totals(exits.treated), scale)
        return event_study(effects, path, level)[0]

    def explanation(
        self, traits: Array, shared: Array, event_time: int | None
    ) -> tuple[Estimator, Linearised, Array]:
        return explanation(self.effects.forecasts, traits, shared, event_time)

    def statistics(self) -> dict[str, Statistic]:
        return {
            "pre_trends": self.effects.pre_trends,
            "heterogeneity": hypotheses.heterogeneity(self.calibration),
        }

    @cached_property
    def effect_index(self) -> EffectIndex:
        """The effects that each unit has. With spells, they are those of its first spell."""
        design = self.effects.forecasts.design
        times, cells = design.patterns.event_times, self.effects.first_spells
        last = design.by_unit(np.where(cells, times, -1).max(axis=0).clip(-1)).astype(np.intp)
        averaged = np.isin(np.arange(last.max() + 1), times[cells])
        identified = (
            None if averaged.all() else np.broadcast_to(averaged, (2, len(last), len(averaged)))
        )
        return EffectIndex(self.sample, self.spec.leads, last, identified)

    @cached_property
    def calibration(self) -> Calibration:
        sample, path, leads = self.sample, self.effects.of_first_spells(), self.spec.leads
        size, known = leads + self.effect_index.horizon + 1, path.event_times + leads
        values, covariance = np.full(size, np.nan), np.full((size, size), np.nan)
        values[known] = path.statistics.values
        covariance[np.ix_(known, known)] = errors_of(
            self.effects, path.statistics
        ).normal_covariance
        total, net = AveragePath(values, covariance, np.eye(size)), sample.outcome
        for slope, covariate in zip(
            self.effects.slopes().values, sample.series.values(), strict=True
        ):
            net = net - slope * covariate
        weights = sample.weights if sample.dose is None else sample.weights * np.abs(sample.dose)
        inputs = Inputs(self.effect_index, weights, total, total, leads_vary=True)
        return Calibration(inputs, net, self.effects)

    def description(self, problem: Problem) -> Words:
        spec = problem.spec
        yield (
            "We forecast each treated unit's untreated outcomes from its own earlier outcomes, by "
            "regressions that are fitted to untreated observations, and take the effect to be the "
            "outcome less its forecast. This is a generalised least squares form of the "
            "imputation estimator of"
        )
        yield references.IMPUTATION
        yield f", with shrinkage and a variance estimator that are the package's own. It {ASSUMES}"
        yield from controls(problem, [listed(spec.covariates)] if spec.covariates else [])
        if spec.prior_covariates:
            yield f"Each period's regression also includes {listed(spec.prior_covariates)}."
        if spec.strata:
            yield f"The period effects differ by {listed(spec.strata)}."
        if self.sample.spells is not None:
            gap = (
                f"after {counted(spec.carryover, 'further period')}"
                if spec.carryover
                else "at once"
            )
            yield f"When a spell of treatment ends, the unit counts as untreated again {gap}."

    def variance_description(self) -> Words:
        if self.sample.n_treated_clusters < FEW_CLUSTERS:
            yield (
                "Since the treated group is small, its variance is estimated with the help of the "
                "untreated units' forecast errors."
            )

    def warnings(self) -> list[str]:
        warnings = [*self.sample.warnings, *self._few_controls(), *drift_warnings(self.effects)]
        if len(lacking := np.setdiff1d(np.arange(self.horizon), self._event_times)):
            warnings.append(
                f"For lack of outcomes, there is no estimate at event time {listing(lacking)}. "
                "The overall and the cumulative effects use only the other event times."
            )
        return warnings

    def _few_controls(self) -> Iterator[str]:
        outcomes = self.effects.outcomes
        controls = effective_controls(outcomes)[int(outcomes.onset.min()) :].max()
        if controls < FEW_CLUSTERS:
            yield Caution.of(
                "few_clusters",
                f"The untreated {_cluster_noun(self.sample)} count for only {controls:.3g} "
                "equally weighted ones, which is their effective number. The intervals "
                "allow for that, and are missing where they would rest on a single one.",
            )

    def notes(self) -> list[str]:
        sample, notes = self.sample, []
        if (treated := sample.n_treated_clusters) < FEW_CLUSTERS:
            notes.append(
                f"With few treated {_cluster_noun(sample)} ({treated}), the standard errors rest "
                "in part on the forecast errors of the untreated units. Those are rescaled to "
                "match the treated units' errors before the event."
            )
        if sample.spells is not None:
            notes.append(
                "The treatment comes in spells. Event time counts from the start of each spell, "
                "and a unit's cohort is the start of its first spell. Outcomes after a spell "
                "count as "
                f"untreated{' once the carryover has passed' if self.spec.carryover else ''}; "
                "exit_study() tests that assumption."
            )
        if dose := self.spec.dose:
            notes.append(f"Effects are per unit of {dose}; units with a dose of 0 are untreated.")
        return notes + sample.notes


def _cluster_noun(sample: Sample) -> str:
    return "units" if sample.clusters is None else "clusters"


ESTIMATION = ForecastEstimation
