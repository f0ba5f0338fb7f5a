"""A fitted event study, with the methods that compute its results."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, cast, get_args

import pandas as pd

from tvhte.adapters import event_study, hypotheses, tables
from tvhte.adapters.estimation import Estimation, estimation_of
from tvhte.adapters.qmle.estimation import require_qmle
from tvhte.display.labels import Labels
from tvhte.display.meanings import RELATIVE
from tvhte.errors import IdentificationError, SpecificationError, kind_of, warn
from tvhte.inference import averages
from tvhte.inference.pre_trends import NO_PERIODS
from tvhte.inference.sandwich import Statistic
from tvhte.inference.scales import Scale
from tvhte.keywords import checked_keywords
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
from tvhte.prose import references
from tvhte.prose.fit_summary import summary_of
from tvhte.prose.paragraph import paragraph
from tvhte.prose.summary import Summarised, Summary
from tvhte.results import channels, groups
from tvhte.results.accessors import EventStudyAccessors, roles_of
from tvhte.results.cluster_advice import cluster_warnings
from tvhte.results.comparison import Controls, EstimatorComparison
from tvhte.results.copies import Copied, copied_property
from tvhte.results.cross_check import CrossCheck, cross_check
from tvhte.results.honest_did import HonestDidStudy
from tvhte.results.influence import influence_notes, outlier_warnings
from tvhte.results.seasonality import seasonal_warnings
from tvhte.sample.problem import Problem
from tvhte.spelling import setting

if TYPE_CHECKING:
    from tvhte.results.posterior import Posterior

Span = tuple[int | None, int | None] | None


class FitResults(Summarised, EventStudyAccessors):
    """A fitted event study, as `tvhte.fit` returns it. Printing it gives `summary()`.

    Tables and lists are handed out as copies, so editing one changes no result.

    Attributes:
        params: The common parameters, with `estimate`, the sandwich `std_error`, the 95% interval's
            `lower` and `upper` end, and `p_value`. The forecast estimator has only the covariates'
            coefficients.
        loglik: The quasi-log-likelihood, given each unit's initial outcomes. It is NaN under the
            forecast estimator.
        converged: Whether the maximisation converged. If not, the standard errors are missing and
            all further results are refused.
        n_obs: The number of outcomes used, including those that enter only as lags.
        n_units: The number of units used.
        n_clusters: The number of clusters, which are the units unless `cluster` was given.
        horizon: The last event time in the sample.
        sample: Every unit that is left out, in the columns `unit` and `reason`.
        trimmed: The outcomes of the other units that are not used, by `period` and `reason`.
        time_effects: Whether the model has time effects.
        relative: Whether the time effects absorb the average effect. Unit-level effects are then
            deviations from the average unit.
        notes: Remarks that help to interpret the numbers. Reasons to distrust them are in
            `warnings`.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
        >>> fit.n_obs, fit.n_units, fit.horizon
        (3300, 300, 6)
    """

    sample = Copied[pd.DataFrame]()
    trimmed = Copied[pd.DataFrame]()
    notes = Copied[list[str]]()

    @Task("fitting")
    def __init__(self, problem: Problem) -> None:
        self._problem, self._estimation = problem, (estimation := estimation_of(problem))
        sample, self._effects = estimation.sample, estimation.effects
        self.params = estimation.params
        self.loglik: float = estimation.loglik
        self.converged: bool = estimation.converged
        self.n_obs: int = estimation.n_obs
        self.n_units: int = len(sample.units)
        self.n_clusters: int = sample.n_clusters
        self.horizon: int = estimation.horizon
        self.sample = sample.left_out
        self.trimmed = sample.trimmed
        self.time_effects: bool = sample.time_effects
        self.relative: bool = sample.relative
        self.notes = [*estimation.notes(), *problem.panel.table.notes]
        self._labels = Labels(problem.outcome).for_model(problem.spec, sample.relative)
        self._roles = roles_of(problem)

    @copied_property
    def warnings(self) -> list[str]:
        """The reasons to distrust the numbers, including where the data contradict the model.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.warnings
            []
        """
        problem, estimation = self._problem, self._estimation
        return [
            *estimation.warnings(),
            *seasonal_warnings(problem.panel.calendar, estimation),
            *outlier_warnings(problem, estimation),
        ]

    @property
    def cohorts(self) -> pd.DataFrame:
        """The numbers of `units` and `clusters` in each cohort, by its first treated period.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.cohorts
                       units  clusters
            cohort
            4            100       100
            6            100       100
            untreated    100       100
        """
        return self._estimation.cohorts

    @Task("summarising")
    def summary(self) -> Summary:
        """Return the average effects, any warnings, the parameters and the sample.

        It also fits tvhte's other estimator, and warns if the two differ by more than chance.
        It names the unit or cluster that moves the overall effect most, and advises clustering if
        the event dates come by a group.

        Returns:
            A string, which a notebook shows as tables.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> print(fit.summary().splitlines()[0])
            Event study of outcome, by QMLE
        """
        check = self._cross_check
        warnings, notes = [*self.warnings, *check.warnings], [*self.notes, *check.notes]
        return summary_of(self._problem, self._estimation, self._labels, warnings, notes)

    @Task("testing")
    def tests(self, size: float = 0.05) -> pd.DataFrame:
        """Return every specification test that applies to the model.

        Args:
            size: The significance level of the decisions.

        Returns:
            A row for each test, with `statistic`, `df`, `p_value`, `critical_value`, `reject`, and
            its `null` in words. A test that would be unreliable here has no statistic, and `note`
            says why.

        References:
            Botosaru and Liu (2025), arXiv:2509.13698, give `random_coefficients`, `independence`,
            `state_dependence`, `parallel_trends`, `no_anticipation` and `cohort_homogeneity`. The
            other tests are ours.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.tests().loc[["pre_trends", "heterogeneity"], ["reject"]]
                           reject
            test
            pre_trends      False
            heterogeneity    True
        """
        check_level(size, "size")
        for name, statistic in self._statistics.items():
            if statistic.unavailable not in (None, hypotheses.WRONG_NOISE, NO_PERIODS):
                message = f"{name} is not computed: {statistic.unavailable}."
                warn(message)
        return hypotheses.test_table(self._statistics, size)

    @checked_keywords
    @Task("averaging the effects")
    def average_effects(
        self, by: str | None = None, *, per_dose: bool = True, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the mean effects on the treated units that are observed at each event time.

        The direct effect is the impulse in that period. The total effect adds what the outcome's
        lags carry over, and is what difference-in-differences estimates. The forecast estimator
        gives only the total effect.

        Args:
            by: "cohort", or the column of a unit characteristic. Each group of a characteristic is
                fitted alone, with its own controls. Numbers with over 12 values are cut at their
                quartiles, with a warning if they are whole numbers, which may be codes.
            per_dose: If false, the effects are those of the doses received, not of one unit of
                dose.
            level: The confidence level of the total effect's interval.

        Returns:
            `direct`, `direct_se`, `total`, `total_se`, `total_lower`, `total_upper`, and the
            degrees of freedom of the total and the direct effect, `df` and `direct_df`, by any
            group and by event time.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.average_effects().loc[0:2, ["direct", "total", "total_se"]].round(2)
                        direct  total  total_se
            event_time
            0             3.08   3.08      0.05
            1             1.70   4.14      0.07
            2             1.47   4.74      0.10
        """
        self._require_averages()
        spec = self._problem.spec
        check_single("by", by)
        check_level(level, "level")
        check_choice("per_dose", per_dose, (True, False))
        if not per_dose and spec.dose is None:
            raise SpecificationError("per_dose=False needs a model with a dose. Drop it.")
        if by == "cohort":
            groups.warn_of_column_named_cohort(self._problem)
            table = self._estimation.average_table(per_dose, by_cohort=True)
        elif by is not None:
            table = groups.group_table(self._problem, self._estimation.sample, by, per_dose)
        elif per_dose:
            table = cast(pd.DataFrame, self._estimation.averages)
        else:
            table = self._estimation.average_table(per_dose)
        return tables.with_intervals(table, level)

    @checked_keywords
    def event_study(
        self,
        event_times: Span = None,
        *,
        balanced: bool = False,
        scale: Scale = "level",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the pre-event estimates, and the total effects from the event on.

        Under the paper's model, a pre-event estimate is the treated units' mean departure from the
        model's path. The last untreated period is the reference, and has no row. Under the forecast
        estimator, it is their mean error in an out-of-sample forecast of that period.

        Args:
            event_times: The first and the last event time to show. Either may be None.
            balanced: Whether to keep only the units that are observed at all of those event times.
            scale: "level" is in the outcome's units, and "percent" is of the mean counterfactual
                outcome. "cumulative" sums the effects from event time 0 on.
            level: The confidence level of the intervals and the band.

        Returns:
            By event time: `estimate`, `std_error`, the pointwise interval `lower` to `upper`, the
            simultaneous band `band_lower` to `band_upper`, `p_value`, `n_units` and `df`. Intervals
            and p-values come from `std_error` and Student's t with `df` degrees of freedom.

        References:
            Montiel Olea and Plagborg-Møller (2019), Journal of Applied Econometrics 34(1), for the
            band.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.event_study((-2, 1))[["estimate", "lower", "upper", "n_units"]].round(2)
                        estimate  lower  upper  n_units
            event_time
            -2              0.02  -0.04   0.08      200
             0              3.08   2.98   3.18      200
             1              4.14   3.99   4.28      200
        """
        return self._event_study(event_times, balanced, scale, level)[0].copy()

    def event_study_covariance(
        self, event_times: Span = None, *, balanced: bool = False, scale: Scale = "level"
    ) -> pd.DataFrame:
        """Return the covariance matrix of the estimates of `event_study`.

        It is not an input for HonestDiD; `honest_did_inputs` gives those.

        Args:
            event_times: The first and the last event time to include. Either may be None.
            balanced: Whether to keep only the units that are observed at all of those event times.
            scale: "level", "percent" or "cumulative", as in `event_study`.

        Returns:
            A square table, with the event times as its index and its columns.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.event_study_covariance((0, 1)).round(3)
            event_time      0      1
            event_time
            0           0.003  0.003
            1           0.003  0.005
        """
        return self._event_study(event_times, balanced, scale, 0.95)[1].copy()

    @checked_keywords
    @Task("the overall effect")
    def overall_effect(
        self,
        *,
        event_times: Span = None,
        balanced: bool = False,
        scale: Scale = "level",
        level: float = 0.95,
    ) -> pd.Series:
        """Return the mean total effect over all treated observations.

        Args:
            event_times: As in `event_study`. The mean then ends with the last of them.
            balanced: Whether to keep only the units that are observed at all of those event times.
            scale: "level" is in the outcome's units, and "percent" is of the mean counterfactual
                outcome. "cumulative" is the sum of the effects from event time 0 on.
            level: The confidence level of the interval.

        Returns:
            `estimate`, `std_error`, `lower`, `upper`, `p_value` and `df`, as in `event_study`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> print("{estimate:.2f} ({std_error:.2f})".format(**fit.overall_effect()))
            4.24 (0.10)
        """
        self._require_averages()
        check_level(level, "level")
        mean = event_study.overall_on_scale(self._estimation, scale, event_times, balanced)
        return averages.one_row(self._effects, mean, level)

    @Task("the exit study")
    def exit_study(
        self, event_times: Span = None, *, scale: Scale = "level", level: float = 0.95
    ) -> pd.DataFrame:
        """Return the effects that remain after a spell of treatment has ended.

        The periods after each spell are held out and forecast. An effect at or beyond `carryover`
        means that the fit used outcomes as untreated that were still affected. This method needs
        the forecast estimator.

        Args:
            event_times: (0, last), where 0 is the first period after a spell. By default it
                shows the carryover and the four periods that follow it.
            scale: "level", "percent" or "cumulative", as in `event_study`.
            level: The confidence level of the intervals and the band.

        Returns:
            The columns of `event_study`, by the number of periods since the spell ended.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> data["on"] = (data["time"] - data["event"]).between(0, 1)
            >>> columns = ("unit", "time", "outcome")
            >>> fit = tvhte.fit(data, *columns, treatment="on", estimator="forecast")
            >>> fit.exit_study((0, 1))[["estimate", "std_error"]].round(2)
                        estimate  std_error
            event_time
            0               4.09       0.11
            1               4.27       0.12
        """
        return self._estimation.exit_study(self._problem, event_times, scale, level)

    @checked_keywords
    @Task("comparing estimators")
    def compare(
        self,
        *,
        controls: Controls = "not_yet_treated",
        sample: Literal["ours", "full"] = "ours",
        estimators: str | Sequence[str] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return this event study, named "tvhte", beside those of other estimators.

        The others use the fit's weights, clusters, strata, leads and covariates, and a warning
        names any of these that one cannot use. With a dose, all are effects of the doses received.
        An estimator that cannot be run on this design is left out, with a warning. A warning also
        names the rows whose conventional standard errors rest on too few clusters.

        Args:
            controls: The control group of Callaway and Sant'Anna's estimator, "not_yet_treated" or
                "never_treated".
            sample: With "ours", the other estimators use this fit's sample. With "full", they also
                get the units and periods that it leaves out.
            estimators: By default "callaway_santanna", "imputation", "twfe", and whichever of
                "forecast" and "qmle" this fit is not. "synthetic_did" is run only if it is named.
            level: The confidence level of the intervals.

        Returns:
            `estimate`, `std_error`, `lower`, `upper`, `n_units` and `df`, by estimator and event
            time. `tvhte.table` and `tvhte.plot` accept it.

        References:
            Callaway and Sant'Anna (2021), Journal of Econometrics 225(2). Borusyak, Jaravel and
            Spiess (2024), Review of Economic Studies 91(6), for imputation. Arkhangelsky and others
            (2021), American Economic Review 111(12), for synthetic difference-in-differences.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.compare().xs(0, level="event_time")[["estimate", "std_error"]].round(2)
                               estimate  std_error
            estimator
            tvhte                  3.08       0.05
            callaway_santanna      3.06       0.06
            imputation             3.00       0.11
            twfe                   3.07       0.06
            forecast               3.07       0.05
        """
        self._require_averages()
        return EstimatorComparison(
            self._problem, self._estimation, controls, sample, estimators, level
        ).by_event_time()

    @checked_keywords
    @Task("comparing estimators")
    def compare_overall(
        self,
        *,
        controls: Controls = "not_yet_treated",
        sample: Literal["ours", "full"] = "ours",
        estimators: str | Sequence[str] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the overall effect of this fit and of other estimators.

        TWFE's is the coefficient of one treatment dummy.

        Args:
            controls: The control group of Callaway and Sant'Anna's estimator, "not_yet_treated" or
                "never_treated".
            sample: With "ours", the other estimators use this fit's sample. With "full", they also
                get the units and periods that it leaves out.
            estimators: The estimators to compare with, as in `compare`.
            level: The confidence level of the intervals.

        Returns:
            `estimate`, `std_error`, `lower`, `upper`, the treated `n_units` and `df`, by estimator.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.compare_overall(estimators="twfe")[["estimate", "std_error"]].round(2)
                       estimate  std_error
            estimator
            tvhte          4.24       0.10
            twfe           3.98       0.15
        """
        self._require_averages()
        return EstimatorComparison(
            self._problem, self._estimation, controls, sample, estimators, level
        ).overall()

    def honest_did_inputs(
        self, event_times: Span = None, *, controls: Controls = "not_yet_treated"
    ) -> dict[str, Any]:
        """Return the inputs of the R package HonestDiD.

        They are Callaway and Sant'Anna's estimates on this fit's sample, with the last untreated
        period as the reference. The estimates of `event_study` are not suitable, since they are not
        differences from one period. Any `leads` count among the periods after the reference.

        Args:
            event_times: The first and the last event time to use. Either may be None.
            controls: The control group, as in `compare`.

        Returns:
            `betahat`, `sigma`, `numPrePeriods` and `numPostPeriods`.

        References:
            Rambachan and Roth (2023), Review of Economic Studies 90(5).

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> inputs = fit.honest_did_inputs((-3, 2))
            >>> inputs["numPrePeriods"], inputs["numPostPeriods"]
            (2, 3)
        """
        return self._honest_did_study(event_times, controls).inputs()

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
        """Return intervals that allow parallel trends to fail, within a bound.

        They are computed from `honest_did_inputs`, and allow for the sampling error of the
        estimates before the event as well as after it.

        Args:
            sizes: The values of the bound, M.
            restriction: With "relative_magnitude", no change in the violation after the event
                exceeds M times the largest before it. With "smoothness", its slope changes by at
                most M a period, in the outcome's units.
            event_time: The effect to bound. By default it is the mean over treated observations.
            event_times: The first and the last event time to use. Either may be None.
            controls: The control group, as in `compare`.
            level: The confidence level of the intervals.

        Returns:
            The `estimate`, and the interval's `lower` and `upper` end, by M.

        References:
            Rambachan and Roth (2023), Review of Economic Studies 90(5).

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.honest_did([0, 1], event_time=0, event_times=(-3, 0)).round(2)
                 estimate  lower  upper
            M
            0.0      3.06   2.94   3.17
            1.0      3.06   2.85   3.23
        """
        check_choice("restriction", restriction, ("relative_magnitude", "smoothness"))
        check_level(level, "level")
        bounds = [check_number("each size", size) for size in as_names("sizes", sizes)]
        if min(bounds, default=-1) < 0:
            raise SpecificationError(f"sizes must be numbers of zero or more, not {sizes!r}.")
        event_time = channels.check_event_time(event_time, self.horizon)
        return self._honest_did_study(event_times, controls).intervals(
            bounds, restriction, event_time, level
        )

    @Task("explaining the effects")
    def explain(
        self, by: str | Sequence[str], event_time: int | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Regress the units' true total effects on their characteristics.

        A regression of the posterior means would be biased towards zero, since those are shrunk.
        This one uses each unit's outcome less its forecast, which is noisy but not shrunk.

        Args:
            by: Columns that are fixed within units, of numbers or categories.
            event_time: The event time of the effects. By default, a unit's effect is its mean over
                its treated periods.
            level: The confidence level of the intervals.

        Returns:
            A row for each term, with the columns of `params`, `n_units` and `df`. `share_explained`
            is the share of the effects' variance that all terms explain; it is missing if the data
            show no differences between units.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> data["initial"] = data.groupby("unit")["outcome"].transform("first")
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.explain("initial")[["estimate", "std_error"]].round(2)
                      estimate  std_error
            term
            constant      4.23       0.09
            initial       0.28       0.10
        """
        self._require_averages()
        check_level(level, "level")
        event_time = channels.check_event_time(event_time, self.horizon)
        columns, variance = as_names("by", by), self.posterior()._totals(event_time).variance
        table = channels.explanation_table(
            self._estimation, self._problem.panel, columns, event_time, variance
        )
        return tables.at_level(table, level)

    @Task("feedback")
    def feedback(self) -> pd.DataFrame:
        """Return the part of the average effect that passes through the predetermined covariates.

        The row `feedback` of `tests` checks the assumption behind this decomposition.

        Returns:
            By event time: `total`, which holds the covariates fixed; `indirect`, which passes
            through them; and their sum, `combined`. Each has a standard error and degrees of
            freedom, such as `total_se` and `total_df`.

        References:
            The idea is from Botosaru and Liu (2026), "Event Studies with Feedback". The derivation
            is ours.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None), predetermined=0.3).data
            >>> columns = ("unit", "time", "outcome", "event")
            >>> fit = tvhte.fit(data, *columns, effect_order=2, predetermined="w")
            >>> fit.feedback().loc[0:2, ["total", "indirect", "combined"]].round(2)
                        total  indirect  combined
            event_time
            0            3.08     -0.03      3.05
            1            4.14      0.14      4.29
            2            4.72      0.33      5.05
        """
        estimate = require_qmle(self._estimation, "feedback()").estimate
        estimate.require_convergence()
        return channels.feedback_table(estimate, channels.feedback_of(estimate).parts())

    @Task("comparing effect orders")
    def compare_orders(
        self, orders: Sequence[int | Literal["free"]] = (1, 2, 3, "free")
    ) -> pd.DataFrame:
        """Refit the same sample with each order of the effects' autoregression.

        Args:
            orders: The values of `effect_order` to try.

        Returns:
            `loglik`, `n_parameters`, `aic` and `bic` by order, and a `note` if one could not be
            fitted. The criteria rest on the Gaussian likelihood, and ignore clusters.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> int(fit.compare_orders([1, 2])["bic"].idxmin())
            2
        """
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
            method: How the distribution of the unit coefficients is estimated. "parametric" takes
                it to be Gaussian, and "mixture" a mixture of Gaussians. "kernel" and
                "kernel_silverman" use Tweedie's formula, and give no intervals. "calibrated" also
                learns the noise from untreated units. The default is "mixture" under the preset
                "paper", and otherwise "calibrated", which is the forecast estimator's only method.
            seed: The seed of the mixture's random starts. The other methods do not use it.
            statistic: "gls" summarises each unit's outcomes by their sufficient statistic, and
                "ols" by the paper's least squares statistic. "calibrated" does not take "ols".
            level: The posterior probability of the intervals.

        Returns:
            A `Posterior`, with each unit's path of effects.

        References:
            Botosaru and Liu (2025), arXiv:2509.13698. The method "calibrated" is ours.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.posterior("parametric").total_effects.head(2).round(2)
               unit  event_time  estimate  lower  upper
            0     0           0      3.26   2.77   3.75
            1     0           1      4.26   3.52   5.00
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
        """Refit this specification to untreated outcomes, with invented events of no effect.

        The placebo events mimic the real dates, clusters and doses. They go to never-treated units,
        or to earlier dates if those units are too few. With one date for all units there is nothing
        to draw, so each earlier date that the model allows is run once.

        Args:
            draws: The number of sets of placebo events.
            seed: The seed of their assignment.
            progress: Whether to show a progress bar.

        Returns:
            By event time, these means over the draws: the `average` total effect; how often its 95%
            interval covers zero, `average_covers`; the share of units whose interval does,
            `units_cover`; and the estimated standard deviation of the effects, `spread`. `draws`
            counts the draws that have this event time, and `failed` those that could not be fitted.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.placebo(draws=2, progress=False).loc[0:1, ["average_covers", "draws"]]
                        average_covers  draws
            event_time
            0                      1.0      2
            1                      1.0      2
        """
        from tvhte.results.placebo import placebo

        return placebo(self._estimation, FitResults, draws, seed, progress, of_units=True)

    def without_unused_columns(self, keep: str | Sequence[str] | None = None) -> Self:
        """Return the same fit without the columns of the data that it does not use, for saving.

        A fit holds all of the data's columns, so that `average_effects`, `explain` and `report` can
        use any. A pickle of it would pass them on, private ones too. A pickle opens only in the
        version of tvhte that made it.

        Args:
            keep: Further columns to keep, for those methods.

        Returns:
            A fit with the same results.

        Examples:
            >>> import pickle, tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data.assign(diagnosis="private")
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> b"diagnosis" in pickle.dumps(fit.without_unused_columns())
            False
        """
        reduced = copy(self)
        reduced._problem = self._problem.with_columns(as_names("keep", keep))
        return reduced

    def methods_paragraph(
        self, *, latex: bool = False, labels: Mapping[str, str] | None = None
    ) -> str:
        """Return a paragraph for a paper, which says what this fit did and what it assumes.

        It gives no results, and does not mention the `warnings`. One sentence describes the default
        `posterior`; change it if you use another method, or report no unit-level effects.

        Args:
            latex: Whether to write LaTeX, with natbib's citations of the entries in `bibtex`.
            labels: Your words for the `outcome`, and plural nouns for the `units` and the `period`.

        Returns:
            The sample, the model and its options, the inference, and the version of tvhte.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> print(fit.methods_paragraph().partition(", over")[0])
            We estimate the effect of the event on outcome from 3,300 observations of 300 units
        """
        check_choice("latex", latex, (True, False))
        self._estimation.require_convergence()
        method = self._problem.spec.defaults.posterior
        words: dict[str, Any] = dict(labels or {})
        for key in words:
            check_choice("A key of labels", key, ("outcome", "units", "period"))
        named = replace(self._labels, **words)
        return paragraph(self._problem, self._estimation, method, named, as_latex=latex)

    def bibtex(self) -> str:
        """Return the BibTeX entries of the works that `methods_paragraph` can cite.

        Returns:
            The text of a .bib file. A report saves it as `tvhte.bib`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> print(fit.bibtex().splitlines()[0])
            @misc{botosaru2025,
        """
        return references.bibtex()

    def _estimates(self, level: float) -> pd.DataFrame:
        return self.event_study(level=level)

    def _overall(self) -> pd.Series | None:
        return None if self.relative else self.overall_effect()

    def _require_averages(self) -> None:
        self._estimation.require_convergence()
        if self.relative:
            raise IdentificationError(
                f"{RELATIVE} Set {setting('time_effects', False)} to get one."
            )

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

    def _honest_did_study(self, event_times: Span, controls: str) -> HonestDidStudy:
        self._require_averages()
        check_choice("controls", controls, get_args(Controls))
        span = event_study.ends(event_times, self.horizon)
        return HonestDidStudy.of(self._effects.outcomes, self._problem.spec, controls, span)

    @cached_property
    def _cross_check(self) -> CrossCheck:
        """The checks that only a summary or a report runs, because they take time."""
        problem, estimation = self._problem, self._estimation
        other = cross_check(problem, estimation)
        # A warning of this kind names the unit already, and rests on an exact refit.
        is_named = "influence" in map(kind_of, self.warnings)
        return CrossCheck(
            (*cluster_warnings(problem, estimation.sample), *other.warnings),
            (*(() if is_named else influence_notes(problem, estimation)), *other.notes),
        )

    @cached_property
    def _statistics(self) -> dict[str, Statistic]:
        self._estimation.require_convergence()
        return self._estimation.statistics()


def estimation_behind(fit: FitResults) -> Estimation:
    return fit._estimation


def basis_of(fit: FitResults) -> tuple[Estimation, CrossCheck]:
    """Return what a report needs of a fit beyond its public methods."""
    return fit._estimation, fit._cross_check
