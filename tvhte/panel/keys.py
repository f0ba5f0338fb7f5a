"""Combine several columns into one id or period, such as state and county, or year and quarter."""

import calendar
import re
from typing import Any

import numpy as np
import pandas as pd

from tvhte.errors import DataError
from tvhte.files.strings import as_text
from tvhte.files.table import Table
from tvhte.options import Names
from tvhte.panel.dates import as_numbers, lower_text

# These patterns find the letter for a part of the year in a column's name or the frequency.
_LETTERS = {
    "Q": "quarter|qtr|^q$|trim",
    "M": "month|^mon?$|^m$",
    "W": "week|^wk?$",
    "H": "half|^sem",
}
_MONTHS = {
    name.lower(): f"m{k}"
    for names in (calendar.month_name, calendar.month_abbr)
    for k, name in enumerate(names)
    if k
}


def with_ids(table: Table, columns: Names) -> tuple[Table, Any]:
    """Return the table with these columns combined into one id, and the name of that column."""
    if len(columns) == 1:
        return table, columns[0]
    codes, texts = _combinations(table, columns)
    for mark in ("-", "|", " / ", "\N{MIDDLE DOT}"):
        if (ids := texts[0].str.cat(texts[1:], sep=mark)).dropna().is_unique:
            return _added(table, columns, ids.array[codes])
    raise DataError(
        f"{table.name}: the ids in {list(columns)} run together. Make one column of them."
    )


def with_periods(table: Table, columns: Names) -> tuple[Table, Any]:
    """Return the table with these columns combined into one period, and the name of that column.

    The columns are a year and a part of it, in either order, or a year, a month and a day.
    """
    if len(columns) == 1:
        return table, columns[0]
    is_year = [(as_numbers(table.distinct(column)[1]) >= 1000).mean() > 0.5 for column in columns]
    if len(columns) > 3 or sum(is_year) != 1:
        raise DataError(
            f"{table.name}: several columns of time must be a year and a part of it, or a year, a "
            f"month and a day; {list(columns)} are not. Make one column of them."
        )
    ordered = sorted(
        columns,
        key=lambda column: (not is_year[columns.index(column)], "day" in str(column).lower()),
    )
    codes, (year, part, *day) = _combinations(table, tuple(ordered), marks=True)
    part = as_text(part.str.lower().astype(object).replace(_MONTHS))
    if day:
        joined = year.str.cat([part.str.lstrip("m").str.zfill(2), day[0].str.zfill(2)], sep="-")
    else:
        hints = (str(table.periods.frequency), *re.split(r"[\W_]", str(ordered[1]).lower()))
        letter = next(
            (
                symbol
                for hint in hints
                for symbol, name in _LETTERS.items()
                if re.search(name, hint)
            ),
            ":",
        )
        is_plain_number = part.str.fullmatch(r"\d+", na=False)
        joined = year.str.cat(
            (letter + part.str.lstrip("0")).where(is_plain_number, part.str.upper())
        )
    joined = joined.mask(year == "0", "0")  # In an event column, the year 0 means never treated.
    return _added(table, columns, joined.array[codes])


def _combinations(
    table: Table, columns: Names, *, marks: bool = False
) -> tuple[Any, list[pd.Series]]:
    """Return each row's code among the distinct combinations, and their parts as text."""
    parts = [table.labels(column, marks=marks) for column in columns]
    codes = np.zeros(len(table.frame), dtype="int64")
    for part_codes, values in parts:
        codes = pd.factorize(codes * (len(values) + 1) + part_codes + 1)[0]
    first = np.unique(codes, return_index=True)[1]
    texts = [
        lower_text(labels) if labels.dtype.kind == "f" else as_text(labels) for _, labels in parts
    ]
    return codes, [
        text.reindex(part_codes[first]).reset_index(drop=True)
        for text, (part_codes, _) in zip(texts, parts, strict=True)
    ]


def _added(table: Table, columns: Names, values: Any) -> tuple[Table, str]:
    name = table.new_name("-".join(map(str, columns)))
    return table.with_frame(table.frame.assign(**{name: values})), name
