"""The periods behind a time column, and where other dates fall among them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, SpecificationError
from tvhte.files.table import Table
from tvhte.panel.dates import (
    Dates,
    UnreadableDates,
    as_numbers,
    from_day_counts,
    lower_text,
    parse_dates,
)
from tvhte.panel.grid import MAX_PERIODS, Grid
from tvhte.panel.weeks import Weeks

OTHER_READINGS = (
    "If they are one step apart, set consecutive=True. If they are codes for quarters or the like, "
    "or the gaps are real, state their `frequency`."
)


@dataclass(frozen=True)
class Calendar:
    labels: pd.Index  # one for each period, in the user's spelling
    grid: Grid
    written: Dates  # the time column's values
    waves: Array | None = None  # where the periods lie on the grid, if they count as consecutive

    def place(self, values: pd.Index, form: str | None = None) -> Array:
        """Return positions, with a fraction for what falls between two waves."""
        positions = np.empty(len(values))
        for which, dates in self._read(values, form):
            positions[which] = self._locate(dates)
        return positions

    def place_one(self, value: object, what: str) -> float:
        try:
            return float(self.place(pd.Index([value], tupleize_cols=False))[0])
        except UnreadableDates as fault:
            raise SpecificationError(f"{what} {value!r}: {fault.problem}. {fault.remedy}") from None

    def last_within(self, value: object, what: str) -> int:
        """Return the last period up to the end of `value`, which may be a whole year."""
        position = self.place_one(value, what)
        ((_, dates),) = self._read(pd.Index([value]), None)
        one_week = dates.weeks and self.grid.scale == "week"  # which may not have seven days
        if self.grid.scale != "number" and not one_week and (end := dates.ends()):
            position = max(position, np.ceil(self._locate(end)[0]) - 1)
        return int(np.floor(np.clip(position, -1, MAX_PERIODS)))

    def has_days(self, values: pd.Index, form: str | None = None) -> bool:
        """Tell whether some values are days or months, and not written as the periods are."""
        kinds = (dates for _, dates in self._read(values, form))
        return any(not (x.numeric or x.weeks or x.months > 1) for x in kinds)

    def _locate(self, dates: Dates) -> Array:
        if self.grid.scale == "number" and not dates.numeric:
            stamps, within = pd.DatetimeIndex(dates.values), min(self.grid.step, 1.0)
            dates = Dates(pd.Index(stamps.year + (stamps.month - 1) / 12 // within * within))
        positions = self.grid.positions(dates)
        if self.waves is None:
            return positions
        inside = positions.clip(self.waves[0], self.waves[-1])
        pace = max(self.waves[-1], 1) / max(len(self.waves) - 1, 1)
        return (
            np.interp(inside, self.waves, np.arange(len(self.waves))) + (positions - inside) / pace
        )

    def _read(self, values: pd.Index, form: str | None) -> list[tuple[Array, Dates]]:
        """Sort values by how they are written, and read each kind."""
        found, rest = [], np.arange(len(values))
        if (code := self.written.code) and form is None:
            valid, starts = code.read(lower_text(values))
            found, rest = [(rest[valid], Dates.coded(code, starts[valid]))], rest[~valid]
        amounts = as_numbers(values[rest])
        kinds = [rest[np.isnan(amounts)], rest[~np.isnan(amounts)]]
        try:
            for numeric, which in enumerate(kinds):
                if len(which) and code and code.frequency == "two years":
                    raise self._foreign(np.ones(len(which), dtype=bool))
                if len(which) and numeric:
                    dates = self._from_numbers(pd.Index(amounts[~np.isnan(amounts)]), form)
                    found.append((which, self._in_own_years(dates)))
                elif len(which):
                    found.append((which, self._from_text(values[which])))
        except UnreadableDates as fault:
            fault.which = np.isin(np.arange(len(values)), which[fault.which])
            raise
        return [each for each in found if len(each[0])]

    def _from_text(self, values: pd.Index) -> Dates:
        dates = parse_dates(values, self.written.day_first)
        if dates.numeric or not self.grid.per_year:
            raise self._foreign(np.ones(len(values), dtype=bool))
        if isinstance(values, pd.PeriodIndex):
            return dates
        return (
            self._in_own_weeks(dates, lower_text(values))
            if dates.weeks
            else self._in_own_years(dates)
        )

    def _in_own_years(self, dates: Dates) -> Dates:
        """Beside fiscal periods, 2016 and 2016Q1 name a fiscal year and its first quarter."""
        shortest = 3 if self.written.year_start else self.grid.span
        if not self.grid.year_start or dates.form or dates.months < shortest:
            return dates
        return replace(dates, values=dates.values + pd.DateOffset(months=self.grid.year_start))

    def _in_own_weeks(self, dates: Dates, text: pd.Series) -> Dates:
        """With no dash, 2021w11 may be ISO's week or Stata's. The time column's weeks decide."""
        own = self.grid.weeks if self.grid.scale == "week" else None
        if not dates.code or own not in (Weeks.ISO, Weeks.STATA) or text.str.contains("-w").any():
            return dates
        code = replace(dates.code, weeks=own)
        valid, starts = code.read(text)
        return Dates.coded(code, starts) if valid.all() else dates

    def _from_numbers(self, amounts: pd.Index, form: str | None) -> Dates:
        own = self.written
        if form and self.grid.per_year and not (own.numeric and self._within(Dates(amounts))):
            return Dates.counted(amounts, form)
        if own.numeric:
            return Dates(amounts)
        is_year = (amounts >= 1000) & (amounts <= 9999) & (amounts % 1 == 0)
        starts = np.where(is_year, amounts - 1970, 0).astype(int).astype("M8[Y]").astype("M8[s]")
        years = Dates(pd.DatetimeIndex(starts), 12)
        near = (np.abs(amounts - 2000) <= 200).all()
        if own.epoch and not near:
            shift = (pd.Timestamp(own.epoch) - pd.Timestamp("1970")).days
            return Dates.counted(amounts + shift, "Date")
        # A column with no format of its own holds such counts too, or years. SPSS counts billions.
        if own.form and not (own.form.startswith("SPSS") and amounts.max() < 1e9):
            counts = Dates.counted(amounts, own.form)
            if not near or self._within(counts) > self._within(years):
                return counts
        if is_year.all():
            return years
        if not (packed := parse_dates(amounts)).numeric:
            return packed
        odd = np.array([parse_dates(pd.Index([each])).numeric for each in amounts[:500]])
        odd = np.pad(odd, (0, len(amounts) - len(odd))) & ~is_year
        raise self._foreign(odd if odd.any() else is_year)

    def _within(self, dates: Dates) -> int:
        positions = self._locate(dates)
        return int(((positions > -1) & (positions < len(self.labels))).sum())

    def _foreign(self, which: Array) -> UnreadableDates:
        return UnreadableDates(
            which,
            "values that are not periods on the calendar of the time column",
            f"Write them like its periods, such as {self.labels[0]}.",
        )


