"""`tvhte.plot`: several event studies in one figure."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from tvhte.api.columns import Column, ComparedEstimator, Results, named_columns, within
from tvhte.display import figures
from tvhte.display.labels import Labels
from tvhte.errors import IdentificationError, SpecificationError
from tvhte.keywords import checked_keywords
from tvhte.options import check_level
from tvhte.results.fit import Span
from tvhte.results.twfe import TwfeFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvhte.display.figures.style import Canvas


@checked_keywords
def plot(
    fits: Results, *, event_times: Span = None, level: float = 0.95, ax: "Canvas" = None
) -> "Figure":
    """Plot several event studies in one figure, each in its own colour and marker.

    Args:
        fits: Results of `fit` or `twfe`, or the table of `Fit.compare`. The keys of a dict name
            them in the legend; those in a list are numbered.
        event_times: The first and the last event time to show. Either may be None.
        level: The confidence level of the pointwise intervals. The table of `Fit.compare` keeps
            its own intervals, so give the level to that method.
        ax: A Matplotlib Axes to draw on. By default there is a new figure.

    Returns:
        The figure. A hollow marker is a reference period.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
        >>> regression = tvhte.twfe(data, "unit", "time", "outcome", "event")
        >>> tvhte.plot({"QMLE": fit, "TWFE": regression}).savefig("both.pdf")
    """
    check_level(level, "level")
    columns, tables = named_columns(fits, "plot"), {}
    for name, column in columns.items():
        table = within(_event_study(name, column, level), event_times)
        if table.empty:
            raise SpecificationError(
                f"{name!r} has no estimate in {event_times}. Widen event_times."
            )
        direct = isinstance(column, TwfeFit) and column._estimand == "direct"
        tables[f"{name} (direct effects)" if direct else name] = table.reset_index()
    compared = [isinstance(column, ComparedEstimator) for column in columns.values()]
    if all(compared) and level != 0.95:
        raise SpecificationError(
            f"The table of compare() has its own intervals. Call compare(level={level}) instead."
        )
    effect = "Effect, with interval" if any(compared) else f"Effect, with {100 * level:g}% interval"
    return figures.event_studies.several(tables, _shared_labels(columns), effect, ax)


def _event_study(name: str, column: Column, level: float) -> pd.DataFrame:
    if not isinstance(column, ComparedEstimator):
        try:
            return column._estimates(level)
        except IdentificationError as error:
            raise IdentificationError(f"{name!r} cannot be plotted. {error}") from None
    if column.by_event_time is None:
        raise SpecificationError(
            "plot needs event times. Give it compare(), not compare_overall()."
        )
    return column.by_event_time


def _shared_labels(columns: dict[str, Column]) -> Labels:
    """Name the units of the effects only if all fits have the same outcome and dose."""
    labels = [
        column._labels for column in columns.values() if not isinstance(column, ComparedEstimator)
    ]
    if len({label.effect_units for label in labels}) == 1:
        return labels[0]
    unnamed = Labels("the outcome")
    return replace(unnamed, measure="each fit's own units") if labels else unnamed
