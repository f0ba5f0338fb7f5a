"""Figures of the units' paths of effects, alone or beside the TWFE regressions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tvhte.arrays import Array, spread_evenly
from tvhte.display.figures import style
from tvhte.display.labels import METHOD_NAMES, Labels

MAX_PATHS = 4000
MAX_LINES = 500  # More paths than this are drawn as one image, which is much faster.
PIXELS = 480, 400  # These are the height and width of that image.
NOTE = (
    "The paths are direct effects, which TWFE with a lagged outcome, TWFE+AR(1), also estimates. "
    "Plain TWFE estimates the total effect."
)


@dataclass(frozen=True)
class ThinnedPaths:
    """The paths that are drawn, with the mean and percentiles of all the treated units' paths."""

    drawn: Array  # (n, event times)
    mean: Array
    band: Array  # (2, event times) the 5th and 95th percentiles
    n_units: int


def thin(paths: Array, weights: Array) -> ThinnedPaths:
    """Summarise all paths, and keep about `MAX_PATHS` to draw, including the extreme ones."""
    treated = ~np.isnan(paths).all(axis=1)
    paths, weights = paths[treated], weights[treated]
    extremes = [np.nan_to_num(sign * paths, nan=-np.inf).argmax(axis=0) for sign in (-1, 1)]
    drawn = np.unique(np.concatenate([spread_evenly(len(paths), MAX_PATHS), *extremes]))
    mass = weights @ ~np.isnan(paths)
    mean = weights @ np.nan_to_num(paths) / np.where(mass > 0, mass, np.nan)
    return ThinnedPaths(paths[drawn], mean, _quantiles(paths, 0.05), len(paths))


def _quantiles(paths: Array, tail: float) -> Array:
    """Return both tails' quantiles by event time, and NaN at one that no path has."""
    return pd.DataFrame(paths).quantile([tail, 1 - tail]).to_numpy()


def draw_paths(axes: Axes, thinned: ThinnedPaths) -> None:
    """Draw most paths faintly, so that their density shows, and the outermost ones darker."""
    paths, times = thinned.drawn, np.arange(thinned.drawn.shape[1])
    low, high = _quantiles(paths, 0.003)
    outer = ((paths < low) | (paths > high)).any(axis=1)
    faint = float(np.clip(1.8 / np.sqrt(len(paths)), 0.03, 0.5))
    opacity = np.where(outer, max(faint, 0.3), faint)
    if (~outer).sum() > MAX_LINES and len(times) > 1:
        _shade(axes, paths[~outer], faint)
        paths, opacity = paths[outer], opacity[outer]
    if len(paths):
        segments = list(np.stack(np.broadcast_arrays(times, paths), axis=-1))
        axes.add_collection(
            LineCollection(segments, colors=style.BLUE, linewidths=0.35, alpha=opacity)
        )
    axes.plot(times, thinned.mean, color="black", marker="o")
    axes.plot(times, thinned.band.T, color="black", linestyle="--", linewidth=0.8)
    style.event_axis(axes)


def _shade(axes: Axes, paths: Array, opacity: float) -> None:
    """Draw many faint lines as one image, by counting the paths that cross each pixel."""
    (height, width), last = PIXELS, paths.shape[1] - 1
    low, high = np.nanmin(paths), np.nanmax(paths)
    if low == high:  # The line of the mean then covers all the paths.
        return
    edges = np.linspace(0, last, width + 1)
    before = np.minimum(edges.astype(int), last - 1)
    scaled = ((paths - low) / (high - low) * (height - 1)).astype(np.float32).T
    share = (edges - before).astype(np.float32)[:, None]
    rows = scaled[before] * (1 - share) + scaled[before + 1] * share  # (width + 1, paths)
    # In each column of pixels, a path covers a run of rows. The cumulative sum of the runs that
    # begin, less those that end, is the number of paths in each pixel.
    counts = np.zeros(width * (height + 1))
    for ends, step in ((np.minimum(rows[:-1], rows[1:]), 0), (np.maximum(rows[:-1], rows[1:]), 1)):
        # A missing value is placed above the top row.
        cells = np.fmin(ends + step, height).astype(int)
        cells += (height + 1) * np.arange(width)[:, None]
        counts += (-1) ** step * np.bincount(cells.ravel(), minlength=len(counts))
    counts = counts.reshape(width, -1).cumsum(axis=1)[:, :height].T
    image = np.tile(np.array(to_rgba(style.BLUE)), (height, width, 1))
    image[..., 3] = 1 - (1 - opacity) ** counts
    placement: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "none"}
    shading = axes.imshow(np.uint8(255 * image), extent=(0, last, low, high), **placement)
    shading.sticky_edges.x.clear()
    shading.sticky_edges.y.clear()
    axes.autoscale()


