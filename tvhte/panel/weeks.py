"""The ways in which a year's weeks are numbered."""

from enum import Enum

import numpy as np
import pandas as pd

from tvhte.arrays import Array


class Weeks(Enum):
    """Week 1 holds 4 January and begins on a fixed weekday, or else it begins on 1 January."""

    ISO = 3  # days from the weekday on which weeks begin to 1 January 1970, a Thursday
    EPIDEMIC = 4  # from Sunday, as the CDC counts
    STATA = 52  # the last week takes the year's odd days
    SEVENS = 53  # those days are a week of their own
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
        first = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
        if not self._within_years:
            first = first + 3 - (first + 3 + self.value) % 7
        return (first + 7 * (week - 1)).astype("datetime64[D]")

    def has(self, year: Array, week: Array) -> Array:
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
        if self._within_years:
            return self.start(1970 + count // self.value, count % self.value + 1)
        return (7 * count - self.value).astype("datetime64[D]")


# The numberings that a year and a week's number may follow, the commonest first.
NUMBERINGS = {
    Weeks.ISO: "ISO weeks, from Monday",
    Weeks.EPIDEMIC: "the CDC's weeks, from Sunday",
    Weeks.STATA: "Stata's 52 weeks, from 1 January",
    Weeks.SEVENS: "weeks from 1 January",
}
