"""Our estimates beside those of other estimators, which take the treatment to be binary."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.adapters.tables import at_level, inference
from tvhte.errors import Caution, IdentificationError, TvhteError, capitalised, warn
from tvhte.estimators.callaway_santanna import CallawaySantAnna
from tvhte.estimators.effects import EffectPath, Effects
from tvhte.estimators.imputation import Imputation
from tvhte.estimators.synthetic_did import SyntheticDid
from tvhte.files.file import PeriodOptions
from tvhte.files.table import Table
from tvhte.inference.averages import one_row, overall, whole_path
from tvhte.inference.errors import errors_of
from tvhte.model.specification import Specification
from tvhte.options import as_names, check_choice, check_level
from tvhte.panel.panel import Panel
from tvhte.results.cross_check import other_estimation
from tvhte.results.twfe import TwfeFit
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.problem import Problem

Controls = Literal["not_yet_treated", "never_treated"]
COLUMNS = ["estimate", "std_error", "lower", "upper", "n_units"]


def default_comparisons(spec: Specification) -> tuple[str, ...]:
    """Return the names of the estimators that a fit is compared with by default."""
    return "callaway_santanna", "imputation", "twfe", spec.offer.compared_with


class EstimatorComparison:
    """Runs the estimators of `Fit.compare` and `Fit.compare_overall`.

    With `leads`, every estimator takes the period before the leads as the last untreated one.
    """

    def __init__(
        self,
        problem: Problem,
        ours: Estimation,
        controls: str,
        sample: str,
        estimators: Any,
        level: float,
    ) -> None:
        check_choice("controls", controls, get_args(Controls))
        check_level(level, "level")
        check_choice("sample", sample, ("ours", "full"))
        usual = default_comparisons(problem.spec)
        self.names = usual if estimators is None else as_names("estimators", estimators)
        for name in self.names:
            check_choice("An estimator to compare with", name, (*usual, "synthetic_did"))
        self.problem, self.ours, self.leads = problem, ours, problem.spec.leads
        self.controls, self.sample, self.level = controls, sample, level

    def by_event_time(self) -> pd.DataFrame:
        tables = self._by_estimator(self._path_table)
        return pd.concat(tables, names=["estimator", "event_time"]).astype({"n_units": int})

    def overall(self) -> pd.DataFrame:
        rows = self._by_estimator(lambda name: self._overall_row(name).to_frame(name).T)
        return pd.concat(rows.values()).rename_axis("estimator").astype({"n_units": int})

    def _by_estimator(self, compute: Callable[[str], pd.DataFrame]) -> dict[str, pd.DataFrame]:
        results = {"tvhte": at_level(compute("tvhte"), self.level)[COLUMNS]}
        for name in self.names:
            try:
                results[name] = at_level(compute(name), self.level)[COLUMNS]
            except TvhteError as error:
                reason = str(error).removeprefix(f"{self.problem.panel.table.name}: ")
                warn(
                    Caution.of("comparison", f"The comparison lacks {name}. {capitalised(reason)}")
                )
        return results

    @cached_property
    def _outcomes(self) -> Outcomes:
        full = self.sample == "full"
        outcomes = Outcomes.full(self.problem) if full else self.ours.effects.outcomes
        return outcomes.anticipated(self.leads)

    def _path(self, name: str) -> tuple[Effects, EffectPath, bool]:
        """Return an estimator, its event study, and whether to correct for few clusters.

        Only our own two estimators are corrected. The others get the standard errors that other
        packages report.
        """
        if name in ("tvhte", self.problem.spec.offer.compared_with):
            estimation = self.ours
            if name != "tvhte":
                estimation = other_estimation(
                    self.problem, self.ours, same_units=self.sample == "ours"
                )
            return estimation.effects, estimation.received_path(), True
        outcomes = self._outcomes
        effects: Effects = (
            Imputation(outcomes)
            if name == "imputation"
            else callaway_santanna(outcomes, self.controls)
        )
        path = whole_path(effects, outcomes.treated)
        statistics = replace(path.statistics, event_times=path.event_times - self.leads)
        if not (statistics.event_times >= 0).any():
            raise IdentificationError("No period has both treated and untreated units.")
        return effects, replace(path, statistics=statistics), False

    def _path_table(self, name: str) -> pd.DataFrame:
        if name == "twfe":
            table = _twfe(self._outcomes)
        elif name == "synthetic_did":
            synthetic = SyntheticDid(self._outcomes)
            times = synthetic.event_times
            values, errors = np.transpose([synthetic.effect(time) for time in times[:, None]])
            table = inference(times.tolist(), values, errors).assign(n_units=synthetic.n_treated)
        else:
            effects, path, corrected = self._path(name)
            joint_errors = errors_of(effects, path.statistics, corrected=corrected)
            table = joint_errors.table(path.statistics.values, pd.Index(path.event_times))
            return table.assign(n_units=path.counts)
        return table.set_axis(table.index - self.leads)

    def _overall_row(self, name: str) -> pd.Series:
        if name == "twfe":
            from tvhte.estimators.twfe import static_regression  # loads SciPy's sparse arrays

            outcomes = self._outcomes
            value, error = static_regression(outcomes, self.leads)
            count = (~np.isnan(outcomes.values) & (outcomes.event_times >= self.leads)).any(1).sum()
        elif name == "synthetic_did":
            synthetic = SyntheticDid(self._outcomes)
            times, count = synthetic.event_times, synthetic.n_treated
            value, error = synthetic.effect(times[times >= self.leads])
        else:
            effects, path, corrected = self._path(name)
            mean = overall(path)
            count = np.count_nonzero(mean.counted(np.flatnonzero(effects.outcomes.treated)))
            return pd.Series({**one_row(effects, mean, corrected=corrected), "n_units": count})
        return inference([name], np.array([value]), np.array([error])).assign(n_units=count).iloc[0]


def callaway_santanna(outcomes: Outcomes, controls: str) -> CallawaySantAnna:
    if outcomes.spells is not None:
        raise IdentificationError(
            "Callaway and Sant'Anna's estimator needs a treatment that stays on once it has begun."
        )
    never_only = controls == "never_treated"
    if not np.isinf(outcomes.onset).any() and (never_only or np.ptp(outcomes.onset) == 0):
        raise IdentificationError(f"There are no {controls.replace('_', '-')} units.")
    return CallawaySantAnna(outcomes, never_only)


def _twfe(outcomes: Outcomes) -> pd.DataFrame:
    """Return the TWFE event study of these outcomes, with the number of units in each row."""
    if outcomes.spells is not None:
        raise IdentificationError(
            "Its event study needs a treatment that stays on once it has begun."
        )
    data = outcomes.long()
    spec = Specification(outcome_order=0, weights="weight", cluster="cluster")
    spec = replace(spec, covariates=tuple(data.filter(regex="^x")))
    table = Table(data, periods=PeriodOptions(frequency=1))
    effects = TwfeFit.of(Problem(Panel.of(table, "unit", "time"), "outcome", "event", spec)).effects
    effects, used = effects.dropna(subset="std_error"), data.dropna()
    counts = (used["time"] - used["event"]).value_counts()
    return effects.assign(n_units=counts.reindex(effects.index, fill_value=0))
