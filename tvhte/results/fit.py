"""A fitted model: its common parameters, and the way to all that follows from them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, cast, get_args

import numpy as np
import pandas as pd

from tvhte import memory
from tvhte.display import figures
from tvhte.display.labels import Labels
from tvhte.display.meanings import DIRECT_AND_TOTAL, describe, parameter_meanings
from tvhte.errors import IdentificationError, SpecificationError, listing, warn
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.effect_mean import MeanPath, restricts_mean
from tvhte.estimators.qmle.effects import QmleEffects
from tvhte.estimators.qmle.estimation import estimate
from tvhte.inference import averages
from tvhte.inference.pre_trends import NO_PERIODS
from tvhte.inference.sandwich import Z_95, Statistic
from tvhte.model.specification import PRESETS, MethodName
from tvhte.options import (
    as_names,
    check_choice,
    check_count,
    check_level,
    check_number,
    check_single,
)
from tvhte.progress import Task
from tvhte.results import channels, event_study, groups, hypotheses, remarks, tables
from tvhte.results.comparison import compare
from tvhte.results.honest_did import OneBase
from tvhte.results.summary import Facts, Numbers, Part, Remarks, Summarised, Summary, tally
from tvhte.sample.invented import Inventor
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.problem import Problem
from tvhte.spelling import spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas
    from tvhte.posterior.calibrated.calibration import Calibration
    from tvhte.results.posterior import Posterior

Span = tuple[int | None, int | None] | None
Controls = Literal["not_yet_treated", "never_treated"]
MAX_PRINTED = 15  # event times


class FitResults(Summarised):
    """The common parameters, and the way to everything that follows from them.

    Attributes:
        params: Estimates with sandwich standard errors, 95% intervals and p-values.
        loglik: The quasi-log-likelihood, given each unit's first outcomes.
        converged: If false, standard errors are empty and all further results are refused.
        n_units: Number of units used.
        n_clusters: Number of clusters; the number of units unless `cluster` was given.
        horizon: The last event time in the sample.
        sample: Every unit left out, and why: columns `unit` and `reason`.
        trimmed: Outcomes of the kept units that are not used: `period`, `reason`, `count`.
        time_effects: Whether the model has time effects.
        relative: Whether effects are only deviations from the average unit.
        notes: What is needed to read the numbers, beside `warnings`.
    """

    @Task("fitting")
    def __init__(self, problem: Problem) -> None:
        with memory.guarded("The fit"):
            self._problem, self._estimate = problem, estimate(Design.of(problem))
        sample = self._estimate.design.sample
        params, self._averages = tables.first_tables(self._estimate)
        self._effects = QmleEffects(self._estimate)
        if self._averages is not None and not self._averages["total"].loc[0:].notna().any():
            raise IdentificationError(
                "No effect is identified: no outcome from the event on can be compared with "
                "untreated ones. Check for periods that whole cohorts lack."
            )
        self.params: pd.DataFrame = params
        self.loglik: float = self._estimate.loglik
        self.converged: bool = self._estimate.optimum.converged
        self.n_units: int = len(sample.units)
        self.n_clusters: int = sample.n_clusters
        self.horizon: int = self._estimate.design.horizon
        self.sample: pd.DataFrame = sample.left_out
        self.trimmed: pd.DataFrame = sample.trimmed
        self.time_effects: bool = sample.time_effects
        self.relative: bool = sample.relative
        self.notes: list[str] = [
            spelled(x) for x in (*remarks.notes_on(self._estimate), *problem.panel.table.notes)
        ]

    @cached_property
    def warnings(self) -> list[str]:
        """What makes the numbers unreliable, including where the data contradict the model."""
        messages = remarks.warnings_on(self._effects, self._mean_path, self._averages)
        return [spelled(each) for each in messages]

    @property
    def cohorts(self) -> pd.DataFrame:
        """The number of units and clusters in each cohort."""
        return tables.cohort_table(self._estimate.design)

    @Task("summarising")
    def summary(self) -> Summary:
        """Return the average effects, the parameters, the model and the sample as text."""
        design, sample = self._estimate.design, self._estimate.design.sample
        trimmed = [
            f"{rows['count'].sum():,} outcomes in {listing(rows['period'], 4)} ({reason})"
            for reason, rows in self.trimmed.groupby("reason", sort=False)
        ]
        cohorts = (f"{label} ({count:,})" for label, count in self.cohorts["units"].items())
        facts = {
            "Model": describe(self._problem.spec, self.time_effects),
            "Periods": f"{sample.periods[0]} to {sample.periods[-1]}",
            "Units": f"{self.n_units:,}",
            "Cohorts": listing(cohorts, 12),
            "Clusters": f"{self.n_clusters:,} ({design.spec.cluster})"
            if design.spec.cluster
            else "",
            "Left out": tally(self.sample),
            "Trimmed": "; ".join(trimmed),
            "Log-likelihood": f"{self.loglik:.3f}",
        }
        meanings = parameter_meanings(self.params.index, design.spec)
        params = self.params[["estimate", "std_error", "p_value"]].assign(meaning=meanings.values())
        title = f"Event study of {self._problem.outcome}, by QMLE"
        return Summary.of(
            title if self.converged else f"NOT CONVERGED: {title}",
            self._leading(),
            Remarks(self.warnings, "Warning: "),
            Numbers(params, "Common parameters"),
            Facts(facts),
            Remarks([each for each in self.notes if each != remarks.RELATIVE]),
        )

    @Task("testing")
    def tests(self, size: float = 0.05) -> pd.DataFrame:
        """Return every test that applies to the model, with decisions at this `size`.

        `null` says what each one tests. A test that cannot be trusted here has an empty statistic,
        and `note` says why; so does a warning, unless the preset always withholds it.
        """
        check_level(size, "size")
        for name, statistic in self._statistics.items():
            if statistic.unavailable not in (None, hypotheses.WRONG_NOISE, NO_PERIODS):
                message = f"{name} is not computed: {statistic.unavailable}."
                warn(message)
        return hypotheses.test_table(self._statistics, size)

    @Task("averaging the effects")
    def average_effects(self, by: str | None = None, *, per_dose: bool = True) -> pd.DataFrame:
        """Return mean effects on the treated units that reach each event time.

        `direct` is the impulse in that period. `total` adds what the lags carry over, and is what
        difference-in-differences estimators target.

        Args:
            by: "cohort", or the column of a unit characteristic. Each of its groups is then
                fitted alone, with its own controls. Numbers with over 12 values are cut at their
                quartiles, with a warning if they are whole numbers, which may be codes.
            per_dose: If false, effects are those of the doses received, not of one unit of dose.
        """
        self._require_averages()
        spec = self._estimate.design.spec
        check_single("by", by)
        check_choice("per_dose", per_dose, (True, False))
        if not per_dose and spec.dose is None:
            raise SpecificationError("per_dose=False needs a model with a dose. Drop it.")
        if by == "cohort":
            groups.warn_of_own_cohort_column(self._problem)
            return self._by_cohort(per_dose)
        if by is not None:
            return groups.group_table(self._problem, self._estimate.design.sample, by, per_dose)
        table = self._averages if per_dose else tables.average_table(self._estimate, per_dose)
        return cast(pd.DataFrame, table)[tables.AVERAGE_COLUMNS].copy()

    def event_study(self, event_times: Span = None, *, balanced: bool = False) -> pd.DataFrame:
        """Return the total effects by event time, with placebos before the event.

        A placebo is the treated units' departure from the model's path. The last untreated period
        is their base, and has no row. `band_lower` and `band_upper` cover all rows at once.
        Intervals and p-values use Student's t, with `df` degrees of freedom; `std_error` is widened
        so that 1.96 of it give the interval.

        Args:
            event_times: The first and last to show; either may be None.
            balanced: Whether to keep only the units whose series span them all.
        """
        return self._event_study(event_times, balanced)[0].copy()

    def event_study_covariance(
        self, event_times: Span = None, *, balanced: bool = False
    ) -> pd.DataFrame:
        """Return the covariance of `event_study`'s estimates. HonestDiD needs other inputs."""
        return self._event_study(event_times, balanced)[1].copy()

    @Task("the overall effect")
    def overall_effect(self) -> pd.Series:
        """Return the mean total effect over treated units and periods, with its error."""
        self._require_averages()
        return averages.overall_effect(self._effects)

    @Task("comparing estimators")
    def compare(
        self,
        *,
        controls: Controls = "not_yet_treated",
        sample: Literal["ours", "full"] = "ours",
    ) -> pd.DataFrame:
        """Set our event study beside Callaway and Sant'Anna's, imputation and TWFE.

        All use the weights, clusters and leads, and the last two the covariates. With a dose,
        all are effects of the doses received.

        Args:
            controls: Those of Callaway and Sant'Anna's estimator.
            sample: With "full", the others also get the units and periods that our model lacks.
        """
        check_choice("controls", controls, get_args(Controls))
        check_choice("sample", sample, ("ours", "full"))
        ours, spec = self.event_study(), self._problem.spec
        if spec.dose:
            received = self._effects.totals(
                self._effects.outcomes.treated, self._estimate.design.sample.dose
            )
            ours = averages.event_study(self._effects, received)[0]
        outcomes = self._effects.outcomes if sample == "ours" else Outcomes.full(self._problem)
        return compare(ours, outcomes, spec.leads, controls)

    def honest_did_inputs(
        self, event_times: Span = None, *, controls: Controls = "not_yet_treated"
    ) -> dict[str, Any]:
        """Return `betahat`, `sigma`, `numPrePeriods` and `numPostPeriods` for R's HonestDiD.

        They are Callaway and Sant'Anna's estimates on our sample, with the last untreated period as
        the base. `event_study` will not do, since its effects have no single base period. Any
        `leads` count among the periods after the base.

        Args:
            event_times: The first and last to use; either may be None.
            controls: As in `compare`.
        """
        return self._one_base(event_times, controls).inputs()

    @Task("HonestDiD")
    def honest_did(
        self,
        sizes: float | Sequence[float] = (0, 0.5, 1, 1.5, 2),
        *,
        restriction: Literal["relative_magnitude", "smoothness"] = "relative_magnitude",
        event_time: int | None = None,
        event_times: Span = None,
        controls: Controls = "not_yet_treated",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return Rambachan and Roth's intervals for `honest_did_inputs`, through diff-diff.

        Args:
            sizes: Their M, which bounds the violation of parallel trends.
            restriction: With "relative_magnitude", no change in the violation after the event
                exceeds M times the largest before it. With "smoothness", its slope changes by at
                most M a period, in the outcome's units.
            event_time: The effect to bound; by default the mean over treated units and periods.
            event_times: As in `honest_did_inputs`, and so is `controls`.
            level: Probability of the intervals.

        Returns:
            The `estimate`, and the interval's `lower` and `upper` end, by M.
        """
        check_choice("restriction", restriction, ("relative_magnitude", "smoothness"))
        check_level(level, "level")
        bounds = [check_number("each size", each) for each in as_names("sizes", sizes)]
        if min(bounds, default=-1) < 0:
            raise SpecificationError(f"sizes must be numbers of zero or more, not {sizes!r}.")
        event_time = channels.check_event_time(event_time, self._estimate.design)
        return self._one_base(event_times, controls).intervals(
            bounds, restriction, event_time, level
        )

    @Task("explaining the effects")
    def explain(self, by: str | Sequence[str], event_time: int | None = None) -> pd.DataFrame:
        """Regress the units' true total effects on their characteristics.

        A regression of the posterior means would be biased towards zero; this one is not.

        Args:
            by: Columns that are fixed within units, of numbers or categories.
            event_time: By default, a unit's effect is its mean over its event times.

        Returns:
            The terms as in `params`, with the `share_explained` of the effects' variance. That is
            empty if the data show no differences.
        """
        self._require_averages()
        event_time = channels.check_event_time(event_time, self._estimate.design)
        columns, variance = as_names("by", by), self.posterior()._totals(event_time).variance
        return channels.explanation_table(
            self._estimate, self._problem.panel, columns, event_time, variance
        )

    @Task("feedback")
    def feedback(self) -> pd.DataFrame:
        """Return the part of the average effect that passes through the predetermined covariates.

        `total` holds them fixed, `indirect` passes through them, and `combined` is the sum. The row
        `feedback` of `tests` checks the assumption.
        """
        self._estimate.require_convergence()
        return channels.feedback_table(self._estimate, channels.feedback_of(self._estimate).parts())

    @Task("comparing effect orders")
    def compare_orders(
        self, orders: Sequence[int | Literal["free"]] = (1, 2, 3, "free")
    ) -> pd.DataFrame:
        """Refit the sample with each effect order; return log-likelihoods, AIC and BIC."""
        return tables.order_table(self._estimate, as_names("orders", orders))

    @Task("the units' effects")
    def posterior(
        self,
        method: MethodName | None = None,
        *,
        seed: int = 0,
        statistic: Literal["gls", "ols"] = "gls",
        level: float = 0.95,
    ) -> "Posterior":
        """Estimate each unit's coefficients and effects by empirical Bayes.

        Args:
            method: How the distribution of the coefficients is estimated. "calibrated" also
                learns the noise from untreated units. By default it is that under the preset
                "flexible", and "mixture" under "paper".
            seed: Seeds the mixture's search; the other methods draw nothing.
            statistic: "ols" uses the paper's statistic in place of the sufficient one.
            level: Probability of the intervals.
        """
        from tvhte.results import methods
        from tvhte.results.posterior import Posterior

        self._estimate.require_convergence()
        check_level(level, "level")
        seed = check_count("seed", seed, 0)
        method = PRESETS[self._estimate.design.spec.preset].posterior if method is None else method
        methods.check(method, statistic)
        if method == "calibrated":
            chosen = methods.calibrated(self._estimate, self._calibration)
        else:
            chosen = methods.from_model(self._estimate, method, statistic, seed)
        for message in chosen.warnings:
            warn(message)
        return Posterior(self._estimate, self._labels, chosen, level)

    def placebo(self, draws: int = 20, *, seed: int = 0, progress: bool = True) -> pd.DataFrame:
        """Run this specification on the untreated outcomes, with invented events and no effect.

        The events mimic the real dates, clusters and doses. They go to never-treated units, or
        if those are too few, to earlier dates. With one date for all there is nothing to draw, so
        each earlier date that the model allows is run once.

        Returns:
            For each event time, means over the draws: the total effect's `average`, and how often
            its 95% interval covers zero (`average_covers`); the share of units whose interval does
            (`units_cover`); the `spread` of the total effects that is found, where there is none;
            and the numbers of `draws` that reached it, and of those that `failed`.
        """
        from tvhte.results.placebo import placebo, scores

        def score(problem: Problem) -> pd.DataFrame:
            fit = FitResults(problem)
            return scores(fit.posterior(), None if fit.relative else fit.average_effects())

        self._estimate.require_convergence()
        design = self._estimate.design
        return placebo(Inventor(design.sample, design.spec), score, draws, seed, progress)

    def without_unused_columns(self, keep: str | Sequence[str] | None = None) -> Self:
        """Return the same fit without the columns of the data that it does not use, for saving.

        A fit holds all of the data's columns, so that `average_effects`, `explain` and `report` can
        use any. A pickle of it would pass them on, private ones too.

        Args:
            keep: Further columns to keep, for those methods.
        """
        slim = copy(self)
        slim._problem = self._problem.with_columns(as_names("keep", keep))
        return slim

    def plot_average_effects(self, by: str | None = None, *, ax: "Canvas" = None) -> "Figure":
        """Plot `average_effects` with 95% intervals.

        With `ax`, draw there: the total effect on one Axes, or the direct and the total on two.
        """
        return figures.effects.averages([self.average_effects(by).reset_index()], self._labels, ax)

    def plot_event_study(
        self, event_times: Span = None, *, balanced: bool = False, ax: "Canvas" = None
    ) -> "Figure":
        """Plot `event_study` with its intervals and bands."""
        table = self.event_study(event_times, balanced=balanced).reset_index()
        return figures.answers.event_study(table, self._labels, ax)

    def plot_comparison(self, *, ax: "Canvas" = None, **options: Any) -> "Figure":
        """Plot `compare`, which takes the `options`."""
        tables = {"": self.compare(**options).reset_index()}
        return figures.answers.estimators(tables, replace(self._labels, dose=None), ax)

    def plot_feedback(self, *, ax: "Canvas" = None) -> "Figure":
        """Plot `feedback` with 95% intervals."""
        return figures.answers.feedback(self.feedback().reset_index(), self._labels, ax)

    def _require_averages(self) -> None:
        self._estimate.require_convergence()
        if self.relative:
            raise IdentificationError(f"{remarks.RELATIVE} Set time_effects=False to get one.")

    @Task("the event study")
    def _event_study(self, event_times: Span, balanced: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        self._require_averages()
        if event_times is None and balanced is False:
            return self._whole_event_study
        path = event_study.chosen_path(self._effects, event_times, balanced)
        return averages.event_study(self._effects, path)

    @cached_property
    def _whole_event_study(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._event_study((None, None), False)

    def _by_cohort(self, per_dose: bool = True) -> pd.DataFrame:
        if not self._problem.spec.cohort_prior:
            raise IdentificationError(
                "cohort_prior=False gives all cohorts one mean, so they cannot be compared. "
                "Refit with cohort_prior=True."
            )
        table = tables.average_table(self._estimate, per_dose, by_cohort=True)
        return table[tables.AVERAGE_COLUMNS]

    def _one_base(self, event_times: Span, controls: str) -> OneBase:
        self._require_averages()
        check_choice("controls", controls, get_args(Controls))
        span = event_study.ends(event_times, self.horizon)
        return OneBase.of(self._effects.outcomes, self._problem.spec.leads, controls, span)

    @property
    def _labels(self) -> Labels:
        return Labels(self._problem.outcome, relative=self.relative, dose=self._problem.spec.dose)

    def _leading(self) -> Part:
        """Return the average effects, or why there are none."""
        if (means := self._averages) is None:
            return Remarks([remarks.RELATIVE] if self.relative else [], "")
        note, reach = DIRECT_AND_TOTAL, Z_95 * means["total_se"]
        table = means[["total", "total_se"]].set_axis(["total", "std_error"], axis=1)
        table = table.assign(lower=means["total"] - reach, upper=means["total"] + reach)
        table = table.join(means[["p_value", "df", "direct", "direct_se"]])
        if np.isfinite(table["df"]).any():
            note += " Intervals and p-values use Student's t, with df degrees of freedom."
            table["df"] = [f"{each:.3g}" if each < 1000 else f"{each:.0f}" for each in table["df"]]
        else:
            del table["df"]
        if len(table) > MAX_PRINTED:
            note += f" average_effects() has all {len(table)} event times."
        if np.isfinite((overall := self.overall_effect())["std_error"]):
            note = (
                "Overall: {estimate:.4g} (95% interval {lower:.4g} to {upper:.4g}). ".format(
                    **overall
                )
                + note
            )
        heading = f"Average effect on the treated by event time, in {self._labels.effect_units}"
        return Numbers(table.head(MAX_PRINTED).rename_axis("event_time"), heading, note)

    @cached_property
    def _statistics(self) -> dict[str, Statistic]:
        self._estimate.require_convergence()
        return hypotheses.run_tests(self._effects, self._mean_path, self._calibration)

    @cached_property
    def _mean_path(self) -> MeanPath | None:
        return MeanPath(self._estimate) if restricts_mean(self._estimate) else None

    @cached_property
    def _calibration(self) -> "Calibration | None":
        if not self._estimate.design.has_controls:
            return None
        from tvhte.posterior.calibrated.calibration import Calibration  # loads SciPy's optimisers

        return Calibration(self._estimate)
