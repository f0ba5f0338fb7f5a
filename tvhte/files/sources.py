"""Turn a data frame, a file or several files into one `Table` in long form."""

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
from tvhte.files.headers import ExpectedColumns
from tvhte.files.paths import expand
from tvhte.files.read import read_file
from tvhte.files.strings import as_text
from tvhte.files.table import Table, normalise_header
from tvhte.files.transposed import refuse_column_for_each_unit
from tvhte.files.wide import to_long
from tvhte.options import Names
from tvhte.spelling import named


class ArrowFrame(Protocol):
    """A data frame of Polars, Arrow, DuckDB or any other library that exports an Arrow stream."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Place: TypeAlias = File | str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | ArrowFrame | Place | Sequence[Place]


def as_table(
    data: Data, units: Names, times: Names, columns: Sequence[str], optional: Names = ()
) -> Table:
    """Return a long table with these columns, reshaping the data if they are wide.

    `columns` begins with the outcome. The `optional` names need not be columns, as with an event
    that is one date for all units.
    """
    expected = ExpectedColumns((*units, *times), (*columns, *optional))
    places = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(place, File | str | os.PathLike) for place in places):
        return _long(_from_frame(data), units, times, columns)
    tables = _read_all(places, expected)
    if len(tables) > 1 and len(times) == 1:
        tables = _dated_by_name(tables, times[0], columns[0])
    table = stack([_long(table, units, times, columns) for table in tables], expected)
    return _without_duplicates(table, places)


def read_table(file: File, expected: ExpectedColumns | None = None) -> Table:
    """Read a file without reshaping it. The expected columns help to find its header."""
    expected = expected or ExpectedColumns()
    return _without_duplicates(stack(_read_all([file], expected), expected), [file])


def stack(tables: list[Table], expected: ExpectedColumns) -> Table:
    """Concatenate the tables of several files. If one has an expected column, all must have it."""
    if len(tables) == 1:
        return tables[0]
    for name in expected.names:
        if any(table.find(name) is not None for table in tables):
            for table in tables:
                table.column(name)
            if len({table.date_format_of(name) for table in tables}) > 1:
                raise DataError(f"The files differ in the date format of {name!r}. Give it one.")
    headers = {
        normalise_header(header): header for table in tables[::-1] for header in table.frame.columns
    }
    frames = []
    for table in tables:
        frame = table.frame.rename(columns=lambda header: headers[normalise_header(header)])
        frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
        rows = as_text(frame.index) + f" of {Path(table.name).name}"
        frames.append(frame.set_axis(pd.Index(rows)))
    categories = [header for frame in frames for header in frame.select_dtypes("category")]
    notes = dict.fromkeys(note for table in tables for note in table.notes)
    return replace(
        tables[0],
        frame=pd.concat(frames),
        name=f"{tables[0].name} and {len(tables) - 1} more",
        notes=(f"Read {len(tables)} files, one below the other.", *notes),
        spreadsheet=any(table.spreadsheet for table in tables),
        coded=(*(header for table in tables for header in table.coded), *categories),
        unusable={key: reason for table in tables for key, reason in table.unusable.items()},
        checksums={key: digest for table in tables for key, digest in table.checksums.items()},
    )


def _read_all(places: Sequence[Any], expected: ExpectedColumns) -> list[Table]:
    files = [place if isinstance(place, File) else File(place) for place in places] or [File([])]
    if len({(x.missing, x.flags, x.decimal, x.day_first, x.drop_duplicates) for x in files}) > 1:
        raise DataError(
            f"The files must share {named('missing')}, {named('flags')}, {named('decimal')}, "
            f"{named('day_first')} and {named('drop_duplicates')}. Use one File."
        )
    return [read_file(path, file, expected) for file in files for path in expand(file.path)]


def _without_duplicates(table: Table, places: Sequence[Any]) -> Table:
    if not getattr(places[0], "drop_duplicates", False):
        return table
    repeated = table.frame.astype(str).duplicated().to_numpy()
    note = (
        f"{repeated.sum():,} of {len(repeated):,} rows repeated an earlier row, and were dropped."
    )
    return table.with_frame(table.frame[~repeated], note)


def _long(table: Table, units: Names, times: Names, columns: Sequence[str]) -> Table:
    refuse_column_for_each_unit(table, units[0], times[0], columns[0])
    wide = len(times) == 1 and table.find(times[0]) is None
    return to_long(table, times[0], columns) if wide else table


def _dated_by_name(tables: list[Table], time: str, outcome: str) -> list[Table]:
    """If no file has the time column, add it from the year in each file's name."""
    years = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", Path(table.name).name) for table in tables]
    undated = all(table.find(time) is None and table.find(outcome) is not None for table in tables)
    if (
        not undated
        or {len(matches) for matches in years} != {1}
        or len(set(map(tuple, years))) < len(years)
    ):
        return tables
    note = f"No file has a column {time!r}, so it is the year in each file's name."
    return [
        table.with_frame(table.frame.assign(**{str(time): int(year)}), note)
        for table, (year,) in zip(tables, years, strict=True)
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
