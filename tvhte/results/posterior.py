"""The result of `Fit.posterior`, which adds the figures to its tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvhte.adapters.qmle.estimation import require_qmle
from tvhte.arrays import spread_evenly
from tvhte.display import figures
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.probability import count_by_probability
from tvhte.errors import SpecificationError, suggest
from tvhte.options import check_choice, check_level, check_single
from tvhte.panel.panel import matches
from tvhte.progress import Task
from tvhte.results.posterior_tables import PosteriorTables, with_ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas


class Posterior(PosteriorTables):
    """Empirical Bayes estimates for each unit, as `Fit.posterior` returns them.

    Intervals cover the truth on average over the units, and not for each one. Under the forecast
    estimator all effects are total effects, so `effects` equals `total_effects`. The kernel methods
    estimate posterior means only, so their intervals, probabilities and quantiles are missing.

    Attributes:
        method: The method that was asked for.
        level: The posterior probability of the intervals.
        n_components: The number of Gaussians in the estimated prior. It is None for the kernel
            methods and for "calibrated".
        notes: Remarks that help to interpret the results.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
        >>> post = fit.posterior()
        >>> post.method, post.level
        ('calibrated', 0.95)
    """

    @Task("plotting")
    def plot_paths(self, *, total: bool = False, ax: "Canvas" = None) -> "Figure":
        """Plot each unit's path of effects over event time, with their mean.

        Args:
            total: Whether to use the total effects in place of the direct ones.
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.plot_paths(total=True).savefig("paths.pdf")
        """
        check_choice("total", total, (True, False))
        paths = np.where(self._effect_index.mask, self._posteriors.means(total=total), np.nan)
        paths = paths[:, self._effect_index.leads :]
        if (unknown := self._unidentified(total=total)) is not None:
            paths[unknown] = np.nan
        thinned = figures.paths.thin(paths, self._sample.weights)
        return figures.paths.paths(
            thinned, METHOD_NAMES[self.method], self._labels, ax, total=total
        )

    @Task("plotting")
    def plot_distribution(self, *, ax: "Canvas" = None) -> "Figure":
        """Plot the joint distribution of the estimates of each pair of unit coefficients.

        The forecast estimator has no such coefficients.

        Args:
            ax: A Matplotlib Axes for each pair, or one for the first pair.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.plot_distribution().savefig("coefficients.pdf")
        """
        require_qmle(self._estimation, "plot_distribution()")
        return figures.heatmaps.heatmaps({METHOD_NAMES[self.method]: self.units}, self._labels, ax)

    @Task("plotting")
    def plot_counterfactual(
        self, unit: Any, *, level: float | None = None, ax: "Canvas" = None
    ) -> "Figure":
        """Plot one unit's outcome beside what it would have been with no event.

        Args:
            unit: The id of a treated unit.
            level: The level of the intervals. By default it is the posterior's own.
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.plot_counterfactual(post.top(1).index[0]).savefig("unit.pdf")
        """
        table = self._at(level).counterfactual
        known = pd.Index(table["unit"].unique())
        exact = known.astype(str) == str(check_single("unit", unit))
        matching = known[exact] if exact.any() else known[matches(known, unit)]
        rows = table[table["unit"].isin(matching)]
        if len(matching) != 1:
            raise SpecificationError(
                f"{unit!r} is not a treated unit of the sample. {suggest(unit, known[:5000])}"
            )
        periods = self._sample.periods
        return figures.effects.counterfactual(rows, periods, f"Unit {unit}", self._labels, ax)

    @Task("plotting")
    def plot_probability(self, *, total: bool = False, ax: "Canvas" = None) -> "Figure":
        """Plot the shares of units by how probable it is that their effect is positive.

        Args:
            total: Whether to use the total effects in place of the direct ones.
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.plot_probability().savefig("probability.pdf")
        """
        self._require_intervals()
        counts = count_by_probability(self.probability_positive(total=total))
        return figures.effects.probability(counts, self._labels, ax, total=total)

    @Task("plotting")
    def plot_spread(
        self, *, total: bool = False, level: float | None = None, ax: "Canvas" = None
    ) -> "Figure":
        """Plot the quantiles and the standard deviation of the true effects, from `spread`.

        Args:
            total: Whether to use the total effects in place of the direct ones.
            level: The level of the intervals. By default it is the posterior's own.
            ax: Two Matplotlib Axes, or one for the quantiles alone.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.plot_spread(total=True).savefig("spread.pdf")
        """
        self._require_intervals()
        table = self._at(level).spread(total=total).reset_index()
        return figures.effects.spread(table, self._labels, ax, total=total)

    @Task("plotting")
    def plot_ranks(
        self, event_time: int | None = None, *, level: float | None = None, ax: "Canvas" = None
    ) -> "Figure":
        """Plot the units' total effects in order, and mark the `discoveries` above zero.

        Args:
            event_time: The event time of the effects. By default, a unit's effect is its mean over
                its treated periods.
            level: The level of the intervals. By default it is the posterior's own.
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> post = fit.posterior()
            >>> post.plot_ranks().savefig("ranks.pdf")
        """
        units = with_ranks(self._at(level), self.discoveries(event_time=event_time), event_time)
        units = units.sort_values("rank").iloc[spread_evenly(len(units), 4000)]
        return figures.answers.ranked(units, self._labels, ax)

    def _at(self, level: float | None) -> "Posterior":
        """Return the same posterior, with intervals of another level if one is given."""
        if level is None:
            return self
        check_level(level, "level")
        return Posterior(self._estimation, self._labels, self._chosen, level)
