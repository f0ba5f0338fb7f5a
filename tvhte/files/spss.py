"""Read SPSS data. Declared missing values become blanks, and dates stay counts of seconds."""

import re
from contextlib import suppress
from typing import Any

import pandas as pd

from tvhte.files.date_formats import span_or_day
from tvhte.files.decoding import BYTES, decoded, read_with
from tvhte.files.stata import is_coded
from tvhte.files.table import Table, numbered

_DATE = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_SPANS = {"QYR": "SPSS quarter", "MOYR": "SPSS month", "WKYR": "SPSS week"}


def is_spss(content: bytes) -> bool:
    return content.startswith((b"$FL2", b"$FL3")) or is_portable(content)


def is_portable(content: bytes) -> bool:
    return b"SPSS PORT FILE" in content[:200] and b"SPSSPORT" in re.sub(rb"\s", b"", content[:500])


def read_spss(content: bytes, name: str, encoding: str | None) -> Table:
    if is_portable(content):
        return _table(*read_with("read_por", "an SPSS file", content, name), name)
    if encoding is None:
        # This fails if the file declares the wrong encoding. It also fails if the file is damaged,
        # but the second attempt below then reports that.
        with suppress(Exception):
            return _table(*read_with("read_sav", "an SPSS file", content, name), name)
    frame, metadata = read_with("read_sav", "an SPSS file", content, name, encoding=BYTES)
    return decoded(_table(frame, metadata, name), encoding)


def _table(frame: pd.DataFrame, metadata: Any, name: str) -> Table:
    forms = {}
    for header, display in metadata.original_variable_types.items():
        if _DATE.fullmatch(format_name := (display or "").rstrip("0123456789.")):
            forms[header] = span_or_day(frame[header], _SPANS.get(format_name), "SPSS date")
    labels = metadata.variable_value_labels
    coded = [header for header in labels if is_coded(frame[header], list(labels[header]))]
    return Table(numbered(frame), name, forms=forms, coded=tuple(coded))