def read_dates(table: Table, column: str) -> tuple[Array, pd.Index, Dates]:
    """Return each row's code, the distinct values of a time column, and their meaning."""
    codes, values = table.labels(column, marks=True)
    if (blank := codes < 0).any():
        raise table.error(column, blank, "rows with no period", "Fill them in, or remove them.")
    if len(values) > 100 * MAX_PERIODS and not table.periods.frequency:
        raise _too_many(table, column, values, len(values))
    try:
        dates = _parse(table, column, values)
    except UnreadableDates as fault:
        raise table.error(column, fault.which[codes], fault.problem, fault.remedy) from None
    if dates.numeric and (infinite := np.isinf(dates.values)).any():
        raise table.error(column, infinite[codes], "infinite periods", "Correct these rows.")
    return codes, dates.values if dates.form else values, dates


def read_calendar(table: Table, column: str) -> tuple[Array, Calendar]:
    """Return each row's period and the calendar. A period that nobody has is a gap in it."""
    codes, values, dates = read_dates(table, column)
    try:
        grid = Grid.through(dates, table.periods.frequency)
    except UnreadableDates as fault:
        raise table.error(column, fault.which[codes], fault.problem, fault.remedy) from None
    places, waves = grid.positions(dates), None
    if table.periods.consecutive:
        waves, places = np.unique(places, return_inverse=True)
    else:
        _check_grid(table, column, codes, grid, dates)
    if (size := np.rint(places.max()) + 1) > MAX_PERIODS:
        raise _too_many(table, column, values, size)
    positions = np.rint(places).astype(np.int16)

    labels = list(_spell(grid, np.arange(size) if waves is None else waves, values))
    for k in np.argsort(dates.values)[::-1]:  # the earliest date of a period names it
        labels[positions[k]] = values[k]
    dates = replace(
        dates, day_first=table.day_first if dates.day_first is None else dates.day_first
    )
    return positions[codes], Calendar(pd.Index(labels, name=column), grid, dates, waves)


