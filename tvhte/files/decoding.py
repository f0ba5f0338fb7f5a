"""What SAS and SPSS files share: the package pyreadstat, and text in an undeclared encoding."""

import codecs
import io
from dataclasses import replace
from typing import Any

import pandas as pd

from tvhte import memory
from tvhte.errors import DataError
from tvhte.files.compression import SMALLER
from tvhte.files.table import Table
from tvhte.files.text import not_utf8
from tvhte.spelling import named

# This encoding has a character for every byte, so reading text in it loses nothing.
BYTES = "ISO-8859-1"


def decoded(table: Table, encoding: str | None) -> Table:
    """Decode a table that was read in the encoding `BYTES`.

    Without an `encoding`, the text is taken for UTF-8 if it is valid as such, and otherwise for
    Windows-1252. A column that cannot be decoded causes an error only if it is used.
    """
    frame, notes = table.frame.copy(deep=False), []
    non_ascii = {
        header: [text for text in column.dropna().unique() if not text.isascii()]
        for header, column in frame.select_dtypes(exclude="number").items()
    }
    if encoding is None:
        texts = [*frame.columns, *(text for values in non_ascii.values() for text in values)]
        try:
            encoding = "utf-8"
            for text in texts:
                _decode(text, encoding)
        except UnicodeDecodeError:
            encoding, notes = "cp1252", [not_utf8()]
    try:
        codecs.lookup(encoding)
        names = {header: _decode(header, encoding) for header in frame.columns}
    except (UnicodeDecodeError, LookupError) as error:
        raise DataError(
            f"{table.name}: the file cannot be read as {encoding} text ({error}). Set "
            f"{named('encoding')}."
        ) from None
    unusable = {}
    for header, values in non_ascii.items():
        try:
            frame[header] = _respelled(
                frame[header], {text: _decode(text, encoding) for text in values}
            )
        except UnicodeDecodeError:
            unusable[names[header]] = f"its text is not {encoding}. Set {named('encoding')}"
    return replace(
        table.with_frame(frame.rename(columns=names), *notes),
        forms={names[header]: form for header, form in table.forms.items()},
        coded=tuple(names[header] for header in table.coded),
        unusable=unusable,
    )


def _decode(text: str, encoding: str) -> str:
    """Decode one field, and drop any incomplete character at its end.

    A field of fixed width can be cut off within a character, which SAS and SPSS do not display.
    """
    raw = text.encode(BYTES)
    complete = codecs.getincrementaldecoder(encoding)().decode(raw)
    # A final non-ASCII byte is not by itself evidence of UTF-8. It may be the é of Windows-1252.
    return raw.decode(encoding) if complete.isascii() else complete


def _respelled(column: pd.Series, spellings: dict[str, str]) -> pd.Series:
    return column.map(lambda text: spellings.get(text, text)) if spellings else column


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
