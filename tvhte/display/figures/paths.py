"""Units' effect paths, alone or beside the regressions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tvhte.arrays import Array, spread_evenly
from tvhte.display.figures import style
from tvhte.display.labels import Labels

MAX_PATHS = 4000


@dataclass(frozen=True)
class Paths:
    drawn: Array  # (n, event times)
    mean: Array
    band: Array  # (2, event times) the 5th and 95th percentiles
    n_units: int


def thin(paths: Array, weights: Array) -> Paths:
    """Summarise all paths, and keep as many as can be seen, with the extremes among them."""
    treated = ~np.isnan(paths).all(axis=1)
    paths, weights = paths[treated], weights[treated]
    extremes = [np.nanargmin(paths, axis=0), np.nanargmax(paths, axis=0)]
    drawn = np.unique(np.concatenate([spread_evenly(len(paths), MAX_PATHS), *extremes]))
    mean = weights @ np.nan_to_num(paths) / (weights @ ~np.isnan(paths))
    return Paths(paths[drawn], mean, np.nanquantile(paths, [0.05, 0.95], axis=0), len(paths))


def draw_paths(axes: Axes, thinned: Paths) -> None:
    times = np.arange(thinned.drawn.shape[1])
    segments = np.stack(np.broadcast_arrays(times, thinned.drawn), axis=-1)
    # The crowd is drawn faintly, so that its density shows, and the outermost paths more firmly.
    low, high = np.nanquantile(thinned.drawn, [0.003, 0.997], axis=0)
    outer = ((thinned.drawn < low) | (thinned.drawn > high)).any(axis=1)
    faint = float(np.clip(1.8 / np.sqrt(len(segments)), 0.03, 0.5))
    opacity = np.where(outer, max(faint, 0.3), faint)
    lines = LineCollection(list(segments), colors=style.BLUE, linewidths=0.35, alpha=opacity)
    lines.set_rasterized(True)
    axes.add_collection(lines)
    axes.plot(times, thinned.mean, color="black", marker="o")
    axes.plot(times, thinned.band.T, color="black", linestyle="--", linewidth=0.8)
    style.event_axis(axes)


def draw_regression(axes: Axes, effects: pd.DataFrame) -> None:
    """Draw rows with `event_time`, `estimate`, `lower` and `upper`."""
    reach = np.abs([effects[end] - effects["estimate"] for end in ("lower", "upper")])
    axes.errorbar(
        effects["event_time"],
        effects["estimate"],
        reach,
        color=style.VERMILION,
        marker="s",
        markersize=2.5,
        capsize=2.5,
        linewidth=1,
    )
    axes.axvline(-0.5, color="0.6", linewidth=0.6, linestyle=":")
    style.event_axis(axes)


def legend(owner: Figure | Axes, thinned: Paths, labels: Labels, *, regressions: bool) -> None:
    count = f"{thinned.n_units:,} {labels.units}"
    count = count if len(thinned.drawn) == thinned.n_units else f"{len(thinned.drawn):,} of {count}"
    entries = {
        style.literal(f"Paths of {count}"): Line2D([], [], color=style.BLUE, linewidth=0.6),
        "Mean": Line2D([], [], color="black", marker="o"),
        "5th and 95th percentiles": Line2D([], [], color="black", linestyle="--"),
    }
    if regressions:
        entries["Regression, with 95% interval"] = Line2D([], [], color=style.VERMILION, marker="s")
    place: dict[str, Any] = {}
    if isinstance(owner, Figure):
        columns = len(entries) if owner.get_figwidth() > 1.8 * len(entries) else 2
        place = {"loc": "outside upper center", "ncols": columns}
    owner.legend(entries.values(), entries.keys(), **place)


@style.styled
def paths(thinned: Paths, title: str, labels: Labels, ax: style.Canvas, *, total: bool) -> Figure:
    figure, grid = style.panels(1, 1, (5.5, 3.8), ax)
    draw_paths(grid[0, 0], thinned)
    effect = labels.effect("Total effect" if total else "Direct effect")
    grid[0, 0].set(
        title=title, xlabel=style.literal(labels.event_time), ylabel=style.literal(effect, 45)
    )
    legend(figure if ax is None else grid[0, 0], thinned, labels, regressions=False)
    return figure


@style.styled
def event_study(rows: dict[str, dict[str, Paths | pd.DataFrame]], labels: Labels) -> Figure:
    """Draw a panel for each estimator in each row, all on one scale."""
    first = next(iter(rows.values()))
    size = (0.8 + 1.75 * len(first), 1.2 + 2.1 * len(rows))
    figure, grid = style.panels(len(rows), len(first), size, sharey=True, sharex="col")
    for line, (name, estimators) in zip(grid, rows.items(), strict=True):
        for axes, each in zip(line, estimators.values(), strict=True):
            if isinstance(each, Paths):
                draw_paths(axes, each)
            else:
                draw_regression(axes, each)
        line[0].set_ylabel(style.literal(f"{name}\n{labels.effect()}".strip(), 30))
    for top, bottom, name in zip(grid[0], grid[-1], first, strict=True):
        top.set_title(name)
        bottom.set_xlabel(style.literal(labels.event_time, 26))
    thinned = next(each for each in first.values() if isinstance(each, Paths))
    legend(
        figure,
        thinned,
        labels,
        regressions=any(isinstance(each, pd.DataFrame) for each in first.values()),
    )
    return figure
