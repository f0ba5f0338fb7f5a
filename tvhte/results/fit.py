"""A fitted event study, and the way to all that follows from it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, cast, get_args

import pandas as pd

from tvhte.display import figures
from tvhte.display.labels import Labels
from tvhte.errors import IdentificationError, SpecificationError, warn
from tvhte.inference import averages
from tvhte.inference.pre_trends import NO_PERIODS
from tvhte.inference.sandwich import Statistic
from tvhte.inference.scales import Scale
from tvhte.model.specification import MethodName
from tvhte.options import (
    as_names,
    check_choice,
    check_count,
    check_level,
    check_number,
    check_single,
)
from tvhte.progress import Task
from tvhte.results import channels, event_study, groups, hypotheses, overviews, remarks, tables
from tvhte.results.comparison import Comparison, Controls
from tvhte.results.estimators import SecondOpinion, estimation_of, second_opinion
from tvhte.results.fit_summary import summary_of
from tvhte.results.honest_did import OneBase
from tvhte.results.qmle import require_qmle
from tvhte.results.summary import Summarised, Summary
from tvhte.sample.invented import Inventor
from tvhte.sample.problem import Problem
from tvhte.spelling import spelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas
    from tvhte.results.posterior import Posterior

Span = tuple[int | None, int | None] | None


class FitResults(Summarised):
    """The common parameters, and the way to everything that follows from them.

    Attributes:
        params: Estimates with sandwich standard errors, 95% intervals and p-values. The forecast
            estimator has only the covariates' slopes.
        loglik: The quasi-log-likelihood, given each unit's first outcomes; NaN for forecasts.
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
        self._problem, self._estimation = problem, (estimation := estimation_of(problem))
        sample, self._effects = estimation.sample, estimation.effects
        self.params: pd.DataFrame = estimation.params
        self.loglik: float = estimation.loglik
        self.converged: bool = estimation.converged
        self.n_units: int = len(sample.units)
        self.n_clusters: int = sample.n_clusters
        self.horizon: int = estimation.horizon
        self.sample: pd.DataFrame = sample.left_out
        self.trimmed: pd.DataFrame = sample.trimmed
        self.time_effects: bool = sample.time_effects
        self.relative: bool = sample.relative
        self.notes: list[str] = [
            spelled(x) for x in (*estimation.notes(), *problem.panel.table.notes)
        ]

    @cached_property
    def warnings(self) -> list[str]:
        """What makes the numbers unreliable, including where the data contradict the model."""
        return [spelled(each) for each in self._estimation.warnings()]

    @property
    def cohorts(self) -> pd.DataFrame:
        """The number of units and clusters in each cohort."""
        return self._estimation.cohorts

    @Task("summarising")
    def summary(self) -> Summary:
        """Return the average effects, the parameters, the model and the sample as text.

        It also fits our other estimator, and warns if the two differ by more than chance.
        """
        other = self._second_opinion
        warnings, notes = [*self.warnings, *other.warnings], [*self.notes, *other.notes]
        return summary_of(self._problem, self._estimation, self._labels, warnings, notes)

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
        difference-in-differences estimators target. The forecast estimator gives only that.

        Args:
            by: "cohort", or the column of a unit characteristic. Each of its groups is then
                fitted alone, with its own controls. Numbers with over 12 values are cut at their
                quartiles, with a warning if they are whole numbers, which may be codes.
            per_dose: If false, effects are those of the doses received, not of one unit of dose.
        """
        self._require_averages()
        spec = self._problem.spec
        check_single("by", by)
        check_choice("per_dose", per_dose, (True, False))
        if not per_dose and spec.dose is None:
            raise SpecificationError("per_dose=False needs a model with a dose. Drop it.")
        if by == "cohort":
            groups.warn_of_own_cohort_column(self._problem)
            table = self._estimation.average_table(per_dose, by_cohort=True)
        elif by is not None:
            table = groups.group_table(self._problem, self._estimation.sample, by, per_dose)
        elif per_dose:
            table = cast(pd.DataFrame, self._estimation.averages)
        else:
            table = self._estimation.average_table(per_dose)
        return tables.with_intervals(table)

    def event_study(
        self,
        event_times: Span = None,
        *,
        balanced: bool = False,
        scale: Scale = "level",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the total effects by event time, with placebos before the event.

        Under the paper's model, a placebo is the treated units' departure from its path. The last
        untreated period is their base, and has no row. Under the forecast estimator, it is their
        mean error in a held-out forecast of that period. `band_lower` and `band_upper` cover all
        rows at once. Intervals and p-values use Student's t, with `df` degrees of freedom;
        `std_error` is widened so that 1.96 of it give the 95% interval.

        Args:
            event_times: The first and last to show; either may be None.
            balanced: Whether to keep only the units whose series span them all.
            scale: "percent" is of the mean counterfactual. "cumulative" sums the effects from
                event time 0 on, and leaves the rows before that as they are.
            level: Probability of the intervals and the band.
        """
        return self._event_study(event_times, balanced, scale, level)[0].copy()

    def event_study_covariance(
        self, event_times: Span = None, *, balanced: bool = False, scale: Scale = "level"
    ) -> pd.DataFrame:
        """Return the covariance of `event_study`'s estimates. HonestDiD needs other inputs."""
        return self._event_study(event_times, balanced, scale, 0.95)[1].copy()

    @Task("the overall effect")
    def overall_effect(self, *, scale: Scale = "level", level: float = 0.95) -> pd.Series:
        """Return the mean total effect over treated units and periods, with its error.

        Args:
            scale: "percent" is of the mean counterfactual, and "cumulative" is the sum of the
                event study's effects.
            level: Probability of the interval.
        """
        self._require_averages()
        check_level(level, "level")
        mean = event_study.overall_on_scale(self._estimation, scale)
        return averages.one_row(self._effects, mean, level)

    @Task("the exit study")
    def exit_study(
        self, event_times: Span = None, *, scale: Scale = "level", level: float = 0.95
    ) -> pd.DataFrame:
        """Return the effects that remain after a spell, in the form of `event_study`.

        Time 0 is the first period after it. These periods are held out and forecast. So an effect
        at or beyond `carryover` says that the fit has taken treated outcomes for untreated ones.

        Args:
            event_times: (0, last). By default it goes four periods beyond the carryover.
            scale: As in `event_study`, and so is `level`.
        """
        from tvhte.results.exit_study import exit_study  # loads SciPy's optimisers

        return exit_study(self._problem, self._estimation.sample, event_times, scale, level)

    @Task("comparing estimators")
    def compare(
        self,
        *,
        controls: Controls = "not_yet_treated",
        sample: Literal["ours", "full"] = "ours",
        estimators: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Set this event study, as "tvhte", beside those of other estimators.

        All use the weights, clusters and leads, and all but Callaway and Sant'Anna's the
        covariates. With a dose, all are effects of the doses received. One that cannot be run is
        left out with a warning.

        Args:
            controls: Those of Callaway and Sant'Anna's estimator.
            sample: With "full", the others also get the units and periods that our model lacks.
            estimators: By default "callaway_santanna", "imputation", "twfe", and whichever of
                "forecast" and "qmle" this fit is not. "synthetic_did" is run only if it is named.
        """
        self._require_averages()
        return Comparison(
            self._problem, self._estimation, controls, sample, estimators
        ).by_event_time()

    @Task("comparing estimators")
    def compare_overall(
        self,
        *,
        controls: Controls = "not_yet_treated",
        sample: Literal["ours", "full"] = "ours",
        estimators: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return the overall effect by each estimator, with the keywords and columns of `compare`.

        TWFE's is the coefficient of one indicator of treatment.
        """
        self._require_averages()
        return Comparison(self._problem, self._estimation, controls, sample, estimators).overall()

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
        event_time = channels.check_event_time(event_time, self.horizon)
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
        event_time = channels.check_event_time(event_time, self.horizon)
        columns, variance = as_names("by", by), self.posterior()._totals(event_time).variance
        return channels.explanation_table(
            self._estimation, self._problem.panel, columns, event_time, variance
        )

    @Task("feedback")
    def feedback(self) -> pd.DataFrame:
        """Return the part of the average effect that passes through the predetermined covariates.

        `total` holds them fixed, `indirect` passes through them, and `combined` is the sum. The row
        `feedback` of `tests` checks the assumption.
        """
        estimate = require_qmle(self._estimation, "feedback()").estimate
        estimate.require_convergence()
        return channels.feedback_table(estimate, channels.feedback_of(estimate).parts())

    @Task("comparing effect orders")
    def compare_orders(
        self, orders: Sequence[int | Literal["free"]] = (1, 2, 3, "free")
    ) -> pd.DataFrame:
        """Refit the sample with each effect order; return log-likelihoods, AIC and BIC."""
        return tables.order_table(
            require_qmle(self._estimation, "compare_orders()").estimate, as_names("orders", orders)
        )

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
                learns the noise from untreated units. It is the default, except under the preset
                "paper", where that is "mixture"; and the forecast estimator has no other.
            seed: Seeds the mixture's search; the other methods draw nothing.
            statistic: "ols" uses the paper's statistic in place of the sufficient one.
            level: Probability of the intervals.
        """
        from tvhte.results import methods
        from tvhte.results.posterior import Posterior

        estimation = self._estimation
        estimation.require_convergence()
        check_level(level, "level")
        seed = check_count("seed", seed, 0)
        method = estimation.spec.defaults.posterior if method is None else method
        methods.check(method, statistic)
        if method == "calibrated":
            chosen = methods.calibrated(estimation)
        else:
            estimate = require_qmle(self._estimation, f"The method {method!r}").estimate
            chosen = methods.from_model(estimate, method, statistic, seed)
        for message in chosen.warnings:
            warn(message)
        return Posterior(estimation, self._labels, chosen, level)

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
        return self._placebo(draws, seed, progress, of_units=True)

    def _placebo(self, draws: int, seed: int, progress: bool, *, of_units: bool) -> pd.DataFrame:
        from tvhte.results.placebo import placebo, scores

        def score(problem: Problem) -> pd.DataFrame:
            fit = FitResults(problem)
            posterior = fit.posterior() if of_units else None
            return scores(posterior, None if fit.relative else fit.average_effects())

        self._estimation.require_convergence()
        inventor = Inventor(self._estimation.sample, self._estimation.spec)
        return placebo(inventor, score, draws, seed, progress)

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
        self,
        event_times: Span = None,
        *,
        balanced: bool = False,
        scale: Scale = "level",
        ax: "Canvas" = None,
    ) -> "Figure":
        """Plot `event_study` with its intervals and bands."""
        table = self.event_study(event_times, balanced=balanced, scale=scale).reset_index()
        return figures.answers.event_study(table, replace(self._labels, scale=scale), ax)

    def plot_outcomes(self, *, ax: "Canvas" = None) -> "Figure":
        """Plot the treated's mean outcome, its counterfactual, and the untreated units' mean.

        With several dates the axis is event time, and the units in the means change along it.
        """
        self._require_averages()
        return figures.data.outcomes(overviews.outcome_table(self._estimation), self._labels, ax)

    def plot_treatment(self, *, ax: "Canvas" = None) -> "Figure":
        """Plot who is treated, missing or left out, and when. Of many units, some are drawn."""
        table = overviews.treatment_table(self._problem, self._estimation.sample)
        total = len(self._problem.panel.units)
        return figures.data.treatment(table, overviews.STATUSES, total, self._labels, ax)

    def plot_comparison(self, *, ax: "Canvas" = None, **options: Any) -> "Figure":
        """Plot `compare`, which takes the `options`."""
        tables = {"": self.compare(**options).reset_index()}
        return figures.answers.estimators(tables, replace(self._labels, dose=None), ax)

    def plot_feedback(self, *, ax: "Canvas" = None) -> "Figure":
        """Plot `feedback` with 95% intervals."""
        return figures.answers.feedback(self.feedback().reset_index(), self._labels, ax)

    def _require_averages(self) -> None:
        self._estimation.require_convergence()
        if self.relative:
            raise IdentificationError(f"{remarks.RELATIVE} Set time_effects=False to get one.")

    @Task("the event study")
    def _event_study(
        self, event_times: Span, balanced: bool, scale: Scale, level: float
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        self._require_averages()
        check_level(level, "level")
        check_choice("scale", scale, get_args(Scale))
        if event_times is None and balanced is False and (scale, level) == ("level", 0.95):
            return self._whole_event_study
        path = event_study.chosen_path(self._estimation, event_times, balanced, scale)
        return averages.event_study(self._effects, path, level)

    @cached_property
    def _whole_event_study(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._event_study((None, None), False, "level", 0.95)

    def _one_base(self, event_times: Span, controls: str) -> OneBase:
        self._require_averages()
        check_choice("controls", controls, get_args(Controls))
        span = event_study.ends(event_times, self.horizon)
        return OneBase.of(self._effects.outcomes, self._problem.spec.leads, controls, span)

    @property
    def _labels(self) -> Labels:
        spec = self._problem.spec
        return Labels(
            self._problem.outcome, relative=self.relative, dose=spec.dose, forecasts=spec.forecasts
        )

    @cached_property
    def _second_opinion(self) -> SecondOpinion:
        return second_opinion(self._problem, self._estimation)

    @cached_property
    def _statistics(self) -> dict[str, Statistic]:
        self._estimation.require_convergence()
        return self._estimation.statistics()
