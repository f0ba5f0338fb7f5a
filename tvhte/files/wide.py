"""Reshape a wide table, which has a column for each period, to a long one."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tvhte.errors import DataError, suggest
from tvhte.files.table import Table, normalise_header

_PERIOD = r"(?:\d{4}-?[whs]\d\d?|\d+(?:[-/ ]?[qm]\d\d?|[-/]\d\d(?:-\d\d)?)?)"
# The World Bank's DataBank adds a code, as in `2010 [YR2010]`, and may name the series beside it.
_DATABANK = re.compile(
    r"(?:(?P<before>.+) - )?(?P<period>\d{4}(?:[QM]\d\d?)?) *\[(?:YR)?\d{4}\w*\]"
    r"(?: - (?P<after>.+))?",
    re.I,
)
_SEPARATOR = r"[ _.:-]?"


def stems(table: Table) -> Counter[str]:
    """Count the columns such as `rate_2008` that share each stem."""
    pattern = re.compile(f"(.*?){_SEPARATOR}{_PERIOD}", re.I)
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
    pieces = [
        constant.assign(
            **{str(time): int(period) if period.isdigit() else period},
            **{
                str(name): table.frame[by_period[period]]
                for name, by_period in period_columns.items()
                if period in by_period
            },
        )
        for period in periods
    ]
    note = f"The layout is wide: {len(stacked)} columns were stacked into {len(periods)} periods."
    return table.with_frame(pd.concat(pieces), note)


def _columns_by_period(table: Table, stem: str) -> dict[str, Any]:
    """Return the headers `<stem>_<period>` by period, provided that there are at least two."""
    pattern = re.compile(f"{re.escape(normalise_header(stem))}{_SEPARATOR}({_PERIOD})")
    by_period: dict[str, Any] = {}
    for header in table.frame.columns:
        if match := pattern.fullmatch(normalise_header(_header(header))):
            # A lower-case w is kept, because it marks Stata's weeks.
            period = match[1] if "w" in _header(header)[-3:] else match[1].upper()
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
