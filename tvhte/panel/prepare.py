"""Prepare a user's table for fitting, by filtering, joining, aggregating and transforming it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, listing, suggest
from tvhte.files.date_formats import to_stamps
from tvhte.files.strings import as_text
from tvhte.files.table import Table
from tvhte.panel.calendar import read_calendar, read_dates
from tvhte.panel.panel import Panel, duplicate_error, matches, read_units


def keep_rows(table: Table, column: str, test: str, value: Any) -> Table:
    """Keep the rows that pass one test. A missing value passes only the tests named `not_...`."""
    if test in ("min", "max"):
        position, bound = _ordered(table, column, test, value)
        passes = position >= bound if test == "min" else position <= bound
    else:
        codes, values = table.distinct(column, marks=False)
        # The filter may give a date as a count, as its program displays it, or as a plain date.
        if form := table.date_format_of(column):
            spellings = [
                values,
                pd.Index(table.shown(column, values)),
                pd.Index(to_stamps(values.to_numpy(float), form)),
            ]
        else:
            spellings = [values]
        text, hit = as_text(spellings[-1]), np.zeros(len(values), dtype=bool)
        for target in value if isinstance(value, list) else [value]:
            if test.endswith("_with"):
                method = text.str.startswith if "starts" in test else text.str.endswith
                hit |= method(str(target)).to_numpy(dtype=bool)
            elif (
                equal := np.any([matches(spelling, target) for spelling in spellings], axis=0)
            ).any():
                hit |= equal
            else:
                raise DataError(
                    f"{table.name}, column {column!r}: the filter's value {target!r} is in no row. "
                    f"{suggest(target, values[:5000])}"
                )
        passes = np.append(hit, False)[codes] != test.startswith("not_")
    condition = f"{column} {test.replace('_', ' ')} {value}"
    if not passes.any():
        raise DataError(f"{table.name}: no row passes the filter {condition}. Check the filter.")
    note = f"The filter {condition} removed {np.sum(~passes):,} of {len(passes):,} rows."
    return table.with_frame(table.frame[passes], note)


def join(table: Table, key: str, lookup: Table, lookup_key: str, column: str) -> pd.Series:
    """Return, for each row of `table`, the value of `column` in the `lookup` row with its key."""
    lookup.refuse_errors(column)
    keys = _keys(lookup, lookup_key)
    values = lookup.column(column).where(lookup.distinct(column)[0] >= 0)
    pairs = pd.DataFrame({"key": keys, "value": values.to_numpy()}).dropna(subset="key")
    pairs = pairs.drop_duplicates()
    if pairs["key"].duplicated().any():
        rows = pd.Series(keys).isin(pairs["key"][pairs["key"].duplicated()]).to_numpy()
        raise lookup.error(
            lookup_key, rows, f"keys with more than one {column}", "Keep one row for each."
        )
    position = pd.Index(pairs["key"]).get_indexer(pd.Index(_keys(table, key)))
    if (absent := position < 0).any():
        first_of_each = np.flatnonzero(absent)[~table.column(key)[absent].duplicated().to_numpy()]
        raise table.error(
            key,
            first_of_each,
            f"keys that {lookup.name} lacks",
            f"Add them there, with a blank {column} if never treated, or filter them out.",
        )
    return pd.Series(pairs["value"].to_numpy()[position], index=table.frame.index).infer_objects()


def transform(table: Table, column: str, per: str | None, scale: float, log: bool) -> Array:
    """Return log(scale * column / per). The division and the logarithm are optional."""
    values = scale * table.numbers(column)
    if per is not None:
        denominator = table.numbers(per)
        if (zero := (denominator == 0) & ~np.isnan(values)).any():
            remedy = "Filter these rows out, or leave them blank."
            raise table.error(per, zero, "zeros in the denominator", remedy)
        values = values / np.where(denominator == 0, np.nan, denominator)
    if log and (values <= 0).any():
        remedy = "Filter these rows out, or do not take logarithms."
        raise table.error(column, values <= 0, "values with no logarithm", remedy)
    return np.log(values) if log else values


def value_at(table: Table, unit: str, time: str, column: str, period: Any) -> Array:
    """Return, for each row, its unit's value of `column` in one period, as a weight requires."""
    panel = Panel.of(table, unit, time)
    position = panel.calendar.place_one(period, "period")
    if position not in range(panel.shape[1]):
        periods = listing(panel.calendar.labels, 12)
        raise DataError(f"{table.name}: {period!r} is none of the periods ({periods}). Choose one.")
    return panel.series(column)[panel.unit_of_row, int(position)]


