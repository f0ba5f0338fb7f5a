"""Heatmaps of the units' estimated coefficients, by pair of coefficients and by method."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from tvhte.arrays import Array
from tvhte.display.figures import style
from tvhte.display.figures.effects import statement
from tvhte.display.labels import Labels

NOTE = "The coefficients are the treated units' posterior means."
TAIL = 0.001
# The lightest colour is dark enough for a cell with a single unit to be seen.
COLOURS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.22, 1, 64)))


@style.styled
def heatmaps(estimates: dict[str, pd.DataFrame], labels: Labels, ax: style.Canvas = None) -> Figure:
    """Draw the joint distributions of the treated units' alpha, delta0 and delta1.

    There is a row for each pair and a column for each method. All panels share one colour scale.
    """
    identified = next(iter(estimates.values())).dropna(axis=1, how="all")
    names = [name for name in ("alpha", "delta0", "delta1") if name in identified]
    if len(names) < 2:
        return statement(
            "The effects at the first event times are not identified, because outcomes are missing."
        )
    frames = {method: frame[names].dropna() for method, frame in estimates.items()}
    n_units = len(next(iter(frames.values())))
    bins = int(np.clip(np.sqrt(n_units), 12, 60))
    edges = {name: _edges([frame[name] for frame in frames.values()], bins) for name in names}
    pairs = list(combinations(names, 2))
    size = (max(1.6 + 2.05 * len(frames), 6.0), 0.3 + 2.35 * len(pairs))
    figure, grid = style.panels(len(pairs), len(frames), size, ax, sharex="row", sharey="row")
    pairs = pairs[: len(grid)]
    counts = [
        [np.histogram2d(frame[x], frame[y], (edges[x], edges[y]))[0] for frame in frames.values()]
        for x, y in pairs
    ]
    norm = LogNorm(1, max(float(np.max(counts)), 2))

    for panel_row, (x, y), row in zip(grid, pairs, counts, strict=True):
        for axes, count in zip(panel_row, row, strict=True):
            cells = np.ma.masked_equal(count.T, 0)
            mesh = axes.pcolormesh(
                edges[x], edges[y], cells, cmap=COLOURS, norm=norm, rasterized=True
            )
            axes.set_xlabel(style.literal(labels.coefficient(x), 30))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(4))
        panel_row[0].set_ylabel(style.literal(labels.coefficient(y), 30))
    for axes, method in zip(grid[0], frames, strict=True):
        axes.set_title(method)
    outside = n_units - int(np.min(np.sum(counts, axis=(2, 3))))
    title = f"Number of {labels.units}" + (
        f"\n(up to {outside:,} outside a panel)" if outside else ""
    )
    bar = figure.colorbar(
        mesh, ax=grid, shrink=min(1.0, 1.3 / len(pairs)), label=style.literal(title, 34)
    )
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def _edges(columns: list[pd.Series], bins: int) -> Array:
    """Return bin edges that leave out extreme outliers, which would squeeze the rest together."""
    lower, upper = np.quantile(np.concatenate(columns), [TAIL, 1 - TAIL])
    margin = 0.06 * (upper - lower) or 0.5 * abs(upper) or 1.0
    return np.linspace(lower - margin, upper + margin, bins + 1)