def _parse(table: Table, column: str, values: pd.Index) -> Dates:
    if form := table.form_of(column):
        return Dates.counted(values, form)
    return from_day_counts(parse_dates(values, table.day_first, table.periods.frequency))


def _check_grid(table: Table, column: str, codes: Array, grid: Grid, dates: Dates) -> None:
    """Refuse a grid of invented gaps, which would change the estimates and could take hours."""
    size, fault, stated = grid.size(dates), grid.fault(dates), table.periods.frequency
    if size <= len(dates.values) and not fault:
        return
    values, counts = table.labels(column, marks=True)[1], np.bincount(codes)
    rare = counts <= np.median(counts[codes]) / 10
    order = np.argsort(np.argsort(dates.values))
    whole_periods = [order == each for each in (0, len(order) - 1)] if len(order) > 3 else []
    for odd in (
        rare & (counts == counts.min()),
        rare,
        *(whole_periods if fault and not stated else ()),
    ):
        if not odd.any():
            continue
        with suppress(UnreadableDates):
            rest = _parse(table, column, values[~odd])
            other = Grid.through(rest, stated)
            coarser = (other.scale, other.step > 1.5 * grid.step) != (grid.scale, False)
            if (fault or coarser) and not other.fault(rest):
                raise table.error(
                    column,
                    odd[codes],
                    f"periods that stray from the others, and stretch their {other.size(rest):,} "
                    f"steps to {size:,}",
                    "Correct or remove these rows."
                    + (
                        ""
                        if stated
                        else " If they are right, state the `frequency`, or set consecutive=True."
                    ),
                )
    if fault and not stated:
        if size > MAX_PERIODS:
            fault += f", and the limit is {MAX_PERIODS:,}"
        shown = np.unique(codes, return_index=True)[1][np.argsort(dates.values)]
        problem = f"the periods are not evenly spaced: {fault}"
        raise table.error(column, shown, problem, f"{OTHER_READINGS} Or aggregate timestamps.")


def _spell(grid: Grid, positions: Array, like: pd.Index) -> pd.Index:
    """Make labels for the periods that the data lack."""
    if grid.scale == "number":
        points = grid.origin + grid.step * positions
        return pd.Index(points.astype("int64") if like.dtype.kind in "iu" else points)
    stamps = grid.stamps(positions)
    if isinstance(like, pd.DatetimeIndex):
        return stamps.tz_localize(like.tz, ambiguous="NaT", nonexistent="shift_forward")
    if isinstance(like, pd.PeriodIndex):
        return stamps.to_period(like.freq)
    by_name = grid.scale == "month" and not grid.year_start
    kind = {3: "Q", 12: "Y", 0: "D"}.get(grid.span, "M") if by_name else "D"
    return stamps.to_period(kind).astype(str)


def _too_many(table: Table, column: str, values: pd.Index, size: float) -> DataError:
    return DataError(
        f"{table.name}, column {column!r}: a regular grid from {values[0]} to {values[-1]} needs "
        f"at least {size:,.0f} periods, and the limit is {MAX_PERIODS:,}. Correct stray values, "
        "or aggregate timestamps to a month, quarter or year."
    )
