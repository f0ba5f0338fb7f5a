"""The table inside a grid of cells: below any titles, above any footer."""

import re
from collections.abc import Iterator, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np
import pandas as pd

from tvhte.errors import DataError
from tvhte.files import numbers
from tvhte.files.strings import as_text
from tvhte.files.table import Table, fold

TOP = 200  # rows searched for the header
MAX_TITLES, MAX_HEADER_ROWS, MAX_FOOTER = 30, 5, 1000
_TOTAL = re.compile(r"((grand )?totals?|sum|average):?", re.I)
_NOTE = re.compile(r"[#*]|(source|note|generated|exported)s?\b", re.I)
# Below these lines, the World Bank's DataBank and Eurostat put tables of definitions.
_LEGEND = re.compile(r"Data from database:|Special value$|(Available|Observation) flags:")


@dataclass(frozen=True)
class Wanted:
    keys: tuple[str, ...] = ()  # columns that every row of data fills
    others: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.keys + self.others


@dataclass(frozen=True)
class Header:
    row: int  # its last one
    names: list[str]
    above: int  # rows with text before it
    cells: list[list[str]]  # as they were written, a list for each of its rows


def keys_in_header(rows: list[list[str]], keys: Sequence[str]) -> int:
    """Count the key columns that the best row, or run of rows, names."""
    single = max((_hits(row, keys) for row in rows), default=0)
    if single == len(keys):
        return single
    return max([single, *(_hits(names, keys) for *_, names in _runs(rows, rows))])


def has_figures(rows: list[list[str]]) -> bool:
    """Tell whether many of these rows hold a number."""
    return 4 * sum(
        any(re.fullmatch(r"[\d.,%\s+-]*\d[%\s]*", cell) for cell in row) for row in rows
    ) > len(rows)


def find_header(
    rows: list[list[str]],
    wanted: Wanted,
    stated: int | None,
    name: str,
    spread: list[list[str]] | None = None,
) -> Header:
    """Take one row, unless joining several gives more of the wanted names.

    `spread` has the same rows, with headings repeated over the columns that they are merged across.
    """
    first = last = _best_row(rows, wanted.keys, stated, name)
    names, runs = rows[last], [x for x in _runs(rows, spread or rows) if stated in (None, x[1] + 1)]
    if wanted.names:
        most = max((_hits(joined, wanted.names) for *_, joined in runs), default=0)
        runs = [x for x in runs if _hits(x[2], wanted.names) == most > _hits(names, wanted.names)]
    else:
        runs = [x for x in runs if x[0] <= last + 1 and _ends_a_run(rows, x[1])]
    if stated is None and (eurostat := _below_time(rows, wanted)):
        first, last, names = eurostat
    elif runs:
        first, last, names = min(
            runs, key=lambda run: (run[0], -run[1] * (not has_figures([rows[run[1]]])))
        )
    return Header(
        last, names, sum(any(map(str.strip, row)) for row in rows[:first]), rows[first : last + 1]
    )


def _below_time(rows: list[list[str]], wanted: Wanted) -> tuple[int, int, list[str]] | None:
    """Eurostat heads the periods with TIME, and names the units' columns in the row below."""
    for k, (upper, lower) in enumerate(pairwise(rows[:MAX_TITLES])):
        ids = [cell for cell in lower if cell.strip()]
        if upper[:1] == ["TIME"] and ids and all(x.endswith(("(Labels)", "(Codes)")) for x in ids):
            names = [*ids, *upper[len(ids) :]]
            if not wanted.keys or _hits(names, wanted.keys):
                return k, k + 1, names
    return None


def _runs(rows: list[list[str]], spread: list[list[str]]) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the first and last row, and the joined names, of each run that could be a header."""
    for first in range(min(len(rows), MAX_TITLES)):
        words = [cell for cell in rows[first] if cell.strip()]
        if not words or has_figures([words]) or (len(words) == 1 and rows[first][0].strip()):
            continue  # blank, data or a title
        for last in range(first + 1, min(first + MAX_HEADER_ROWS, len(rows))):
            if not any(map(str.strip, rows[last])):
                break
            columns = zip_longest(*spread[first : last + 1], fillvalue="")
            yield first, last, [" ".join(" ".join(each).split()) for each in columns]
            if has_figures([rows[last]]):
                break


def _ends_a_run(rows: list[list[str]], last: int) -> bool:
    """Tell the last row of words above the data, if its own would be poor names."""
    below = next((row for row in rows[last + 1 :] if any(map(str.strip, row))), [])
    names = [own.strip() for own, cell in zip(rows[last], below, strict=False) if cell.strip()]
    poor = len(set(names)) < len(names) or any(not re.match(r"\w", each) for each in names[1:])
    return (
        poor
        and has_figures([below])
        and not has_figures([rows[last]])
        and 2 * sum(map(bool, names)) > len(names)
    )


def _best_row(rows: list[list[str]], keys: Sequence[str], stated: int | None, name: str) -> int:
    """Return the position of the row that names most keys, or else of the first full one."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise DataError(f"{name}: the file is empty. Check that it was saved or downloaded whole.")
    if stated is not None:
        if not 1 <= stated <= len(rows):
            raise DataError(f"{name}: header_row must lie from 1 to {len(rows)}, not {stated}.")
        return stated - 1
    if most := max(_hits(row, keys) for row in rows):
        named = [k for k, row in enumerate(rows) if _hits(row, keys) == most]
        return max(named, key=lambda k: filled[k])
    usual = np.median([count for count in filled if count > 1] or [1])
    return next(k for k, count in enumerate(filled) if count >= usual)


def trim(
    body: Table,
    header: Header,
    keys: Sequence[str],
    irregular: AbstractSet[int] = frozenset(),
) -> Table:
    """Name the columns, and drop empty rows, repeated headers and the footer, saying so."""
    names = [cell.strip(numbers.SPACES) for cell in header.names[: body.frame.shape[1]]]
    frame = body.frame.set_axis([each or f"column {k + 1}" for k, each in enumerate(names)], axis=1)
    text = [numbers.trim(as_text(column)) for _, column in frame.items()]
    filled = np.column_stack([(column != "").to_numpy() for column in text])
    repeats = np.zeros(len(frame), dtype=bool)
    for cells in header.cells:
        written = [cell.strip(numbers.SPACES) for cell in cells] + [""] * len(text)
        repeats |= np.all(
            [(x == cell).to_numpy() for x, cell in zip(text, written, strict=False)], axis=0
        )
    comments = text[0].str.startswith("#").to_numpy() & (filled.sum(axis=1) == 1)
    kept = filled.any(axis=1) & ~repeats & ~comments
    if not kept.any():
        raise DataError(f"{body.name}: there are no rows below the header. Check the file.")

    key_columns = [k for k, each in enumerate(names) if fold(each) in map(fold, keys)]
    rows = _Rows(text, key_columns, np.median(filled[kept][:5000].sum(axis=1)))
    measures = bool(kept[0]) and rows.lacks_key(0) and not has_figures([rows.cells(0)])
    kept[0] &= not measures
    alone = np.flatnonzero(filled[:, 0] & (filled.sum(axis=1) == 1))
    end = next((int(row) for row in alone if _LEGEND.match(text[0].iloc[row])), len(kept))
    for row in np.flatnonzero(kept[:end])[:-MAX_FOOTER:-1]:
        if not rows.is_remark(row, frame.index[row] in irregular):
            break
        end = row
    skipped = {
        "rows above the header": header.above,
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
