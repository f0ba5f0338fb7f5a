"""Workbooks. Merged cells share their value, and error cells are kept apart from blank ones."""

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

Range = tuple[tuple[int, int], tuple[int, int]]  # the first and last cell, as row and column
BYTES_A_CELL = 60
_CELL = rb"<(?:\w+:)?c\b"
_ERROR = re.compile(
    _CELL + rb"(?=[^>]*\bt=.e\b)[^>]*\br=.(\w+)[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)", re.S
)
_FORMULA = re.compile(
    _CELL
    + rb"(?![^>]*\bt=.str)[^>]*\br=.(\w+)[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)


def read_workbook(content: bytes, name: str, file: File, wanted: headers.Wanted) -> Table:
    sources = dict(_sheet_sources(content))
    for sheet, source in sources.items():
        memory.require(
            BYTES_A_CELL * _extent(source),
            f"{name}: the cells of sheet {sheet!r}",
            "Delete any stray cell far from the table.",
        )
    book = pd.ExcelFile(io.BytesIO(content), engine="calamine")
    names = [str(each) for each in book.sheet_names]
    if file.sheet is not None and file.sheet not in names:
        raise DataError(f"{name}: there is no sheet {file.sheet!r}. {suggest(file.sheet, names)}")
    sheets = {
        each: pd.read_excel(book, each, header=None, dtype=object, na_filter=False)
        for each in (names if file.sheet is None else [file.sheet])
    }
    tops = {
        each: sheet.head(headers.TOP).map(str).to_numpy().tolist() for each, sheet in sheets.items()
    }
    chosen = _choose(sheets, tops, wanted, name)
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
        tops[chosen], wanted, file.header_row, name, _spread(tops[chosen], merged)
    )
    for (top, left), (bottom, right) in merged:
        # A line of text across the sheet is a remark, and fills no cells.
        if (
            header.row < top < len(cells)
            and left < cells.shape[1]
            and (left == right or (cells[top] != "").sum() > 1)
        ):
            cells[top : bottom + 1, left : right + 1] = cells[top, left]
    body = pd.DataFrame(cells, index=range(1, len(cells) + 1), dtype=object).iloc[header.row + 1 :]
    table = headers.trim(Table(body, name, spreadsheet=True), header, wanted.keys)
    return table.with_frame(table.frame.where(table.frame != "", None).infer_objects(), *notes)


def _choose(
    sheets: dict[str, pd.DataFrame],
    tops: dict[str, list[list[str]]],
    wanted: headers.Wanted,
    name: str,
) -> str:
    """A sheet that describes the variables names the keys too, but holds no numbers."""
    hits = {
        x: headers.keys_in_header(top, wanted.keys) * headers.has_figures(top)
        for x, top in tops.items()
    }
    best = [each for each in sheets if hits[each] == max(hits.values())]
    if len(best) > 1 and hits[best[0]]:
        raise DataError(
            f"{name}: sheets {listing(map(repr, best))} have these columns. Set `sheet`."
        )
    return max(best, key=lambda each: sheets[each].size)


def _spread(rows: list[list[str]], merged: list[Range]) -> list[list[str]]:
    """Repeat a heading over all the columns that it spans."""
    rows = [list(each) for each in rows]
    for (top, left), (_, right) in merged:
        if top < len(rows) and left < len(row := rows[top]):
            row[left : right + 1] = [row[left]] * len(row[left : right + 1])
    return rows


def _sheet_sources(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the XML of each sheet of an .xlsx file. The reader that we use hides its errors."""
    if (
        not content.startswith(b"PK")
        or "xl/workbook.xml" not in (book := zipfile.ZipFile(io.BytesIO(content))).namelist()
    ):
        return
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    targets = {each.get("Id"): each.get("Target", "") for each in links}
    for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets.get(next((x for key, x in sheet.items() if key.endswith("}id")), None), "")
        path = target[1:] if target.startswith("/") else f"xl/{target}"
        if path in book.namelist():
            yield sheet.get("name", ""), book.read(path)


def _mark_errors(cells: np.ndarray, source: bytes) -> None:
    errors = _ERROR.findall(source) if re.search(rb"t=.e\b", source) else []
    unsaved = _FORMULA.findall(source) if b"<f" in source else []
    for address, text in (*errors, *((each, NOT_CALCULATED.encode()) for each in unsaved)):
        row, column = _position(address)
        if row < cells.shape[0] and column < cells.shape[1]:
            cells[row, column] = text.decode()


def _merged(source: bytes) -> list[Range]:
    found = re.findall(rb"mergeCell [^>]*ref=.(\w+):(\w+)", source)
    return [(_position(first), _position(last)) for first, last in found]


def _extent(source: bytes) -> int:
    """Return the number of cells in the rectangle that holds all values."""
    filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*><', source)
    if not filled:
        return 0
    widest = max({letters for letters, _ in filled}, key=lambda each: (len(each), each))
    row, column = _position(widest + filled[-1][1])
    return (row + 1) * (column + 1)


def _position(address: bytes) -> tuple[int, int]:
    letters, column = address.rstrip(b"0123456789"), 0
    for letter in letters.upper():
        column = 26 * column + letter - ord("A") + 1
    return int(address[len(letters) :]) - 1, column - 1
