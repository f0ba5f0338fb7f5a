"""Interpret the dates that Stata, R, SAS and SPSS store as counts of periods since an epoch.

The readers leave these columns as counts, so that a code such as 0 for never treated can still be
told from a date.
"""

import re

import numpy as np
import pandas as pd

from tvhte.arrays import Array

# Each format has the date of count 0, NumPy's unit of time, the number of those units in one count,
# and the length of a period in months (0 if it is shorter than a month).
FORMATS = {
    "%tc": ("1960", "ms", 1, 0),
    "%td": ("1960", "D", 1, 0),
    "%tw": ("1960", "D", 7, 0),
    "%tm": ("1960", "M", 1, 1),
    "%tq": ("1960", "M", 3, 3),
    "%th": ("1960", "M", 6, 6),
    "%ty": ("0000", "M", 12, 12),
    "Date": ("1970", "D", 1, 0),
    "yearmonth": ("1970", "D", 1, 1),
    "yearquarter": ("1970", "D", 1, 3),
    "yearweek": ("1970", "D", 1, 0),
    "SAS datetime": ("1960", "s", 1, 0),
    "SAS date": ("1960", "D", 1, 0),
    "SAS month": ("1960", "D", 1, 1),
    "SAS quarter": ("1960", "D", 1, 3),
    "SAS year": ("1960", "D", 1, 12),
    "SPSS date": ("1582-10-14", "s", 1, 0),
    "SPSS week": ("1582-10-14", "s", 1, 0),
    "SPSS month": ("1582-10-14", "s", 1, 1),
    "SPSS quarter": ("1582-10-14", "s", 1, 3),
}
_LETTERS = {"%tw": ("w", 52), "%tm": ("m", 12), "%tq": ("q", 4), "%th": ("h", 2)}


def stata_format(display: str) -> str | None:
    """Reduce a Stata display format such as %-tdDD/NN/YY to its key in FORMATS, here %td."""
    match = re.match(r"%-?(?:t([cCdwmqhy])|(d))", display)
    return match and f"%t{(match[1] or match[2]).lower()}"


def span_or_day(counts: pd.Series, span: str | None, day: str) -> str:
    """Decide whether counts stand for longer periods (the format `span`) or for days (`day`).

    A display format such as 2008Q1 may merely hide the day of an exact date. So the counts stand
    for the longer periods only if every date is the first day of one.
    """
    if span is None:
        return day
    stamps = pd.DatetimeIndex(to_stamps(counts[counts != 0].dropna().unique(), day))
    if months := FORMATS[span][3]:
        begins = (stamps.day == 1) & ((stamps.month - 1) % months == 0)
    else:  # SPSS counts weeks from 1 January.
        begins = stamps.day_of_year % 7 == 1
    return span if begins.all() else day


def to_stamps(counts: Array, date_format: str) -> Array:
    """Return the time at which each count begins, or NaT if that is outside the years 1 to 9999."""
    epoch, unit, size, _ = FORMATS[date_format]
    in_range = np.abs(counts) < {"ms": 1e15, "s": 1e12}.get(unit, 1e7)
    whole, start = np.floor(np.where(in_range, counts, 0)).astype("int64"), np.datetime64(epoch)
    if date_format == "%tw":  # Every Stata year has 52 weeks.
        start, whole = start + whole // 52, whole % 52
    stamps = (start.astype(f"M8[{unit}]") + whole * size).astype("M8[s]")
    in_range &= (stamps >= np.datetime64("0001")) & (stamps < np.datetime64("10000"))
    return np.where(in_range, stamps, np.datetime64("NaT", "s"))


def to_text(column: pd.Series, date_format: str, codes: list[float]) -> pd.Series:
    """Write counts as their program displays them. `codes` and invalid dates stay numbers."""
    row, counts = pd.factorize(column.to_numpy(dtype=float, na_value=np.nan))
    stamps = to_stamps(counts, date_format)

    def spell(count: float, stamp: np.datetime64) -> str:
        if count in codes or np.isnat(stamp) or date_format == "%ty":
            return f"{count:.15g}"
        if date_format in _LETTERS:
            letter, per_year = _LETTERS[date_format]
            return f"{1960 + count // per_year:.0f}{letter}{count // 1 % per_year + 1:.0f}"
        if months := FORMATS[date_format][3]:
            return str(pd.Period(str(stamp), {1: "M", 3: "Q", 12: "Y"}[months]))
        return str(stamp).removesuffix("T00:00:00").replace("T", " ")

    texts = np.array([*map(spell, counts, stamps), None], dtype=object)
    return pd.Series(texts[row], index=column.index)
