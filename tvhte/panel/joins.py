"""Add columns from a second file to a table, whose rows stay as they are."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, listing, with_count
from tvhte.files.codes import with_counts_of_codes
from tvhte.files.strings import as_text, comparable
from tvhte.files.table import Table
from tvhte.panel.calendar import read_calendar, read_dates
from tvhte.panel.dates import NUMERIC_DATE, UnreadableDates, day_order
from tvhte.panel.panel import copies_error
from tvhte.spelling import named


def has_key(table: Table, key: str) -> Callable[[str], bool]:
    """Return a test of whether a text in another file is one of the values of this column."""
    known = set(_normalised(table.distinct(key, marks=False)[1]))
    return lambda text: _normalised(pd.Index([text]))[0] in known


def with_event_dates(
    table: Table, key: str, lookup: Table, lookup_key: str, column: str, name: str
) -> Table:
    """Add the column `name`, with the value of `column` in the `lookup` row with the same key."""
    lookup.refuse_errors(column)
    keys = _keys_of_lookup(lookup, lookup_key)
    codes = lookup.distinct(column)[0]
    values = lookup.column(column).where(codes >= 0).to_numpy()
    pairs = pd.DataFrame({"key": keys, "code": codes, "value": values}).dropna(subset="key")
    pairs = pairs.drop_duplicates(["key", "code"])
    if pairs["key"].duplicated().any():
        rows = pd.Series(keys).isin(pairs["key"][pairs["key"].duplicated()]).to_numpy()
        raise lookup.error(
            lookup_key, rows, f"keys with more than one {column}", "Keep one row for each."
        )
    position = pd.Index(pairs["key"]).get_indexer(pd.Index(ours := _keys(table, key)))
    if (blank := pd.isna(ours)).any():
        raise table.error(key, blank, "rows with no key", "Fill them in, or filter them out.")
    if (absent := position < 0).any():
        first_of_each = np.flatnonzero(absent)[~pd.Index(ours[absent]).duplicated()]
        spare = lookup.column(lookup_key)[~pd.Series(keys).isin(ours).to_numpy() & pd.notna(keys)]
        others = f"Its other keys are {listing(map(repr, spare), 4)}. " if len(spare) else ""
        raise table.error(
            key,
            first_of_each,
            f"keys that {lookup.name} lacks",
            f"{others}Add the missing ones there, with a blank {column} if never treated, or "
            "filter them out.",
        )
    dates = pd.Series(pairs["value"].to_numpy()[position]).infer_objects()
    return _with_columns(table, lookup, {name: column}, pd.DataFrame({name: dates.array}))


def join(
    table: Table,
    unit: str,
    time: str,
    lookup: Table,
    keys: Sequence[tuple[str, str]],
    columns: Sequence[str],
    *,
    average: bool,
) -> Table:
    """Add `columns` of `lookup`. Each of `keys` is a pair of columns, of `table` and of `lookup`.

    A row that has no match gets missing values, and a note counts those. With `average`, the values
    of different dates within one of the table's periods are averaged.
    """
    for name in columns:
        if table.find(name) is not None:
            raise DataError(
                f"{table.name} already has a column {name!r}. Rename it in {lookup.name}, or take "
                "it out of `join`."
            )
    ours, theirs, dates = list[Array](), list[Array](), list[Array]()
    for key, lookup_key in keys:
        if table.find(key) is not None and table.find(key) == table.find(time):
            periods, placed, written = _periods(table, time, lookup, lookup_key)
            ours, theirs, dates = [*ours, periods], [*theirs, placed], [written]
        else:
            ours.append(_keys(table, key))
            theirs.append(_keys_of_lookup(lookup, lookup_key))
    keyed = pd.DataFrame(dict(enumerate([*theirs, *(dates if average else ())]))).dropna()
    if (repeated := keyed.duplicated(keep=False)).any():
        rows, names = keyed.index[repeated].to_numpy(), [key for _, key in keys]
        raise copies_error(lookup, names[0], rows) or _repeated_keys(lookup, names, rows)

    values = pd.DataFrame({name: _values(lookup, name) for name in columns}).iloc[keyed.index]
    values.index = pd.MultiIndex.from_frame(keyed.iloc[:, : len(keys)])
    notes = []
    if not values.index.is_unique:
        values = _averaged(values, lookup)
        notes.append(
            f"The values in {Path(lookup.name).name} were averaged within the panel's periods."
        )
    position = values.index.get_indexer(pd.MultiIndex.from_arrays(ours))
    if (position < 0).all():
        key, lookup_key = keys[0]
        raise DataError(
            f"No row of {lookup.name} matches {table.name} on {listing(key for key, _ in keys)}. "
            f"Its {lookup_key!r} holds {listing(lookup.distinct(lookup_key)[1], 3)}, where {key!r} "
            f"holds {listing(table.distinct(key)[1], 3)}. Check `key` and `file_key`."
        )
    added = values.reset_index(drop=True).reindex(position)
    notes.append(_unmatched(table, unit, lookup, columns, position, len(values)))
    table = _with_columns(table, lookup, {name: name for name in columns}, added)
    return table.with_frame(table.frame, *notes)


def _with_columns(table: Table, lookup: Table, names: dict[str, str], added: pd.DataFrame) -> Table:
    """Add columns with what their file says about reading them. `names` gives their names in it."""
    forms, day_orders, unclear = {}, {}, []
    for name, column in names.items():
        if form := lookup.date_format_of(column):
            forms[name] = form
        values = lookup.distinct(column)[1]
        order = day_order(values) if lookup.day_first is None else lookup.day_first
        if order is not None:
            day_orders[name] = order
        elif len(dates := as_text(values[:1000]).loc[lambda text: text.str.match(NUMERIC_DATE)]):
            unclear.append(
                f"Dates such as {dates.iloc[0]} do not show whether the day comes first, so they "
                f"are read like the panel's. If that is wrong, set {named('day_first')} for this "
                "file."
            )
    table = replace(
        table,
        forms=table.forms | forms,
        day_orders=table.day_orders | day_orders,
        coded=(*table.coded, *(name for name in names if lookup.is_coded(names[name]))),
        origins=table.origins | {name: (lookup, column) for name, column in names.items()},
        checksums=table.checksums | lookup.checksums,
    )
    read = (*with_counts_of_codes(lookup, names.values()).notes, *unclear)
    frame = pd.concat([table.frame, added.set_axis(table.frame.index)], axis=1)
    return table.with_frame(frame, *(f"{Path(lookup.name).name}: {note}" for note in read))


def _periods(table: Table, time: str, lookup: Table, key: str) -> tuple[Array, Array, Array]:
    """Return the period of each row in both tables, and a code for each date of `lookup`."""
    periods, calendar = read_calendar(table, time)
    codes, values, dates = read_dates(lookup, key)
    if dates.numeric and calendar.grid.scale != "number" and (values.astype(float) < 1e4).all():
        remedy = "Join it on a column of years, or give it a row for each period."
        raise lookup.error(key, np.arange(1), "years, where the panel has shorter periods", remedy)
    try:
        positions = calendar.place(values if dates.numeric or dates.code else dates.values)
    except UnreadableDates as fault:
        raise lookup.error(key, fault.invalid[codes], fault.problem, fault.remedy) from None
    # On a calendar, a date belongs to the period in which it falls. A number must equal its period.
    placed = positions.round(6) if dates.numeric else np.floor(positions.round(6))
    return periods.astype(float), placed[codes], codes


def _values(lookup: Table, name: str) -> Any:
    """Read a column with its own file's options, as numbers if it holds them, or else as labels."""
    if not lookup.holds_numbers(name):
        return lookup.label_of_row(name, marks=True)
    numbers = lookup.numbers(name)
    known = numbers[~np.isnan(numbers)]
    # Whole numbers may be codes of groups, which should not be shown as 1.0.
    return pd.array(numbers, "Int64") if ((known % 1 == 0) & (abs(known) < 1e15)).all() else numbers


