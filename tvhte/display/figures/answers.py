"""The event study, the estimators side by side, the ranked units, and the effect's channels."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tvhte.display.figures import style
from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.inference.sandwich import Z_95


@style.styled
def event_study(
    table: pd.DataFrame, labels: Labels, ax: style.Canvas = None, *, narrow: bool = False
) -> Figure:
    """A `narrow` figure fits a phone's screen."""
    figure, ((axes,),) = style.panels(1, 1, (3.7, 3.0) if narrow else (6.4, 3.6), ax)
    times = table["event_time"]
    axes.vlines(
        times,
        table["band_lower"],
        table["band_upper"],
        color="0.82",
        linewidth=6,
        label="Simultaneous 95% band",
    )
    for rows, name, colour in (
        (times < 0, "Before", style.VERMILION),
        (times >= 0, "After", style.BLUE),
    ):
        if rows.any():
            _points(
                axes, table[rows], 0.0, color=colour, marker="o", label=f"{name}, with 95% interval"
            )
    if times.min() < 0 and not labels.forecasts:  # which have no base period
        base = max(set(range(times.min() - 1, 0)) - set(times))
        axes.plot(base, 0, "o", color=style.VERMILION, markerfacecolor="white", zorder=3)
    _frame(axes, labels, "Cumulative effect" if labels.scale == "cumulative" else "Total effect")
    columns = 1 if narrow else 3
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, columnspacing=1)
    return figure


@style.styled
def estimators(tables: dict[str, pd.DataFrame], labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw a panel for each sample."""
    figure, grid = style.panels(
        len(tables), 1, (7.2, 0.8 + 2.7 * len(tables)), ax, sharex=True, sharey=True
    )
    for axes, (title, table) in zip(grid[:, 0], tables.items(), strict=True):
        groups = list(table.groupby("estimator", sort=False))
        for k, (name, rows) in enumerate(groups):
            look = {
                "color": style.PALETTE[k],
                "marker": style.MARKERS[k],
                "label": METHOD_NAMES[name],
            }
            _points(axes, rows, 0.6 * ((k + 0.5) / len(groups) - 0.5), **look)
        _frame(axes, labels, "Total effect")
        axes.set_title(title)
        axes.label_outer()
    grid[0, 0].legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1.08),
        ncols=len(grid[0, 0].containers),
        columnspacing=1,
    )
    return figure


@style.styled
def ranked(units: pd.DataFrame, labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw rows with `rank`, `estimate`, `lower`, `upper` and `selected`."""
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.4), ax)
    width = float(np.clip(300 / len(units), 0.3, 2))
    for chosen, name, colour in ((False, "Not sure", "0.75"), (True, "Discovered", style.SKY)):
        if len(rows := units[units["selected"] == chosen]):
            axes.vlines(
                rows["rank"],
                rows["lower"],
                rows["upper"],
                color=colour,
                linewidth=width,
                rasterized=True,
            )
            axes.plot([], [], color=colour, linewidth=4, label=f"{name}, with interval")
    axes.plot(
        units["rank"],
        units["estimate"],
        ".",
        color="black",
        markersize=1 + width,
        label="Estimate",
        rasterized=True,
    )
    axes.axhline(0, color="0.35", linewidth=0.6)
    axes.set(
        xlabel=style.literal(f"Rank among the treated {labels.units}"),
        ylabel=style.literal(labels.effect("Total effect"), 36),
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


@style.styled
def slopes(table: pd.DataFrame, labels: Labels) -> Figure:
    """Give each characteristic its own scale."""
    figure, grid = style.panels(len(table), 1, (6.4, 0.6 + 0.6 * len(table)))
    for axes, row in zip(grid[:, 0], table.itertuples(), strict=True):
        axes.errorbar(
            row.estimate, 0, xerr=Z_95 * row.std_error, color=style.BLUE, marker="o", capsize=3
        )
        reach = 1.15 * np.nanmax([abs(row.lower), abs(row.upper), abs(row.estimate), 1e-12])
        axes.axvline(0, color="0.35", linewidth=0.6)
        axes.set_xlim(-reach, reach)
        axes.set_yticks([0], [style.literal(row.term, 28)])
    grid[-1, 0].set_xlabel(
        style.literal(labels.effect("Slope of the total effect, with 95% interval"))
    )
    return figure


@style.styled
def feedback(table: pd.DataFrame, labels: Labels, ax: style.Canvas = None) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.4), ax)
    names = {"total": "Covariates held fixed", "indirect": "Through them", "combined": "Combined"}
    for k, (part, name) in enumerate(names.items()):
        rows = table.assign(estimate=table[part], std_error=table[f"{part}_se"])
        _points(
            axes, rows, 0.12 * (k - 1), color=style.PALETTE[k], marker=style.MARKERS[k], label=name
        )
    _frame(axes, labels, "Effect, with 95% interval")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def _points(axes: Axes, rows: pd.DataFrame, shift: float, **look: str) -> None:
    times, reach = rows["event_time"] + shift, Z_95 * rows["std_error"]
    axes.errorbar(times, rows["estimate"], reach, linestyle="none", linewidth=1, capsize=2, **look)  # type: ignore[arg-type]


def _frame(axes: Axes, labels: Labels, what: str) -> None:
    style.event_axis(axes)
    if axes.get_xlim()[0] < -1:
        axes.axvline(-0.5, color="0.6", linewidth=0.6, linestyle=":")
    axes.set(xlabel=style.literal(labels.event_time), ylabel=style.literal(labels.effect(what), 36))
