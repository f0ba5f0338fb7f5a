"""Reshape a wide table, which has a column for each period, to a long one."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tvhte.errors import DataError, listing, suggest
from tvhte.files.table import Table, normalise_header

MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
# Agencies put these after a period whose figures are preliminary, revised or estimated.
FOOTNOTE = r" ?(?:[(\[][pre][)\]]|\*+)"
_PERIOD = "(?:{})".format(
    "|".join([
        rf"(?<![a-z])(?:{MONTH})\.?(?:[ ,/_-]*\d{{4}}|[-']\d\d)",  # Jan 2018, Jan-18
        rf"\d{{4}}[ /_-]*(?:{MONTH})",  # 2018 Jan
        rf"\d\d?[ -]?(?:{MONTH})[ -]?(?:\d\d){{1,2}}",  # 31-Jan-18
        r"\d\d?[./-]\d\d?[./-](?:\d\d){1,2}",  # 1/31/18
        r"\d\d?/\d{4}",  # 1/2018
        r"(?<![a-z])[qh]\d[ /-]\d{4}",  # Q1 2018
        r"\d{4}-?[whs]\d\d?",  # 2018-W05
        r"\d+(?:[-/ ]?[qm]\d\d?|[-/]\d\d(?:[-/]\d\d)?)?",  # 2018, 2018Q1, 2018-01-31
    ])
)  # fmt: skip
# The World Bank's DataBank adds a code, as in `2010 [YR2010]`, and may name the series beside it.
_DATABANK = re.compile(
    r"(?:(?P<before>.+) - )?(?P<period>\d{4}(?:[QM]\d\d?)?) *\[(?:YR)?\d{4}\w*\]"
    r"(?: - (?P<after>.+))?",
    re.I,
)
_SEPARATOR = r"[ _.:-]?"


def stems(table: Table) -> Counter[str]:
    """Count the columns such as `rate_2008` that share each stem."""
    pattern = re.compile(f"(.*?){_SEPARATOR}{_PERIOD}(?:{FOOTNOTE})?", re.I)
    matches = (pattern.fullmatch(_header(header)) for header in table.frame.columns)
    return Counter(match[1] for match in matches if match)


def has_period_columns(table: Table, outcome: str) -> bool:
    return bool(_columns_by_period(table, outcome) or _columns_by_period(table, ""))


def to_long(table: Table, time: str, columns: Sequence[str]) -> Table:
    """Stack the columns `<name>_<period>`, for each name in `columns` that is not itself a column.

    Headers that are only a period hold the first name, which is the outcome. The other columns are
    repeated for each period, except for unused ones that also vary by period.
    """
    period_columns = {
        name: _columns_by_period(table, name) for name in columns if table.find(name) is None
    }
    if columns[0] in period_columns and not period_columns[columns[0]]:
        period_columns[columns[0]] = _columns_by_period(table, "")
    period_columns = {name: by_period for name, by_period in period_columns.items() if by_period}
    if not period_columns:
        wide = [stem for stem, count in stems(table).items() if count > 2]
        if wide and table.find(columns[0]) is None:
            raise DataError(
                f"{table.name}: there is no column {time!r}, and no columns such as "
                f"'{columns[0]}_2008' for a wide layout. {suggest(columns[0], wide)}"
            )
        table.column(time)  # This raises an error that suggests the nearest name.

    stacked = {header for by_period in period_columns.values() for header in by_period.values()}
    repeated = {stem for stem, count in stems(table).items() if count > 2}
    unused = {header for stem in repeated for header in _columns_by_period(table, stem).values()}
    unused -= {table.find(name) for name in columns}
    constant = table.frame.drop(columns=list(stacked | unused))
    periods = dict.fromkeys(period for by_period in period_columns.values() for period in by_period)
    numbered = all(map(str.isdigit, periods))
    pieces = [
        constant.assign(
            **{str(time): int(period) if numbered else period},
            **{
                str(name): table.frame[by_period[period]]
                for name, by_period in period_columns.items()
                if period in by_period
            },
        )
        for period in periods
    ]
    note = f"The layout is wide: {len(stacked)} columns were stacked into {len(periods)} periods."
    notes = [note]
    if near := _nearly_periods(constant, period_columns, columns[0]):
        notes.append(
            f"The headers {listing(map(repr, near))} begin like those of the periods, but hold "
            "more, so those columns are not used. If they are periods, shorten their headers."
        )
    return table.with_frame(pd.concat(pieces), *notes)


def _nearly_periods(rest: pd.DataFrame, stacked: dict[str, dict[str, Any]], name: str) -> list[Any]:
    """Return the other headers that begin as a period's does, and name no period that we have."""
    stem = "" if name not in stacked else re.escape(normalise_header(name))
    pattern = re.compile(rf"(?:{stem}{_SEPARATOR})?({_PERIOD})\b")
    known = {period.casefold() for by_period in stacked.values() for period in by_period}
    starts = {header: pattern.match(normalise_header(_header(header))) for header in rest.columns}
    return [header for header, match in starts.items() if match and match[1] not in known]


def _columns_by_period(table: Table, stem: str) -> dict[str, Any]:
    """Return the headers `<stem>_<period>` by period, provided that there are at least two."""
    pattern = re.compile(
        f"{re.escape(normalise_header(stem))}{_SEPARATOR}({_PERIOD}(?:{FOOTNOTE})?)"
    )
    by_period: dict[str, Any] = {}
    for header in table.frame.columns:
        if match := pattern.fullmatch(normalise_header(_header(header))):
            # A month's name and a footnote stay as written, as does the w of Stata's weeks.
            period = " ".join(_header(header).split())[-len(match[1]) :]
            period = period if re.search(f"[a-zA-Z]{{3}}|w|{FOOTNOTE}", period) else period.upper()
            if period in by_period:
                raise DataError(
                    f"{table.name}: columns {by_period[period]!r} and {header!r} are duplicates "
                    "for one period. Remove one."
                )
            by_period[period] = header
    return by_period if len(by_period) > 1 else {}


def _header(header: object) -> str:
    """Return a header as text, with DataBank's form reduced to `<series> <period>`."""
    text = str(header).strip().removesuffix(" 00:00:00")
    if match := _DATABANK.fullmatch(text):
        return f"{match['before'] or match['after'] or ''} {match['period']}".lstrip()
    return text
