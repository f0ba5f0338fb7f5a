"""Read event dates, given as one date for all units or as a column.

Such a column may mix dates with codes for the never-treated units.
"""

import re
from ast import literal_eval
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, SpecificationError, as_known, listing, suggest
from tvhte.panel import indicators
from tvhte.panel.assumptions import about_events
from tvhte.panel.dates import DAY_ZERO, UnreadableDates, as_numbers, lower_text
from tvhte.panel.onsets import Event, Onsets
from tvhte.panel.panel import Panel, matches
from tvhte.spelling import named, setting

# An event is implausible if it lies more than this many years before or after the data. If the
# periods are not years or parts of years, the limit is in periods.
FAR_BEFORE, FAR_AFTER, FAR_PERIODS = 500, 50, 50
# These are day 0 in Excel, in Stata and SAS, and in R.
EPOCHS = pd.DatetimeIndex(["1899-12-30", "1899-12-31", "1960-01-01", "1970-01-01"])


def read_onsets(panel: Panel, event: Event | Any, never_treated: Any = None) -> Onsets:
    """Return each unit's first treated period, from whichever kind of event the user gave."""
    event = event if isinstance(event, Event) else Event(event)
    if event.kind == "event_time":
        return indicators.from_event_times(panel, event.value, never_treated)
    if event.kind == "event" and panel.table.find(event.value) is not None:
        return _EventColumn(panel, event.value, never_treated).onsets()
    if event.kind == "treatment":
        onsets, remedy = indicators.from_treatment(panel, event.value), "Drop it."
    else:
        onsets, remedy = _one_date(panel, event.value), "Name the column, or drop it."
    if never_treated is not None:
        raise SpecificationError(
            f"{named('never_treated')} needs a column of event dates or times. {remedy}"
        )
    return onsets


def _one_date(panel: Panel, event: Any) -> Onsets:
    with suppress(UnreadableDates, TypeError, ValueError):
        if not pd.isna(event) and not isinstance(event, bool):
            period = np.ceil(panel.calendar.place(pd.Index([event]))[0])
            notes, warnings = about_events(panel.calendar, pd.Index([event]))
            return Onsets(np.full(len(panel.units), period), notes=notes, warnings=warnings)
    raise DataError(
        f"{panel.table.name}: event {event!r} is neither a column nor a period like "
        f"{as_known(panel.calendar.labels[0])}. {suggest(event, panel.table.frame.columns)}"
    )


