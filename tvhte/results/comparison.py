"""Our estimates beside those of other estimators, which take the treatment to be binary."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.adapters.tables import at_level, inference
from tvhte.arrays import Array
from tvhte.errors import Caution, IdentificationError, TvhteError, capitalised, warn
from tvhte.estimators.callaway_santanna import CallawaySantAnna
from tvhte.estimators.conventional_errors import LEAST_COVERAGE, expected_coverage, is_too_short
from tvhte.estimators.effects import EffectPath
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
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.problem import Problem
from tvhte.spelling import named

Controls = Literal["not_yet_treated", "never_treated"]
COLUMNS = ["estimate", "std_error", "lower", "upper", "n_units", "df"]
SERIES = ("covariates", "predetermined", "random_slopes")
# The estimators that are not ours, with the options of a fit that each has no place for.
IGNORED = {
    "callaway_santanna": (*SERIES, "covariate_lags", "prior_covariates"),
    "imputation": ("covariate_lags", "prior_covariates"),
    "twfe": ("covariate_lags", "prior_covariates"),
    "synthetic_did": (
        *SERIES,
        "covariate_lags",
        "prior_covariates",
        "strata",
        "weights",
        "cluster",
    ),
}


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
        tables = self._by_estimator(self._path_table, {})
        short = {name: table.index[table["too_short"]] for name, table in tables.items()}
        _warn_of_short_intervals(
            f"{name} at {event_times_text(times)}" for name, times in short.items() if len(times)
        )
        tables = {name: table[COLUMNS] for name, table in tables.items()}
        return pd.concat(tables, names=["estimator", "event_time"]).astype({"n_units": int})

    def overall(self) -> pd.DataFrame:
        rows = self._by_estimator(self._overall_row, {"twfe": "twfe with one dummy"})
        short = [name for name, row in rows.items() if row["too_short"].all()]
        _warn_of_short_intervals([f"the overall effect of {_joined(short)}"] if short else [])
        table = pd.concat(rows.values())[COLUMNS].set_axis(list(rows))
        return table.rename_axis("estimator").astype({"n_units": int})

    def _by_estimator(
        self, compute: Callable[[str], pd.DataFrame], called: Mapping[str, str]
    ) -> dict[str, pd.DataFrame]:
        def table_of(name: str) -> pd.DataFrame:
            table = at_level(compute(name), self.level)
            return table.assign(df=table.get("df", np.inf))

        results = {"tvhte": table_of("tvhte")}
        for name in self.names:
            try:
                results[name] = table_of(name)
            except TvhteError as error:
                reason = str(error).removeprefix(f"{self.problem.panel.table.name}: ")
                text = f"The comparison lacks {called.get(name, name)}. {capitalised(reason)}"
                warn(Caution.of("comparison", text))
        self._warn_of_ignored_options(results)
        return results

    def _warn_of_ignored_options(self, names: Iterable[str]) -> None:
        alike: dict[str, list[str]] = {}
        for name in names:
            if options := ignored_options(self.problem.spec, name):
                alike.setdefault(options, []).append(name)
        for options, estimators in alike.items():
            text = (
                f"The comparison runs {_joined(estimators)} without {options}, which may explain "
                "a difference from this fit."
            )
            warn(Caution.of("comparison", text))

    @cached_property
    def _outcomes(self) -> Outcomes:
        full = self.sample == "full"
        outcomes = Outcomes.full(self.problem) if full else self.ours.effects.outcomes
        return outcomes.anticipated(self.leads)

    def _our_estimation(self, name: str) -> Estimation:
        """Return one of our own two estimators, which alone are corrected for few clusters."""
        if name == "tvhte":
            return self.ours
        return other_estimation(self.problem, self.ours, same_units=self.sample == "ours")

    def _conventional(self, name: str) -> tuple[Imputation | CallawaySantAnna, EffectPath]:
        """Return one of these two estimators, and its event study."""
        outcomes = self._outcomes
        effects = (
            Imputation(outcomes)
            if name == "imputation"
            else callaway_santanna(outcomes, self.controls)
        )
        path = whole_path(effects, outcomes.treated)
        statistics = replace(path.statistics, event_times=path.event_times - self.leads)
        if not (statistics.event_times >= 0).any():
            raise IdentificationError("No period has both treated and untreated units.")
        return effects, replace(path, statistics=statistics)

    def _path_table(self, name: str) -> pd.DataFrame:
        """Return an estimator's event study, with flags of the intervals that are `too_short`."""
        if name not in IGNORED:
            estimation = self._our_estimation(name)
            path = estimation.received_path()
            errors = errors_of(estimation.effects, path.statistics)
            table = errors.table(path.statistics.values, pd.Index(path.event_times))
            return table.assign(n_units=path.counts, too_short=False)
        if name == "twfe":
            table = _twfe(self._outcomes)
        elif name == "synthetic_did":
            synthetic = SyntheticDid(self._outcomes)
            times = synthetic.event_times
            table = _synthetic(synthetic, times[:, None]).set_axis(times)
        else:
            effects, path = self._conventional(name)
            errors = errors_of(effects, path.statistics, corrected=False)
            table = errors.table(path.statistics.values, pd.Index(path.event_times))
            return table.assign(n_units=path.counts, too_short=too_short(effects, path, self.leads))
        return table.set_axis(table.index - self.leads)

    def _overall_row(self, name: str) -> pd.DataFrame:
        """Return an estimator's overall effect, as a table of one row like `_path_table`'s."""
        if name not in IGNORED:
            estimation = self._our_estimation(name)
            mean, short = overall(estimation.received_path()), False
            units = np.flatnonzero(estimation.effects.outcomes.treated)
            row, counted = one_row(estimation.effects, mean), mean.counted(units)
        elif name == "twfe":
            from tvhte.estimators.twfe import static_regression  # loads SciPy's sparse arrays

            outcomes = self._outcomes
            value, error, weights = static_regression(outcomes, self.leads)
            row = inference([name], np.array([value]), np.array([error])).iloc[0]
            counted = np.sum(
                outcomes.event_times >= self.leads, 1, where=~np.isnan(outcomes.values)
            )
            short = is_too_short(outcomes, weights)
        elif name == "synthetic_did":
            synthetic = SyntheticDid(self._outcomes)
            times = synthetic.event_times
            return _synthetic(synthetic, [times[times >= self.leads]])
        else:
            effects, path = self._conventional(name)
            mean, times = overall(path), path.event_times[path.event_times >= 0] + self.leads
            row = one_row(effects, mean, corrected=False)
            counted = mean.counted(np.arange(len(effects.outcomes.onset)))[:, 0]
            short = is_too_short(effects.outcomes, effects.outcome_weights(times), counted > 0)
        return row.to_frame().T.assign(n_units=np.count_nonzero(counted), too_short=short)


