"""The regular grid of periods on which a set of dates lies."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.panel.codes import MONTHS_IN
from tvhte.panel.dates import Dates, UnreadableDates
from tvhte.panel.weeks import Weeks
from tvhte.spelling import setting

MAX_PERIODS = 2_000
DAY = 86_400
ROUNDING = 0.1  # A rounded decimal may miss its period by this fraction of a step.
WORKING_WEEK = "1111100"
Scale = Literal["number", "month", "week", "weekday", "second"]


@dataclass(frozen=True)
class PeriodGrid:
    """Evenly spaced periods. Period k lies at `origin + k * step`, in the units of `scale`."""

    scale: Scale
    origin: float = 0.0
    step: float = 1.0
    # This is a period's length on the scale, or 0 if the periods are dated survey waves.
    span: int = 0
    day: int = 1  # For survey waves on the month scale, this is the day of the month.
    weeks: Weeks = Weeks.ISO
    weekdays: str = WORKING_WEEK  # This flags the weekdays that count, starting from Monday.
    # This counts the months from January 2016 to the start of the data's year 2016.
    year_start: int = 0

    @classmethod
    def through(cls, dates: Dates, frequency: str | int | None) -> Self:
        """Return the coarsest grid that holds all the dates, or that of the stated frequency."""
        grid = cls._stated(dates, frequency) if frequency else cls._inferred(dates)
        points = np.unique(grid.points(dates))
        grid = replace(
            grid, origin=points[0], step=grid.step if frequency else _common_step(points)
        )
        positions = grid.positions(dates)
        if frequency and (between := np.abs(positions - np.rint(positions)) > 0.05).any():
            problem = f"periods that do not fit {setting('frequency', frequency)}"
            raise UnreadableDates(between, problem, "Correct them, or the frequency.")
        return grid

    @classmethod
    def _inferred(cls, dates: Dates) -> Self:
        """Infer the scale from the dates themselves."""
        if dates.numeric:
            return cls("number")
        if dates.weeks:
            return cls("week", span=1, weeks=dates.weeks)
        stamps = pd.DatetimeIndex(dates.values).unique().sort_values()
        days = np.diff(cls("second").points(Dates(stamps))) / DAY
        four_weekly = len(days) > 2 and days.min() == 28 and (days % 28 == 0).all()
        one_a_month = len(np.unique(cls("month").points(Dates(stamps)))) == len(stamps)
        if dates.months:
            first = cls("month").points(dates).min()
            return cls("month", first, span=dates.months, year_start=dates.year_start)
        spans = cls("second", cls("second").points(dates).min(), span=dates.seconds)
        if dates.seconds > DAY:
            return spans
        if one_a_month and (days >= 25).all() and not four_weekly:
            return cls("month", day=int(np.max(stamps.day)))
        if len(days) and days.min() == 1 and (days % 1 == 0).all():
            seen = "".join("1" if weekday in stamps.day_of_week else "0" for weekday in range(7))
            if seen.endswith("00"):
                return cls("weekday")
            if seen.count("0") in (1, 2) and days.sum() >= 21:
                return cls("weekday", weekdays=seen)
        return spans

    @classmethod
    def _stated(cls, dates: Dates, frequency: str | int) -> Self:
        """Return the grid for the frequency that the user has stated."""
        if dates.numeric:
            fractions = (dates.values % 1 != 0).any()  # An example is 2008.25.
            months = MONTHS_IN.get(str(frequency), 12) if fractions else 12
            return cls("number", step=frequency if isinstance(frequency, int) else months / 12)
        if isinstance(frequency, int):
            everywhere = np.ones(len(dates.values), dtype=bool)
            remedy = f"Name the frequency, such as {setting('frequency', 'month')}."
            raise UnreadableDates(
                everywhere, "dates, for which the frequency cannot be a number", remedy
            )
        if frequency in MONTHS_IN:
            months = MONTHS_IN[frequency]
            start = dates.year_start if dates.months else _year_start(dates.values, months)
            origin = cls("month").points(dates).min() if dates.months == months else start
            return cls("month", origin, months, months, year_start=start)
        if frequency == "week":
            weeks = dates.weeks or Weeks.beginning_on(dates.values) or Weeks.ISO
            return cls("week", span=1, weeks=weeks)
        return cls("weekday", weekdays=WORKING_WEEK if frequency == "weekday" else "1" * 7)

    def points(self, dates: Dates) -> Array:
        """Return the dates in the units of the scale. A date within a period gets its start."""
        if self.scale == "number":
            return dates.values.to_numpy(dtype=float)
        stamps = dates.values.to_numpy().astype("M8[s]")
        if self.scale == "week":
            return self.weeks.count(stamps).astype(float)
        if self.scale == "weekday":
            days, mask = stamps.astype("M8[D]"), self.weekdays
            days_off = ~np.is_busday(days, weekmask=mask)
            following = np.busday_offset(days, 0, "forward", weekmask=mask)
            return np.busday_count(self._first_day, following, weekmask=mask) - 0.5 * days_off
        counts = stamps.astype("M8[M]" if self.scale == "month" else "M8[s]").astype("int64")
        return (counts - (counts - self.origin) % self.span if self.span else counts).astype(float)

    def positions(self, dates: Dates) -> Array:
        """Return the dates' period numbers. A date between two survey waves gets a fraction."""
        points = self.points(dates)
        if self.scale == "month" and not self.span:
            points = points + 0.5 * (pd.DatetimeIndex(dates.values).day > self.day)
        positions = np.round((points - self.origin) / self.step, 6)
        if self.scale == "number" and self.step % 1:  # 2008.08 and 2008.083 are both February.
            near = np.isclose(positions, np.rint(positions), rtol=0, atol=ROUNDING)
            positions = np.where(near, np.rint(positions), positions)
        return positions

    def stamps(self, positions: Array) -> pd.DatetimeIndex:
        """Return the start of each period. The scale must be one of dates."""
        points = (self.origin + self.step * positions).astype("int64")
        if self.scale == "week":
            starts = self.weeks.date(points)
        elif self.scale == "weekday":
            starts = np.busday_offset(self._first_day, points, weekmask=self.weekdays)
        else:
            starts = points.astype("M8[M]" if self.scale == "month" else "M8[s]")
        return pd.DatetimeIndex(starts.astype("M8[s]"))

    def size(self, dates: Dates) -> int:
        """Return the number of periods up to the last of these dates, including gaps."""
        return int(min(np.rint(self.positions(dates).max()), 1e15)) + 1

    @property
    def per_year(self) -> float | None:
        """The number of periods in a year, or None if the periods are numbers other than years."""
        if self.scale == "number":
            return 1 / self.step if 1500 <= self.origin <= 2500 else None
        units_per_year = {
            "month": 12,
            "week": 52,
            "weekday": 52 * self.weekdays.count("1"),
            "second": 365 * DAY,
        }
        return units_per_year[self.scale] / self.step

    def fault(self, dates: Dates) -> str | None:
        """Return the reason to think that this grid misreads the dates, if there is one."""
        size, filled = self.size(dates), np.unique(np.rint(self.positions(dates))).astype(int)
        if size > 2 * len(filled) - 1:
            return f"{size - len(filled):,} of the {size:,} periods on their grid have no row"
        cycles = {"month": [12 / self.step], "week": [52 / self.step]}.get(self.scale, [])
        if self.scale == "number" and (self.origin > 10_000 or self.step < 1):
            cycles = [length / self.step for length in (1, 10, 100) if length / self.step > 2]
            cycles += [7] if size > 21 else []
        for cycle in (round(length) for length in cycles if abs(length - round(length)) < 1e-3):
            occurrences = np.bincount(np.arange(size) % cycle)
            if (
                (occurrences > 1) & (np.bincount(filled % cycle, minlength=len(occurrences)) == 0)
            ).any():
                return f"the same slots are empty in every {cycle} periods"
        return None

    @property
    def _first_day(self) -> np.datetime64:
        return np.busday_offset(np.datetime64("0001-01-01"), 0, "forward", weekmask=self.weekdays)


