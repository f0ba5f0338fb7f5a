"""Figures of the ranked units, of the effects' slopes on characteristics, and of feedback."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvhte.display.figures import style
from tvhte.display.figures.event_studies import label_axes, points
from tvhte.display.labels import Labels
from tvhte.inference.sandwich import critical_value


@style.styled
def ranked(units: pd.DataFrame, labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw each unit's estimate and interval against its rank.

    `units` has the columns `rank`, `estimate`, `lower`, `upper` and `selected`.
    """
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.4), ax)
    width = float(np.clip(300 / len(units), 0.3, 2))
    for selected, name, colour in ((False, "Not selected", "0.75"), (True, "Selected", style.SKY)):
        if len(rows := units[units["selected"] == selected]):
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
    style.legend_above(axes)
    return figure


@style.styled
def slopes(table: pd.DataFrame, labels: Labels) -> Figure:
    """Draw each characteristic's slope in a panel of its own, since their scales differ."""
    figure, grid = style.panels(len(table), 1, (6.4, 0.6 + 0.6 * len(table)))
    for axes, row in zip(grid[:, 0], table.itertuples(), strict=True):
        axes.errorbar(
            row.estimate, 0, xerr=row.upper - row.estimate, color=style.BLUE, marker="o", capsize=3
        )
        limit = 1.15 * np.nanmax([abs(row.lower), abs(row.upper), abs(row.estimate), 1e-12])
        axes.axvline(0, color="0.35", linewidth=0.6)
        axes.set_xlim(-limit, limit)
        axes.set_yticks([0], [style.literal(row.term, 28)])
    grid[-1, 0].set_xlabel(
        style.literal(labels.effect(f"Slope of the total effect, with {labels.percent} interval"))
    )
    return figure


@style.styled
def honest(table: pd.DataFrame, labels: Labels) -> Figure:
    """Draw the interval for each bound `M` on the violation of parallel trends."""
    figure, ((axes,),) = style.panels(1, 1, (5.5, 3.0))
    places = np.arange(len(table))
    axes.vlines(places, table["lower"], table["upper"], color=style.BLUE, linewidth=2)
    axes.plot(places, table["estimate"], "o", color="black")
    axes.axhline(0, color="0.35", linewidth=0.6)
    axes.set_xticks(places, [f"{size:g}" for size in table["M"]])
    vertical = f"Overall effect, with {labels.percent} interval\n({labels.outcome_units})"
    axes.set(xlabel="Bound M", ylabel=style.literal(vertical, 36), xlim=(-0.5, len(table) - 0.5))
    return figure


@style.styled
def feedback(table: pd.DataFrame, labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw the effect with the covariates held fixed, the indirect effect, and their sum."""
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.4), ax)
    names = {
        "total": "Covariates held fixed",
        "indirect": "Through the covariates",
        "combined": "Combined",
    }
    for k, (part, name) in enumerate(names.items()):
        margins = critical_value(table[f"{part}_df"], 1 - labels.level) * table[f"{part}_se"]
        rows = table.assign(estimate=table[part], upper=table[part] + margins)
        points(
            axes, rows, 0.12 * (k - 1), color=style.PALETTE[k], marker=style.MARKERS[k], label=name
        )
    label_axes(axes, labels, f"Effect, with {labels.percent} interval")
    style.legend_above(axes)
    return figure
