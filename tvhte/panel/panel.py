"""Arrange a long table as validated arrays of units by periods."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvhte import memory
from tvhte.arrays import Array
from tvhte.errors import DataError, as_known, with_count
from tvhte.files.strings import as_text, comparable, composed
from tvhte.files.table import Table
from tvhte.panel.assumptions import about_footnotes, about_periods
from tvhte.panel.calendar import Calendar, read_calendar
from tvhte.spelling import setting

MAX_CELLS = 500_000_000
# At its peak, a fit needs this much for the outcome and again for each covariate.
BYTES_PER_CELL = 32


@dataclass(frozen=True)
class Panel:
    """A table, with the unit and the period of each of its rows. Units are sorted by id."""

    table: Table
    units: pd.Index  # The index has the name of the unit column.
    calendar: Calendar
    unit_of_row: Array
    period_of_row: Array

    @classmethod
    def of(cls, table: Table, unit: str, time: str) -> "Panel":
        unit_of_row, units = read_units(table, unit)
        period_of_row, calendar = read_calendar(table, time)
        unit_of_row, units, notes = _merge_spellings(unit_of_row, units, period_of_row)
        notes += [*about_periods(calendar), *about_footnotes(calendar.labels)]
        table, cells = table.with_frame(table.frame, *notes), len(units) * len(calendar.labels)
        if cells > MAX_CELLS:
            raise DataError(
                f"{table.name}: {len(units):,} units in {unit!r} by {len(calendar.labels):,} "
                f"periods in {time!r} exceed the limit of {MAX_CELLS:,} cells. Check both "
                "columns, aggregate to a coarser period, or sample the units."
            )
        panel = cls(table, units.rename(unit), calendar, unit_of_row, period_of_row)
        panel.require_memory(0)
        if panel._is_balanced_and_sorted:
            return panel
        seen = np.zeros(cells, dtype=bool)
        seen[panel._cells()] = True
        if np.count_nonzero(seen) < len(table.frame):
            raise duplicate_error(table, unit, time, panel._cells())
        return panel

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), len(self.calendar.labels)

    def require_memory(self, n_covariates: int) -> None:
        what = f"{self.table.name}: {self.shape[0]:,} units by {self.shape[1]:,} periods"
        memory.require(self.shape[0] * self.shape[1] * BYTES_PER_CELL * (1 + n_covariates), what)

    def series(self, column: str) -> Array:
        """Return a number column as (units, periods), with NaN where it is missing."""
        return self.wide(self.table.numbers(column))

    def wide(self, by_row: Array) -> Array:
        """Arrange one value for each row as (units, periods), with NaN where there is no row."""
        if self._is_balanced_and_sorted:
            return by_row.astype(float).reshape(self.shape)
        wide = np.full(self.shape, np.nan)
        wide.reshape(-1)[self._cells()] = by_row
        return wide

    def unit_numbers(self, column: str, rows: Array | None = None, remedy: str = "") -> Array:
        """Return each unit's value of a numeric column that is constant within units.

        If the mask `rows` is given, only those rows are considered.
        """
        values = self.table.numbers(column)
        present = ~np.isnan(values) if rows is None else rows & ~np.isnan(values)
        return self.per_unit(column, values, present, np.nan, remedy)

    def unit_labels(self, column: str) -> tuple[Array, pd.Index]:
        """Return each unit's code (-1 if it has none) among a column's sorted values."""
        codes, values = self.table.labels(column)
        return self.per_unit(column, codes, codes >= 0, -1), values

    def per_unit(
        self, column: str, values: Array, present: Array, absent: float, remedy: str = ""
    ) -> Array:
        """Reduce one value for each row to one for each unit, and refuse any that varies.

        Only rows that are `present` count. A unit with no such row gets the value `absent`.
        """
        rows = slice(None) if (everywhere := present.all()) else present
        if everywhere and self._is_balanced_and_sorted:
            by_unit = values.reshape(self.shape)
            if (by_unit == by_unit[:, :1]).all():
                return by_unit[:, 0].copy()
        unit_values = np.full(len(self.units), absent, dtype=values.dtype)
        unit_values[self.unit_of_row[rows]] = values[rows]
        if (differs := present & (values != unit_values[self.unit_of_row])).any():
            units = np.unique(self.unit_of_row[differs])
            unit_rows = np.flatnonzero(present & (self.unit_of_row == units[0]))
            raise self.table.error(
                column,
                unit_rows[np.unique(values[unit_rows], return_index=True)[1]],
                f"the value varies within {len(units):,} units, such as "
                f"{as_known(self.units[units[0]])}",
                remedy or "Give each unit one value, such as that of a period before the event.",
            )
        return unit_values

    @cached_property
    def _is_balanced_and_sorted(self) -> bool:
        """Whether the panel is balanced and sorted, so that a column needs only reshaping."""
        if len(self.unit_of_row) != self.shape[0] * self.shape[1]:
            return False
        cells = self._cells()
        return bool((cells[1:] > cells[:-1]).all())

    def _cells(self) -> Array:
        cells = self.unit_of_row * self.shape[1]
        cells += self.period_of_row
        return cells


def read_units(table: Table, unit: str) -> tuple[Array, pd.Index]:
    """Return the position of each row's unit among the sorted ids, and those ids."""
    if table.frame.empty:
        raise DataError(f"{table.name}: there are no rows. Check the file and any filter.")
    codes, units = table.labels(unit)
    if (blank := codes < 0).any():
        raise table.error(unit, blank, "rows with no unit id", "Fill them in, or remove them.")
    return codes, units


