"""Years, waves, quarters, months and dates, in their usual spellings."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from tvhte.arrays import Array
from tvhte.files import numbers
from tvhte.files.strings import as_text

_YEAR = r"(?P<year>\d{4})"
# Spellings of a period within a year, and its length in months.
_SPANS = (
    (rf"{_YEAR}[ :/-]?q(?P<part>[1-4])", 3),
    (rf"q(?P<part>[1-4])[ /-]?{_YEAR}", 3),
    (rf"{_YEAR}[ -]?[hs](?P<part>[12])", 6),
    (rf"{_YEAR}(?:[-/]|[ -]?m)(?P<part>0?[1-9]|1[0-2])", 1),
    (rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}", 1),
    (r"(?P<year>(?:1[6-9]|2[0-2])\d\d)(?P<part>0[1-9]|1[0-2])", 1),
)
_MONTH_NAMES = ("%b %Y", "%B %Y", "%b-%Y", "%Y-%b", "%Y %b", "%Y %B", "%b%Y", "%b-%y")
_NUMERIC_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](?:\d{4}|\d{2})(?:\s|$)"


class UnreadableDates(Exception):
    """Some values are no dates. The caller knows the file and rows, and words the error."""

    def __init__(self, which: Array, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.which, self.problem, self.remedy = which, problem, remedy


@dataclass(frozen=True)
class Dates:
    """Points in time: plain numbers, or timestamps that may begin spans of `months`."""

    values: pd.Index
    months: int = 0
    day_first: bool | None = None
    epoch: str | None = None  # the day 0, if these were written as counts of days

    @property
    def numeric(self) -> bool:
        return not isinstance(self.values, pd.DatetimeIndex)


def parse_dates(values: pd.Index, day_first: bool | None = None, *, plain: bool = False) -> Dates:
    """Read distinct, non-missing values. With `plain`, no number is taken for YYYYMM."""
    if isinstance(values, pd.PeriodIndex):
        months = {"Y": 12, "Q": 3, "M": 1}.get(values.freqstr[0], 0)
        return Dates(values.to_timestamp(), months)
    if isinstance(values, pd.DatetimeIndex):
        return Dates(values.tz_localize(None))
    if not is_numeric_dtype(values):
        text = numbers.trim(as_text(values)).str.lower()
        digits = text.str.replace(r"^(?:wave|round|period|year|fy|[wrt])[ _]?", "", regex=True)
        digits = numbers.bare(digits)
        grouped_years = len(digits) and digits.str.fullmatch(r"(1\.9|2\.0)\d\d").all()
        decimal = "," if grouped_years else numbers.evident_mark(digits) or "."
        if not (is_number := numbers.fits(digits, decimal)).all():
            return _parse_text(text, is_number, day_first)
        values = pd.Index(numbers.convert(digits, decimal))
    values = values.astype(float)
    return Dates(values) if plain else _parse_packed(values)


def from_day_counts(dates: Dates) -> Dates:
    """Recognise months, quarters or years that Excel, Stata or R has written as counts of days."""
    days = np.unique(dates.values) if dates.numeric else np.zeros(0)
    gaps = np.diff(days)
    if len(set(gaps)) > 1 and gaps.min() >= 28 and np.abs(days).max() < 1e5:
        for epoch in ("1899-12-30", "1960-01-01", "1970-01-01"):
            stamps = pd.to_datetime(dates.values, unit="D", origin=epoch)
            if stamps.is_month_end.all() or stamps.day.nunique() == 1:
                return Dates(stamps, epoch=epoch)
    return dates


def _parse_packed(values: pd.Index) -> Dates:
    """Recognise YYYYQ, YYYYMM and YYYYMMDD."""
    if len(values) and values.min() >= 16_000 and values.max() < 1e8 and (values % 1 == 0).all():
        text = as_text(values.astype("int64"))
        if text.str.fullmatch(r"(19|20)\d\d[1-4]").all():
            text = text.str[:4] + "q" + text.str[4:]
        if spans := _parse_spans(text):
            return spans
        if text.str.fullmatch(r"(1[6-9]|2[0-2])\d{6}").all():
            stamps = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
            if stamps.notna().all():
                return Dates(pd.DatetimeIndex(stamps))
    return Dates(values)


def _parse_spans(text: pd.Series) -> Dates | None:
    for pattern, months in _SPANS:
        if text.str.fullmatch(pattern).all():
            parts = text.str.extract(f"^{pattern}$").astype(int)
            first = (parts["year"] - 1970) * 12 + (parts["part"] - 1) * months
            return Dates(pd.DatetimeIndex(first.to_numpy().astype("datetime64[M]")), months)
    for spelling in _MONTH_NAMES:
        if pd.notna(pd.to_datetime(text.iloc[0], format=spelling, errors="coerce")):
            stamps = pd.to_datetime(text, format=spelling, errors="coerce")
            if stamps.notna().all():
                return Dates(pd.DatetimeIndex(stamps), 1)
    return None


def _parse_text(text: pd.Series, is_number: Array, day_first: bool | None) -> Dates:
    if spans := _parse_spans(text):
        return spans
    remedy = "Write periods in one way, such as 2008, 2008Q1, 2008-03 or 2008-03-31."
    if is_number.any():
        odd = ~is_number if is_number.mean() >= 0.5 else is_number
        raise UnreadableDates(odd, "values that are not periods like the others", remedy)

    fields = text.str.extract(_NUMERIC_DATE).astype(float)
    by_numbers = fields[0].notna()
    if by_numbers.any() and day_first is None:
        day_first = _day_comes_first(fields, by_numbers.to_numpy())
    # Offsets are dropped, not converted: a period is named by its local date.
    local = text.str.upper().str.replace(
        r"(:\d\d(?:\.\d+)?) ?(Z|[+-]\d\d:?\d\d)$", r"\1", regex=True
    )
    stamps = pd.to_datetime(local, format="ISO8601", errors="coerce")
    if (rest := stamps.isna() & text.str.contains(r"\d{4}|\d[./-]\w+[./-]\d")).any():
        with warnings.catch_warnings(action="ignore"):
            for rows, first in ((rest & by_numbers, bool(day_first)), (rest & ~by_numbers, False)):
                parsed = pd.to_datetime(
                    local[rows], format="mixed", dayfirst=first, errors="coerce"
                )
                stamps = stamps.astype("datetime64[us]").mask(rows, parsed)
    # pandas swaps day and month where the stated order is impossible; we do not.
    wrong = stamps.isna() | (by_numbers & (fields[1 if day_first else 0] > 12))
    if wrong.any():
        raise UnreadableDates(wrong.to_numpy(), "values that are not periods or dates", remedy)
    return Dates(pd.DatetimeIndex(stamps), day_first=day_first)


def _day_comes_first(fields: pd.DataFrame, by_numbers: Array) -> bool | None:
    first, second = fields[0][by_numbers], fields[1][by_numbers]
    if (first > 12).any() != (second > 12).any():
        return bool((first > 12).any())
    if (first == second).all():
        return None
    raise UnreadableDates(
        by_numbers & np.asarray(fields[0] != fields[1]),
        "day and month cannot be told apart",
        "Set `day_first` to true or false, or write dates as 2008-03-31.",
    )
