"""Figures of average effects, their dispersion and signs, counterfactuals and cohorts."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from tvhte.display.figures import style
from tvhte.display.labels import Labels
from tvhte.inference.sandwich import critical_value

BAND_COLOURS = (style.BLUE, "#B3D7EE", "#F6D9A0", style.VERMILION)


@style.styled
def averages(tables: list[pd.DataFrame], labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw the mean direct and total effects, in a row of panels for each table.

    If a table is by group, the group is its first column, before `event_time`.
    """
    grouped = any(table.columns[0] != "event_time" for table in tables)
    n_types = 1 + any(table["direct"].notna().any() for table in tables)
    size = (7.2 if n_types == 2 else 5.2) + 1.2 * grouped, 0.4 + 2.8 * len(tables)
    figure, grid = style.panels(len(tables), n_types, size, ax, sharex=True, sharey="row")
    for panel_row, table in zip(grid, tables, strict=True):
        by = None if table.columns[0] == "event_time" else table.columns[0]
        by_axes: dict[Axes, pd.DataFrame] = {}
        groups = [("", table)] if by is None else list(table.groupby(by, sort=False))
        for axes, effect_type in zip(
            panel_row, ("direct", "total")[-len(panel_row) :], strict=True
        ):
            handles, drawn = [], []
            for k, (_, rows) in enumerate(groups):
                times = rows["event_time"] + 0.4 * ((k + 0.5) / len(groups) - 0.5)
                df = rows["df" if effect_type == "total" else "direct_df"]
                margins = critical_value(df, 1 - labels.level) * rows[f"{effect_type}_se"]
                appearance = _appearance(k, len(groups))
                handles.append(
                    axes.errorbar(
                        times, rows[effect_type], margins, capsize=2, linewidth=1, **appearance
                    )
                )
                drawn.append(style.estimates_at(times, rows[effect_type], margins))
            by_axes[axes] = pd.concat(drawn)
            style.event_axis(axes)
            axes.set_title(
                style.literal(f"{effect_type.capitalize()} effect{f' by {by}' if by else ''}", 36)
            )
        panel_row[0].set_ylabel(
            style.literal(labels.effect(f"Mean effect, with {labels.percent} interval"), 36)
        )
        style.limit_to_estimates(by_axes)
        if by is not None:
            _side_legend(panel_row[-1], handles, [name for name, _ in groups], by)
    for axes in grid[-1]:
        axes.set_xlabel(style.literal(labels.event_time))
    return figure


@style.styled
def spread(
    table: pd.DataFrame, labels: Labels, ax: style.Canvas = None, *, total: bool = False
) -> Figure:
    """Draw the quantiles of the true effects across units, and their standard deviation."""
    figure, (panel_row,) = style.panels(1, 2, (7.2, 3.5), ax, sharex=True)
    _quantiles(panel_row[0], table, labels.effect(f"{labels.effect_type(total).title()} effect"))
    if len(panel_row) > 1:
        _standard_deviations(panel_row[1], table, f"Standard deviation\n({labels.effect_units})")
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 3}
    for axes in panel_row:
        style.event_axis(axes)
        axes.set_xlabel(style.literal(labels.event_time))
        axes.legend(columnspacing=1, **(below if ax is None else {}))
    return figure


def _quantiles(axes: Axes, table: pd.DataFrame, label: str) -> None:
    times = table["event_time"]
    for low, high, opacity in ((5, 95, 0.2), (25, 75, 0.4)):
        ends = table[f"q{low}"], table[f"q{high}"]
        axes.fill_between(
            times, *ends, color=style.BLUE, alpha=opacity, linewidth=0, label=f"{low} to {high}%"
        )
    axes.plot(times, table["q50"], color="black", marker="o", label="Median")
    axes.set(title="Estimated quantiles across units", ylabel=style.literal(label, 36))


def _standard_deviations(axes: Axes, table: pd.DataFrame, label: str) -> None:
    times, shrunk = table["event_time"], table["sd_of_estimates"]
    axes.plot(times, table["sd"], color=style.BLUE, marker="o", label="Net of noise")
    if "sd_upper" in table and table["sd_upper"].notna().any():
        style.interval(axes, times, table["sd_lower"], table["sd_upper"], "Interval")
    axes.plot(times, shrunk, "s--", color=style.VERMILION, label="Posterior means")
    axes.set(title="Dispersion across units", ylabel=style.literal(label, 36))


