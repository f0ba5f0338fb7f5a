"""Read one file into a `Table`. The format is recognised from the content, not from the name."""

import hashlib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from tvhte import memory
from tvhte.errors import DataError, TvhteError
from tvhte.files import compression, excel, sas, spss, stata, text
from tvhte.files.arrow import from_arrow
from tvhte.files.file import File
from tvhte.files.headers import ExpectedColumns
from tvhte.files.other_formats import READABLE, refuse_other_formats
from tvhte.files.table import Table, numbered
from tvhte.spelling import named

R_MAGIC = (b"RDX2", b"RDX3", b"RDA2", b"RDA3", b"X\n\0\0", b"A\n2\n", b"A\n3\n")


def read_file(path: Path, file: File, expected: ExpectedColumns) -> Table:
    """Read the file at `path`, with the reading options in `file`."""
    name = str(path)
    try:
        memory.require(3 * path.stat().st_size, f"Reading {name}", compression.SMALLER)
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise DataError(f"{name}: {getattr(error, 'strerror', error)}. Check the path.") from None
    try:
        with memory.guarded(f"Reading {name}"):
            table = _read(compression.unpack(content, name), name, file, expected)
    except TvhteError:
        raise
    except Exception as error:  # Each library raises its own errors for a damaged file.
        raise DataError(
            f"{name}: the file cannot be read ({str(error).strip()[:200]}). It may be damaged or "
            f"cut off; save it again as {READABLE}."
        ) from None
    return replace(
        table,
        missing=tuple(map(str, file.missing)),
        flags=tuple(map(str, file.flags)),
        decimal=file.decimal,
        day_first=file.day_first,
        coded=(*table.coded, *file.categories),
        checksums={path.absolute(): hashlib.sha256(content).hexdigest()},
    )


def _read(content: bytes, name: str, file: File, expected: ExpectedColumns) -> Table:
    def allow_only(format_name: str, *allowed: str) -> None:
        """Refuse any reading option that does not apply to this format."""
        for option in ("sheet", "header_row", "encoding", "delimiter"):
            if getattr(file, option) is not None and option not in allowed:
                raise DataError(
                    f"{name}: {named(option)} does not apply to {format_name}. Remove it."
                )

    refuse_other_formats(content, name)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        allow_only("a spreadsheet", "sheet", "header_row")
        return excel.read_workbook(content, name, file, expected)
    if content.startswith(b"PAR1"):
        allow_only("Parquet")
        return _read_parquet(content, name)
    if content.startswith((b"ARROW1\0", b"FEA1\0", b"\xff\xff\xff\xff")):
        allow_only("Feather")
        return _read_feather(content, name)
    if sas.is_sas(content):
        allow_only(
            "SAS data", "encoding", *(["sheet"] if content.startswith(sas.TRANSPORT) else [])
        )
        return sas.read_sas(content, name, file.sheet, file.encoding)
    if spss.is_spss(content):
        allow_only("SPSS data", *([] if spss.is_portable(content) else ["encoding"]))
        return spss.read_spss(content, name, file.encoding)
    if stata.is_stata(content):
        allow_only("Stata data")
        return stata.read_stata(content, name)
    if content.startswith(R_MAGIC):
        from tvhte.files.r import read_r  # This is slow to import.

        allow_only("R data", "sheet")
        return read_r(content, name, file.sheet)
    allow_only("text", "header_row", "encoding", "delimiter")
    return text.read_text(content, name, expected, file.header_row, file.encoding, file.delimiter)


def _read_parquet(content: bytes, name: str) -> Table:
    from pyarrow import parquet

    shape = parquet.read_metadata(pa.BufferReader(content))
    what = f"{name}: its {shape.num_rows:,} rows"
    memory.require(16 * shape.num_rows * shape.num_columns, what, compression.SMALLER)
    return _with_index(pd.read_parquet(pa.BufferReader(content)), name)


def _read_feather(content: bytes, name: str) -> Table:
    from pyarrow import feather

    is_stream = content.startswith(b"\xff")
    read = (
        pa.ipc.open_stream(content).read_all()
        if is_stream
        else feather.read_table(pa.BufferReader(content))
    )
    return _with_index(from_arrow(read), name)


def _with_index(frame: pd.DataFrame, name: str) -> Table:
    return Table(numbered(frame.reset_index() if any(frame.index.names) else frame), name)
