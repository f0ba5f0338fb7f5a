"""The regular grid of periods behind a time column."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, SpecificationError
from tvhte.files.table import Table
from tvhte.panel.dates import Dates, UnreadableDates, from_day_counts, parse_dates

MAX_PERIODS = 2_000
Scale = Literal["number", "month", "second"]


@dataclass(frozen=True)
class Calendar:
    """Period k lies at `origin + k * step` on a scale of numbers, months or seconds."""

    labels: pd.Index  # one for each period, in the user's spelling
    scale: Scale
    origin: float
    step: float
    months: int = 0  # length of a period that is a span, such as a quarter
    day: int = 1  # for dated waves on the month scale: the day on which they fall
    day_first: bool | None = None
    epoch: str | None = None

    def place(self, values: pd.Index) -> Array:
        """Return grid positions, with a fraction for what falls between two waves."""
        dates = self._parse(values)
        if (self.scale == "number") != dates.numeric:
            dates = self._through_years(dates)
        points = _on_scale(dates, self.scale)
        if self.scale == "month":
            stamps = pd.DatetimeIndex(dates.values)
            if self.months:  # a date within a span belongs to it
                points = points - (points - self.origin) % self.months
            else:
                points = points + 0.5 * (stamps.day > self.day)
        return np.round((points - self.origin) / self.step, 6)

    def place_one(self, value: object, what: str) -> float:
        try:
            return float(self.place(pd.Index([value]))[0])
        except UnreadableDates as fault:
            raise SpecificationError(f"{what} {value!r}: {fault.problem}. {fault.remedy}") from None

    def last_within(self, value: object, what: str) -> int:
        """Return the last period up to the end of `value`, which may be a whole year."""
        position = self.place_one(value, what)
        if self.scale == "number":
            return int(np.floor(position))
        dates = self._parse(pd.Index([value]))
        dates = self._through_years(dates) if dates.numeric else dates
        if dates.months:
            after = dates.values[0] + pd.DateOffset(months=dates.months)
            return int(np.ceil(self.place_one(after, what))) - 1
        return int(np.floor(position))

    def _parse(self, values: pd.Index) -> Dates:
        dates = parse_dates(
            values, self.day_first, plain=bool(self.scale == "number" or self.epoch)
        )
        if self.epoch and dates.numeric and not (np.abs(dates.values - 2000) <= 200).all():
            return Dates(pd.to_datetime(dates.values, unit="D", origin=self.epoch))
        return dates

    def _through_years(self, dates: Dates) -> Dates:
        """Relate years to dates, the one case in which a number and a date compare."""
        years = dates.values.to_numpy() if dates.numeric else np.array([self.origin])
        if not ((years >= 1000) & (years <= 9999) & (years % 1 == 0)).all():
            raise UnreadableDates(
                np.ones(len(dates.values), dtype=bool),
                "values that are not on the calendar of the time column",
                f"Write them like its periods, such as {self.labels[0]}.",
            )
        if dates.numeric:
            return Dates(pd.DatetimeIndex((years - 1970).astype(int).astype("datetime64[Y]")), 12)
        stamps = pd.DatetimeIndex(dates.values)
        within = min(self.step, 1.0)  # quarters may be written 2008.25
        return Dates(pd.Index(stamps.year + (stamps.month - 1) / 12 // within * within))


def read_dates(table: Table, column: str) -> tuple[Array, pd.Index, Dates]:
    """Return each row's code, the distinct values of a time column, and their meaning."""
    codes, values = table.labels(column, marks=True)
    if (blank := codes < 0).any():
        raise table.error(column, blank, "rows with no period", "Fill them in, or remove them.")
    if len(values) > 100 * MAX_PERIODS:
        raise _too_many(table, column, values, len(values))
    try:
        dates = parse_dates(values, table.day_first)
    except UnreadableDates as fault:
        raise table.error(column, fault.which[codes], fault.problem, fault.remedy) from None
    if dates.numeric and (infinite := np.isinf(dates.values)).any():
        raise table.error(column, infinite[codes], "infinite periods", "Correct these rows.")
    return codes, values, from_day_counts(dates)


def read_calendar(table: Table, column: str) -> tuple[Array, Calendar]:
    """Return each row's period and the grid. A period that nobody has is a gap in it."""
    codes, values, dates = read_dates(table, column)
    scale = _scale_of(dates)
    points = _on_scale(dates, scale)
    origin, step = points.min(), _common_step(np.unique(points))
    size = (points.max() - origin) / step + 1
    if size > MAX_PERIODS:
        raise _too_many(table, column, values, size)
    positions = np.rint((points - origin) / step).astype(np.int16)

    grid = origin + step * np.arange(positions.max() + 1)
    labels = list(_spell(grid, scale, dates.months, values))
    for position, value in zip(positions, values, strict=True):
        labels[position] = value
    dated = scale == "month" and not dates.months
    day = int(np.max(pd.DatetimeIndex(dates.values).day)) if dated else 1
    day_first = table.day_first if dates.day_first is None else dates.day_first
    calendar = Calendar(
        pd.Index(labels, name=column),
        scale,
        origin,
        step,
        dates.months,
        day,
        day_first,
        dates.epoch,
    )
    return positions[codes], calendar


def _scale_of(dates: Dates) -> Scale:
    if dates.numeric:
        return "number"
    days = np.diff(np.unique(_on_scale(dates, "second"))) / 86_400
    four_weekly = len(days) > 2 and days.min() == 28 and (days % 28 == 0).all()
    one_a_month = len(np.unique(_on_scale(dates, "month"))) == len(days) + 1
    return "month" if one_a_month and (days >= 25).all() and not four_weekly else "second"


def _on_scale(dates: Dates, scale: Scale) -> Array:
    if scale == "number":
        return dates.values.to_numpy(dtype=float)
    unit = "datetime64[M]" if scale == "month" else "datetime64[s]"
    return dates.values.to_numpy().astype(unit).astype("int64").astype(float)


def _common_step(points: Array) -> float:
    """Return the largest step of which all distances between sorted points are multiples."""
    gaps = np.diff(points)
    if not len(gaps):
        return 1.0
    if (gaps % 1 == 0).all() and gaps.max() < 2**62:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    for divisor in range(1, 13):  # decimals are rounded: a month may be 0.083 or 0.084
        steps = gaps / (gaps.min() / divisor)
        if np.abs(steps - np.rint(steps)).max() < 0.02 * divisor**-1:
            return float(gaps.sum() / np.rint(steps).sum())
    return float(gaps.min()) / MAX_PERIODS


def _spell(grid: Array, scale: Scale, months: int, like: pd.Index) -> pd.Index:
    """Make labels for the periods that the data lack."""
    if scale == "number":
        return pd.Index(grid.astype("int64") if like.dtype.kind in "iu" else grid)
    unit = "datetime64[M]" if scale == "month" else "datetime64[s]"
    stamps = pd.DatetimeIndex(grid.astype("int64").astype(unit))
    if isinstance(like, pd.DatetimeIndex):
        return stamps.tz_localize(like.tz)
    return stamps.to_period({0: "D", 3: "Q", 12: "Y"}.get(months, "M")).astype(str)


def _too_many(table: Table, column: str, values: pd.Index, size: float) -> DataError:
    return DataError(
        f"{table.name}, column {column!r}: a regular grid from {values[0]} to {values[-1]} needs "
        f"at least {size:,.0f} periods, and the limit is {MAX_PERIODS:,}. Correct stray values, "
        "or aggregate timestamps to a month, quarter or year."
    )