def _averaged(values: pd.DataFrame, lookup: Table) -> pd.DataFrame:
    if labels := list(values.select_dtypes(exclude="number")):
        raise DataError(
            f"{lookup.name} has several dates within one of the panel's periods, and its column "
            f"{labels[0]!r} cannot be averaged. Give it one row for each period."
        )
    keys = values.index.to_frame(index=False)
    means = values.astype(float).groupby([keys[level].to_numpy() for level in keys]).mean()
    return means.set_axis(pd.MultiIndex.from_frame(means.index.to_frame()))


def _repeated_keys(lookup: Table, keys: list[str], rows: Array) -> DataError:
    cells = pd.DataFrame({key: lookup.shown(key, lookup.column(key).iloc[rows]) for key in keys})
    names = cells.drop_duplicates().astype(str).agg(" and ".join, axis=1)
    return DataError(
        f"{lookup.name} has more than one row for the same {' and '.join(keys)}: {listing(names)} "
        f"(rows {listing(cells.index)}). Keep one row for each, or add the column that tells them "
        "apart to `key`."
    )


def _unmatched(
    table: Table, unit: str, lookup: Table, columns: Sequence[str], position: Array, n_keys: int
) -> str:
    """Return a sentence that counts what the join did not match, on either side."""
    (codes, units), file = table.labels(unit), Path(lookup.name).name
    absent = position < 0
    lacking = np.unique(codes[absent])
    text = f"{file} gives {listing(columns)} for all {with_count(len(units), 'unit')}."
    if absent.any():
        whom = f"{len(lacking):,} of {with_count(len(units), 'unit')} ({listing(units[lacking])})"
        if np.isin(codes, lacking).sum() > absent.sum():
            whom = f"{absent.sum():,} of {len(absent):,} rows, in {whom}"
        text = f"{file} has no match for {whom}, which therefore lack {listing(columns)}."
    unused = n_keys - len(np.unique(position[~absent]))
    return f"{text} The panel has no match for {unused:,} of its keys." if unused else text


def _keys_of_lookup(lookup: Table, column: str) -> Array:
    if pd.isna(keys := _keys(lookup, column)).all():
        raise DataError(f"{lookup.name}: the column {column!r} is empty. Fill in the keys.")
    return keys


def _keys(table: Table, column: str) -> Array:
    codes, values = table.distinct(column, marks=False)
    return _normalised(values).reindex(codes).to_numpy(dtype=object)


def _normalised(keys: pd.Index) -> pd.Series:
    """Normalise the keys of a join, so that 01001, 1001 and 1001.0 agree, as do Ohio and OHIO."""
    text = comparable(as_text(keys)).str.casefold()
    return text.str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
