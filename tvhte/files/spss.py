"""SPSS data. Declared missing values are blank, and dates stay counts of seconds."""

import re
from contextlib import suppress
from typing import Any

import pandas as pd

from tvhte.files.date_formats import span_or_day
from tvhte.files.decoding import BYTES, decoded
from tvhte.files.readstat import read_with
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
        # This fails if the file misstates its encoding, or is damaged, which shows again below.
        with suppress(Exception):
            return _table(*read_with("read_sav", "an SPSS file", content, name), name)
    frame, described = read_with("read_sav", "an SPSS file", content, name, encoding=BYTES)
    return decoded(_table(frame, described, name), encoding)


def _table(frame: pd.DataFrame, described: Any, name: str) -> Table:
    forms = {}
    for header, display in described.original_variable_types.items():
        if _DATE.fullmatch(kind := (display or "").rstrip("0123456789.")):
            forms[header] = span_or_day(frame[header], _SPANS.get(kind), "SPSS date")
    labels = described.variable_value_labels
    coded = [header for header in labels if is_coded(frame[header], list(labels[header]))]
    return Table(numbered(frame), name, forms=forms, coded=tuple(coded))
