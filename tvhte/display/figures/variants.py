"""The specification curve, with the groups that are left out and the placebos below it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tvhte.display.figures import style
from tvhte.display.labels import Labels
from tvhte.display.tables import excludes_zero

MAX_NAMED = 60  # No more groups than this are named on an axis.
MAX_CHOICES = 16  # A key with more values than this gets no rows below the curve.
ESTIMATES, ROW = 2.1, 0.135  # These are the heights of a panel, and of a choice's row, in inches.
COLOURS = {"baseline": style.VERMILION, "excludes": style.BLUE, "includes": "0.55"}


@style.styled
def curve(
    scales: Mapping[str, pd.DataFrame], keys: Sequence[str], others: Mapping[str, pd.DataFrame]
) -> Figure:
    """Draw the variants of each scale, and then each further set of estimates under its title.

    `scales` has the variants by the label of their axis. The first holds the baseline, on whose
    scale the `others` are. Those have the names of their estimates in the column `label`.
    """
    choices = {scale: _choices(rows, keys) for scale, rows in scales.items()}
    curves = [
        scale
        for scale, rows in scales.items()
        if len(rows) > 1 or not others or scale != next(iter(scales))
    ]
    heights = [x for scale in curves for x in (ESTIMATES, ROW * (len(choices[scale]) + 1))]
    heights += [ESTIMATES] * len(others)
    labelled = sum(len(rows) > 8 for rows in others.values())
    size = 7.2, sum(heights) + 0.55 * len(curves) + 0.6 * len(others) + 0.6 * labelled + 0.3
    figure, grid = style.panels(len(heights), 1, size, height_ratios=heights)
    panels = iter(grid[:, 0])
    for scale in curves:
        rows, (axes, below) = (
            scales[scale].sort_values("estimate", kind="stable"),
            (next(panels), next(panels)),
        )
        _estimates(axes, rows, scale)
        if len(rows) > 2:
            axes.axhline(rows["estimate"].median(), color="0.2", linewidth=0.7, linestyle="--")
        axes.set_xticks([])
        _dots(below, rows, choices[scale], axes.get_xlim())
    for (title, rows), axes in zip(others.items(), panels, strict=True):
        _estimates(axes, rows, next(iter(scales)))
        axes.set_title(style.literal(title, 80))
        named = np.arange(len(rows)) if len(rows) <= MAX_NAMED else np.array([0, len(rows) - 1])
        texts = [style.literal(text, 22, 1) for text in rows["label"].iloc[named]]
        axes.set_xticks(
            named, texts, **({"rotation": 90, "fontsize": 6.5} if len(rows) > 8 else {})
        )
    _legend(figure, any(len(scales[scale]) > 2 for scale in curves))
    return figure


@style.styled
def spreads(table: pd.DataFrame, labels: Labels) -> Figure:
    """Draw the standard deviation of the units' effects, with a line for each `variant`."""
    figure, ((axes,),) = style.panels(1, 1, (6.4, 3.2))
    for k, (name, rows) in enumerate(table.groupby("variant", sort=False)):
        colour = style.PALETTE[(k + 1) % len(style.PALETTE)]
        look = {"color": colour, "marker": style.MARKERS[k % len(style.MARKERS)]}
        axes.plot(rows["event_time"], rows["spread"], "--" if k else "-", label=name, **look)
    style.event_axis(axes)
    vertical = style.literal(labels.effect("SD of the total effects"), 36)
    axes.set(xlabel=style.literal(labels.event_time), ylabel=vertical)
    style.legend_above(axes, ncols=4)
    return figure


def _choices(rows: pd.DataFrame, keys: Sequence[str]) -> list[tuple[str, str]]:
    values = {key: rows[key].unique() for key in keys}
    return [(key, x) for key in keys if len(values[key]) <= MAX_CHOICES for x in values[key]]


def _colours(rows: pd.DataFrame) -> list[str]:
    excludes = excludes_zero(rows)
    kinds = np.select([rows["kind"] == "baseline", excludes], ["baseline", "excludes"], "includes")
    return [COLOURS[kind] for kind in kinds]


def _dot_size(count: int) -> float:
    return float(np.clip((330 / count) ** 2, 1.5, 18))


def _estimates(axes: Axes, rows: pd.DataFrame, scale: str) -> None:
    places, colours = np.arange(len(rows)), _colours(rows)
    axes.vlines(places, rows["lower"], rows["upper"], colours, linewidth=min(1.1, 150 / len(rows)))
    sizes = np.where(rows["kind"] == "baseline", 18, _dot_size(len(rows)))
    axes.scatter(places, rows["estimate"], sizes, colours, zorder=3)
    axes.axhline(0, color="0.35", linewidth=0.6, zorder=1)
    margin = max(0.6, len(rows) / 100)
    axes.set(xlim=(-margin, len(rows) - 1 + margin), ylabel=style.literal(scale, 30))
    margins = rows["upper"] - rows["estimate"]
    style.limit_to_estimates({axes: style.estimates_at(places, rows["estimate"], margins)})


def _dots(
    axes: Axes, rows: pd.DataFrame, choices: Sequence[tuple[str, str]], span: tuple[float, float]
) -> None:
    """Mark the choices behind each estimate of the curve above."""
    colours, keys = np.array(_colours(rows)), list(dict.fromkeys(key for key, _ in choices))
    for k, (key, value) in enumerate(choices):
        places = np.flatnonzero(rows[key] == value)
        axes.scatter(
            places, np.full(len(places), k), _dot_size(len(rows)), colours[places], marker="s"
        )
        if keys.index(key) % 2 == 0:
            axes.axhspan(k - 0.5, k + 0.5, color="0.95", linewidth=0, zorder=0)
    names = [style.literal(f"{key}: {value}", 38, 1) for key, value in choices]
    axes.set_yticks(range(len(choices)), names, fontsize=7)
    axes.set(xlim=span, ylim=(max(len(choices), 1) - 0.5, -0.5), xticks=[])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _legend(figure: Figure, has_median: bool) -> None:
    names = ("Baseline", "Interval excludes zero", "Interval includes zero")
    handles = [
        Line2D([], [], color=colour, marker="o", label=name)
        for name, colour in zip(names, COLOURS.values(), strict=True)
    ]
    handles += [Line2D([], [], color="0.2", linewidth=0.7, ls="--", label="Median")] * has_median
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
