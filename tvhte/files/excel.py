"""Read workbooks. Merged cells share their value, and error cells are told from blank ones."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tvhte import memory
from tvhte.errors import DataError, listing, suggest
from tvhte.files import headers
from tvhte.files.file import File
from tvhte.files.numbers import NOT_CALCULATED
from tvhte.files.table import Table
from tvhte.spelling import named

# A range is given by its first and last cell, each as a row and a column.
Range = tuple[tuple[int, int], tuple[int, int]]
BYTES_PER_CELL = 60
_CELL = rb"<(?:\w+:)?c\b"
_ERROR = re.compile(
    _CELL + rb"(?=[^>]*\bt=.e\b)[^>]*\br=.(\w+)[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)", re.S
)
_FORMULA = re.compile(
    _CELL
    + rb"(?![^>]*\bt=.str)[^>]*\br=.(\w+)[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)


def read_workbook(
    content: bytes, name: str, file: File, expected: headers.ExpectedColumns
) -> Table:
    sources = dict(_sheet_sources(content))
    for sheet, source in sources.items():
        memory.require(
            BYTES_PER_CELL * _extent(source),
            f"{name}: the cells of sheet {sheet!r}",
            "Delete any stray cell far from the table.",
        )
    book = pd.ExcelFile(io.BytesIO(content), engine="calamine")
    names = [str(sheet_name) for sheet_name in book.sheet_names]
    if file.sheet is not None and file.sheet not in names:
        raise DataError(f"{name}: there is no sheet {file.sheet!r}. {suggest(file.sheet, names)}")
    sheets = {
        sheet_name: pd.read_excel(book, sheet_name, header=None, dtype=object, na_filter=False)
        for sheet_name in (names if file.sheet is None else [file.sheet])
    }
    first_rows = {
        sheet_name: sheet.head(headers.TOP).map(str).to_numpy().tolist()
        for sheet_name, sheet in sheets.items()
    }
    chosen = _choose_sheet(sheets, first_rows, expected, name)
    cells, notes = (
        sheets[chosen].to_numpy(object, copy=True),
        [f"Read sheet {chosen!r}."] if len(sheets) > 1 else [],
    )
    if chosen in sources:
        merged = _merged(sources[chosen])
        _mark_errors(cells, sources[chosen])
    else:
        merged = book.book.get_sheet_by_name(chosen).merged_cell_ranges or []
        notes.append(
            "In this format, error cells look blank. Save it as .xlsx to have them checked."
        )

    header = headers.find_header(
        first_rows[chosen],
        expected,
        file.header_row,
        name,
        _repeat_headings(first_rows[chosen], merged),
    )
    for (top, left), (bottom, right) in merged:
        # A line of text that is merged across the sheet is a remark, so it is not copied.
        if (
            header.row < top < len(cells)
            and left < cells.shape[1]
            and (left == right or (cells[top] != "").sum() > 1)
        ):
            cells[top : bottom + 1, left : right + 1] = cells[top, left]
    body = pd.DataFrame(cells, index=range(1, len(cells) + 1), dtype=object).iloc[header.row + 1 :]
    table = headers.trim(Table(body, name, spreadsheet=True), header, expected)
    return table.with_frame(table.frame.where(table.frame != "", None).infer_objects(), *notes)


def _choose_sheet(
    sheets: dict[str, pd.DataFrame],
    first_rows: dict[str, list[list[str]]],
    expected: headers.ExpectedColumns,
    name: str,
) -> str:
    """Return the name of the sheet whose header has the most key columns.

    A sheet with no numbers does not count, because one that describes the variables names the key
    columns too.
    """
    hits = {
        sheet_name: headers.keys_in_header(rows, expected.keys) * headers.has_numbers(rows)
        for sheet_name, rows in first_rows.items()
    }
    best = [sheet_name for sheet_name in sheets if hits[sheet_name] == max(hits.values())]
    if len(best) > 1 and hits[best[0]]:
        raise DataError(
            f"{name}: sheets {listing(map(repr, best))} have these columns. Set {named('sheet')}."
        )
    return max(best, key=lambda sheet_name: sheets[sheet_name].size)


def _repeat_headings(rows: list[list[str]], merged: list[Range]) -> list[list[str]]:
    """Repeat each merged heading over all the columns that it spans."""
    rows = [list(row_cells) for row_cells in rows]
    for (top, left), (_, right) in merged:
        if top < len(rows) and left < len(row := rows[top]):
            row[left : right + 1] = [row[left]] * len(row[left : right + 1])
    return rows


def _sheet_sources(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and XML of each sheet of an .xlsx file.

    The XML is needed because the calamine reader returns error cells as blanks.
    """
    if (
        not content.startswith(b"PK")
        or "xl/workbook.xml" not in (book := zipfile.ZipFile(io.BytesIO(content))).namelist()
    ):
        return
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets.get(
            next((value for key, value in sheet.items() if key.endswith("}id")), None), ""
        )
        path = target[1:] if target.startswith("/") else f"xl/{target}"
        if path in book.namelist():
            yield sheet.get("name", ""), book.read(path)


def _mark_errors(cells: np.ndarray, source: bytes) -> None:
    """Write the text of each error cell, and a mark for each uncalculated formula, into `cells`."""
    errors = _ERROR.findall(source) if re.search(rb"t=.e\b", source) else []
    unsaved = _FORMULA.findall(source) if b"<f" in source else []
    for address, text in (*errors, *((cell, NOT_CALCULATED.encode()) for cell in unsaved)):
        row, column = _position(address)
        if row < cells.shape[0] and column < cells.shape[1]:
            cells[row, column] = text.decode()


def _merged(source: bytes) -> list[Range]:
    """Return the ranges of merged cells in a sheet's XML."""
    ranges = re.findall(rb"mergeCell [^>]*ref=.(\w+):(\w+)", source)
    return [(_position(first), _position(last)) for first, last in ranges]


def _extent(source: bytes) -> int:
    """Return the number of cells in the rectangle that holds all values."""
    filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*><', source)
    if not filled:
        return 0
    widest = max({letters for letters, _ in filled}, key=lambda letters: (len(letters), letters))
    row, column = _position(widest + filled[-1][1])
    return (row + 1) * (column + 1)


def _position(address: bytes) -> tuple[int, int]:
    """Convert a cell address such as B3 to a row and a column, both counted from 0."""
    letters, column = address.rstrip(b"0123456789"), 0
    for letter in letters.upper():
        column = 26 * column + letter - ord("A") + 1
    return int(address[len(letters) :]) - 1, column - 1
