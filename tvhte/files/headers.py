"""Find the table within a grid of cells, below any titles and above any footer."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, zip_longest

import numpy as np
import pandas as pd

from tvhte.errors import DataError
from tvhte.files import numbers
from tvhte.files.strings import as_text
from tvhte.files.table import Table, normalise_header
from tvhte.spelling import named

TOP = 200  # The header is looked for in this many rows.
MAX_TITLES, MAX_HEADER_ROWS, MAX_FOOTER = 30, 5, 1000
_TOTAL = re.compile(r"((grand )?totals?|sum|average):?", re.I)
_NOTE = re.compile(r"[#*]|(source|note|generated|exported)s?\b", re.I)
# Below these lines, the World Bank's DataBank and Eurostat put tables of definitions.
_LEGEND = re.compile(r"Data from database:|Special value$|(Available|Observation) flags:")


@dataclass(frozen=True)
class ExpectedColumns:
    """The columns that the caller will use. Their names help to find the header row."""

    keys: tuple[str, ...] = ()  # Every row of data has a value in these columns.
    non_keys: tuple[str, ...] = ()
    # For a file that is joined to the panel, this tells whether a text is one of the panel's values
    # of the first key. Such a row is data, however little else it holds.
    is_in_panel: Callable[[str], bool] = lambda _: False

    @property
    def names(self) -> tuple[str, ...]:
        return self.keys + self.non_keys


@dataclass(frozen=True)
class Header:
    """The position and content of a header, which may run over several rows."""

    row: int  # This is the position of the header's last row.
    names: list[str]
    above: int  # This many rows with text come before the header.
    cells: list[list[str]]  # These are the header's cells as written, row by row.
    aliases: dict[str, str]  # See `_aliases`.


def keys_in_header(rows: list[list[str]], keys: Sequence[str]) -> int:
    """Return the largest number of key columns that one row, or one run of rows, names."""
    single = max((_count_names(row, keys) for row in rows), default=0)
    if single == len(keys):
        return single
    return max([single, *(_count_in_run(rows, run, keys) for run in _runs(rows, rows))])


def has_numbers(rows: list[list[str]]) -> bool:
    """Return whether more than a quarter of these rows hold a number."""
    return 4 * sum(
        any(re.fullmatch(r"[\d.,%\s+-]*\d[%\s]*", cell) for cell in row) for row in rows
    ) > len(rows)


def find_header(
    rows: list[list[str]],
    expected: ExpectedColumns,
    stated: int | None,
    name: str,
    merged_rows: list[list[str]] | None = None,
) -> Header:
    """Find the header. It is one row, unless joining several gives more of the expected names.

    `stated` is the user's `header_row`. `merged_rows` holds the same rows as `rows`, with each
    merged heading repeated over the columns that it spans.
    """
    first = last = _best_row(rows, expected.keys, stated, name)
    names, merged_rows = rows[last], merged_rows or rows
    runs = [run for run in _runs(rows, merged_rows) if stated in (None, run[1] + 1)]
    if expected.names:
        counts = [_count_in_run(merged_rows, run, expected.names) for run in runs]
        most = max([*counts, 1 + _count_names(names, expected.names)])
        runs = [run for run, count in zip(runs, counts, strict=True) if count == most]
    else:
        runs = [run for run in runs if run[0] <= last + 1 and _ends_a_run(rows, run[1])]
    aliases = {}
    if stated is None and (eurostat := _eurostat_header(rows, expected)):
        first, last, names = eurostat
    elif runs:
        first, last, names = min(
            runs, key=lambda run: (run[0], -run[1] * (not has_numbers([rows[run[1]]])))
        )
        aliases = _aliases(merged_rows[first : last + 1], names)
    above = sum(any(map(str.strip, row)) for row in rows[:first])
    return Header(last, names, above, rows[first : last + 1], aliases)


def _aliases(rows: list[list[str]], names: list[str]) -> dict[str, str]:
    """Return the names of a header's columns, by each part of a name that only one of them has.

    A part is one cell, or several that follow each other downwards. So `Rate` may name the column
    `Labor force Unemployment Rate`.
    """
    columns = defaultdict(set)
    for k, cells in enumerate(zip_longest(*rows, fillvalue="")):
        for first, stop in combinations(range(len(cells) + 1), 2):
            columns[normalise_header(" ".join(cells[first:stop]))].add(k)
    unique = ((part, min(ks)) for part, ks in columns.items() if part and len(ks) == 1)
    return {part: names[k] for part, k in unique if k < len(names)}


def _count_in_run(
    rows: list[list[str]], run: tuple[int, int, list[str]], keys: Sequence[str]
) -> int:
    """Count the keys that a run of rows names. Parts of names count only if the run has no data."""
    first, last, names = run
    parts = () if has_numbers([rows[last]]) else _aliases(rows[first : last + 1], names)
    return _count_names([*names, *parts], keys)


def _eurostat_header(
    rows: list[list[str]], expected: ExpectedColumns
) -> tuple[int, int, list[str]] | None:
    """Recognise Eurostat's header, which has TIME and the periods above the id columns' names."""
    for k, (upper, lower) in enumerate(pairwise(rows[:MAX_TITLES])):
        ids = [cell for cell in lower if cell.strip()]
        if (
            upper[:1] == ["TIME"]
            and ids
            and all(cell.endswith(("(Labels)", "(Codes)")) for cell in ids)
        ):
            names = [*ids, *upper[len(ids) :]]
            if not expected.keys or _count_names(names, expected.keys):
                return k, k + 1, names
    return None


def _runs(
    rows: list[list[str]], merged_rows: list[list[str]]
) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the first row, last row and joined names of each run of rows that may be a header."""
    for first in range(min(len(rows), MAX_TITLES)):
        words = [cell for cell in rows[first] if cell.strip()]
        if not words or has_numbers([words]) or (len(words) == 1 and rows[first][0].strip()):
            continue  # The row is blank, or holds data or a title.
        for last in range(first + 1, min(first + MAX_HEADER_ROWS, len(rows))):
            if not any(map(str.strip, rows[last])):
                break
            columns = zip_longest(*merged_rows[first : last + 1], fillvalue="")
            yield first, last, [" ".join(" ".join(parts).split()) for parts in columns]
            if has_numbers([rows[last]]):
                break