@style.styled
def probability(
    counts: pd.DataFrame, labels: Labels, ax: style.Canvas = None, *, total: bool = False
) -> Figure:
    """Draw stacked bars of the shares of units, by their probability of a positive effect."""
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy()
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.2), ax)
    bars = [
        axes.bar(
            np.arange(len(shares)), shares[:, k], bottom=shares[:, :k].sum(axis=1), color=colour
        )
        for k, colour in enumerate(BAND_COLOURS)
    ]
    style.event_axis(axes)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        xlabel=style.literal(labels.event_time),
        ylabel=style.literal(f"Share of treated {labels.units}", 36),
        ylim=(0, 1),
    )
    claim = "exceeds the average unit's" if labels.relative else "is positive"
    title = f"Probability that the {labels.effect_type(total)} effect {claim}"
    _side_legend(axes, bars[::-1], list(counts)[::-1], title)
    return figure


@style.styled
def counterfactual(
    rows: pd.DataFrame, periods: pd.Index, title: str, labels: Labels, ax: style.Canvas = None
) -> Figure:
    """Draw one unit's observed outcomes, and its estimated outcomes without the event."""
    figure, ((axes,),) = style.panels(1, 1, (5.5, 3.4), ax)
    times = periods.get_indexer(pd.Index(rows["time"]))
    axes.plot(times, rows["outcome"], color="black", marker="o", label="Observed", zorder=3)
    axes.plot(times, rows["estimate"], "s--", color=style.BLUE, label="Counterfactual")
    if rows["lower"].notna().any():
        style.interval(axes, times, rows["lower"], rows["upper"], "Interval of the counterfactual")
    calendar_axis(axes, periods)
    axes.set(title=style.literal(title), ylabel=style.literal(labels.outcome, 40))
    axes.legend()
    return figure


@style.styled
def cohorts(table: pd.DataFrame, periods: pd.Index, labels: Labels) -> Figure:
    """Draw each cohort's mean outcome and its number of observed units over time.

    `table` has the columns `cohort`, `position` (of the period), `treated`, `units` and `mean`.
    """
    figure, ((left, right),) = style.panels(1, 2, (8.4, 3.2), sharex=True)
    groups, handles = list(table.groupby("cohort", sort=False)), []
    bottom = np.zeros(len(periods))
    for k, (_, rows) in enumerate(groups):
        appearance, positions = _appearance(k, len(groups)), rows["position"].to_numpy()
        handles += left.plot(positions, rows["mean"], **appearance | {"markersize": 2.5})
        bars = right.bar(
            positions, rows["units"], bottom=bottom[positions], color=appearance["color"]
        )
        for bar, treated in zip(bars, rows["treated"], strict=True):
            bar.set_alpha(1.0 if treated else 0.3)
        bottom[positions] += rows["units"].to_numpy()
    left.set(title="Mean outcome", ylabel=style.literal(labels.outcome, 36))
    right.set(
        title="Sample size (darker once treated)",
        ylabel=style.literal(f"Number of {labels.units}", 36),
    )
    for axes in (left, right):
        calendar_axis(axes, periods)
    _side_legend(right, handles, [name for name, _ in groups], "Cohort")
    return figure


@style.styled
def statement(text: str) -> Figure:
    """Return a figure that holds only a sentence, which says why there is nothing to draw."""
    figure, ((axes,),) = style.panels(1, 1, (6.4, 1.0))
    axes.set_axis_off()
    axes.text(0.5, 0.5, style.literal(text, 85), ha="center", va="center")
    return figure


def _appearance(k: int, count: int) -> dict[str, Any]:
    """Return the colour and marker of the k-th of `count` series."""
    many = count > len(style.PALETTE)
    colour = mpl.colormaps["viridis"](0.92 * k / (count - 1)) if many else style.PALETTE[k]
    return {"color": colour, "marker": style.MARKERS[k % len(style.MARKERS)]}


def _side_legend(axes: Axes, handles: list[Any], names: list[Any], title: object) -> None:
    # If there are very many groups, only some along the colour scale are named.
    step = 1 + (len(names) - 1) // 28
    texts = [style.literal(name, 22) for name in names[::step]]
    columns = 1 + (len(texts) - 1) // 14
    axes.legend(
        handles[::step],
        texts,
        title=style.literal(title, 22),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=columns,
    )


def calendar_axis(axes: Axes, periods: pd.Index) -> None:
    """Label the horizontal axis, whose values are positions, with the periods' names."""
    names = [style.literal(period) for period in periods.astype(str)]
    axes.xaxis.set_major_locator(MaxNLocator(max(2, 26 // max(4, *map(len, names))), integer=True))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda k, _: names[int(k)] if 0 <= k < len(names) else "")
    )
    axes.set_xlabel(style.literal(periods.name or "Period"))
