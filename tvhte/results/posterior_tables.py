"""The tables of a posterior: each unit's effects, their distribution, and the ranks."""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist
from typing import Literal

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.adapters.qmle.estimation import require_qmle
from tvhte.arrays import Array
from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.display.meanings import RELATIVE
from tvhte.errors import IdentificationError, SpecificationError
from tvhte.options import (
    as_names,
    check_choice,
    check_count,
    check_level,
    check_number,
)
from tvhte.posterior import selection
from tvhte.posterior.marginals import Marginals, Totals, summarise
from tvhte.progress import Task
from tvhte.prose.summary import Facts, Numbers, Remarks, Summarised, Summary
from tvhte.results.channels import check_event_time, feedback_of
from tvhte.results.copies import Copied, copied_property
from tvhte.results.methods import PosteriorMethod
from tvhte.spelling import setting


class PosteriorTables(Summarised):
    """All of `Posterior` but its figures."""

    notes = Copied[list[str]]()

    def __init__(
        self, estimation: Estimation, labels: Labels, chosen: PosteriorMethod, level: float
    ) -> None:
        self._estimation, self._totals_by_time = estimation, dict[int | None, Totals]()
        self._effect_index = estimation.effect_index
        self._chosen, self._posteriors = chosen, chosen.posteriors
        self._sample = sample = estimation.sample
        self._labels = labels
        self._times = np.arange(self._effect_index.horizon + 1)
        self.method, self.level = chosen.name, level
        self.n_components: int | None = chosen.n_components
        self.notes = [*([RELATIVE] if sample.relative else []), *chosen.warnings, *chosen.notes]

    @copied_property
    @Task("the units' coefficients")
    def units(self) -> pd.DataFrame:
        """Each unit's coefficients: `alpha`, `delta0`, ..., and any random slopes and `sigma2_u`.

        The forecast estimator has no such coefficients, and gives a unit's mean `total` effect.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> list(post.units.columns), len(post.units)
            (['alpha', 'delta0'], 300)
        """
        columns = self._chosen.coefficients()
        if (unknown := self._unidentified(total=False)) is not None:
            for j, flags in enumerate(unknown.T):
                if f"delta{j}" in columns:
                    columns[f"delta{j}"] = np.where(flags, np.nan, columns[f"delta{j}"])
        return pd.DataFrame(columns, index=self._sample.units.rename("unit"))

    @copied_property
    @Task("the units' paths")
    def effects(self) -> pd.DataFrame:
        """The direct effects: `unit`, `event_time`, `estimate`, `lower` and `upper`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.effects.head(2).round(1)
               unit  event_time  estimate  lower  upper
            0     0           0       3.4    2.8    3.9
            1     0           1       1.6    1.1    2.1
        """
        return self._long_table(False, **self._intervals(self._effect_index.mask, total=False))

    @copied_property
    @Task("the units' paths")
    def total_effects(self) -> pd.DataFrame:
        """The effects on the outcome, including what its lags carry over, in the form of `effects`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.total_effects.head(2).round(1)
               unit  event_time  estimate  lower  upper
            0     0           0       3.4    2.8    3.9
            1     0           1       4.3    3.6    5.1
        """
        return self._long_table(True, **self._intervals(self._effect_index.mask, total=True))

    @copied_property
    @Task("counterfactuals")
    def counterfactual(self) -> pd.DataFrame:
        """Each treated unit's `outcome` by `time`, and what it would have been with no event.

        The latter has the columns `estimate`, `lower` and `upper`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.counterfactual.query("time == 6").head(2).round(1)
                unit  time  outcome  estimate  lower  upper
            6      0     6      2.2      -1.2   -1.8   -0.7
            17     1     6     10.6       5.5    4.4    6.7
        """
        effect_index, sample = self._effect_index, self._sample
        if sample.relative:
            raise IdentificationError(
                f"{RELATIVE} Set {setting('time_effects', False)} for counterfactuals."
            )
        treated, until = effect_index.last >= 0, sample.event + effect_index.last
        shown = treated[:, None] & (np.arange(len(sample.periods)) <= until[:, None])
        unit, period = np.nonzero(shown & ~np.isnan(sample.outcome))
        column = (period - sample.event[unit]).astype(int) + effect_index.leads
        dose = (column >= 0) * (1.0 if sample.dose is None else sample.dose[unit])
        outcome = sample.given_outcome[unit, period]
        mask = np.broadcast_to(treated[:, None], effect_index.mask.shape)
        position = (treated.cumsum()[unit] - 1) * mask.shape[1] + np.maximum(column, 0)
        totals = self._intervals(mask, total=True)
        centre, *ends = (outcome - dose * effects[position] for effects in totals.values())
        columns = {"unit": sample.units[unit], "time": sample.periods[period], "outcome": outcome}
        bounds = {"lower": np.minimum(*ends), "upper": np.maximum(*ends)}
        return pd.DataFrame({**columns, "estimate": centre, **bounds})

    @Task("probabilities")
    def probability_positive(self, *, total: bool = False) -> pd.DataFrame:
        """Return the posterior probability that each effect is above zero.

        Under the method "calibrated" an effect may be exactly zero, so a low probability does not
        show that it is negative. `discoveries(direction="below")` answers that.

        Args:
            total: Whether to use the total effects in place of the direct ones.

        Returns:
            The columns `unit`, `event_time` and `probability`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.probability_positive(total=True).head(2).round(1)
               unit  event_time  probability
            0     0           0          1.0
            1     0           1          1.0
        """
        check_choice("total", total, (True, False))
        above_zero = partial(Marginals.probability_beyond, threshold=0.0, above=True)
        probabilities = summarise(
            self._posteriors, self._effect_index.mask, above_zero, total=total
        )
        return self._long_table(total, probability=probabilities[0])

    def probability_zero(self) -> pd.Series:
        """Return the posterior probability that the event had no effect at all on a unit.

        That includes effects too small to tell from zero. Only the method "calibrated" gives it.

        Returns:
            A probability for each treated unit.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> print(f"{post.probability_zero().median():.1f}")
            0.0
        """
        if self._chosen.probability_zero is None:
            raise SpecificationError(
                "An effect of exactly zero has its own probability only under the method "
                "'calibrated', and only where some units are untreated."
            )
        index = self._sample.units[self._effect_index.treated].rename("unit")
        return pd.Series(self._chosen.probability_zero, index, name="probability_zero")

    def share_affected(self) -> float:
        """Return the share of the treated units on which the event had any effect.

        It leaves out effects that are too small to tell from zero, and says little if the data show
        no differences between units.

        Returns:
            One minus the weighted mean of `probability_zero`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> print(f"{post.share_affected():.1f}")
            1.0
        """
        weights = self._sample.weights[self._effect_index.treated]
        return 1 - float(np.average(self.probability_zero(), weights=weights))

    @Task("the spread")
    def spread(
        self, quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95), *, total: bool = False
    ) -> pd.DataFrame:
        """Return the distribution of the true effects across units, at each event time.

        Args:
            quantiles: The probabilities of the quantiles to report.
            total: Whether to use the total effects in place of the direct ones.

        Returns:
            By event time, the true effects' `mean`, standard deviation `sd` and quantiles, such as
            `q5`. `sd_of_estimates` is the standard deviation of the posterior means, which is
            smaller because they are shrunk. Under the method "calibrated", `sd_lower` and
            `sd_upper` are the ends of an interval for `sd`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.spread(total=True).loc[0:1, ["mean", "sd", "q5", "q95"]].round(1)
                        mean   sd   q5  q95
            event_time
            0            3.1  0.5  2.2  3.9
            1            4.1  0.8  2.8  5.4
        """
        quantiles = as_names("quantiles", quantiles)
        check_choice("total", total, (True, False))
        for probability in quantiles:
            check_level(probability, "each quantile")
        critical = NormalDist().inv_cdf((1 + self.level) / 2)
        rows = [
            [*row[:3], *row.quantiles, row.sd_lower, row.sd_upper]
            for row in self._posteriors.spread(np.array(quantiles), critical, total=total)
        ]
        columns = [
            "mean",
            "sd",
            "sd_of_estimates",
            *(f"q{100 * probability:g}" for probability in quantiles),
        ]
        index = pd.Index(self._times, name="event_time")
        return pd.DataFrame(rows, columns=[*columns, "sd_lower", "sd_upper"], index=index)

    @Task("discoveries")
    def discoveries(
        self,
        threshold: float = 0,
        fdr: float = 0.05,
        event_time: int | None = None,
        direction: Literal["above", "below"] = "above",
    ) -> pd.DataFrame:
        """Select the units whose total effect passes a threshold, at a false discovery rate.

        Args:
            threshold: What the effect must exceed, or with "below" fall short of.
            fdr: The largest expected share of the selected units that do not truly pass it. A unit
                that is less likely to pass than not is never selected.
            event_time: The event time of the effects. By default, a unit's effect is its mean over
                its treated periods.
            direction: "above" or "below" the threshold.

        Returns:
            Each unit's `estimate`, the `probability` that it passes, and whether it is `selected`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.discoveries(threshold=3, fdr=0.05).head(3).round(1)
                  estimate  probability  selected
            unit
            0          4.5          1.0      True
            1          4.5          1.0      True
            5          4.7          1.0      True
        """
        check_level(fdr, "fdr")
        check_choice("direction", direction, ("above", "below"))
        totals = self._totals(event_time)
        threshold, above = check_number("threshold", threshold), direction == "above"
        probability = totals.posteriors.probability_beyond(threshold, above=above)[:, 0].clip(0, 1)
        table = self._by_unit(
            totals, estimate=totals.posteriors.mean()[:, 0], probability=probability
        )
        return table.assign(selected=selection.discover(probability, fdr))

    @Task("ranks")
    def ranks(self, event_time: int | None = None) -> pd.DataFrame:
        """Rank the units by their total effects.

        Args:
            event_time: The event time of the effects. By default, a unit's effect is its mean over
                its treated periods.

        Returns:
            Each unit's `rank`, which is 1 for the largest effect, and its interval `lower` to
            `upper`. Under the method "calibrated", units with the same estimate share a rank.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.ranks().nsmallest(2, "rank")[["rank"]]
                  rank
            unit
            139      1
            255      2
        """
        totals = self._totals(event_time)
        rank, lower, upper = selection.ranks(totals.posteriors, self.level)
        return self._by_unit(totals, rank=rank, lower=lower, upper=upper)

    @Task("ranks")
    def top(self, k: int, event_time: int | None = None) -> pd.DataFrame:
        """Return the k units that are most likely to be among the k with the largest total effects.

        Args:
            k: The number of units.
            event_time: The event time of the effects. By default, a unit's effect is its mean over
                its treated periods.

        Returns:
            Each such unit's `estimate`, and its posterior `probability` of being among them.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.top(2).round(1)
                  estimate  probability
            unit
            139        6.5          0.5
            255        6.4          0.4
        """
        totals = self._totals(event_time)
        if check_count("k", k, 1) > len(totals.units):
            raise SpecificationError(
                f"k must be at most {len(totals.units):,}, the number of units."
            )
        probability = selection.top_probabilities(totals.posteriors, k)
        table = self._by_unit(
            totals, estimate=totals.posteriors.mean()[:, 0], probability=probability
        )
        return table.nlargest(k, "probability")

    @Task("feedback")
    def feedback(self) -> pd.DataFrame:
        """Return the part of each unit's effect that passes through the predetermined covariates.

        Returns:
            `unit`, `event_time`, and the `total`, `indirect` and `combined` effects of
            `Fit.feedback`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None), predetermined=0.3).data
            >>> columns = ("unit", "time", "outcome", "event")
            >>> fit = tvhte.fit(data, *columns, effect_order=2, predetermined="w")
            >>> fit.posterior("parametric").feedback().head(2).round(2)
               unit  event_time  total  indirect  combined
            0     0           0   3.34     -0.09      3.26
            1     0           1   4.25      0.12      4.37
        """
        estimate = require_qmle(self._estimation, "feedback()").estimate
        matrix, intercepts = feedback_of(estimate).responses()
        total = self._posteriors.means(total=True)
        combined = (
            self._posteriors.means(total=False) @ matrix.T + intercepts[estimate.design.cohort]
        )
        total, combined = total[self._effect_index.mask], combined[self._effect_index.mask]
        return self._long_table(True, total=total, indirect=combined - total, combined=combined)

    @Task("summarising")
    def summary(self) -> Summary:
        """Return the distribution of the total effects, and that of the unit coefficients.

        Returns:
            A string, which a notebook shows as tables.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> print(post.summary().splitlines()[0])
            Empirical Bayes: Calibrated
        """
        facts = {"Units": f"{len(self.units):,}", "Components": str(self.n_components or "")}
        if self._chosen.probability_zero is not None:
            facts["Affected"] = f"about {self.share_affected():.0%} of the treated units"
        spread = self.spread((), total=True).dropna(axis=1, how="all")
        return Summary.of(
            f"Empirical Bayes: {METHOD_NAMES[self.method]}",
            Numbers(
                spread, f"The units' total effects by event time, in {self._labels.effect_units}"
            ),
            Numbers(self.units.describe().T.drop(columns="count"), "Estimated unit coefficients"),
            Facts(facts),
            Remarks(self.notes),
        )

    def _totals(self, event_time: int | None) -> Totals:
        """Return the posteriors of the total effects at an event time, or of each unit's mean."""
        self._require_intervals()
        event_time = check_event_time(event_time, self._effect_index.horizon)
        if event_time not in self._totals_by_time:
            self._totals_by_time[event_time] = self._posteriors.totals(event_time)
        return self._totals_by_time[event_time]

    def _by_unit(self, totals: Totals, **columns: Array) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self._sample.units[totals.units].rename("unit"))

    def _intervals(self, mask: Array, *, total: bool) -> dict[str, Array]:
        """Return the posterior means and intervals of the effects that `mask` flags."""
        tail = (1 - self.level) / 2
        ends = (
            lambda marginals: marginals.bound(tail),
            lambda marginals: marginals.bound(1 - tail),
        )
        estimate, lower, upper = summarise(
            self._posteriors, mask, Marginals.mean, *ends, total=total
        )
        if not self._posteriors.has_intervals:
            estimate[:] = self._posteriors.means(total=total)[mask]
        return {"estimate": estimate, "lower": lower, "upper": upper}

    def _unidentified(self, *, total: bool) -> Array | None:
        """Flag the (N, J + 1) effects that units have but the data do not identify, if any."""
        if self._effect_index.identified is None:
            return None
        index = self._effect_index
        return index.mask[:, index.leads :] & ~index.has_effect(total=total)

    def _long_table(self, total: bool, /, **columns: Array) -> pd.DataFrame:
        """Label values by unit and event time, and blank those that are not identified.

        Each column has a value for every flag in the effect index's `mask`.
        """
        reported = self._effect_index.mask[:, self._effect_index.leads :]
        if (unknown := self._unidentified(total=total)) is not None:
            columns = {name: np.where(unknown[reported], np.nan, x) for name, x in columns.items()}
        units = self._sample.units.repeat(reported.sum(axis=1))
        times = np.broadcast_to(self._times, reported.shape)[reported]
        return pd.DataFrame({"unit": units, "event_time": times, **columns}, copy=False)

    def _require_intervals(self) -> None:
        if not self._posteriors.has_intervals:
            raise SpecificationError(
                f"Method {self.method!r} estimates posterior means only, and this needs their "
                "uncertainty. Use 'calibrated', 'mixture' or 'parametric'."
            )


def with_ranks(
    post: PosteriorTables, discoveries: pd.DataFrame, event_time: int | None = None
) -> pd.DataFrame:
    """Add each effect's interval, and each rank with its interval, to `post.discoveries`."""
    posteriors, tail = post._totals(event_time).posteriors, (1 - post.level) / 2
    lower, upper = (posteriors.bound(probability)[:, 0] for probability in (tail, 1 - tail))
    ranks = post.ranks(event_time).set_axis(["rank", "rank_lower", "rank_upper"], axis=1)
    table = discoveries.assign(lower=lower, upper=upper).join(ranks)
    if posteriors.zero is not None:
        table["probability_zero"] = posteriors.zero[:, 0]
    return table
