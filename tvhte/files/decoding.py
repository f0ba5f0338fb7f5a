"""The names and text of a SAS or SPSS file, which may not say how they are encoded."""

import codecs
from dataclasses import replace

import pandas as pd

from tvhte.errors import DataError
from tvhte.files.table import Table
from tvhte.files.text import NOT_UTF8

BYTES = "ISO-8859-1"  # has a character for each byte, so text that is read in it loses nothing


def decoded(table: Table, encoding: str | None) -> Table:
    """Decode a table that was read in `BYTES`. By default it is UTF-8, or else Windows-1252.

    A column that cannot be decoded matters only if it is used.
    """
    frame, notes = table.frame.copy(deep=False), []
    foreign = {
        header: [each for each in column.dropna().unique() if not each.isascii()]
        for header, column in frame.select_dtypes(exclude="number").items()
    }
    if encoding is None:
        texts = [*frame.columns, *(each for values in foreign.values() for each in values)]
        try:
            encoding = "utf-8"
            for each in texts:
                _decode(each, encoding)
        except UnicodeDecodeError:
            encoding, notes = "cp1252", [NOT_UTF8]
    try:
        codecs.lookup(encoding)
        names = {header: _decode(header, encoding) for header in frame.columns}
    except (UnicodeDecodeError, LookupError) as error:
        raise DataError(
            f"{table.name}: the file cannot be read as {encoding} text ({error}). Set `encoding`."
        ) from None
    unusable = {}
    for header, values in foreign.items():
        try:
            frame[header] = _respelled(frame[header], {x: _decode(x, encoding) for x in values})
        except UnicodeDecodeError:
            unusable[names[header]] = f"its text is not {encoding}. Set `encoding`"
    return replace(
        table.with_frame(frame.rename(columns=names), *notes),
        forms={names[header]: form for header, form in table.forms.items()},
        coded=tuple(names[header] for header in table.coded),
        unusable=unusable,
    )


def _decode(text: str, encoding: str) -> str:
    """A field of fixed width may end in half a character, which its program does not show."""
    raw = text.encode(BYTES)
    whole = codecs.getincrementaldecoder(encoding)().decode(raw)
    # A last byte alone is no evidence of UTF-8: it is as likely the é of Windows-1252.
    return raw.decode(encoding) if whole.isascii() else whole


def _respelled(column: pd.Series, spellings: dict[str, str]) -> pd.Series:
    return column.map(lambda text: spellings.get(text, text)) if spellings else column
