"""The ways in which the weeks of a year can be numbered."""

from enum import Enum

import numpy as np
import pandas as pd

from tvhte.arrays import Array


class Weeks(Enum):
    """A numbering of weeks.

    A value below 7 means that every week begins on one weekday, and that week 1 contains 4 January.
    The value is the number of days from that weekday to Thursday, since 1 January 1970 was a
    Thursday. The values 52 and 53 mean that week 1 begins on 1 January, and give the weeks in a
    year.
    """

    ISO = 3  # These weeks begin on Monday.
    EPIDEMIC = 4  # These begin on Sunday, as the CDC's do.
    STATA = 52  # The last week includes the one or two days that are left over.
    SEVENS = 53  # The days that are left over form a short week 53.
    FROM_TUESDAY = 2
    FROM_WEDNESDAY = 1
    FROM_THURSDAY = 0
    FROM_FRIDAY = 6
    FROM_SATURDAY = 5

    @classmethod
    def beginning_on(cls, stamps: pd.DatetimeIndex) -> "Weeks | None":
        """Return the weeks that begin on these dates, if all fall on one weekday."""
        weekdays = stamps.day_of_week.unique()
        return cls((3 - int(weekdays[0])) % 7) if len(weekdays) == 1 else None

    @property
    def _within_years(self) -> bool:
        return self.value > 7

    def start(self, year: Array, week: Array) -> Array:
        """Return the first day of each week."""
        first = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
        if not self._within_years:
            first = first + 3 - (first + 3 + self.value) % 7
        return (first + 7 * (week - 1)).astype("datetime64[D]")

    def has(self, year: Array, week: Array) -> Array:
        """Return whether each year has a week with this number."""
        if self._within_years:
            return (week >= 1) & (week <= self.value)
        return (week >= 1) & (self.start(year, week) < self.start(year + 1, np.ones_like(week)))

    def count(self, stamps: Array) -> Array:
        """Return the running number of the week that holds each date."""
        days = stamps.astype("datetime64[D]")
        if not self._within_years:
            return (days.astype(int) + self.value) // 7
        years = days.astype("datetime64[Y]")
        week = np.minimum((days - years).astype(int) // 7, self.value - 1)
        return years.astype(int) * self.value + week

    def date(self, count: Array) -> Array:
        """Return the first day of each week, given its running number from `count`."""
        if self._within_years:
            return self.start(1970 + count // self.value, count % self.value + 1)
        return (7 * count - self.value).astype("datetime64[D]")


# Periods written as a year and a week may follow these numberings. The commonest is first.
NUMBERINGS = {
    Weeks.ISO: "ISO weeks, from Monday",
    Weeks.EPIDEMIC: "the CDC's weeks, from Sunday",
    Weeks.STATA: "Stata's 52 weeks, from 1 January",
    Weeks.SEVENS: "weeks from 1 January",
}