def _year_start(stamps: pd.DatetimeIndex, months: int) -> int:
    """Return the offset in months of fiscal periods, if all dates begin one or all end one.

    The offset is 0 for calendar periods. A date on the first day of a calendar period's last month
    does not indicate a fiscal period, because statistical offices date the first quarter as 1
    March.
    """
    within = np.unique((stamps.month - 1) % months)
    if len(within) > 1 or within[0] == months - 1:
        return 0
    if (stamps.day == 1).all():
        return int(within[0])
    return int(within[0]) + 1 - months if (stamps.day == stamps.days_in_month).all() else 0


def _common_step(points: Array) -> float:
    """Return the largest step of which all distances between sorted points are multiples."""
    gaps = np.diff(points)
    if not len(gaps):
        return 1.0
    if (gaps % 1 == 0).all() and gaps.max() < 2**62:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    months = 12 * points
    if np.abs(months - np.rint(months)).max() < ROUNDING / 2 and np.rint(12 * gaps).min() > 0:
        return float(np.gcd.reduce(np.diff(np.rint(months)).astype(np.int64))) / 12
    for divisor in range(1, 13):  # The tolerance allows for rounded decimals.
        steps = gaps / (gaps.min() / divisor)
        if np.abs(steps - np.rint(steps)).max() < 0.02 * divisor**-1:
            return float(gaps.sum() / np.rint(steps).sum())
    return float(gaps.min()) / MAX_PERIODS