def _merge_spellings(
    codes: Array, units: pd.Index, periods: Array
) -> tuple[Array, pd.Index, list[str]]:
    """Merge ids that differ only in spaces, in the encoding of accents or in leading zeros.

    Ids that occur in the same period stay apart. A merged unit keeps its most common spelling.
    """
    if units.inferred_type != "string":
        return codes, units, []
    text = comparable(as_text(units)).str.replace(r"^0*(\d+?)(\.0)?$", r"\1", regex=True)
    if text.is_unique:
        return codes, units, []
    group = pd.factorize(text)[0]
    cells = pd.DataFrame(
        {"group": group[codes], "period": periods, "unit": codes}
    ).drop_duplicates()
    overlapping = np.isin(group, cells["group"][cells.duplicated(["group", "period"])])
    commonest = pd.Series(np.bincount(codes)).groupby(group).transform("idxmax").to_numpy()
    target = np.where(overlapping, np.arange(len(units)), commonest)
    if not len(merged := np.flatnonzero(target != np.arange(len(units)))):
        return codes, units, []
    remaining, renumbered = np.unique(target, return_inverse=True)
    example = f"{units[merged[0]]!r} for {units[target[merged[0]]]!r}"
    return (
        renumbered[codes],
        units[remaining],
        [f"{len(merged):,} ids are taken for others spelled almost alike, such as {example}."],
    )


def matches(values: pd.Index, code: Any) -> Array:
    """Return which values equal a code, whatever their types, so that 0, 0.0 and "0" all agree."""
    if values.dtype.kind in "iuf" and isinstance(code, int | float):
        return np.array(values == code, dtype=bool)
    text = composed(as_text(values)).str.casefold()
    same = text == unicodedata.normalize("NFC", str(code)).strip().casefold()
    number = pd.to_numeric(pd.Series([str(code)]), errors="coerce")[0]
    return np.array(same | (pd.to_numeric(text, errors="coerce") == number), dtype=bool)


def duplicate_error(
    table: Table, unit: str, time: str, cells: Array, *, aggregated: bool = False
) -> DataError:
    """Return an error that cites rows with the same unit and period.

    If some column distinguishes those rows, the message names it, since a filter on it would help.
    """
    repeated = pd.Index(cells).duplicated(keep=False)
    if error := copies_error(table, unit, np.flatnonzero(repeated)):
        return error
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
    # Only a config can aggregate, and only over different dates, such as the days of a month.
    dated = len(np.unique(table.distinct(time)[0][rows])) > 1
    combine = ", combine them with the config's `aggregate`" if dated and not aggregated else ""
    return table.error(
        unit,
        rows,
        f"{repeated.sum():,} duplicate rows share their unit and period, "
        f"such as these with {time} = {as_known(table.column(time).iloc[rows[0]])}",
        f"Keep one row for each: filter the rows{hint}{combine}, or use a finer unit id.",
    )


def copies_error(table: Table, key: str, rows: Array) -> DataError | None:
    """Return an error that offers to drop any of these rows that repeat others in every column."""
    copies = rows[table.frame.iloc[rows].astype(str).duplicated().to_numpy()]
    if not len(copies):
        return None
    remedy = setting("drop_duplicates", True)
    remedy = f"set {remedy} for this file" if table.checksums else "call drop_duplicates()"
    problem = (
        f"{with_count(len(copies), 'duplicate row')}, the same in every column as an earlier one"
    )
    return table.error(key, copies, problem, f"To drop them, {remedy}.")
