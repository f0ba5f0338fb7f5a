"""Figures of one event study with its simultaneous band, or of several side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tvhte.display.figures import style
from tvhte.display.labels import METHOD_NAMES, Labels

# Series with post-event estimates get an id that begins with this, so that the event studies on an
# Axes can be counted.
POST_EVENT_ID = "tvhte"
SHIFT = 0.14  # A further event study on the same Axes is shifted by this many periods.


@style.styled
def event_study(
    table: pd.DataFrame, labels: Labels, ax: style.Canvas = None, *, narrow: bool = False
) -> Figure:
    """Draw estimates with their intervals and band. A `narrow` figure fits a phone's screen."""
    figure, ((axes,),) = style.panels(1, 1, (3.7, 3.0) if narrow else (6.4, 3.6), ax)
    n_earlier = _n_drawn(axes)
    times, shift, percent = table["event_time"], SHIFT * n_earlier, labels.percent
    axes.vlines(
        times + shift,
        table["band_lower"],
        table["band_upper"],
        color="0.82",
        linewidth=6,
        label=None if n_earlier else f"Simultaneous {percent} band",
    )
    before = {"color": style.VERMILION, "marker": "o"}
    parts = [("Pre-event", times < 0, before), ("Post-event", times >= 0, _appearance(0))]
    if n_earlier:
        parts = [
            (f"Fit {n_earlier + 1}", times.notna(), before := _appearance(len(axes.containers)))
        ]
    for name, rows, appearance in parts:
        if rows.any():
            points(axes, table[rows], shift, **appearance, label=f"{name}, with {percent} interval")
    if times.min() < 0 and labels.reference_period:
        reference = max(set(range(times.min() - 1, 0)) - set(times))
        _mark_reference(axes, reference + shift, before)
    label_axes(
        axes, labels, "Cumulative effect" if labels.scale == "cumulative" else "Total effect"
    )
    margins = table["band_upper"].fillna(table["upper"]) - table["estimate"]
    style.limit_to_estimates({axes: style.estimates_at(times + shift, table["estimate"], margins)})
    columns = 1 if narrow else 3
    style.legend_above(axes, ncols=columns, columnspacing=1)
    return figure


@style.styled
def several(
    tables: Mapping[str, pd.DataFrame], labels: Labels, effect: str, ax: style.Canvas = None
) -> Figure:
    """Draw several event studies in different colours. `effect` labels the vertical axis."""
    figure, ((axes,),) = style.panels(1, 1, (7.2, 3.8), ax)
    (handles, names), n_earlier = axes.get_legend_handles_labels(), _n_drawn(axes)
    names += [style.literal(name, 40) for name in tables]
    drawn = []
    for k, table in enumerate(tables.values()):
        times, appearance = table["event_time"], _appearance(len(axes.containers))
        shift = _shift(k, len(tables)) + SHIFT * n_earlier
        handles.append(points(axes, table, shift, **appearance, label=names[len(handles)]))
        drawn.append(_drawn(table, shift))
        if omitted := set(range(times.min(), 0)) - set(times):
            _mark_reference(axes, max(omitted) + shift, appearance)
    label_axes(axes, labels, effect)
    style.limit_to_estimates({axes: pd.concat(drawn)})
    # The names are passed explicitly, since Matplotlib hides a label that begins with an
    # underscore.
    columns = max(1, min(len(names), 90 // (min(max(map(len, names)), 40) + 7)))
    style.legend_above(axes, handles, names, ncols=columns, columnspacing=1)
    return figure


@style.styled
def estimators(tables: dict[str, pd.DataFrame], labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw the event studies of `compare()`, in a panel for each sample."""
    figure, grid = style.panels(
        len(tables), 1, (7.2, 0.8 + 2.7 * len(tables)), ax, sharex=True, sharey=True
    )
    drawn = {}
    for axes, (title, table) in zip(grid[:, 0], tables.items(), strict=True):
        groups = list(table.groupby("estimator", sort=False))
        for k, (name, rows) in enumerate(groups):
            points(axes, rows, _shift(k, len(groups)), **_appearance(k), label=METHOD_NAMES[name])
        shifts = (_shift(k, len(groups)) for k in range(len(groups)))
        drawn[axes] = pd.concat(map(_drawn, (rows for _, rows in groups), shifts))
        label_axes(axes, labels, f"Total effect, with {labels.percent} interval")
        axes.set_title(title)
        axes.label_outer()
    style.limit_to_estimates(drawn)
    grid[0, 0].legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1.08),
        ncols=len(grid[0, 0].containers),
        columnspacing=1,
    )
    return figure


def points(axes: Axes, rows: pd.DataFrame, shift: float, **appearance: Any) -> Any:
    """Draw each `estimate` with its interval, which ends at `upper` and is symmetric."""
    times, margins = rows["event_time"] + shift, rows["upper"] - rows["estimate"]
    bars = axes.errorbar(
        times, rows["estimate"], margins, linestyle="none", linewidth=1, capsize=2, **appearance
    )
    if (rows["event_time"] >= 0).any():
        bars.lines[0].set_gid(f"{POST_EVENT_ID}{len(axes.containers)}")
    return bars


def label_axes(axes: Axes, labels: Labels, effect: str) -> None:
    style.event_axis(axes)
    if axes.get_xlim()[0] < -1:
        style.event_line(axes)
    vertical = style.literal(labels.effect(effect), 36)
    axes.set(xlabel=style.literal(labels.event_time), ylabel=vertical)


def _drawn(rows: pd.DataFrame, shift: float) -> pd.DataFrame:
    margins = rows["upper"] - rows["estimate"]
    return style.estimates_at(rows["event_time"] + shift, rows["estimate"], margins)


def _n_drawn(axes: Axes) -> int:
    """Return the number of event studies that the Axes already holds."""
    return sum(str(line.get_gid()).startswith(POST_EVENT_ID) for line in axes.lines)


def _appearance(k: int) -> dict[str, str]:
    colours, markers = style.PALETTE, style.MARKERS
    return {"color": colours[k % len(colours)], "marker": markers[k % len(markers)]}


def _shift(k: int, count: int) -> float:
    """Spread `count` series about each event time, so that their intervals do not overlap."""
    return min(0.6, 0.15 * count) * ((k + 0.5) / count - 0.5)


def _mark_reference(axes: Axes, position: float, appearance: dict[str, Any]) -> None:
    """Draw a hollow marker at the reference period, whose estimate is zero by construction."""
    axes.plot(position, 0, linestyle="none", markerfacecolor="white", zorder=3, **appearance)