def draw_regression(axes: Axes, effects: pd.DataFrame) -> None:
    """Draw a regression's coefficients from `event_time`, `estimate`, `lower` and `upper`."""
    margins = np.abs([effects[end] - effects["estimate"] for end in ("lower", "upper")])
    axes.errorbar(
        effects["event_time"],
        effects["estimate"],
        margins,
        color=style.VERMILION,
        marker="s",
        markersize=2.5,
        capsize=2.5,
        linewidth=1,
    )
    style.event_line(axes)
    style.event_axis(axes)


def legend(
    owner: Figure | Axes, thinned: ThinnedPaths, labels: Labels, *, regressions: bool
) -> None:
    count = labels.count(thinned.n_units)
    count = count if len(thinned.drawn) == thinned.n_units else f"{len(thinned.drawn):,} of {count}"
    entries = {
        style.literal(f"{'Path' if thinned.n_units == 1 else 'Paths'} of {count}"): Line2D(
            [], [], color=style.BLUE, linewidth=0.6
        ),
        "Mean": Line2D([], [], color="black", marker="o"),
        "5th and 95th percentiles": Line2D([], [], color="black", linestyle="--"),
    }
    if regressions:
        entries[f"Regression, with {labels.percent} interval"] = Line2D(
            [], [], color=style.VERMILION, marker="s"
        )
    place: dict[str, Any] = {}
    if isinstance(owner, Figure):
        columns = len(entries) if owner.get_figwidth() > 1.8 * len(entries) else 2
        place = {"loc": "outside upper center", "ncols": columns}
    owner.legend(entries.values(), entries.keys(), **place)


@style.styled
def paths(
    thinned: ThinnedPaths, title: str, labels: Labels, ax: style.Canvas, *, total: bool
) -> Figure:
    figure, grid = style.panels(1, 1, (5.5, 3.8), ax)
    draw_paths(grid[0, 0], thinned)
    effect = labels.effect(f"{labels.effect_type(total).title()} effect")
    grid[0, 0].set(
        title=title, xlabel=style.literal(labels.event_time), ylabel=style.literal(effect, 45)
    )
    legend(figure if ax is None else grid[0, 0], thinned, labels, regressions=False)
    return figure


@style.styled
def event_study(rows: dict[str, dict[str, ThinnedPaths | pd.DataFrame]], labels: Labels) -> Figure:
    """Draw a panel for each estimator in each row, all on one scale."""
    first = next(iter(rows.values()))
    size = (0.8 + 1.75 * len(first), 1.2 + 2.1 * len(rows))
    figure, grid = style.panels(len(rows), len(first), size, sharey=True, sharex="col")
    for panel_row, (name, estimators) in zip(grid, rows.items(), strict=True):
        for axes, estimates in zip(panel_row, estimators.values(), strict=True):
            if isinstance(estimates, ThinnedPaths):
                draw_paths(axes, estimates)
            else:
                draw_regression(axes, estimates)
        panel_row[0].set_ylabel(style.literal(f"{name}\n{labels.effect()}".strip(), 30))
    for top, bottom, name in zip(grid[0], grid[-1], first, strict=True):
        top.set_title(name)
        bottom.set_xlabel(style.literal(labels.event_time, 26))
    thinned = next(estimates for estimates in first.values() if isinstance(estimates, ThinnedPaths))
    legend(
        figure,
        thinned,
        labels,
        regressions=any(isinstance(estimates, pd.DataFrame) for estimates in first.values()),
    )
    return figure


def beside_twfe(units: dict[str, pd.DataFrame], twfe: pd.DataFrame, labels: Labels) -> Figure:
    """Draw the event study as the paper does: the units' paths by each method, beside TWFE."""
    estimators: dict[str, Any] = {
        name: thin(frame.filter(regex="^path").to_numpy(), frame["weight"].to_numpy())
        for name, frame in units.items()
    }
    estimators |= {METHOD_NAMES[name]: rows for name, rows in twfe.groupby("estimator")}
    return event_study({"": estimators}, labels)