def aggregate(
    table: Table,
    unit: str,
    time: str,
    to: str,
    how: dict[str, str],
    constant: Sequence[str],
    min_periods: int | None,
) -> Table:
    """Combine periods into years, quarters or months.

    The columns in `how` are summed or averaged, and a result that rests on fewer than `min_periods`
    values is missing. By default a mean needs one value, and a sum needs the full count. The
    columns in `constant` must not vary within a unit's combined period.
    """
    codes, _, dates = read_dates(table, time)
    units = read_units(table, unit)[0]
    cells = units * len(dates.values) + pd.factorize(dates.values)[0][codes]
    if pd.Index(cells).has_duplicates:
        raise duplicate_error(table, unit, time, cells)
    if dates.numeric and (
        to != "year" or not 1000 <= dates.values.min() <= dates.values.max() <= 9999
    ):
        problem = f"plain numbers cannot be aggregated to a {to}"
        raise table.error(time, np.arange(1), problem, "Write periods as dates, such as 2008-03.")
    if dates.year_start and to != "month":  # Fiscal quarters make up fiscal years.
        last = 12 + dates.year_start
        year, quarter = pd.offsets.YearEnd(month=last), pd.offsets.QuarterEnd(startingMonth=last)
        coarse = dates.values.to_period(year if to == "year" else quarter)
    elif dates.numeric or to == "year":
        coarse = pd.Index(np.floor(dates.values) if dates.numeric else dates.values.year).astype(
            int
        )
    else:
        coarse = dates.values.to_period(to[0].upper()).astype(str)
    keys = [units, coarse[codes]]

    rows = pd.Series(np.arange(len(units))).groupby(keys)
    frame = table.frame.iloc[rows.first()][
        [table.find(name) for name in dict.fromkeys([unit, *constant])]
    ]
    for name in constant:
        varies = pd.Series(table.distinct(name)[0]).groupby(keys).transform("nunique") > 1
        if varies.any():
            problem = f"the value varies within a unit's {to}"
            raise table.error(name, varies.to_numpy(), problem, "Give each unit one value.")
    frame[table.find(time)] = rows.first().index.get_level_values(1)
    n_incomplete = 0
    for name, rule in how.items():
        grouped = pd.Series(table.numbers(name)).groupby(keys)
        count = grouped.count()
        most_observed = count[count > 0].groupby(level=1).max()
        needed = min_periods or (
            1
            if rule == "mean"
            else _full_count(most_observed).reindex(count.index.get_level_values(1)).to_numpy()
        )
        frame[table.find(name)] = grouped.agg(rule).where(count >= needed).to_numpy()
        n_incomplete = max(n_incomplete, int(((count > 0) & (count < needed)).sum()))
    fiscal = "fiscal " if isinstance(coarse, pd.PeriodIndex) else ""
    note = f"{len(units):,} rows were aggregated to {len(frame):,} by {fiscal}{to}"
    forms = {name: form for name, form in table.forms.items() if name != table.find(time)}
    table = replace(table, forms=forms, periods=replace(table.periods, frequency=None))
    return table.with_frame(
        frame,
        note
        + (f"; {n_incomplete:,} had too few periods and are missing." if n_incomplete else "."),
    )


def _full_count(counts: pd.Series) -> pd.Series:
    """Return the number of values that make each combined period complete.

    `counts` is the most that any unit has in each period. Months differ in their number of days, so
    with more than 12 values a count stands if it is at least 90% of the median. Otherwise a period
    needs the largest count of all.
    """
    return counts.where(
        counts >= 0.9 * counts.median() if counts.max() > 12 else counts == counts.max(),
        counts.max(),
    )


def _ordered(table: Table, column: str, test: str, value: Any) -> tuple[Array, float]:
    """Return each row's value and the filter's bound, on a scale on which they can be compared."""
    if (
        isinstance(value, int | float)
        and table.holds_numbers(column)
        and not table.date_format_of(column)
    ):
        return table.numbers(column), value
    # The filter's purpose may be to remove a stray date, so the periods need not be evenly spaced
    # yet.
    periods, calendar = read_calendar(
        replace(table, periods=replace(table.periods, consecutive=True)), column
    )
    place = calendar.place_one if test == "min" else calendar.last_within
    return periods, place(value, f"The filter's {test}")


def _keys(table: Table, column: str) -> Array:
    """Normalise the keys of a join, so that 01001, 1001 and 1001.0 agree, as do Ohio and OHIO."""
    codes, values = table.distinct(column, marks=False)
    text = as_text(values).str.casefold()
    text = text.str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
    return text.reindex(codes).to_numpy(dtype=object)
