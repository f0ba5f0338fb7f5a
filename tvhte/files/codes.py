"""Count the cells that the user's codes for missing values, and flags on numbers, affect."""

from collections.abc import Iterable, Iterator

import pandas as pd

from tvhte.errors import listing
from tvhte.files import numbers
from tvhte.files.strings import as_text
from tvhte.files.table import Table


def with_counts_of_codes(table: Table, names: Iterable[object]) -> Table:
    """Add notes on these columns. A name that is no column, such as an event's date, is skipped."""
    headers = dict.fromkeys(map(table.find, names)) if table.missing or table.flags else ()
    usable = (header for header in headers if header is not None and header not in table.unusable)
    return table.with_frame(table.frame, *(note for name in usable for note in _notes(table, name)))


def _notes(table: Table, header: str) -> Iterator[str]:
    column = table.frame[header]
    written = numbers.trim(as_text(column))
    text = numbers.without_flags(written, table.flags)
    declared = text.str.lower().isin([mark.strip().lower() for mark in table.missing])
    if codes := table.missing_codes(header):
        declared |= pd.to_numeric(text, errors="coerce").isin(codes)
    if declared.any():
        shown = text.str.removesuffix(".0") if column.dtype.kind == "f" else text
        counts = (
            f"{count:,} hold {code!r}" for code, count in shown[declared].value_counts().items()
        )
        yield (
            f"Of the {len(column):,} cells of {header!r}, {listing(counts, 10)}. They are read as "
            "missing."
        )
    if n_flagged := int((written.notna() & (written != text) & ~declared).sum()):
        yield f"In {header!r}, the flags of {n_flagged:,} numbers are ignored."
