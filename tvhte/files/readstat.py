"""The optional package pyreadstat, which reads SPSS files and SAS's newer transport files."""

import io
from typing import Any

import pandas as pd

from tvhte import memory
from tvhte.errors import DataError
from tvhte.files.compression import SMALLER


def read_with(
    function: str, kind: str, content: bytes, name: str, **options: Any
) -> tuple[pd.DataFrame, Any]:
    """Return the frame, with dates as the counts that they are stored as, and its description."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"{name}: this is {kind}, and reading it needs the package pyreadstat. Install it "
            'with `pip install "tvhte[spss]"`, or save the file as CSV or Stata data.'
        ) from None
    read = getattr(pyreadstat, function)
    described = read(io.BytesIO(content), metadataonly=True, **options)[1]
    rows = described.number_rows or 0
    memory.require(16 * rows * described.number_columns, f"{name}: its {rows:,} rows", SMALLER)
    return read(io.BytesIO(content), disable_datetime_conversion=True, **options)
