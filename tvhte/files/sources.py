"""A frame, a file or several files as one long `Table`."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa

from tvhte.errors import DataError
from tvhte.files.arrow import from_arrow
from tvhte.files.file import File
from tvhte.files.headers import Wanted
from tvhte.files.paths import expand
from tvhte.files.read import read_file
from tvhte.files.strings import as_text
from tvhte.files.table import Table, fold
from tvhte.files.transposed import refuse_column_for_each_unit
from tvhte.files.wide import lengthen
from tvhte.options import Names


class ArrowFrame(Protocol):
    """A frame of Polars, Arrow, DuckDB or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Place: TypeAlias = File | str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | ArrowFrame | Place | Sequence[Place]


def as_table(
    data: Data, units: Names, times: Names, columns: Sequence[str], maybe: Names = ()
) -> Table:
    """Return a long table that has these columns, reshaping a wide one. It may have `maybe`."""
    wanted = Wanted((*units, *times), (*columns, *maybe))
    places = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(each, File | str | os.PathLike) for each in places):
        return _long(_from_frame(data), units, times, columns)
    tables = _read_all(places, wanted)
    if len(tables) > 1 and len(times) == 1:
        tables = _dated_by_name(tables, times[0], columns[0])
    return stack([_long(each, units, times, columns) for each in tables], wanted)


def read_table(file: File, keys: Sequence[str] = (), others: Sequence[str] = ()) -> Table:
    """`keys` are columns that every data row fills. With `others`, they help to find the header."""
    wanted = Wanted(tuple(keys), tuple(others))
    return stack(_read_all([file], wanted), wanted)


def stack(tables: list[Table], wanted: Wanted) -> Table:
    """Put files below each other. Each must have any wanted column that another has."""
    if len(tables) == 1:
        return tables[0]
    for name in wanted.names:
        if any(each.find(name) is not None for each in tables):
            for each in tables:
                each.column(name)
            if len({each.form_of(name) for each in tables}) > 1:
                raise DataError(f"The files differ in the date format of {name!r}. Give it one.")
    headers = {fold(x): x for each in tables[::-1] for x in each.frame.columns}
    frames = []
    for each in tables:
        frame = each.frame.rename(columns=lambda header: headers[fold(header)])
        frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
        rows = as_text(frame.index) + f" of {Path(each.name).name}"
        frames.append(frame.set_axis(pd.Index(rows)))
    categories = [x for frame in frames for x in frame.select_dtypes("category")]
    notes = dict.fromkeys(note for each in tables for note in each.notes)
    return replace(
        tables[0],
        frame=pd.concat(frames),
        name=f"{tables[0].name} and {len(tables) - 1} more",
        notes=(f"Read {len(tables)} files, one below the other.", *notes),
        spreadsheet=any(each.spreadsheet for each in tables),
        coded=(*(x for each in tables for x in each.coded), *categories),
        unusable={key: why for each in tables for key, why in each.unusable.items()},
        checksums={key: digest for each in tables for key, digest in each.checksums.items()},
    )


def _read_all(places: Sequence[Any], wanted: Wanted) -> list[Table]:
    files = [each if isinstance(each, File) else File(each) for each in places] or [File([])]
    if len({(each.missing, each.decimal, each.day_first) for each in files}) > 1:
        raise DataError("The files must share `missing`, `decimal` and `day_first`. Use one File.")
    return [read_file(path, file, wanted) for file in files for path in expand(file.path)]


def _long(table: Table, units: Names, times: Names, columns: Sequence[str]) -> Table:
    refuse_column_for_each_unit(table, units[0], times[0], columns[0])
    wide = len(times) == 1 and table.find(times[0]) is None
    return lengthen(table, times[0], columns) if wide else table


def _dated_by_name(tables: list[Table], time: str, outcome: str) -> list[Table]:
    """Yearly files may have their year in the name alone."""
    years = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", Path(x.name).name) for x in tables]
    undated = all(x.find(time) is None and x.find(outcome) is not None for x in tables)
    if (
        not undated
        or {len(each) for each in years} != {1}
        or len(set(map(tuple, years))) < len(years)
    ):
        return tables
    note = f"No file has a column {time!r}, so it is the year in each file's name."
    return [
        each.with_frame(each.frame.assign(**{str(time): int(year)}), note)
        for each, (year,) in zip(tables, years, strict=True)
    ]


def _from_frame(data: Any) -> Table:
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    if not isinstance(data, pd.DataFrame):
        if isinstance(data, pd.Series) or not hasattr(data, "__arrow_c_stream__"):
            raise DataError(
                "data must be a frame of pandas, Polars or Arrow, a path, or a list of paths; not "
                f"{type(data).__module__}.{type(data).__name__}."
            )
        try:
            data = pa.Table.from_batches(
                stream := pa.RecordBatchReader.from_stream(data), stream.schema
            )
            data = from_arrow(data)
        except (pa.ArrowException, TypeError) as error:
            raise DataError(
                f"data cannot be read as a frame ({error}). Convert it to pandas."
            ) from None
    in_index = [name for name in data.index.names if name and name not in data.columns]
    return Table(data.reset_index(in_index) if in_index else data.copy(deep=False))
