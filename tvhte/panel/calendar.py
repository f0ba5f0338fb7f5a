"""The sequence of periods in a time column, and the position of any other date among them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, SpecificationError, as_known
from tvhte.files.strings import as_text
from tvhte.files.table import Table
from tvhte.panel.dates import (
    Dates,
    UnreadableDates,
    as_numbers,
    from_day_counts,
    lower_text,
    parse_dates,
)
from tvhte.panel.grid import MAX_PERIODS, PeriodGrid
from tvhte.panel.weeks import Weeks
from tvhte.spelling import named, setting


@dataclass(frozen=True)
class Calendar:
    """A panel's periods, which have the positions 0, 1, 2 and so on."""

    labels: pd.Index  # There is one for each period, as the user wrote it.
    grid: PeriodGrid
    written: Dates  # These are the time column's distinct values.
    # Under `consecutive`, these are the observed periods' positions on the grid.
    waves: Array | None = None

    def place(self, values: pd.Index, form: str | None = None) -> Array:
        """Return the position of each date. One between two survey waves gets a fractional one."""
        positions = np.empty(len(values))
        for subset, dates in self._read(values, form):
            positions[subset] = self._locate(dates)
        return positions

    def place_one(self, value: object, what: str) -> float:
        """Return the position of one date. `what` names the option in an error message."""
        try:
            return float(self.place(pd.Index([value], tupleize_cols=False))[0])
        except UnreadableDates as fault:
            raise SpecificationError(f"{what} {value!r}: {fault.problem}. {fault.remedy}") from None

    def last_within(self, value: object, what: str) -> int:
        """Return the last period that begins before the end of `value`, which may be a year."""
        position = self.place_one(value, what)
        ((_, dates),) = self._read(pd.Index([value]), None)
        one_week = dates.weeks and self.grid.scale == "week"  # Such a week may not have seven days.
        if self.grid.scale != "number" and not one_week and (end := dates.ends()):
            position = max(position, np.ceil(self._locate(end)[0]) - 1)
        return int(np.floor(np.clip(position, -1, MAX_PERIODS)))

    def has_days(self, values: pd.Index, form: str | None = None) -> bool:
        """Return whether any value is a day or a month, rather than a number or another period."""
        readings = (dates for _, dates in self._read(values, form))
        return any(not (dates.numeric or dates.weeks or dates.months > 1) for dates in readings)

    def _locate(self, dates: Dates) -> Array:
        if self.grid.scale == "number" and not dates.numeric:
            stamps, within = pd.DatetimeIndex(dates.values), min(self.grid.step, 1.0)
            dates = Dates(pd.Index(stamps.year + (stamps.month - 1) / 12 // within * within))
        positions = self.grid.positions(dates)
        if self.waves is None:
            return positions
        inside = positions.clip(self.waves[0], self.waves[-1])
        mean_step = max(self.waves[-1], 1) / max(len(self.waves) - 1, 1)
        return (
            np.interp(inside, self.waves, np.arange(len(self.waves)))
            + (positions - inside) / mean_step
        )

    def _read(self, values: pd.Index, form: str | None) -> list[tuple[Array, Dates]]:
        """Group the values by the way in which they are written, and parse each group.

        Each group is returned as its positions in `values` and its dates.
        """
        groups, rest = [], np.arange(len(values))
        if (code := self.written.code) and form is None:
            valid, starts = code.read(lower_text(values))
            groups, rest = [(rest[valid], Dates.coded(code, starts[valid]))], rest[~valid]
        amounts = as_numbers(values[rest])
        subsets = [rest[np.isnan(amounts)], rest[~np.isnan(amounts)]]
        try:
            for numeric, subset in enumerate(subsets):
                if len(subset) and code and code.frequency == "two years":
                    raise self._not_on_calendar(np.ones(len(subset), dtype=bool))
                if len(subset) and numeric:
                    dates = self._from_numbers(pd.Index(amounts[~np.isnan(amounts)]), form)
                    groups.append((subset, self._as_fiscal(dates)))
                elif len(subset):
                    groups.append((subset, self._from_text(values[subset])))
        except UnreadableDates as fault:
            fault.invalid = np.isin(np.arange(len(values)), subset[fault.invalid])
            raise
        return [group for group in groups if len(group[0])]

    def _from_text(self, values: pd.Index) -> Dates:
        dates = parse_dates(values, self.written.day_first)
        if dates.numeric or not self.grid.per_year:
            raise self._not_on_calendar(np.ones(len(values), dtype=bool))
        if isinstance(values, pd.PeriodIndex):
            return dates
        return (
            self._as_panel_weeks(dates, lower_text(values))
            if dates.weeks
            else self._as_fiscal(dates)
        )

    def _as_fiscal(self, dates: Dates) -> Dates:
        """If the panel's periods are fiscal, read 2016 and 2016Q1 as fiscal periods too."""
        shortest = 3 if self.written.year_start else self.grid.span
        if not self.grid.year_start or dates.form or dates.months < shortest:
            return dates
        return replace(dates, values=dates.values + pd.DateOffset(months=self.grid.year_start))

    def _as_panel_weeks(self, dates: Dates, text: pd.Series) -> Dates:
        """Read a week such as 2021w11, which may be ISO's or Stata's, as the time column does."""
        numbering = self.grid.weeks if self.grid.scale == "week" else None
        if (
            not dates.code
            or numbering not in (Weeks.ISO, Weeks.STATA)
            or text.str.contains("-w").any()
        ):
            return dates
        code = replace(dates.code, weeks=numbering)
        valid, starts = code.read(text)
        return Dates.coded(code, starts) if valid.all() else dates

    def _from_numbers(self, amounts: pd.Index, form: str | None) -> Dates:
        """Read numbers as periods, years, counts of days or dates such as 20080331."""
        periods = self.written
        if (
            form
            and self.grid.per_year
            and not (periods.numeric and self._count_within(Dates(amounts)))
        ):
            return Dates.counted(amounts, form)
        if periods.numeric:
            return Dates(amounts)
        is_year = (amounts >= 1000) & (amounts <= 9999) & (amounts % 1 == 0)
        starts = np.where(is_year, amounts - 1970, 0).astype(int).astype("M8[Y]").astype("M8[s]")
        years = Dates(pd.DatetimeIndex(starts), 12)
        look_like_years = (np.abs(amounts - 2000) <= 200).all()
        if periods.epoch and not look_like_years:
            shift = (pd.Timestamp(periods.epoch) - pd.Timestamp("1970")).days
            return Dates.counted(amounts + shift, "Date")
        # An event column with no date format may hold years, or counts like those of the time
        # column. SPSS counts seconds, so its counts are in the billions.
        if periods.form and not (periods.form.startswith("SPSS") and amounts.max() < 1e9):
            counts = Dates.counted(amounts, periods.form)
            if not look_like_years or self._count_within(counts) > self._count_within(years):
                return counts
        if is_year.all():
            return years
        if not (packed := parse_dates(amounts)).numeric:
            return packed
        unreadable = np.array([parse_dates(pd.Index([amount])).numeric for amount in amounts[:500]])
        unreadable = np.pad(unreadable, (0, len(amounts) - len(unreadable))) & ~is_year
        raise self._not_on_calendar(unreadable if unreadable.any() else is_year)

    def _count_within(self, dates: Dates) -> int:
        """Count the dates that fall within the panel's periods."""
        positions = self._locate(dates)
        return int(((positions > -1) & (positions < len(self.labels))).sum())

    def _not_on_calendar(self, invalid: Array) -> UnreadableDates:
        return UnreadableDates(
            invalid,
            "values that are not periods on the calendar of the time column",
            f"Write them like its periods, such as {as_known(self.labels[0])}.",
        )


def read_dates(table: Table, column: str) -> tuple[Array, pd.Index, Dates]:
    """Return each row's code, the time column's distinct values, and those values as dates."""
    codes, values = table.labels(column, marks=True)
    if (blank := codes < 0).any():
        raise table.error(column, blank, "rows with no period", "Fill them in, or remove them.")
    if len(values) > 100 * MAX_PERIODS and not table.periods.frequency:
        raise _too_many(table, column, values, len(values))
    try:
        dates = _parse(table, column, values)
    except UnreadableDates as fault:
        raise table.error(column, fault.invalid[codes], fault.problem, fault.remedy) from None
    if dates.numeric and (infinite := np.isinf(dates.values)).any():
        raise table.error(column, infinite[codes], "infinite periods", "Correct these rows.")
    # Stata and R store the year 1980 as 1980.0, and pandas writes that to a CSV file.
    if as_text(values).str.fullmatch(r"-?\d{1,15}\.0").all():
        values = values.astype(float).astype("int64")
    return codes, dates.values if dates.form else values, dates


def read_calendar(table: Table, column: str) -> tuple[Array, Calendar]:
    """Return each row's period, and the calendar, in which a period with no rows is a gap."""
    codes, values, dates = read_dates(table, column)
    try:
        grid = PeriodGrid.through(dates, table.periods.frequency)
    except UnreadableDates as fault:
        raise table.error(column, fault.invalid[codes], fault.problem, fault.remedy) from None
    grid_positions, waves = grid.positions(dates), None
    if table.periods.consecutive:
        waves, grid_positions = np.unique(grid_positions, return_inverse=True)
    else:
        _check_grid(table, column, codes, grid, dates)
    if (size := np.rint(grid_positions.max()) + 1) > MAX_PERIODS:
        raise _too_many(table, column, values, size)
    positions = np.rint(grid_positions).astype(np.int16)

    labels = list(_grid_labels(grid, np.arange(size) if waves is None else waves, values))
    for k in np.argsort(dates.values)[::-1]:  # A period is labelled by its earliest date.
        labels[positions[k]] = values[k]
    dates = replace(
        dates, day_first=table.day_first if dates.day_first is None else dates.day_first
    )
    return positions[codes], Calendar(pd.Index(labels, name=column), grid, dates, waves)


def _parse(table: Table, column: str, values: pd.Index) -> Dates:
    if form := table.date_format_of(column):
        return Dates.counted(values, form)
    return from_day_counts(parse_dates(values, table.day_first, table.periods.frequency))


def _check_grid(table: Table, column: str, codes: Array, grid: PeriodGrid, dates: Dates) -> None:
    """Refuse a grid with spurious gaps, which would change the estimates and could take hours.

    If removing a few rare periods, or the first or last period, leaves a sound grid, the error
    cites those rows.
    """
    size, fault, stated = grid.size(dates), grid.fault(dates), table.periods.frequency
    if size <= len(dates.values) and not fault:
        return
    values, counts = table.labels(column, marks=True)[1], np.bincount(codes)
    rare = counts <= np.median(counts[codes]) / 10
    order = np.argsort(np.argsort(dates.values))
    end_periods = [order == rank for rank in (0, len(order) - 1)] if len(order) > 3 else []
    for suspects in (
        rare & (counts == counts.min()),
        rare,
        *(end_periods if fault and not stated else ()),
    ):
        if not suspects.any():
            continue
        with suppress(UnreadableDates):
            rest = _parse(table, column, values[~suspects])
            reduced_grid = PeriodGrid.through(rest, stated)
            coarser = (reduced_grid.scale, reduced_grid.step > 1.5 * grid.step) != (
                grid.scale,
                False,
            )
            if (fault or coarser) and not reduced_grid.fault(rest):
                raise table.error(
                    column,
                    suspects[codes],
                    f"periods that stray from the others, and stretch their "
                    f"{reduced_grid.size(rest):,} steps to {size:,}",
                    "Correct or remove these rows."
                    + (
                        ""
                        if stated
                        else f" If they are right, state the {named('frequency')}, or set "
                        f"{setting('consecutive', True)}."
                    ),
                )
    if fault and not stated:
        if size > MAX_PERIODS:
            fault += f", and the limit is {MAX_PERIODS:,}"
        shown = np.unique(codes, return_index=True)[1][np.argsort(dates.values)]
        problem = f"the periods are not evenly spaced: {fault}"
        remedy = (
            f"If they are one step apart, set {setting('consecutive', True)}. If they are codes "
            f"for quarters or the like, or the gaps are real, state their {named('frequency')}. Or "
            "aggregate timestamps."
        )
        raise table.error(column, shown, problem, remedy)


def _grid_labels(grid: PeriodGrid, positions: Array, observed: pd.Index) -> pd.Index:
    """Return a label for each position, in the style of the `observed` labels, to fill the gaps."""
    if grid.scale == "number":
        points = grid.origin + grid.step * positions
        return pd.Index(points.astype("int64") if observed.dtype.kind in "iu" else points)
    stamps = grid.stamps(positions)
    if isinstance(observed, pd.DatetimeIndex):
        return stamps.tz_localize(observed.tz, ambiguous="NaT", nonexistent="shift_forward")
    if isinstance(observed, pd.PeriodIndex):
        return stamps.to_period(observed.freq)
    by_name = grid.scale == "month" and not grid.year_start
    frequency = {3: "Q", 12: "Y", 0: "D"}.get(grid.span, "M") if by_name else "D"
    return stamps.to_period(frequency).astype(str)


def _too_many(table: Table, column: str, values: pd.Index, size: float) -> DataError:
    return DataError(
        f"{table.name}, column {column!r}: a regular grid from {values[0]} to {values[-1]} needs "
        f"at least {size:,.0f} periods, and the limit is {MAX_PERIODS:,}. Correct stray values, "
        "or aggregate timestamps to a month, quarter or year."
    )
