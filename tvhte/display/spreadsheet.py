"""CSV files in which text stays text when a spreadsheet opens them."""

from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype
from pyarrow import csv

from tvhte.files.strings import as_text

# Spreadsheets in East Asian locales take the full-width forms for these signs too.
SIGNS = "".join(each + chr(ord(each) + 0xFEE0) for each in "=+@-").replace("-", r"\-")


def write_csv(frame: pd.DataFrame, target: Path | BinaryIO, *, header: bool = True) -> None:
    """Write the columns, with an apostrophe before any text that would run as a formula."""
    names = _inert(pd.Series(frame.columns))
    columns = [each if is_numeric_dtype(each) else _inert(each) for _, each in frame.items()]
    table = pa.table([pa.array(each, from_pandas=True) for each in columns], names=list(names))
    if isinstance(target, Path):
        target.parent.mkdir(parents=True, exist_ok=True)
    csv.write_csv(table, target, csv.WriteOptions(include_header=header))


def _inert(values: pd.Series) -> pd.Series:
    text = as_text(values)
    distinct = as_text(text.unique())
    formula = distinct.str.match(rf"(\s*[{SIGNS}]|[\t\r])", na=False)
    risky = distinct[formula & ~distinct.str.fullmatch(r"[+-]?[0-9]*\.?[0-9]+", na=False)]
    return text.mask(text.isin(risky), "'" + text) if len(risky) else text
