"""From what a user hands over to a long table with one column for each role."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tvhte.errors import SpecificationError
from tvhte.files.periods import Periods
from tvhte.files.sources import Data, as_table
from tvhte.files.table import Table
from tvhte.options import Names, as_names, check_single
from tvhte.panel import keys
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
    return Keyed(table, unit, time, replace(event, value=value))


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
