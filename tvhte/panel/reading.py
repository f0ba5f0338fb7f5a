"""From what a user hands over to a long table with one column for each role."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from tvhte.errors import SpecificationError
from tvhte.files.periods import Periods
from tvhte.files.sources import Data, as_table
from tvhte.files.table import Table
from tvhte.options import Names, as_names, check_single
from tvhte.panel import keys
from tvhte.panel.dates import first_day
from tvhte.panel.onsets import Event


class Keyed(NamedTuple):
    table: Table
    unit: Any
    time: Any
    event: Event


def read_keyed(
    data: Data, unit: Any, time: Any, event: Event, columns: Sequence[str], periods: Periods
) -> Keyed:
    """`columns` are the others that will be used, the outcome first."""
    units, times = _columns(data, "unit", unit), _columns(data, "time", time)
    events = _columns(data, event.kind, event.value) if event.kind == "event" else ()
    events = events or (check_single(event.kind, event.value),)
    varying = events if event.kind != "event" else ()
    table = as_table(data, units, times, [*columns, *varying], events)
    table, unit = keys.with_ids(replace(table, periods=periods), units)
    table, time = keys.with_periods(table, times)
    table, value = keys.with_periods(table, events)
    return Keyed(_mixed_periods_as_days(table, value), unit, time, replace(event, value=value))


def _mixed_periods_as_days(table: Table, column: Any) -> Table:
    """Periods among other values would be read as text, which does not say when a year begins."""
    if (header := table.find(column)) is None or table.frame[header].dtype != object:
        return table
    try:
        values = pd.Index(table.frame[header].dropna().unique()).infer_objects()
    except TypeError:  # lists in cells, which are refused when the column is read
        return table
    if isinstance(values, pd.PeriodIndex) or not any(isinstance(x, pd.Period) for x in values):
        return table
    frame = table.frame.copy(deep=False)
    frame[header] = frame[header].map(lambda x: first_day(x) if isinstance(x, pd.Period) else x)
    return table.with_frame(frame)


def _columns(data: Any, role: str, value: Any) -> Names:
    """A tuple may be one column's name, in a frame with several rows of headers."""
    if not isinstance(value, list | tuple):
        names: Names = () if value is None else (check_single(role, value),)
    else:
        names = as_names(role, value)
        if isinstance(value, tuple) and any(
            value == x for x in getattr(data, "columns", ()) if isinstance(x, tuple)
        ):
            names = (value,)  # type: ignore[assignment]
    if not names or len(set(names)) < len(names):
        raise SpecificationError(
            f"`{role}` must name a column, or several different ones, not {value!r}."
        )
    return names