class _EventColumn:
    """A column of event dates.

    Codes for never treated are matched against the stored values, before any value is read as a
    date.
    """

    def __init__(self, panel: Panel, column: str, never_treated: Any) -> None:
        self.panel, self.table, self.column, self.code = panel, panel.table, column, never_treated
        self.table.refuse_errors(column)
        self.rows, self.values = self.table.distinct(column)
        self.form, self.amounts = self.table.date_format_of(column), as_numbers(self.values)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.epochs = np.zeros(len(self.values), dtype=bool)
        if isinstance(self.values, pd.DatetimeIndex):
            self.epochs = self.values.tz_localize(None).isin(EPOCHS)
        self.calendar = calendar = panel.calendar
        if (day_first := self.table.day_orders.get(column)) is not None:
            self.calendar = replace(
                calendar, written=replace(calendar.written, day_first=day_first)
            )
        self.dates = self._from_day_counts()

    def onsets(self) -> Onsets:
        never = self._never()
        periods = np.where(self.amounts == -np.inf, -np.inf, np.inf)
        is_date = ~never & ~np.isinf(self.amounts)
        try:
            periods[is_date] = self._place(is_date)
        except UnreadableDates as fault:
            unreadable = np.isin(np.arange(len(is_date)), np.flatnonzero(is_date)[fault.invalid])
            if not (self.amounts[unreadable] > 0).all() or not all(
                map(_is_customary_code, self._texts(unreadable))
            ):
                remedy = f"{fault.remedy} {self._remedy(unreadable)}"
                raise self._error(unreadable, fault.problem, remedy) from None
            self._note_never_treated(unreadable)
            periods[is_date & ~unreadable], is_date = (
                self._place(is_date & ~unreadable),
                is_date & ~unreadable,
            )
        self._check_implausible(
            periods, is_date, controls=bool(never.any() or (self.rows < 0).any())
        )
        by_row = np.append(periods, np.inf)[self.rows]  # A blank has the code -1.
        remedy = "Give all rows of a unit the date of its first treated period."
        if set(self.amounts) == {0, 1}:
            remedy += (
                f" For a column that turns from 0 to 1, use {setting('treatment', self.column)}."
            )
        first = self.panel.per_unit(self.column, by_row, np.ones(len(by_row), bool), np.inf, remedy)
        dates = self.dates[is_date].infer_objects()
        notes, warnings = about_events(self.calendar, dates, self.form)
        return Onsets(first, notes=self.notes + notes, warnings=self.warnings + warnings)

    def _place(self, selected: Array) -> Array:
        """Return the first treated period that each selected value stands for."""
        return np.ceil(self.calendar.place(self.dates[selected].infer_objects(), self.form))

    def _from_day_counts(self) -> pd.Index:
        """Return the values, with any of Excel's counts of days written as dates.

        A number such as 41640 is taken for one if it then falls within the panel, and no number in
        the column is a period as it stands. Stata's and R's counts are refused, because they look
        like mistyped years or coded quarters, such as 20140 and 20141.
        """
        written, counts = self.calendar.written, (self.amounts >= 1e4) & (self.amounts < 8e4)
        if self.form or written.form or written.epoch or not self.calendar.grid.per_year:
            return self.values
        finite = np.flatnonzero(np.isfinite(self.amounts))
        if not counts.any() or any(
            self._in_panel(pd.Index([self.amounts[k]])) for k in finite[:99]
        ):
            return self.values
        no_code = ~np.isin(self.amounts[counts] % 1000, (0, 999))
        for program, day in DAY_ZERO.items():
            dates = pd.to_datetime(self.amounts[counts], unit="D", origin=day)
            if not self._in_panel(dates[no_code]):
                continue
            if program != "Excel":
                problem = f"numbers that are no periods, and may be the day counts of {program}"
                raise self._error(counts, problem, "Write them as dates, such as 2008-03-31.")
            values = self.values.to_numpy(dtype=object, copy=True)
            values[counts] = dates.strftime("%Y-%m-%d")
            self.notes.append(
                f"In {self.column!r}, the numbers are taken for Excel's counts of days, so that "
                f"{self._texts(counts)[0]} is {values[counts][0]}."
            )
            return pd.Index(values)
        return self.values

    def _in_panel(self, dates: pd.Index) -> bool:
        with suppress(UnreadableDates):
            positions = self.calendar.place(dates, self.form)
            return bool(((positions >= 0) & (positions <= self.panel.shape[1] - 1)).any())
        return False

    def _never(self) -> Array:
        """Return which of the distinct values mean never treated."""
        never, zero = self.amounts == np.inf, self.amounts == 0
        if self.code is not None:
            coded = matches(self.values, self.code)
            if matches(pd.Index([0.0]), self.code)[0]:
                coded |= self.epochs
            elif self.form:
                coded |= matches(pd.Index(self.table.shown(self.column, self.values)), self.code)
            if not coded.any() and not matches(pd.Index([np.inf]), self.code)[0]:
                self._report_absent_code(zero)
            return never | coded
        if zero.any() and self._in_panel(self.values[zero][:1].infer_objects()):
            raise self._error(
                zero,
                "0 is a period, so it may be an event date or mean never treated",
                f"Set {setting('never_treated', 0)} if it means never treated, or "
                f"{setting('never_treated', np.inf)} if not.",
            )
        if zero.any() and self.form:
            (self.notes if self.form.startswith(("%", "SAS", "SPSS")) else self.warnings).append(
                f"In {self.column!r}, the count 0 is taken for never treated, not for a date. If "
                f"it is one, set {setting('never_treated', np.inf)}."
            )
        return never | zero

    def _report_absent_code(self, zero: Array) -> None:
        """Report a `never_treated` code that is in no row.

        That is an error if the column holds 0, because the user's code stops 0 from meaning never
        treated. Otherwise it is a warning.
        """
        if self.table.is_missing(self.code) and (self.rows < 0).any():
            return
        problem = f"{setting('never_treated', self.code)} is in no row"
        if zero.any():
            raise self._error(zero, f"{problem}, but 0 is", self._remedy(zero))
        present = listing(self._texts(np.ones(len(zero), dtype=bool)), 8)
        self.warnings.append(
            f"{problem} of {self.column!r}, which holds {present}. Check the code."
        )

    def _check_implausible(self, periods: Array, is_date: Array, controls: bool) -> None:
        """Check the event dates that lie implausibly far from the panel's periods.

        A customary code, such as 9999, gets a note. A value is refused if it looks like one unit's
        typing error, or if it would remove the whole control group. Any other gets a warning.
        """
        per_year, last = self.panel.calendar.grid.per_year, self.panel.shape[1] - 1
        far = max(FAR_PERIODS, 5 * last)
        before, after = (per_year * FAR_BEFORE, per_year * FAR_AFTER) if per_year else (far, far)
        early, late = is_date & (periods < -before), is_date & (periods > last + after)
        early |= is_date & (periods < 0) & (self.epochs | (bool(per_year) & (self.amounts < 0)))
        if self.code is not None:
            early &= self.amounts != 0  # The user has said that 0 is a date.
        negative = is_date & ~early & (periods < 0) & (self.amounts < 0)
        if set(self.amounts) <= {0, 1} and per_year and early.any():
            remedy = (
                f"For a column that is 1 while treated, use {setting('treatment', self.column)}."
            )
            raise self._error(early, "values that are not dates", remedy)
        for k in np.flatnonzero(early | late | (negative & (negative.sum() == 1) & (not controls)))[
            :50
        ]:
            this_value = np.arange(len(periods)) == k
            text, count = (
                self._texts(this_value)[0],
                len(np.unique(self.panel.unit_of_row[self.rows == k])),
            )
            if late[k] and _is_customary_code(text):
                self._note_never_treated(this_value)
            elif not negative[k] and (
                (count == 1 and not _is_customary_code(text)) or (early[k] and not controls)
            ):
                labels = self.panel.calendar.labels
                problem = (
                    f"a date far from the periods {as_known(labels[0])} to {as_known(labels[-1])}"
                )
                raise self._error(this_value, problem, f"Correct it. {self._remedy(this_value)}")
            else:
                consequence = (
                    "count as never treated" if late[k] else "are left out as treated long before"
                )
                self.warnings.append(
                    f"In {self.column!r}, {count:,} units have the event {text}, far from the "
                    f"data's periods. They {consequence}. {self._remedy(this_value)} "
                    "Otherwise correct it."
                )

    def _note_never_treated(self, selected: Array) -> None:
        self.notes.append(
            f"In {self.column!r}, {listing(self._texts(selected))} is taken for never treated."
        )

    def _texts(self, selected: Array) -> list[str]:
        return list(lower_text(self.values[selected]))

    def _remedy(self, selected: Array) -> str:
        text = "0" if self.epochs[selected][0] else self._texts(selected)[0]
        is_number = re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text)  # YAML would read 010 as 8.
        code = literal_eval(text) if is_number else str(self.values[selected][0])
        return f"If it marks untreated units, set {setting('never_treated', code)}."

    def _error(self, selected: Array, problem: str, remedy: str) -> DataError:
        """Return an error that cites one row for each selected value."""
        values, first = np.unique(self.rows, return_index=True)
        return self.table.error(
            self.column, first[np.append(selected, False)[values]], problem, remedy
        )


def _is_customary_code(text: str) -> bool:
    """Return whether a value is a customary code, such as 999, 2099, 3000 or 9999-12-31."""
    return bool(re.fullmatch(r"-?(\d*99[89]?|\d+00|9999.*|8888+|(2[01]99|2100|2999)\D.*)", text))
