"""Figures of the treated group's outcomes and counterfactual, and of the timing of treatment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tvhte.display.figures import style
from tvhte.display.figures.effects import calendar_axis
from tvhte.display.labels import Labels

STATUS_COLOURS = ("#B3D7EE", style.BLUE, "#F6D9A0", style.VERMILION, "white")
MAX_LABELLED = 60  # With more units than this, the rows are not labelled.


@style.styled
def outcomes(table: pd.DataFrame, labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw the treated group's mean outcome, its counterfactual, and the untreated units' mean."""
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.6), ax)
    table = table.set_index("event_time")
    table = table.reindex(np.arange(table.index.min(), table.index.max() + 1))
    shift = -table.index.min() if "period" in table else 0
    times, marker = table.index + shift, "o" if len(table) <= 40 else ""
    axes.plot(times, table["treated"], color="black", marker=marker, label="Treated", zorder=3)
    name = f"Counterfactual, with {labels.percent} interval"
    axes.plot(times, table["counterfactual"], "--", marker=marker, color=style.BLUE, label=name)
    style.interval(axes, times, table["lower"], table["upper"])
    if table["controls"].notna().any():
        axes.plot(times, table["controls"], color="0.55", linewidth=1, label="Untreated")
    margins = table["upper"] - table["counterfactual"]
    means = (style.estimates_at(times, table[x], np.nan) for x in ("treated", "controls"))
    drawn = pd.concat([style.estimates_at(times, table["counterfactual"], margins), *means])
    style.limit_to_estimates({axes: drawn}, with_zero=False)
    style.event_line(axes, shift - 0.5)
    if "period" in table:
        calendar_axis(axes, pd.Index(table["period"].fillna(""), name="Period"))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
        axes.set_xlabel(style.literal(labels.event_time))
    axes.set_ylabel(style.literal(f"Mean of {labels.outcome}", 36))
    style.legend_above(axes, columnspacing=1)
    return figure


@style.styled
def treatment(
    table: pd.DataFrame,
    statuses: Sequence[str],
    total: int,
    labels: Labels,
    ax: style.Canvas = None,
) -> Figure:
    """Draw each unit's status in each period.

    `table` has a row for each unit that is shown, out of `total`. Its cells index `statuses`.
    """
    labelled = len(table) <= MAX_LABELLED
    height = 1.4 + 0.125 * len(table) if labelled else 4.4
    figure, ((axes,),) = style.panels(1, 1, (6.4, height), ax)
    colours = ListedColormap(STATUS_COLOURS)
    axes.imshow(table, colours, aspect="auto", interpolation="nearest", vmin=0, vmax=colours.N - 1)
    calendar_axis(axes, table.columns)
    names = [style.literal(unit, 24, 1) for unit in table.index] if labelled else []
    axes.set_yticks(np.arange(len(names)), names)
    axes.tick_params(axis="y", labelsize=8, length=0)
    count = (f"{len(table):,} of " if len(table) < total else "") + labels.count(total)
    axes.set_ylabel(style.literal(f"{count}, by treatment date", 40))
    handles = [
        Patch(facecolor=STATUS_COLOURS[k], edgecolor="0.6", lw=0.4, label=statuses[k].capitalize())
        for k in np.unique(table)
    ]
    style.legend_above(axes, handles=handles)
    return figure
