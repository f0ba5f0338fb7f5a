"""Parse periods written as a year and a part of it: 2008Q1, 200803, 2010.4, 2020-W10, 2008/09."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.panel.weeks import NUMBERINGS, Weeks

MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}
_YEAR = r"(?:[afcs]y ?)?(?P<year>(?:1[6-9]|2[0-2])\d\d)"
_ANY_YEAR = r"(?:[fc]y ?|yr)?(?P<year>\d{4})"
_PART = r"(?P<part>\d\d?)"
# These forms name the part of the year with a letter.
_NAMED = {
    "quarter": (
        rf"{_ANY_YEAR}[ :/._-]*q(?:tr)? ?{_PART}",
        rf"q{_PART}[ :/._-]*{_ANY_YEAR}",
        rf"{_PART}q ?{_ANY_YEAR}",
    ),
    "half": (rf"{_ANY_YEAR}[ :/._-]*[hs]{_PART}", rf"[hs]{_PART}[ :/._-]*{_ANY_YEAR}"),
    "month": (rf"{_ANY_YEAR}[ :/._-]*m{_PART}",),
    "week": (
        rf"{_ANY_YEAR}[ :/._-]*w(?:k|eek)? ?{_PART}",
        rf"w(?:k|eek)? ?{_PART}[ :/._-]+{_ANY_YEAR}",
    ),
}
_ONE_DIGIT = rf"{_YEAR}(?P<part>\d)"
_UNNAMED = (
    rf"{_ANY_YEAR}[-/:_ ]{_PART}",
    rf"{_PART}[-/]{_ANY_YEAR}",
    _ONE_DIGIT,
    rf"{_YEAR}(?P<part>\d\d)",
)
_WITH_POINT = rf"{_YEAR}[.,]{_PART}"
_TWO_YEARS = rf"{_YEAR} ?[-/_\u2013]? ?(?P<part>\d\d|\d{{4}})".replace(r"\u2013", "\N{EN DASH}")


@dataclass(frozen=True)
class PeriodCode:
    """The way in which a time column writes its periods. Event dates are read in the same way."""

    pattern: str
    frequency: str  # This is a key of MONTHS_IN, or "week", or "two years".
    weeks: Weeks | None = None
    decimals: bool = False  # If true, the part .1 stands for .10.

    def fields(self, text: pd.Series) -> tuple[Array, Array, Array]:
        """Return which texts match, and their years and parts."""
        groups = text.astype(object).str.extract(f"^{self.pattern}$")
        part = groups["part"].fillna("0").astype(str)
        part = part.str.ljust(2, "0") if self.decimals else part
        year = groups["year"].fillna("1970").astype(int).to_numpy()
        return groups["year"].notna().to_numpy(), year, part.astype(int).to_numpy()

    def read(self, text: pd.Series) -> tuple[Array, pd.Index]:
        """Return which texts are valid periods, and when each begins.

        For a school year such as 2008/09, the start is the number of its first year.
        """
        valid, year, part = self.fields(text)
        if self.frequency == "two years":
            return valid & ((part == year + 1) | (part == (year + 1) % 100)), pd.Index(year * 1.0)
        if self.weeks:
            starts = self.weeks.start(year, part)
            return valid & self.weeks.has(year, part), pd.DatetimeIndex(starts.astype("M8[s]"))
        months = MONTHS_IN[self.frequency]
        first = ((year - 1970) * 12 + (part - 1) * months).astype("datetime64[M]")
        return valid & (part >= 1) & (part * months <= 12), pd.DatetimeIndex(first.astype("M8[s]"))


def recognise(
    text: pd.Series, frequency: object = None, *, capitals: bool = False
) -> PeriodCode | None:
    """Return the form that all these lower-case texts share, if there is one.

    `capitals` says that the original texts had a capital W, which distinguishes the ISO week
    2021W11 from Stata's week 2021w11.
    """
    code = most_common_code(text, frequency, capitals=capitals)
    return code if code and code.read(text)[0].all() else None


def most_common_code(
    text: pd.Series, frequency: object = None, *, capitals: bool = False
) -> PeriodCode | None:
    """Return the form that most of these texts have, if there is one."""
    if text.empty:
        return None
    two_years = PeriodCode(_TWO_YEARS, "two years")
    candidates = [
        PeriodCode(pattern, name) for name, patterns in _NAMED.items() for pattern in patterns
    ]
    candidates += [PeriodCode(pattern, "") for pattern in (*_UNNAMED, _WITH_POINT)]
    if len(text) > 1 and frequency in (None, "year") and two_years.read(text)[0].mean() > 0.5:
        return two_years
    sample = text.head(50).astype(object)
    for code in candidates:
        if sample.str.fullmatch(code.pattern).mean() > 0.5:
            return _with_frequency(code, text, frequency, capitals)
    return None


def _with_frequency(
    code: PeriodCode, text: pd.Series, frequency: object, capitals: bool
) -> PeriodCode | None:
    """Infer the frequency, and the numbering of any weeks, from the parts that occur."""
    # As a number, 2010.10 loses its last zero, but 2010.01 keeps its leading one.
    if code.pattern == _WITH_POINT:
        code = replace(code, decimals=bool(text.str.contains(r"[.,]0\d").any()))
    valid, year, part = code.fields(text)
    year, part = year[valid], part[valid]
    if not code.frequency:
        padded = code.decimals or bool(
            text[valid].str.contains(r"(?:^|\D|^\d{4})0\d(?:$|\D\d{4}$)").any()
        )
        has_point = code.pattern == _WITH_POINT
        if has_point and frequency is None and _are_fractions(year, part, code.decimals):
            return None
        if code.pattern == _ONE_DIGIT and not np.isin(part, (1, 2, 3, 4)).mean() > 0.8:
            return None  # These are probably plain period numbers, such as 20011 to 20019.
        code = replace(code, frequency=_frequency(year, part, padded, frequency))
    if code.frequency != "week":
        return code
    if text.str.contains("-w").all():
        numberings = [Weeks.ISO, Weeks.EPIDEMIC, Weeks.SEVENS]
    elif part.max() == 53:
        numberings = sorted(NUMBERINGS, key=lambda numbering: _span_in_weeks(numbering, year, part))
    else:
        as_stata_writes = not capitals and text.str.contains(r"\dw[1-9]").all()
        lacks_week_53 = _span_in_weeks(Weeks.STATA, year, part) < _span_in_weeks(
            Weeks.ISO, year, part
        )
        numberings = [Weeks.STATA if as_stata_writes or lacks_week_53 else Weeks.ISO]
    return replace(
        code,
        weeks=next(
            (numbering for numbering in numberings if numbering.has(year, part).all()), Weeks.ISO
        ),
    )


def _frequency(year: Array, part: Array, padded: bool, stated: object) -> str:
    """Infer whether the parts of the year are halves, quarters, months or weeks.

    201001 to 201004 may be months, so zero-padded parts count as quarters only if the user says so.
    """
    for name, months in MONTHS_IN.items():
        if stated == name and part.max() * months <= 12:
            return name
    if stated == "week" or len(np.unique(part[part > 12])) > 1 or part.max() in (52, 53):
        return "week"
    # A single stray value does not decide the frequency.
    largest = np.sort(part)[-2] if len(part) > 5 else part.max()
    if (
        padded
        or (largest > 4)
        or (part.max() > 4 and len(part) <= 12 and (np.diff(np.sort(year * 12 + part)) == 1).all())
    ):
        return "month"
    return "half" if part.max() <= 2 and len(set(year)) > 1 else "quarter"


def _are_fractions(year: Array, part: Array, decimals: bool) -> bool:
    """Return whether values such as 2008.25 are decimal years rather than a year and its part.

    If all values lie in one year, the two readings give the same order and spacing.
    """
    fraction_digits = {17, 33, 5, 50, 67, 83, 25, 75, 8, 42, 58, 92, 0}
    return (
        (len(set(year)) == 1 and (decimals or part.max() < 10))
        or 0 in part
        or set(part) <= fraction_digits
    )


def _span_in_weeks(numbering: Weeks, year: Array, week: Array) -> int:
    """Return the number of weeks from the first to the last, under this numbering."""
    return int(np.ptp(numbering.count(numbering.start(year, week))))