def ignored_options(spec: Specification, estimator: str) -> str:
    """Name the options of this fit that an estimator ignores, or return an empty text."""
    options = [option for option in IGNORED.get(estimator, ()) if getattr(spec, option)]
    if spec.offer.dynamics:  # There they predict the unit effects, which these estimators remove.
        options = [option for option in options if option != "prior_covariates"]
    return _joined(map(named, options))


def too_short(effects: Imputation | CallawaySantAnna, path: EffectPath, leads: int = 0) -> Array:
    """Flag the event times of a path whose conventional intervals are too short."""
    counted = path.statistics.counted(np.arange(len(effects.outcomes.onset))) > 0
    flags = [
        is_too_short(effects.outcomes, effects.outcome_weights(np.array([time + leads])), treated)
        for time, treated in zip(path.event_times, counted.T, strict=True)
    ]
    return np.array(flags)


def event_times_text(times: Iterable[int]) -> str:
    """Name ascending event times by their runs, as in "event times -4 and 2 to 9"."""
    values = np.array(list(times))
    runs = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    spans = (f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"event time{'s' * (len(values) > 1)} {_joined(spans)}"


def _joined(words: Iterable[str]) -> str:
    return " and ".join(", ".join(words).rsplit(", ", 1))


def _warn_of_short_intervals(rows: Iterable[str]) -> None:
    if listed := "; ".join(rows):
        text = (
            "In the comparison, some estimates rest on so few treated or untreated clusters that "
            f"their conventional standard errors are too small: {listed}. Do not rely on those "
            "intervals."
        )
        warn(Caution.of("comparison", text))


def _synthetic(estimator: SyntheticDid, spans: Iterable[Array]) -> pd.DataFrame:
    """Return a row with synthetic DiD's mean effect over each span of event times."""
    values, errors = np.transpose([estimator.effect(times) for times in spans])
    # Its standard error allows for few treated units, but not for few controls.
    short = expected_coverage(estimator.n_controls) < LEAST_COVERAGE
    table = inference(list(range(len(values))), values, errors)
    return table.assign(n_units=estimator.n_treated, too_short=short)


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
    from tvhte.estimators.twfe import regress  # loads SciPy's sparse arrays

    if outcomes.spells is not None:
        raise IdentificationError(
            "Its event study needs a treatment that stays on once it has begun."
        )
    data = outcomes.long()
    spec = Specification(outcome_order=0, weights="weight", cluster="cluster")
    spec = replace(spec, covariates=tuple(data.filter(regex="^x")))
    panel = Panel.of(Table(data, periods=PeriodOptions(frequency=1)), "unit", "time")
    units = panel.units.to_numpy()
    result = regress(panel, "outcome", "event", spec, outcomes.stratum[units])
    times = [name for name in result.names if isinstance(name, int)]
    effects = inference(result.names, result.estimates, result.std_errors).loc[times]
    used, weights, short = data.dropna(), np.zeros((len(outcomes.onset), panel.shape[1])), []
    for time in times:
        weights[units] = result.outcome_weights(time)
        short.append(is_too_short(outcomes, weights))
    counts = (used["time"] - used["event"]).value_counts().reindex(times, fill_value=0)
    return effects.set_axis(times).assign(n_units=counts, too_short=short)
