"""A wide table, with a column for each period, as a long one."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from tvhte.errors import DataError, suggest
from tvhte.files.table import Table, fold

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
    found = (pattern.fullmatch(_header(each)) for each in table.frame.columns)
    return Counter(match[1] for match in found if match)


def has_period_columns(table: Table, outcome: str) -> bool:
    return bool(_family(table, outcome) or _family(table, ""))


def lengthen(table: Table, time: str, columns: Sequence[str]) -> Table:
    """Stack the columns `<name>_<period>` of each name that is no column itself.

    Headers that are bare periods hold the first name, the outcome. Other columns are repeated.
    """
    families = {name: _family(table, name) for name in columns if table.find(name) is None}
    if columns[0] in families and not families[columns[0]]:
        families[columns[0]] = _family(table, "")
    families = {name: family for name, family in families.items() if family}
    if not families:
        wide = [stem for stem, count in stems(table).items() if count > 2]
        if wide and table.find(columns[0]) is None:
            raise DataError(
                f"{table.name}: there is no column {time!r}, and no columns such as "
                f"'{columns[0]}_2008' for a wide layout. {suggest(columns[0], wide)}"
            )
        table.column(time)  # raises, with the nearest name

    stacked = {header for family in families.values() for header in family.values()}
    repeated = {stem for stem, count in stems(table).items() if count > 2}
    idle = {header for stem in repeated for header in _family(table, stem).values()}
    idle -= {table.find(name) for name in columns}
    fixed = table.frame.drop(columns=list(stacked | idle))
    periods = dict.fromkeys(period for family in families.values() for period in family)
    pieces = [
        fixed.assign(
            **{str(time): int(period) if period.isdigit() else period},
            **{
                str(name): table.frame[each[period]]
                for name, each in families.items()
                if period in each
            },
        )
        for period in periods
    ]
    note = f"The layout is wide: {len(stacked)} columns were stacked into {len(periods)} periods."
    return table.with_frame(pd.concat(pieces), note)


def _family(table: Table, stem: str) -> dict[str, Any]:
    pattern = re.compile(f"{re.escape(fold(stem))}{_SEPARATOR}({_PERIOD})")
    family: dict[str, Any] = {}
    for header in table.frame.columns:
        if match := pattern.fullmatch(fold(_header(header))):
            period = match[1] if "w" in _header(header)[-3:] else match[1].upper()  # Stata's weeks
            if period in family:
                raise DataError(
                    f"{table.name}: columns {family[period]!r} and {header!r} are duplicates for "
                    "one period. Remove one."
                )
            family[period] = header
    return family if len(family) > 1 else {}


def _header(header: object) -> str:
    text = str(header).strip().removesuffix(" 00:00:00")
    if match := _DATABANK.fullmatch(text):
        return f"{match['before'] or match['after'] or ''} {match['period']}".lstrip()
    return text
