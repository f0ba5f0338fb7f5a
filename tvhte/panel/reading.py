"""Turn the user's data into a long table with one column each for the unit, period and event."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from tvhte.errors import SpecificationError
from tvhte.files.file import PeriodOptions
from tvhte.files.sources import Data, as_table
from tvhte.files.table import Table
from tvhte.options import Names, as_names, check_single
from tvhte.panel import keys
from tvhte.panel.dates import first_day
from tvhte.panel.onsets import Event
from tvhte.spelling import named


class KeyedTable(NamedTuple):
    """A long table, with the names of its unit and time columns, and its event."""

    table: Table
    unit: Any
    time: Any
    event: Event


def read_keyed(
    data: Data,
    unit: Any,
    time: Any,
    event: Event,
    columns: Sequence[str],
    periods: PeriodOptions,
    keys_of_joins: Sequence[str] = (),
) -> KeyedTable:
    """Read the data, and combine any unit, time or event that is spread over several columns.

    `columns` names the other columns that will be used, beginning with the outcome.
    """
    units, times = _columns(data, "unit", unit), _columns(data, "time", time)
    events = _columns(data, event.kind, event.value) if event.kind == "event" else ()
    events = events or (check_single(event.kind, event.value),)
    varying = events if event.kind != "event" else ()
    table = as_table(data, units, times, [*columns, *varying], (*events, *keys_of_joins))
    table, unit = keys.with_ids(replace(table, periods=periods), units)
    table, time = keys.with_periods(table, times)
    table, value = keys.with_periods(table, events)
    return KeyedTable(_mixed_periods_as_days(table, value), unit, time, replace(event, value=value))


def _mixed_periods_as_days(table: Table, column: Any) -> Table:
    """Replace pandas Periods by their first days, in a column that also holds other values.

    They would otherwise be read as text, which does not say when a fiscal year begins.
    """
    if (header := table.find(column)) is None or table.frame[header].dtype != object:
        return table
    try:
        values = pd.Index(table.frame[header].dropna().unique()).infer_objects()
    except TypeError:  # The cells hold lists, which are refused when the column is read.
        return table
    if isinstance(values, pd.PeriodIndex) or not any(
        isinstance(value, pd.Period) for value in values
    ):
        return table
    frame = table.frame.copy(deep=False)
    frame[header] = frame[header].map(
        lambda value: first_day(value) if isinstance(value, pd.Period) else value
    )
    return table.with_frame(frame)


def _columns(data: Any, role: str, value: Any) -> Names:
    """Return the column names that the user gave for one role.

    A tuple may be the name of a single column, if the frame has several levels of headers.
    """
    if not isinstance(value, list | tuple):
        names: Names = () if value is None else (check_single(role, value),)
    else:
        names = as_names(role, value)
        if isinstance(value, tuple) and any(
            value == header for header in getattr(data, "columns", ()) if isinstance(header, tuple)
        ):
            names = (value,)  # type: ignore[assignment]
    if not names or len(set(names)) < len(names):
        raise SpecificationError(
            f"{named(role)} must name a column, or several different ones, not {value!r}."
        )
    return names
