"""Recognise a table with a row for each period and a column for each unit, and refuse it."""

import re
from typing import Any

import pandas as pd

from tvhte.errors import DataError, listing
from tvhte.files import numbers
from tvhte.files.strings import as_text
from tvhte.files.table import Table
from tvhte.files.wide import has_period_columns

_YEAR = r"(?:1[89]|20)\d\d"
_PERIOD = (
    rf"(?i)(?:[a-z]+ ?)?{_YEAR}(?:\.0|[-/ ]?[qmwhs]\d\d?|[-/]\d.*| \[.*\])?"
    rf"|(?:\d\d?[./-]){{1,2}}{_YEAR}|q\d {_YEAR}"
)
MAX_ROWS = 20_000  # A longer table cannot have just one row for each period.


def refuse_column_for_each_unit(table: Table, unit: Any, time: Any, outcome: Any) -> None:
    """Raise an error with the advice to reshape, if the table has one column for each unit.

    Such a table is not reshaped automatically, because a misspelled column name in an ordinary
    table would then turn its variables into units.
    """
    if table.find(outcome) is not None or not 3 <= len(table.frame) <= MAX_ROWS:
        return
    frame, periods = table.frame, _periods(table, time)
    if periods is None or table.find(unit) not in (None, periods.name):
        return
    if table.find(unit) is not None and has_period_columns(table, outcome):
        return  # This is a wide table whose ids look like years.
    units = [
        header
        for header, column in frame.items()
        if header != periods.name and _holds_numbers(column)
    ]
    if len(units) >= 3 and not all(re.fullmatch(_PERIOD, str(header)) for header in units):
        raise DataError(
            f"{table.name}: there is no column {outcome!r}. The table seems to have a row for each "
            f"period and a column for each unit ({listing(map(repr, units), 3)}). Reshape it to a "
            "row for each unit and period, as pandas.melt() does, or transpose it, so that the "
            "periods head the columns."
        )


def _periods(table: Table, time: Any) -> pd.Series | None:
    """Return the column or index that holds a different period in each row, if there is one."""
    frame = table.frame
    if table.find(time) is not None:
        return column if (column := table.column(time)).dropna().is_unique else None
    for column in (frame.index.to_series(), *(leading for _, leading in frame.iloc[:, :2].items())):
        text = numbers.trim(as_text(column.dropna()))
        if text.is_unique and text.astype(object).str.fullmatch(_PERIOD).mean() > 0.7:
            return column
    return None


def _holds_numbers(column: pd.Series) -> bool:
    text = numbers.strip_symbols(numbers.trim(as_text(column.head(50).dropna())))
    return bool(
        len(text) and (numbers.is_number(text, ".") | numbers.is_number(text, ",")).mean() > 0.5
    )
