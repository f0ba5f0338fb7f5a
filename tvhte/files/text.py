"""Read delimited text, and infer its encoding and delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from tvhte.errors import DataError
from tvhte.files import headers
from tvhte.files.other_formats import READABLE
from tvhte.files.strings import TEXT
from tvhte.files.table import Table
from tvhte.spelling import named

DELIMITERS = "\t;|,"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def looks_like_html(start: bytes) -> bool:
    return bool(
        re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|\?xml|html|head|body|h1)", start, re.I)
    )


def read_text(
    content: bytes,
    name: str,
    expected: headers.ExpectedColumns,
    header_row: int | None,
    encoding: str | None,
    delimiter: str | None,
) -> Table:
    """Read every cell as text, so that nothing is lost before its column's role is known."""
    content, notes = _to_utf8(content, name, encoding)
    if looks_like_html(content[:500]):
        raise DataError(f"{name}: this is a web page, not a table. Download the data file itself.")
    start = content[:500_000].decode(errors="ignore")
    if declared := re.match(r'"?sep=(.)"?\s*?[\r\n]', start):
        delimiter = delimiter or declared[1]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _delimiter(
        start, expected.keys
    )
    if len(delimiter) != 1:
        raise DataError(
            f"{named('delimiter', subject=True)} must be one character or 'tab', not {delimiter!r}."
        )
    first_rows = _records(start, delimiter)
    header = headers.find_header(first_rows, expected, header_row, name)
    width = len(header.names)
    while width > 1 and not header.names[width - 1].strip():
        if all(len(row) >= width for row in first_rows[header.row + 1 : header.row + 6]):
            break
        width -= 1  # Only the header ends in a delimiter, so this is not a column.
    if re.search(f'{re.escape(delimiter)} +"', start):
        content = _rewrite(content, delimiter)
    cells, short, long = _cells(content, delimiter, width)
    table = Table(cells.loc[header.row + 2 :], name, delimiter=delimiter, notes=notes)
    table = headers.trim(table, header, expected, irregular=short | long)
    if overlong := sorted(long & set(table.frame.index) if long else ()):
        raise DataError(
            f"{name}: row {overlong[0]} has more fields than the {width} in the header "
            f"({len(overlong):,} such rows). Quote text that holds {delimiter!r}, or set "
            f"{named('delimiter')} or {named('header_row')}."
        )
    if short and (padded := table.frame.index.intersection(list(short))).size:
        note = (
            f"{len(padded):,} rows (first: row {padded[0]}) lack their last fields, read as blank."
        )
        return table.with_frame(table.frame, note)
    return table


def _to_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return the content as UTF-8, with a note if its encoding had to be assumed."""
    notes: tuple[str, ...] = ()
    encoding = encoding or next(
        (codec for mark, codec in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    guessed = encoding is None
    if guessed and content[:200].count(0) > len(content[:200]) // 4:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            encoding = "cp1252"
            notes = (not_utf8(),)
    try:
        content = content.decode(encoding).encode() if encoding else content
    except (UnicodeDecodeError, LookupError) as error:
        if guessed and re.search(rb"[\x01-\x08]", content[:4096]) and b"\0" in content[:4096]:
            raise _no_text(name) from None
        raise DataError(
            f"{name}: the file cannot be read as {encoding} text ({error}). Set "
            f"{named('encoding')}, or save it as UTF-8."
        ) from None
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content[:4096]:
        raise _no_text(name)
    return content, notes


def _no_text(name: str) -> DataError:
    return DataError(
        f"{name}: the file holds NUL bytes, so it is not text, and its format is unknown. Save it "
        f"as {READABLE}."
    )


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _records(text: str, delimiter: str) -> list[list[str]]:
    return list(islice(_reader(text, delimiter), headers.TOP))


def _rewrite(content: bytes, delimiter: str) -> bytes:
    """Remove spaces between a delimiter and an opening quote, which Arrow would read as text."""
    output = io.StringIO()
    csv.writer(output, delimiter=delimiter).writerows(_reader(content.decode(), delimiter))
    return output.getvalue().encode()


def _delimiter(start: str, keys: Sequence[str]) -> str:
    """Choose the delimiter that reveals the most key columns.

    A tie goes to the one that gives the most rows the same number of fields.
    """

    def score(delimiter: str) -> tuple[int, int]:
        try:
            rows = _records(start, delimiter)
        except csv.Error:
            return 0, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return headers.keys_in_header(rows, keys), max(widths.values(), default=0)

    return max(DELIMITERS, key=score)


def _cells(content: bytes, delimiter: str, width: int) -> tuple[pd.DataFrame, set[int], set[int]]:
    """Return all records, indexed by number, and the numbers of those too short and too long."""
    ragged: dict[int, list[str]] = {}

    def keep(row: Any) -> str:
        ragged[row.number] = next(_reader(row.text, delimiter), [])
        return "skip"

    names = [str(k) for k in range(width)]
    regular = arrow_csv.read_csv(
        pa.BufferReader(content if content.endswith((b"\n", b"\r")) else content + b"\n"),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=keep,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    ).to_pandas(types_mapper={pa.string(): TEXT}.get)
    regular.index = pd.RangeIndex(1, len(regular) + len(ragged) + 1).delete(
        np.array(list(ragged), int) - 1
    )
    if not ragged:
        return regular, set(), set()
    padded = [(row + [""] * width)[:width] for row in ragged.values()]
    ragged_rows = pd.DataFrame(padded, index=list(ragged), columns=names, dtype=TEXT)
    short = {number for number, row in ragged.items() if len(row) < width}
    long = {number for number, row in ragged.items() if "".join(row[width:]).strip()}
    return pd.concat([regular, ragged_rows]).sort_index(), short, long


def not_utf8() -> str:
    """Return the note on a file whose encoding was guessed."""
    return (
        f"Read as Windows-1252, as it is not UTF-8. If names look wrong, set {named('encoding')}."
    )
