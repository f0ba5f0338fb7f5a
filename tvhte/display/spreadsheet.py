"""Writes CSV files whose text a spreadsheet will not run as a formula."""

from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype
from pyarrow import csv

from tvhte.files.strings import as_text

# These signs begin a formula. In East Asian locales, their full-width forms do too.
SIGNS = "".join(sign + chr(ord(sign) + 0xFEE0) for sign in "=+@-").replace("-", r"\-")


def write_csv(frame: pd.DataFrame, target: Path | BinaryIO, *, header: bool = True) -> None:
    """Write the columns, with an apostrophe before any text that would run as a formula."""
    names = _escape_formulas(pd.Series(frame.columns))
    columns = [
        column if is_numeric_dtype(column) else _escape_formulas(column)
        for _, column in frame.items()
    ]
    table = pa.table([pa.array(column, from_pandas=True) for column in columns], names=list(names))
    if isinstance(target, Path):
        target.parent.mkdir(parents=True, exist_ok=True)
    csv.write_csv(table, target, csv.WriteOptions(include_header=header))


def _escape_formulas(values: pd.Series) -> pd.Series:
    text = as_text(values)
    distinct = as_text(text.unique())
    formula = distinct.str.match(rf"(\s*[{SIGNS}]|[\t\r])", na=False)
    risky = distinct[formula & ~distinct.str.fullmatch(r"[+-]?[0-9]*\.?[0-9]+", na=False)]
    return text.mask(text.isin(risky), "'" + text) if len(risky) else text