def _ends_a_run(rows: list[list[str]], last: int) -> bool:
    """Return whether this is the last row of text above the data, and cannot be a header alone.

    It cannot if its names repeat, or if some are only fragments such as `(%)`.
    """
    below = next((row for row in rows[last + 1 :] if any(map(str.strip, row))), [])
    names = [
        heading.strip() for heading, cell in zip(rows[last], below, strict=False) if cell.strip()
    ]
    unfit = len(set(names)) < len(names) or any(not re.match(r"\w", name) for name in names[1:])
    return (
        unfit
        and has_numbers([below])
        and not has_numbers([rows[last]])
        and 2 * sum(map(bool, names)) > len(names)
    )


def _best_row(rows: list[list[str]], keys: Sequence[str], stated: int | None, name: str) -> int:
    """Return the position of the row that names the most keys, or else of the first full row."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise DataError(f"{name}: the file is empty. Check that it was saved or downloaded whole.")
    if stated is not None:
        if not 1 <= stated <= len(rows):
            raise DataError(
                f"{name}: {named('header_row')} must lie from 1 to {len(rows)}, not {stated}."
            )
        return stated - 1
    if most := max(_count_names(row, keys) for row in rows):
        with_names = [k for k, row in enumerate(rows) if _count_names(row, keys) == most]
        return max(with_names, key=lambda k: filled[k])
    typical_count = np.median([count for count in filled if count > 1] or [1])
    return next(k for k, count in enumerate(filled) if count >= typical_count)


def trim(
    body: Table,
    header: Header,
    expected: ExpectedColumns,
    irregular: AbstractSet[int] = frozenset(),
) -> Table:
    """Name the columns, and drop empty rows, repeated headers and the footer, with a note of each.

    `irregular` holds the numbers of the rows that have too few or too many fields.
    """
    names = [cell.strip(numbers.SPACES) for cell in header.names[: body.frame.shape[1]]]
    frame = body.frame.set_axis([name or f"column {k + 1}" for k, name in enumerate(names)], axis=1)
    text = [numbers.trim(as_text(column)) for _, column in frame.items()]
    filled = np.column_stack([(column != "").to_numpy() for column in text])
    repeats = np.zeros(len(frame), dtype=bool)
    for cells in header.cells:
        written = [cell.strip(numbers.SPACES) for cell in cells] + [""] * len(text)
        repeats |= np.all(
            [(column == cell).to_numpy() for column, cell in zip(text, written, strict=False)],
            axis=0,
        )
    comments = text[0].str.startswith("#").to_numpy() & (filled.sum(axis=1) == 1)
    is_data = filled.any(axis=1) & ~repeats & ~comments
    if not is_data.any():
        raise DataError(f"{body.name}: there are no rows below the header. Check the file.")

    keys = [normalise_header(key) for key in expected.keys]
    key_columns = [
        k
        for key in keys
        for k, name in enumerate(names)
        if key == normalise_header(name) or header.aliases.get(key) == name
    ]
    rows = _BodyCells(text, key_columns, np.median(filled[is_data][:5000].sum(axis=1)))
    has_units_row = bool(is_data[0]) and rows.lacks_key(0) and not has_numbers([rows.cells(0)])
    is_data[0] &= not has_units_row
    single_cell_rows = np.flatnonzero(filled[:, 0] & (filled.sum(axis=1) == 1))
    end = next(
        (int(row) for row in single_cell_rows if _LEGEND.match(text[0].iloc[row])), len(is_data)
    )
    for row in np.flatnonzero(is_data[:end])[:-MAX_FOOTER:-1]:
        known = len(key_columns) == len(keys) > 0 and not rows.lacks_key(row)
        known = known and expected.is_in_panel(text[key_columns[0]].iloc[row])
        if known or not rows.is_remark(row, frame.index[row] in irregular):
            break
        end = row
    skipped = {
        "rows above the header": header.above,
        "row of remarks below the header": has_units_row,
        "repeated headers or comments": (repeats | comments)[:end].sum(),
        f"footer rows, from row {frame.index[min(end, len(frame) - 1)]}": is_data[end:].sum(),
    }
    notes = [f"Skipped {count:,} {what}." for what, count in skipped.items() if count]
    is_data[end:] = False
    body = replace(body, aliases=header.aliases)
    return body.with_frame(frame if is_data.all() else frame[is_data], *notes)


def _count_names(row: list[str], keys: Sequence[str]) -> int:
    """Count the keys that this row names. A row with only one distinct cell is a title."""
    cells = {normalise_header(cell) for cell in row} - {""}
    return len(cells & set(map(normalise_header, keys))) if len(cells) > 1 else 0


@dataclass(frozen=True)
class _BodyCells:
    """The cells below the header, as text, from which footer lines are recognised."""

    text: list[pd.Series]  # There is one series for each column.
    keys: list[int]
    typical_count: float  # This is the median number of filled cells in a row.

    def cells(self, row: int) -> list[str]:
        return [cell for column in self.text if (cell := column.iloc[row])]

    def lacks_key(self, row: int) -> bool:
        return not all(self.text[key].iloc[row] for key in self.keys)

    def is_remark(self, row: int, irregular: bool) -> bool:
        """Return whether this row is a line of a footer rather than an observation."""
        cells = self.cells(row)
        if len(cells) == 1 or (self.lacks_key(row) and len(cells) <= self.typical_count / 2):
            return True
        if _TOTAL.fullmatch(cells[0]):  # A unit named "Total" would occur more than once.
            return sum((column == cells[0]).sum() for column in self.text) == 1
        malformed = irregular or self.lacks_key(row)
        if _NOTE.match(cells[0]):
            return malformed or ":" in cells[0]
        prose = not has_numbers([cells]) and any(len(cell.split()) > 2 for cell in cells)
        return prose and (malformed or len(cells) < self.typical_count)
