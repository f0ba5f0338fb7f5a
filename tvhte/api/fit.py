"""The result of `tvhte.fit`."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import pandas as pd

from tvhte.api import remarks, tables
from tvhte.api.summary import Summarised, Summary, compose, tally
from tvhte.data.panel import Panel
from tvhte.errors import IdentificationError, SpecificationError, TvhteWarning, listing
from tvhte.estimation.hypotheses import run_tests
from tvhte.estimation.qmle import Estimate
from tvhte.estimation.sandwich import Statistic
from tvhte.model.specification import check_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.api.posterior import Posterior


class Fit(Summarised):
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
        warnings: What makes the numbers unreliable.
        notes: What else is needed to read them.
    """

    def __init__(self, estimate: Estimate, panel: Panel, outcome: str) -> None:
        self._estimate, self._panel, self._outcome = estimate, panel, outcome
        sample = estimate.design.sample
        self.params: pd.DataFrame = tables.parameter_table(estimate)
        self.loglik: float = estimate.loglik
        self.converged: bool = estimate.optimum.converged
        self.n_units: int = len(sample.units)
        self.n_clusters: int = sample.n_clusters
        self.horizon: int = estimate.design.horizon
        self.sample: pd.DataFrame = sample.left_out
        self.trimmed: pd.DataFrame = sample.trimmed
        self.time_effects: bool = sample.time_effects
        self.relative: bool = sample.relative
        self.warnings: list[str] = remarks.warnings_on(estimate)
        self.notes: list[str] = [*remarks.notes_on(estimate), *panel.table.notes]

    @property
    def cohorts(self) -> pd.DataFrame:
        """The number of units and clusters in each cohort."""
        return tables.cohort_table(self._estimate.design)

    def summary(self) -> Summary:
        """Return the model, the sample and the estimates as text."""
        design, sample = self._estimate.design, self._estimate.design.sample
        trimmed = [
            f"{rows['count'].sum():,} outcomes in {listing(rows['period'], 4)} ({reason})"
            for reason, rows in self.trimmed.groupby("reason", sort=False)
        ]
        cohorts = (f"{label} ({count:,})" for label, count in self.cohorts["units"].items())
        facts = {
            "Model": remarks.describe(design.spec, self.time_effects),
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
        title = f"Event study of {self._outcome}, by QMLE"
        title = title if self.converged else f"NOT CONVERGED: {title}"
        return compose(title, facts, self.params, self.warnings + self.notes)

    def tests(self, size: float = 0.05) -> pd.DataFrame:
        """Return every test that applies to the model, with decisions at this `size`.

        A test that the sample is too small for has an empty statistic, and a warning says why.
        """
        check_level(size, "size")
        for name, statistic in self._statistics.items():
            if statistic.unavailable:
                message = f"{name} is not computed: {statistic.unavailable}."
                warnings.warn(message, TvhteWarning, stacklevel=2)
        return tables.test_table(self._statistics, size)

    def average_effects(self, by: str | None = None, *, per_dose: bool = True) -> pd.DataFrame:
        """Return mean effects on the treated units that reach each event time.

        `direct` is the impulse in that period. `total` adds what the lags carry over, and is what
        difference-in-differences estimators target.

        Args:
            by: "cohort", or the column of a unit characteristic. The model is then refitted with
                the groups in the prior mean; a continuous one is cut at its quartiles.
            per_dose: If false, effects are those of the doses received, not of one unit of dose.
        """
        self._estimate.require_convergence()
        spec = self._estimate.design.spec
        if self.relative:
            raise IdentificationError(f"{remarks.RELATIVE} Set time_effects=False to get one.")
        if not per_dose and spec.dose is None:
            raise SpecificationError("per_dose=False needs a model with a dose. Drop it.")
        if by == "cohort" and not spec.cohort_prior:
            raise IdentificationError(
                "cohort_prior=False gives all cohorts one mean, so they cannot be compared. "
                "Refit with cohort_prior=True."
            )
        return tables.average_table(self._estimate, self._panel, by, per_dose)

    def compare_orders(
        self, orders: Sequence[int | Literal["free"]] = (1, 2, 3, "free")
    ) -> pd.DataFrame:
        """Refit the sample with each effect order; return log-likelihoods, AIC and BIC."""
        return tables.order_table(self._estimate, tuple(orders))

    def posterior(
        self,
        method: Literal["parametric", "kernel", "kernel_silverman", "mixture"] = "mixture",
        *,
        seed: int = 0,
        statistic: Literal["gls", "ols"] = "gls",
        level: float = 0.95,
    ) -> "Posterior":
        """Estimate each unit's coefficients and effects by empirical Bayes.

        Args:
            method: How the distribution of the coefficients is estimated.
            seed: Seeds the mixture's search; the other methods draw nothing.
            statistic: "ols" uses the paper's statistic in place of the sufficient one.
            level: Probability of the intervals.
        """
        from tvhte.api.posterior import Posterior

        self._estimate.require_convergence()
        check_level(level, "level")
        return Posterior(self._estimate, self._outcome, method, statistic, seed, level)

    def plot_average_effects(self, by: str | None = None) -> "Figure":
        """Plot `average_effects` with 95% intervals."""
        from tvhte.report import effect_figures
        from tvhte.report.labels import Labels

        labels = Labels(self._outcome, dose=self._estimate.design.spec.dose)
        return effect_figures.averages([self.average_effects(by).reset_index()], labels)

    @cached_property
    def _statistics(self) -> dict[str, Statistic]:
        self._estimate.require_convergence()
        return run_tests(self._estimate)
