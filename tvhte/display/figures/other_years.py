"""The figures of the paper's model in other years, and of the breaks in the county series."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvhte.display.figures import style


@style.styled
def windows(table: pd.DataFrame, event: int, critical_values: dict[str, float]) -> Figure:
    """Draw each window's mean effect, its spread, and its test statistics."""
    figure, ((mean,), (spread,), (tests,)) = style.panels(3, 1, (6.5, 6.4), sharex=True)
    years, doubtful = table["event"], table["problem"] != ""
    for axes, name in ((mean, "total"), (spread, "total_sd")):
        for rows, label, options in (
            (~doubtful, "The paper's model", {"color": style.BLUE}),
            (doubtful, "The same, at a local maximum", {"color": style.SKY, "hatch": "////"}),
        ):
            if table[name][rows].notna().any():
                axes.bar(years[rows], table[name][rows], 0.7, label=label, **options)
        axes.plot(years, table[f"free_{name}"], "D", color="black", label="A free path")
        axes.axhline(0, color="0.35", linewidth=0.6)
    for k, (name, critical) in enumerate(critical_values.items()):
        options = {"color": style.PALETTE[k], "label": f"Test {k + 1}"}
        tests.plot(years + 0.2 * (k - 1), table[name] / critical, style.MARKERS[k], **options)
    tests.axhline(1, color="black", linewidth=0.8, linestyle="--")
    mean.set(ylabel="Mean total effect\n(percentage points)")
    spread.set(ylabel="SD across counties\n(percentage points)")
    tests.set(ylabel="Statistic over its\n5% critical value", yscale="log")
    tests.set_xlabel("Year of the event")
    _mark(figure.axes, [event])
    style.legend_above(mean)
    style.legend_above(tests)
    return figure


@style.styled
def steps(
    by_year: pd.DataFrame, refits: pd.DataFrame, breaks: Collection[int], event: int
) -> Figure:
    """Draw the size of each January's steps, and sigma2_eps without each of them."""
    figure, ((size, variance),) = style.panels(1, 2, (7.0, 3.0))
    colours = np.where(by_year["year"].isin(breaks), style.VERMILION, style.BLUE)
    size.bar(by_year["year"], by_year["sd_labor_force"], 0.7, color=colours)
    size.set(
        title="Steps in the labour force", xlabel="January of", ylabel="SD across counties (%)"
    )

    of_paper = refits[refits["event"] == event]
    removed = of_paper.dropna(subset="step_removed")
    years = removed["step_removed"].astype(int)
    colours = np.where(years.isin(breaks), style.VERMILION, style.BLUE)
    variance.bar(years, removed["sigma2_eps"], 0.7, color=colours)
    variance.axhline(of_paper["sigma2_eps"].iloc[0], color="black", linewidth=0.8, linestyle="--")
    variance.set(
        title=f"The fit for {event} without one step",
        xlabel="January whose step is removed",
        ylabel=r"Variance of the effects' shocks, $\sigma^2_\varepsilon$",
    )
    _mark([size, variance], ())
    return figure


def _mark(panels: list[Axes], years: Collection[int]) -> None:
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        for year in years:
            axes.axvspan(year - 0.5, year + 0.5, color="0.88", linewidth=0, zorder=0)
