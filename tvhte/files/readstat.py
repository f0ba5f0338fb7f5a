"""Call the optional package pyreadstat, which reads SPSS files and SAS's newer transport files."""

import io
from typing import Any

import pandas as pd

from tvhte import memory
from tvhte.errors import DataError
from tvhte.files.compression import SMALLER


def read_with(
    function: str, format_name: str, content: bytes, name: str, **options: Any
) -> tuple[pd.DataFrame, Any]:
    """Return the data frame and its metadata. Dates are left as the counts that the file stores."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(
            f"{name}: this is {format_name}, and reading it needs the package pyreadstat. "
            'Install it with `pip install "tvhte[spss]"`, or save the file as CSV or Stata data.'
        ) from None
    read = getattr(pyreadstat, function)
    metadata = read(io.BytesIO(content), metadataonly=True, **options)[1]
    rows = metadata.number_rows or 0
    memory.require(16 * rows * metadata.number_columns, f"{name}: its {rows:,} rows", SMALLER)
    return read(io.BytesIO(content), disable_datetime_conversion=True, **options)
