"""Dates that Stata and R store as counts. They stay counts, so that codes such as 0 show."""

import re

import numpy as np
import pandas as pd

from tvhte.arrays import Array

# The date of count 0, NumPy's unit, how many of those a count is, and the months that it spans.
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
}
_LETTERS = {"%tw": ("w", 52), "%tm": ("m", 12), "%tq": ("q", 4), "%th": ("h", 2)}


def stata_format(display: str) -> str | None:
    """Reduce a display format such as %-tdDD/NN/YY to its kind."""
    match = re.match(r"%-?(?:t([cCdwmqhy])|(d))", display)
    return match and f"%t{(match[1] or match[2]).lower()}"


def to_stamps(counts: Array, form: str) -> Array:
    """Return when each count begins, and NaT for those that are in none of the years 1 to 9999."""
    epoch, unit, size, _ = FORMATS[form]
    usable = np.abs(counts) < (1e15 if unit == "ms" else 1e7)
    whole, start = np.floor(np.where(usable, counts, 0)).astype("int64"), np.datetime64(epoch, "Y")
    if form == "%tw":  # each year has 52
        start, whole = start + whole // 52, whole % 52
    stamps = (start.astype(f"M8[{unit}]") + whole * size).astype("M8[s]")
    usable &= (stamps >= np.datetime64("0001")) & (stamps < np.datetime64("10000"))
    return np.where(usable, stamps, np.datetime64("NaT", "s"))


def to_text(column: pd.Series, form: str, codes: list[float]) -> pd.Series:
    """Spell counts as their program shows them. `codes`, and what is no date, stay numbers."""
    row, counts = pd.factorize(column.to_numpy(dtype=float, na_value=np.nan))
    stamps = to_stamps(counts, form)

    def spell(count: float, stamp: np.datetime64) -> str:
        if count in codes or np.isnat(stamp) or form == "%ty":
            return f"{count:.15g}"
        if form in _LETTERS:
            letter, per_year = _LETTERS[form]
            return f"{1960 + count // per_year:.0f}{letter}{count // 1 % per_year + 1:.0f}"
        if months := FORMATS[form][3]:
            return str(pd.Period(str(stamp), "M" if months == 1 else "Q"))
        return str(stamp).removesuffix("T00:00:00").replace("T", " ")

    texts = np.array([*map(spell, counts, stamps), None], dtype=object)
    return pd.Series(texts[row], index=column.index)
