"""The table inside a grid of cells: below any titles, above any footer."""

import re
from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvhte.errors import DataError
from tvhte.files import numbers
from tvhte.files.strings import as_text
from tvhte.files.table import Table, fold

TOP = 200  # rows searched for the header
MAX_FOOTER = 1000
_TOTAL = re.compile(r"((grand )?totals?|sum|average):?", re.I)
_NOTE = re.compile(r"[#*]|(source|note|generated|exported)s?\b", re.I)


def keys_in_header(rows: list[list[str]], keys: Sequence[str]) -> int:
    """Count the key columns that the best row names."""
    return max((_hits(row, keys) for row in rows), default=0)


def has_figures(rows: list[list[str]]) -> bool:
    """Tell whether many of these rows hold a number."""
    return 4 * sum(
        any(re.fullmatch(r"[\d.,%\s+-]*\d[%\s]*", cell) for cell in row) for row in rows
    ) > len(rows)


def find_header(rows: list[list[str]], keys: Sequence[str], stated: int | None, name: str) -> int:
    """Return the position of the row that names most keys, or else of the first full one."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise DataError(f"{name}: the file is empty. Check that it was saved or downloaded whole.")
    if stated is not None:
        if not 1 <= stated <= len(rows):
            raise DataError(f"{name}: header_row must lie from 1 to {len(rows)}, not {stated}.")
        return stated - 1
    if most := keys_in_header(rows, keys):
        named = [k for k, row in enumerate(rows) if _hits(row, keys) == most]
        return max(named, key=lambda k: filled[k])
    usual = np.median([count for count in filled if count > 1] or [1])
    return next(k for k, count in enumerate(filled) if count >= usual)


def trim(
    body: Table,
    top: list[list[str]],
    header: int,
    keys: Sequence[str],
    irregular: AbstractSet[int] = frozenset(),
) -> Table:
    """Name the columns, and drop empty rows, repeated headers and the footer, saying so."""
    names = [cell.strip(numbers.SPACES) for cell in top[header][: body.frame.shape[1]]]
    frame = body.frame.set_axis([each or f"column {k + 1}" for k, each in enumerate(names)], axis=1)
    text = [numbers.trim(as_text(column)) for _, column in frame.items()]
    filled = np.column_stack([(column != "").to_numpy() for column in text])
    repeats = np.all(
        [(column == each).to_numpy() for column, each in zip(text, names, strict=True)], axis=0
    )
    comments = text[0].str.startswith("#").to_numpy() & (filled.sum(axis=1) == 1)
    kept = filled.any(axis=1) & ~repeats & ~comments
    if not kept.any():
        raise DataError(f"{body.name}: there are no rows below the header. Check the file.")

    key_columns = [k for k, each in enumerate(names) if fold(each) in map(fold, keys)]
    rows = _Rows(text, key_columns, np.median(filled[kept][:5000].sum(axis=1)))
    measures = bool(kept[0]) and rows.lacks_key(0) and not has_figures([rows.cells(0)])
    kept[0] &= not measures
    end = len(kept)
    for row in np.flatnonzero(kept)[:-MAX_FOOTER:-1]:
        if not rows.is_remark(row, frame.index[row] in irregular):
            break
        end = row
    skipped = {
        "rows above the header": sum(any(cell.strip() for cell in row) for row in top[:header]),
        "row of remarks below the header": measures,
        "repeated headers or comments": (repeats | comments)[:end].sum(),
        f"footer rows, from row {frame.index[min(end, len(frame) - 1)]}": kept[end:].sum(),
    }
    notes = [f"Skipped {count:,} {what}." for what, count in skipped.items() if count]
    kept[end:] = False
    return body.with_frame(frame if kept.all() else frame[kept], *notes)


def _hits(row: list[str], keys: Sequence[str]) -> int:
    cells = {fold(cell) for cell in row} - {""}
    return len(cells & set(map(fold, keys))) if len(cells) > 1 else 0


@dataclass(frozen=True)
class _Rows:
    text: list[pd.Series]  # the columns
    keys: list[int]
    usual: float  # how many cells a row fills

    def cells(self, row: int) -> list[str]:
        return [cell for column in self.text if (cell := column.iloc[row])]

    def lacks_key(self, row: int) -> bool:
        return not all(self.text[key].iloc[row] for key in self.keys)

    def is_remark(self, row: int, irregular: bool) -> bool:
        """Tell a line of a footer from an observation."""
        cells = self.cells(row)
        if len(cells) == 1 or (self.lacks_key(row) and len(cells) <= self.usual / 2):
            return True
        if _TOTAL.fullmatch(cells[0]):  # unless it is a unit's name, which recurs
            return sum((column == cells[0]).sum() for column in self.text) == 1
        odd = irregular or self.lacks_key(row)
        if _NOTE.match(cells[0]):
            return odd or ":" in cells[0]
        prose = not has_figures([cells]) and any(len(cell.split()) > 2 for cell in cells)
        return prose and (odd or len(cells) < self.usual)
