"""The figures of a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tvhte.display import figures
from tvhte.display.labels import Labels
from tvhte.inference.scales import Scale
from tvhte.keywords import checked_keywords
from tvhte.options import check_level
from tvhte.results import overviews
from tvhte.results.fit import FitResults, Span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas


class FitPlots(FitResults):
    """A fit that can also draw its results."""

    @checked_keywords
    def plot(
        self,
        event_times: Span = None,
        *,
        balanced: bool = False,
        scale: Scale = "level",
        level: float = 0.95,
        ax: "Canvas" = None,
    ) -> "Figure":
        """Plot the event study. This is a short name for `plot_event_study`.

        Args:
            event_times: The first and the last event time to show.
            balanced: Whether to keep only the units that are observed at all of those event times.
            scale: "level", "percent" or "cumulative", as in `event_study`.
            level: The confidence level of the intervals and the band.
            ax: A Matplotlib Axes to draw on. By default there is a new figure.

        Returns:
            The figure. To set several fits in one, use `tvhte.plot`.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.plot(level=0.9).savefig("event_study.pdf")
        """
        return self.plot_event_study(
            event_times, balanced=balanced, scale=scale, level=level, ax=ax
        )

    @checked_keywords
    def plot_event_study(
        self,
        event_times: Span = None,
        *,
        balanced: bool = False,
        scale: Scale = "level",
        level: float = 0.95,
        ax: "Canvas" = None,
    ) -> "Figure":
        """Plot `event_study`, with its pointwise intervals and its simultaneous band.

        A report saves this figure as `<model>_total_effects`. Its file `<model>_event_study` is
        another figure: the units' paths, as in `Posterior.plot_paths`, beside TWFE.

        Args:
            event_times: The first and the last event time to show.
            balanced: Whether to keep only the units that are observed at all of those event times.
            scale: "level", "percent" or "cumulative", as in `event_study`.
            level: The confidence level of the intervals and the band.
            ax: A Matplotlib Axes to draw on. If it holds an event study already, this one gets
                another colour.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.plot_event_study((-3, 4)).savefig("event_study.pdf")
        """
        table = self.event_study(event_times, balanced=balanced, scale=scale, level=level)
        labels = replace(self._labels, scale=scale, level=level)
        return figures.event_studies.event_study(table.reset_index(), labels, ax)

    def plot_average_effects(
        self, by: str | None = None, *, level: float = 0.95, ax: "Canvas" = None
    ) -> "Figure":
        """Plot `average_effects`, with intervals.

        Args:
            by: "cohort", or the column of a unit characteristic, as in `average_effects`.
            level: The confidence level of the intervals.
            ax: One Matplotlib Axes for the total effect, or two for the direct and the total.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.plot_average_effects("cohort").savefig("cohorts.pdf")
        """
        labels = self._labels_at(level)
        return figures.effects.averages([self.average_effects(by).reset_index()], labels, ax)

    def plot_outcomes(self, *, level: float = 0.95, ax: "Canvas" = None) -> "Figure":
        """Plot the treated units' mean outcome, its counterfactual, and the controls' mean.

        With several event dates the axis is event time, and the units in the means change along it.

        Args:
            level: The confidence level of the intervals.
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.plot_outcomes().savefig("outcomes.pdf")
        """
        self._require_averages()
        labels = self._labels_at(level)
        return figures.data.outcomes(overviews.outcome_table(self._estimation, level), labels, ax)

    def plot_treatment(self, *, ax: "Canvas" = None) -> "Figure":
        """Plot which units are treated, missing or left out in each period.

        In a large panel, an evenly spaced selection of the units is drawn, in which the treated
        have their true share.

        Args:
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.plot_treatment().savefig("treatment.pdf")
        """
        table = overviews.treatment_table(self._problem, self._estimation.sample)
        n_units = len(self._problem.panel.units)
        return figures.data.treatment(table, overviews.STATUSES, n_units, self._labels, ax)

    def plot_comparison(self, *, ax: "Canvas" = None, **options: Any) -> "Figure":
        """Plot this event study beside those of other estimators.

        Args:
            ax: A Matplotlib Axes to draw on.
            **options: The arguments of `compare`, such as `level`.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None)).data
            >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
            >>> fit.plot_comparison(estimators="callaway_santanna").savefig("comparison.pdf")
        """
        tables = {"": self.compare(**options).reset_index()}
        return figures.event_studies.estimators(
            tables, replace(self._labels, dose=None, level=options.get("level", 0.95)), ax
        )

    def plot_feedback(self, *, level: float = 0.95, ax: "Canvas" = None) -> "Figure":
        """Plot `feedback`, with intervals.

        Args:
            level: The confidence level of the intervals.
            ax: A Matplotlib Axes to draw on.

        Returns:
            The figure.

        Examples:
            >>> import tvhte
            >>> data = tvhte.simulate(300, event=(4, 6, None), predetermined=0.3).data
            >>> columns = ("unit", "time", "outcome", "event")
            >>> fit = tvhte.fit(data, *columns, effect_order=2, predetermined="w")
            >>> fit.plot_feedback().savefig("feedback.pdf")
        """
        return figures.answers.feedback(self.feedback().reset_index(), self._labels_at(level), ax)

    def _labels_at(self, level: float) -> Labels:
        check_level(level, "level")
        return replace(self._labels, level=level)
