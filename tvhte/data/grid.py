"""The table inside a grid of cells: below any titles, above any footer."""

import re
from collections.abc import Sequence
from collections.abc import Set as AbstractSet

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.data import numbers
from tvhte.data.table import Table, fold
from tvhte.errors import DataError

TOP = 200  # rows searched for the header
MAX_FOOTER = 1000
_REMARK = re.compile(
    r"[#*]|((grand )?totals?|sum|average)$|(source|note|generated|exported)s?\b", re.I
)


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
    text = [numbers.trim(column.astype("str")) for _, column in frame.items()]
    filled = np.column_stack([(column != "").to_numpy() for column in text])
    repeats = np.all(
        [(column == each).to_numpy() for column, each in zip(text, names, strict=True)], axis=0
    )
    comments = text[0].str.startswith("#").to_numpy() & (filled.sum(axis=1) == 1)
    kept = filled.any(axis=1) & ~repeats & ~comments
    if not kept.any():
        raise DataError(f"{body.name}: there are no rows below the header. Check the file.")

    key_columns = [k for k, each in enumerate(names) if fold(each) in map(fold, keys)]
    measures = (
        bool(key_columns) and kept[0] and not (filled[0, key_columns].all() or _has_number(text, 0))
    )
    kept[0] &= not measures
    end = _end_of_data(text, filled, kept, key_columns, frame.index.isin(irregular))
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


def _end_of_data(
    text: list[pd.Series], filled: Array, kept: Array, keys: list[int], irregular: Array
) -> int:
    """Walk up from the last row while rows look like remarks rather than observations."""
    last = int(np.flatnonzero(kept)[-1])
    usual = np.median(filled[kept][:5000].sum(axis=1))
    breaks = np.flatnonzero(~kept[:last])
    after_break = breaks[-1] if len(breaks) and last - breaks[-1] < 20 else last
    for row in range(last, max(last - MAX_FOOTER, 0), -1):
        count, first = filled[row].sum(), text[int(filled[row].argmax())].iloc[row]
        lacks_key = not filled[row, keys].all()
        prose = (irregular[row] or count < usual) and (row > after_break or len(first.split()) > 3)
        remark = _REMARK.match(first) and (
            lacks_key or irregular[row] or count < usual or ":" in first
        )
        sparse = (
            count == 1 and ((usual > 1.5 and len(text) > 2) or lacks_key or " " in first)
        ) or (lacks_key and count <= usual / 2)
        if kept[row] and not (sparse or remark or (prose and not _has_number(text, row))):
            return row + 1
    return last + 1 if last > MAX_FOOTER else 1


def _has_number(text: list[pd.Series], row: int) -> bool:
    cells = pd.Series([column.iloc[row] for column in text], dtype="str")
    return bool((numbers.fits(cells, ".") | numbers.fits(cells, ",")).any())
