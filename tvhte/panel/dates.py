"""Parse years, survey waves, quarters, months and dates in the forms that they usually have."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from tvhte.arrays import Array
from tvhte.files import date_formats, numbers
from tvhte.files.strings import as_text
from tvhte.files.wide import FOOTNOTE, MONTH
from tvhte.panel.codes import MONTHS_IN, PeriodCode, most_common_code, recognise
from tvhte.panel.weeks import Weeks
from tvhte.spelling import setting

_WHOLE = re.compile(r"-?[0-9]+(\.0)?")
_PREFIX = r"^(?:wave|round|period|year|week|month|quarter|fy|yr|[wrt])[ _]?"
DAY_ZERO = {"Excel": "1899-12-30", "Stata or SAS": "1960-01-01", "R": "1970-01-01"}
_WEEKS_OF = {"%tw": Weeks.STATA, "SPSS week": Weeks.SEVENS}
# A year of two digits needs its dash, since Jan 18 may be a day.
_NAMED_MONTH = (
    rf"(?P<month>{MONTH})\.?(?:[ ,/_-]*(?P<year>\d{{4}})|[-'](?P<short>\d\d))",
    rf"(?P<year>\d{{4}})[ /_-]*(?P<month>{MONTH})\.?(?P<short>)",
)
_DAY_TO_DAY = r"^(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)$"  # pandas writes a week like this.
NUMERIC_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](?:\d{4}|\d{2})(?:\s|$)"


class UnreadableDates(Exception):
    """The values flagged as `invalid` are not dates.

    The caller knows the file and the rows, so it turns this into the error that the user sees.
    """

    def __init__(self, invalid: Array, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.invalid, self.problem, self.remedy = invalid, problem, remedy


@dataclass(frozen=True)
class Dates:
    """Points in time, as plain numbers or as timestamps.

    If `months`, `weeks` or `seconds` is set, each timestamp is the start of a period of that
    length.
    """

    values: pd.Index
    months: int = 0
    weeks: Weeks | None = None
    day_first: bool | None = None
    # The next three say how the dates were written, so that event dates can be read likewise.
    code: PeriodCode | None = None
    epoch: str | None = None  # This is day 0, if the dates were plain counts of days.
    form: str | None = None  # This is the date format of Stata, R, SAS or SPSS.
    # The last two are known only for pandas Periods.
    seconds: int = 0  # This is the length of periods that are neither months nor single weeks.
    # This counts the months from January 2016 to the start of fiscal 2016, so it is at most 0.
    year_start: int = 0

    @property
    def numeric(self) -> bool:
        return not isinstance(self.values, pd.DatetimeIndex)

    @classmethod
    def coded(cls, code: PeriodCode, starts: pd.Index) -> "Dates":
        """Return periods that were written as a year and a part of it."""
        return cls(starts, MONTHS_IN.get(code.frequency, 0), code.weeks, code=code)

    @classmethod
    def counted(cls, counts: pd.Index, form: str) -> "Dates":
        """Return dates that Stata, R, SAS or SPSS stored as counts, in the date format `form`."""
        stamps = date_formats.to_stamps(counts.to_numpy(dtype=float), form)
        if (invalid := np.isnat(stamps)).any():
            raise UnreadableDates(
                invalid, f"counts that are not dates in the format {form}", "Correct them."
            )
        starts = pd.DatetimeIndex(stamps)
        weeks = Weeks.beginning_on(starts) if form == "yearweek" else _WEEKS_OF.get(form)
        return cls(starts, date_formats.FORMATS[form][3], weeks, form=form)

    @classmethod
    def of_periods(cls, periods: pd.PeriodIndex) -> "Dates":
        """Convert pandas Periods, keeping their length and the weekday or month of their start."""
        first, last = (periods.asfreq("s", how).asi8 for how in ("start", "end"))
        starts, offset = pd.DatetimeIndex(first.astype("M8[s]")), periods.freq
        # Periods such as 2Q may overlap, and then each lasts until the next begins.
        multiple = int(np.gcd.reduce([offset.n, *np.diff(periods.asi8)]))
        if isinstance(offset, pd.offsets.YearEnd):
            return cls(starts, 12 * multiple, year_start=offset.month - 12)
        if isinstance(offset, pd.offsets.QuarterEnd):
            return cls(starts, 3 * multiple, year_start=offset.startingMonth - 12)
        if isinstance(offset, pd.offsets.MonthEnd):
            return cls(starts, multiple)
        if isinstance(offset, pd.offsets.Week) and multiple == 1:
            return cls(starts, weeks=Weeks.beginning_on(starts))
        return cls(starts, seconds=int((last - first).min() + 1) * multiple // offset.n)

    def ends(self) -> "Dates | None":
        """Return the first moment after each period, or None if these are only points in time."""
        if self.numeric or not (self.months or self.weeks or self.seconds):
            return None
        length = pd.DateOffset(
            months=self.months, weeks=int(bool(self.weeks)), seconds=self.seconds
        )
        return Dates(self.values + length)


def first_day(period: pd.Period) -> str:
    """Return the start of a Period, as text that means the same under any calendar."""
    return str(period.asfreq("s", "start")).removesuffix(" 00:00:00")


def lower_text(values: pd.Index) -> pd.Series:
    """Return the values as lower-case text for matching, without .0 after whole numbers."""
    return _bare(values).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)


def _bare(values: pd.Index) -> pd.Series:
    """Return labels in lower case, and without a mark such as (p) for a preliminary figure."""
    text = numbers.trim(as_text(values)).str.lower()
    return text.str.replace(rf"(.+?){FOOTNOTE}$", r"\1", regex=True)


def day_order(values: pd.Index) -> bool | None:
    """Return whether dates such as 31/01/2008 put the day first, or None if they do not tell."""
    if values.inferred_type != "string":
        return None
    fields = _bare(values).str.extract(NUMERIC_DATE).astype(float)
    first, second = (fields > 12).any()
    return bool(first) if first != second else None


def as_numbers(values: pd.Index) -> Array:
    """Return the values as numbers, reading forms such as `Wave 7`, with NaN for any others."""
    if is_numeric_dtype(values):
        return values.to_numpy(dtype=float)
    if all(isinstance(value, str) and _WHOLE.fullmatch(value) for value in values):
        return np.array(values, dtype=float)  # For a few dates, the general way is far slower.
    amounts = np.full(len(values), np.nan)
    if not isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        digits = numbers.strip_symbols(_bare(values).str.replace(_PREFIX, "", regex=True))
        grouped_years = len(digits) and digits.str.fullmatch(r"(1\.9|2\.0)\d\d").all()
        decimal = "," if grouped_years else numbers.infer_decimal_mark(digits) or "."
        is_number = numbers.is_number(digits, decimal)
        amounts[is_number] = numbers.convert(digits[is_number], decimal)
    return amounts


def parse_dates(
    values: pd.Index,
    day_first: bool | None = None,
    frequency: object = None,
    *,
    plain: bool = False,
) -> Dates:
    """Parse distinct, non-missing values. With `plain`, no number is read as a code like YYYYMM."""
    if isinstance(values, pd.PeriodIndex):
        return Dates.of_periods(values)
    if isinstance(values, pd.DatetimeIndex):
        return Dates(values.tz_localize(None))
    amounts = as_numbers(values)
    is_number = ~np.isnan(amounts)
    if is_number.all() and (plain or not 1600 <= amounts.min() <= amounts.max() < 1e8):
        return Dates(pd.Index(amounts))
    text = lower_text(values)
    if is_number.all() and (amounts % 1 == 0).all():
        if amounts.max() < 16_000:
            return Dates(pd.Index(amounts))
        text = lower_text(pd.Index(amounts.astype("int64")))
    if code := recognise(text, frequency, capitals=as_text(values).str.contains("W").any()):
        return Dates.coded(code, code.read(text)[1])
    if not is_number.all():
        return _parse_text(text, is_number, day_first)
    if text.str.fullmatch(r"(1[6-9]|2[0-2])\d{6}").all():
        stamps = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
        if stamps.notna().all():
            return Dates(pd.DatetimeIndex(stamps))
    return Dates(pd.Index(amounts))


def from_day_counts(dates: Dates) -> Dates:
    """Recognise months, quarters or years that Excel, Stata or R has written as counts of days."""
    days = np.unique(dates.values) if dates.numeric else np.zeros(0)
    gaps = np.diff(days)
    if len(set(gaps)) > 1 and gaps.min() >= 28 and np.abs(days).max() < 1e5:
        for epoch in DAY_ZERO.values():
            stamps = pd.to_datetime(dates.values, unit="D", origin=epoch)
            if stamps.is_month_end.all() or stamps.day.nunique() == 1:
                return Dates(stamps, epoch=epoch)
    return dates


def _named_months(text: pd.Series) -> pd.DatetimeIndex:
    """Read labels such as Jan 2018, Jan-18 and 2018 January. Any other is NaT."""
    one, other = (text.astype(object).str.extract(f"^{form}$") for form in _NAMED_MONTH)
    parts = one.where(one["month"].notna(), other).fillna("").astype(str)
    month = parts["month"].str[:3]
    long = pd.to_datetime(month + parts["year"], format="%b%Y", errors="coerce")
    short = pd.to_datetime(month + parts["short"], format="%b%y", errors="coerce")
    return pd.DatetimeIndex(long.astype("M8[us]").fillna(short.astype("M8[us]")))


def _parse_weeks(text: pd.Series) -> Dates | None:
    """Read weeks that are written by their first and last day."""
    days = text.str.extract(_DAY_TO_DAY)
    first, last = (pd.to_datetime(days[k], format="%Y-%m-%d", errors="coerce") for k in (0, 1))
    if not ((last - first).dt.days == 6).all():
        return None
    starts = pd.DatetimeIndex(first)
    return Dates(starts, weeks=Weeks.beginning_on(starts))


def _parse_text(text: pd.Series, is_number: Array, day_first: bool | None) -> Dates:
    months = _named_months(text)
    if months.notna().all():
        return Dates(months, 1)
    if weeks := _parse_weeks(text):
        return weeks
    remedy = "Write periods in one way, such as 2008, 2008Q1, 2008-03 or 2008-03-31."
    if (code := most_common_code(text)) or is_number.any():
        conforming = code.read(text)[0] if code else is_number == (is_number.mean() >= 0.5)
        raise UnreadableDates(~conforming, "values that are not periods like the others", remedy)

    fields = text.str.extract(NUMERIC_DATE).astype(float)
    by_numbers = fields[0].notna()
    day_first = day_order(pd.Index(text)) if day_first is None else day_first
    if day_first is None and (unclear := by_numbers & (fields[0] != fields[1])).any():
        raise UnreadableDates(
            unclear.to_numpy(),
            "day and month cannot be told apart",
            f"Set {setting('day_first', True)} or {setting('day_first', False)} for this file, or "
            "write dates as 2008-03-31.",
        )
    # Time zone offsets are dropped, not converted, because a period is named by its local date.
    local = text.str.upper().str.replace(
        r"(:\d\d(?:\.\d+)?) ?(Z|[+-]\d\d:?\d\d)$", r"\1", regex=True
    )
    # Of a period written as "first day/last day", only the first day is kept.
    local = local.str.replace(r"^([\d-]{10})/[\d-]{10}$", r"\1", regex=True)
    stamps = pd.to_datetime(local, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    if (rest := stamps.isna() & text.str.contains(r"\d{4}|\d[./-]\w+[./-]\d")).any():
        with warnings.catch_warnings(action="ignore"):
            for rows, first in ((rest & by_numbers, bool(day_first)), (rest & ~by_numbers, False)):
                options = {"format": "mixed", "dayfirst": first, "errors": "coerce", "utc": True}
                parsed = pd.to_datetime(local[rows], **options).dt.tz_localize(None)
                stamps = stamps.astype("datetime64[us]").mask(rows, parsed)
    # pandas swaps day and month where the stated order is impossible. That is refused here.
    wrong = stamps.isna() | (by_numbers & (fields[1 if day_first else 0] > 12))
    if wrong.any():
        # Among labels such as Jan-18, only those that differ are at fault.
        wrong &= months.isna() | (months.notna().mean() < 0.5)
        wrong = wrong if wrong.any() else pd.Series(months.isna())
        raise UnreadableDates(wrong.to_numpy(), "values that are not periods or dates", remedy)
    return Dates(pd.DatetimeIndex(stamps), day_first=day_first)
