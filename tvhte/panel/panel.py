"""A long table as validated unit x period arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, SpecificationError, suggest
from tvhte.files.strings import as_text
from tvhte.files.table import Table
from tvhte.panel.calendar import Calendar, read_calendar
from tvhte.panel.dates import UnreadableDates

MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class Panel:
    """Where each row of a table lies among the units (sorted by id) and periods."""

    table: Table
    units: pd.Index  # named after their column, as the calendar's labels are
    calendar: Calendar
    unit_of_row: Array
    period_of_row: Array

    @classmethod
    def of(cls, table: Table, unit: str, time: str) -> "Panel":
        unit_of_row, units = read_units(table, unit)
        period_of_row, calendar = read_calendar(table, time)
        cells = len(units) * len(calendar.labels)
        if cells > MAX_CELLS:
            raise DataError(
                f"{table.name}: {len(units):,} units in {unit!r} by {len(calendar.labels):,} "
                f"periods in {time!r} exceed the limit of {MAX_CELLS:,} cells. Check both "
                "columns, aggregate to a coarser period, or sample the units."
            )
        panel = cls(table, units.rename(unit), calendar, unit_of_row, period_of_row)
        seen = np.zeros(cells, dtype=bool)
        seen[panel._cells()] = True
        if np.count_nonzero(seen) < len(table.frame):
            raise duplicate_error(table, unit, time, panel._cells())
        return panel

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), len(self.calendar.labels)

    def series(self, column: str) -> Array:
        """Return a number column as (units, periods), with NaN where it is missing."""
        wide = np.full(self.shape, np.nan)
        wide.reshape(-1)[self._cells()] = self.table.numbers(column)
        return wide

    def unit_numbers(self, column: str, rows: Array | None = None) -> Array:
        """Return each unit's one value of a number column, among `rows` if given."""
        values = self.table.numbers(column)
        present = ~np.isnan(values) if rows is None else rows & ~np.isnan(values)
        return self._per_unit(column, values, present, np.nan)

    def unit_labels(self, column: str) -> tuple[Array, pd.Index]:
        """Return each unit's code (-1 if it has none) among a column's sorted values."""
        codes, values = self.table.labels(column)
        return self._per_unit(column, codes, codes >= 0, -1), values

    def event_periods(self, event: Any, never_treated: Any = None) -> Array:
        """Return each unit's first treated period, which may lie off the grid; inf if none."""
        if self.table.find(event) is not None:
            by_row = self._event_column(event, never_treated)
            remedy = "Give all rows of a unit the date of its first treated period."
            return self._per_unit(event, by_row, np.ones(len(by_row), bool), np.inf, remedy)
        try:
            period = np.ceil(self.calendar.place(pd.Index([event]))[0])
        except (UnreadableDates, TypeError):
            raise DataError(
                f"{self.table.name}: event {event!r} is neither a column nor a period like "
                f"{self.calendar.labels[0]}. {suggest(event, self.table.frame.columns)}"
            ) from None
        if never_treated is not None:
            raise SpecificationError(
                "never_treated needs an event column, but the event is one date for all units. "
                "Name the column, or drop never_treated."
            )
        return np.full(len(self.units), period)

    def _event_column(self, column: str, never_treated: Any) -> Array:
        codes, values = self.table.distinct(column)
        never = matches(values, np.inf)
        if never_treated is not None:
            never |= matches(values, never_treated)
        elif (zero := matches(values, 0)).any():
            if self.calendar.scale == "number" and self._zero_is_a_period():
                raise self.table.error(
                    column,
                    np.append(zero, False)[codes],
                    "0 is a period, so it may be an event date or mean never treated",
                    "Set never_treated=0 if it means never treated, or never_treated=inf if not.",
                )
            never |= zero
        periods = np.full(len(values) + 1, np.inf)  # the last is for blanks, whose code is -1
        dated = np.flatnonzero(~never)
        try:
            if len(dated):
                periods[dated] = np.ceil(self.calendar.place(values[dated].infer_objects()))
        except UnreadableDates as fault:
            remedy = f"{fault.remedy} If a value marks untreated units, set never_treated to it."
            rows = np.isin(codes, dated[fault.which])
            raise self.table.error(column, rows, fault.problem, remedy) from None
        return periods[codes]

    def _zero_is_a_period(self) -> bool:
        return 0 <= -self.calendar.origin / self.calendar.step <= self.shape[1] - 1

    def _per_unit(
        self, column: str, values: Array, present: Array, absent: float, remedy: str = ""
    ) -> Array:
        rows = slice(None) if present.all() else present
        per_unit = np.full(len(self.units), absent, dtype=values.dtype)
        per_unit[self.unit_of_row[rows]] = values[rows]
        if (differs := present & (values != per_unit[self.unit_of_row])).any():
            units = np.unique(self.unit_of_row[differs])
            own = np.flatnonzero(present & (self.unit_of_row == units[0]))
            raise self.table.error(
                column,
                own[np.unique(values[own], return_index=True)[1]],
                f"the value varies within {len(units):,} units, such as {self.units[units[0]]}",
                remedy or "Give each unit one value, such as that of a period before the event.",
            )
        return per_unit

    def _cells(self) -> Array:
        cells = self.unit_of_row * self.shape[1]
        cells += self.period_of_row
        return cells


def read_units(table: Table, unit: str) -> tuple[Array, pd.Index]:
    """Return each row's unit among the sorted ids."""
    if table.frame.empty:
        raise DataError(f"{table.name}: there are no rows. Check the file and any filter.")
    codes, units = table.labels(unit)
    if (blank := codes < 0).any():
        raise table.error(unit, blank, "rows with no unit id", "Fill them in, or remove them.")
    return codes, units


def matches(values: pd.Index, code: Any) -> Array:
    """Tell which values equal a code, however the two are typed: 0, 0.0 and "0" agree."""
    if values.dtype.kind in "iuf" and isinstance(code, int | float):
        return np.array(values == code, dtype=bool)
    text = as_text(values).str.casefold()
    same = text == str(code).strip().casefold()
    number = pd.to_numeric(pd.Series([str(code)]), errors="coerce")[0]
    return np.array(same | (pd.to_numeric(text, errors="coerce") == number), dtype=bool)


def duplicate_error(table: Table, unit: str, time: str, cells: Array) -> DataError:
    """Describe rows that share a unit and period, and the columns that tell them apart."""
    repeated = pd.Index(cells).duplicated(keep=False)
    rows = np.flatnonzero(cells == cells[repeated][0])
    sample = np.flatnonzero(np.isin(cells, cells[repeated][:200]))
    frame = table.frame.iloc[sample].astype(str)
    separating = [
        column
        for column, values in frame.items()
        if values.nunique() == len(rows)
        and not pd.MultiIndex.from_arrays([cells[sample], values]).has_duplicates
    ]
    hint = f" (column {separating[0]!r} tells them apart)" if separating else ""
    return table.error(
        unit,
        rows,
        f"{repeated.sum():,} duplicate rows share their unit and period, "
        f"such as these with {time} = {table.column(time).iloc[rows[0]]}",
        f"Keep one row for each: filter the rows{hint}, aggregate them, or use a finer unit id.",
    )
