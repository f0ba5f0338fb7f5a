"""Any supported file as a `Table`. The format is told from the content, not the name."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from tvhte.errors import DataError, TvhteError, listing, suggest
from tvhte.files import headers, text
from tvhte.files.file import File
from tvhte.files.table import Table
from tvhte.files.wide import lengthen

_DECOMPRESS = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


Data: TypeAlias = pd.DataFrame | File | str | os.PathLike[str]


def as_table(data: Data, unit: str, time: str, columns: Sequence[str]) -> Table:
    """Return a long table that has these columns, reshaping a wide one."""
    if isinstance(data, pd.DataFrame):
        in_index = [name for name in data.index.names if name and name not in data.columns]
        table = Table(data.reset_index(in_index) if in_index else data.copy(deep=False))
    elif isinstance(data, File | str | os.PathLike):
        table = read_table(data if isinstance(data, File) else File(data), (unit, time))
    else:
        raise DataError(f"data must be a pandas DataFrame or a path, not {type(data).__name__}.")
    return table if table.find(time) is not None else lengthen(table, time, columns)


def read_table(file: File, keys: Sequence[str] = ()) -> Table:
    """Read a file. `keys` are columns that every data row fills; they help to find the header."""
    name = str(file.path)
    try:
        content = Path(name).expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"{name}: {error.strerror}. Check the path.") from None
    try:
        table = _read(_unpack(content, name), name, file, keys)
    except TvhteError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"{name}: the file cannot be read ({str(error).strip()[:200]}). It may be damaged or "
            "cut off; save it again as CSV, Excel, Stata, Parquet or R data."
        ) from None
    return replace(
        table,
        missing=tuple(map(str, file.missing)),
        decimal=file.decimal,
        day_first=file.day_first,
        checksums={Path(name).expanduser().absolute(): hashlib.sha256(content).hexdigest()},
    )


def _unpack(content: bytes, name: str) -> bytes:
    for magic, decompress in _DECOMPRESS.items():
        if content.startswith(magic):
            try:
                return decompress(content)
            except (EOFError, zlib.error):
                raise DataError(f"{name}: the file is cut off or damaged. Get it again.") from None
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [each for each in archive.namelist() if not each.startswith("__MACOSX")]
        members = [each for each in members if not each.endswith("/")]
        if len(members) == 1:
            return archive.read(members[0])
        if not {"[Content_Types].xml", "mimetype"} & set(members):
            raise DataError(f"{name}: the archive holds {listing(members)}. Unpack the one to use.")
    return content


def _read(content: bytes, name: str, file: File, keys: Sequence[str]) -> Table:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        _only(file, "a spreadsheet", "sheet", "header_row")
        return _read_workbook(content, name, file, keys)
    if content.startswith(b"PAR1"):
        _only(file, "Parquet")
        frame = pd.read_parquet(pa.BufferReader(content))
        frame = frame.reset_index() if any(frame.index.names) else frame
    elif content.startswith(b"<stata_dta>") or (content[1:4] in (b"\1\1\0", b"\2\1\0")):
        _only(file, "Stata data")
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    elif content.startswith((b"RDX2", b"RDX3", b"RDA2", b"RDA3", b"X\n\0\0")):
        _only(file, "R data", "sheet")
        frame = _read_r(content, name, file.sheet)
    else:
        _only(file, "text", "header_row", "encoding", "delimiter")
        return text.read_text(content, name, keys, file.header_row, file.encoding, file.delimiter)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), name)


def _only(file: File, kind: str, *allowed: str) -> None:
    for option in ("sheet", "header_row", "encoding", "delimiter"):
        if getattr(file, option) is not None and option not in allowed:
            raise DataError(f"{file.path}: `{option}` does not apply to {kind}. Remove it.")


def _read_workbook(content: bytes, name: str, file: File, keys: Sequence[str]) -> Table:
    book = pd.ExcelFile(io.BytesIO(content), engine="calamine")
    names = [str(each) for each in book.sheet_names]
    if file.sheet is not None and file.sheet not in names:
        raise DataError(f"{name}: there is no sheet {file.sheet!r}. {suggest(file.sheet, names)}")
    sheets = {
        each: pd.read_excel(book, each, header=None, dtype=object, na_filter=False)
        for each in (names if file.sheet is None else [file.sheet])
    }
    tops = {
        each: sheet.head(headers.TOP).astype(str).to_numpy().tolist()
        for each, sheet in sheets.items()
    }
    # A sheet that describes the variables names the keys too, but holds no numbers.
    hits = {
        each: headers.keys_in_header(top, keys) * headers.has_figures(top)
        for each, top in tops.items()
    }
    best = [each for each in sheets if hits[each] == max(hits.values())]
    if len(best) > 1 and hits[best[0]]:
        raise DataError(
            f"{name}: sheets {listing(map(repr, best))} have these columns. Set `sheet`."
        )
    chosen = max(best, key=lambda each: sheets[each].size)
    header = headers.find_header(tops[chosen], keys, file.header_row, name)
    cells = sheets[chosen].set_axis(sheets[chosen].index + 1)
    table = headers.trim(Table(cells.iloc[header + 1 :], name), tops[chosen], header, keys)
    frame = table.frame.mask(table.frame == "").infer_objects()
    return table.with_frame(frame, *([f"Read sheet {chosen!r}."] if len(sheets) > 1 else []))


def _read_r(content: bytes, name: str, wanted: str | None) -> pd.DataFrame:
    import rdata  # slow to import

    def seconds(values: Any, attributes: Any) -> Any:
        zone = str(next(iter(attributes.get("tzone", [""])))) or "UTC"
        return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None).array

    classes: dict[Any, Any] = {
        "Date": lambda values, _: pd.to_datetime(values, unit="D").array,
        "POSIXct": seconds,
    }
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:1] == b"R" else ".rds"
        )
        found = rdata.conversion.convert(
            parsed, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes}
        )
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(key): each for key, each in objects.items() if isinstance(each, pd.DataFrame)}
    if wanted not in frames and (wanted is not None or len(frames) != 1):
        held = listing(map(repr, frames)) or "none"
        raise DataError(f"{name}: set `sheet` to the name of one of its data frames ({held}).")
    return frames[wanted or next(iter(frames))].rename(columns=str)
