"""A fitted model: its common parameters, and the way to all that follows from them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from tvhte import memory
from tvhte.display import figures
from tvhte.display.labels import Labels
from tvhte.display.meanings import DIRECT_AND_TOTAL, describe, parameter_meanings
from tvhte.errors import IdentificationError, SpecificationError, listing, warn
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.effect_mean import MeanPath, restricts_mean
from tvhte.estimators.qmle.estimation import estimate
from tvhte.estimators.qmle.placebos import NO_PERIODS
from tvhte.inference.sandwich import Statistic
from tvhte.model.specification import PRESETS, MethodName
from tvhte.options import as_names, check_choice, check_count, check_level, check_single
from tvhte.progress import Task
from tvhte.results import channels, event_study, hypotheses, remarks, tables
from tvhte.results.comparison import Outcomes, compare
from tvhte.results.summary import Facts, Numbers, Part, Remarks, Summarised, Summary, tally
from tvhte.sample.invented import Inventor
from tvhte.sample.problem import Problem
from tvhte.spelling import spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas
    from tvhte.posterior.calibrated.calibration import Calibration
    from tvhte.results.posterior import Posterior

Span = tuple[int | None, int | None] | None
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
        return [spelled(each) for each in remarks.warnings_on(self._estimate, self._mean_path)]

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
            by: "cohort", or the column of a unit characteristic. The model is then refitted with
                the groups in the prior mean; numbers with over 12 values are cut at their
                quartiles, with a warning if they are whole numbers, which may be codes.
            per_dose: If false, effects are those of the doses received, not of one unit of dose.
        """
        self._require_averages()
        spec = self._estimate.design.spec
        check_single("by", by)
        check_choice("per_dose", per_dose, (True, False))
        if not per_dose and spec.dose is None:
            raise SpecificationError("per_dose=False needs a model with a dose. Drop it.")
        if by == "cohort" and not spec.cohort_prior:
            raise IdentificationError(
                "cohort_prior=False gives all cohorts one mean, so they cannot be compared. "
                "Refit with cohort_prior=True."
            )
        if by is None and per_dose and self._averages is not None:
            return self._averages.copy()
        return tables.average_table(self._estimate, self._problem.panel, by, per_dose)

    def event_study(self, event_times: Span = None, *, balanced: bool = False) -> pd.DataFrame:
        """Return the total effects by event time, with placebos before the event.

        A placebo is the treated units' departure from the model's path. The last untreated period
        is their base, and has no row. `band_lower` and `band_upper` cover all rows at once.

        Args:
            event_times: The first and last to show; either may be None.
            balanced: Whether to keep only the units whose series span them all.
        """
        return self._event_study(event_times, balanced)[0].copy()

    def event_study_covariance(
        self, event_times: Span = None, *, balanced: bool = False
    ) -> pd.DataFrame:
        """Return the covariance of `event_study`'s estimates, which is HonestDiD's `sigma`."""
        return self._event_study(event_times, balanced)[1].copy()

    @Task("the overall effect")
    def overall_effect(self) -> pd.Series:
        """Return the mean total effect over treated units and periods, with its error."""
        self._require_averages()
        return event_study.overall_effect(self._estimate)

    @Task("comparing estimators")
    def compare(
        self,
        *,
        controls: Literal["not_yet_treated", "never_treated"] = "not_yet_treated",
        sample: Literal["ours", "full"] = "ours",
    ) -> pd.DataFrame:
        """Set our event study beside Callaway and Sant'Anna's, imputation and TWFE.

        All use the weights and clusters, and the last two the covariates. With a dose, all are
        effects of the doses received.

        Args:
            controls: Those of Callaway and Sant'Anna's estimator.
            sample: With "full", the others also get the units and periods that our model lacks.
        """
        check_choice("controls", controls, ("not_yet_treated", "never_treated"))
        check_choice("sample", sample, ("ours", "full"))
        ours = self.event_study()
        if self._problem.spec.dose:
            means = self.average_effects(per_dose=False)
            received = tables.inference(
                list(means.index), *means[["total", "total_se"]].to_numpy().T
            )
            ours = received.assign(n_units=ours["n_units"])
        outcomes = Outcomes.ours(self._estimate.design.sample)
        return compare(
            ours, outcomes if sample == "ours" else Outcomes.full(self._problem), controls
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
        return event_study.event_study(self._estimate, event_times, balanced)

    @cached_property
    def _whole_event_study(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return event_study.event_study(self._estimate, None, False)

    @property
    def _labels(self) -> Labels:
        return Labels(self._problem.outcome, relative=self.relative, dose=self._problem.spec.dose)

    def _leading(self) -> Part:
        """Return the average effects, or why there are none."""
        if self.relative or not self.converged:
            return Remarks([remarks.RELATIVE] if self.relative else [], "")
        means, note = self.average_effects(), DIRECT_AND_TOTAL
        total = tables.inference(list(means.index), *means[["total", "total_se"]].to_numpy().T)
        table = total.rename(columns={"estimate": "total"}).join(means[["direct", "direct_se"]])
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
        return hypotheses.run_tests(self._estimate, self._mean_path, self._calibration)

    @cached_property
    def _mean_path(self) -> MeanPath | None:
        return MeanPath(self._estimate) if restricts_mean(self._estimate) else None

    @cached_property
    def _calibration(self) -> "Calibration | None":
        if not self._estimate.design.has_controls:
            return None
        from tvhte.posterior.calibrated.calibration import Calibration  # loads SciPy's optimisers

        return Calibration(self._estimate)
