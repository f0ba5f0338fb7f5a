"""The figure of the bias of a regression that omits the lagged outcome."""

import pandas as pd
from matplotlib.figure import Figure

from tvhte.display.figures import style
from tvhte.inference.sandwich import Z_95


@style.styled
def draw(table: pd.DataFrame) -> Figure:
    figure, ((axes,),) = style.panels(1, 1, (6.0, 3.8))
    times, estimate, margins = table["event_time"], table["estimate"], Z_95 * table["std_error"]
    axes.plot(times, table["truth"], "o--", color="black", label="True effect")
    axes.plot(times, estimate, "s-", color=style.BLUE, label="Regression without the lag")
    style.interval(axes, times, estimate - margins, estimate + margins, "95% interval")
    axes.plot(
        times,
        table["truth"] + table["formula"],
        "x",
        color=style.VERMILION,
        markersize=8,
        label="True effect plus predicted bias",
    )
    style.event_axis(axes)
    axes.set(xlabel="Periods since the event", ylabel="Effect (units of the outcome)")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.05), ncols=2)
    return figure
