"""From a user's table to the one that is fitted: filter, join, transform, aggregate."""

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
    """Apply one condition. A row whose value is missing passes only the negative tests."""
    if test in ("min", "max"):
        position, bound = _ordered(table, column, test, value)
        kept = position >= bound if test == "min" else position <= bound
    else:
        codes, values = table.distinct(column, marks=False)
        if form := table.form_of(column):  # as a count, as its program shows it, or as a date
            spellings = [
                values,
                pd.Index(table.shown(column, values)),
                pd.Index(to_stamps(values.to_numpy(float), form)),
            ]
        else:
            spellings = [values]
        text, hit = as_text(spellings[-1]), np.zeros(len(values), dtype=bool)
        for each in value if isinstance(value, list) else [value]:
            if test.endswith("_with"):
                method = text.str.startswith if "starts" in test else text.str.endswith
                hit |= method(str(each)).to_numpy(dtype=bool)
            elif (own := np.any([matches(x, each) for x in spellings], axis=0)).any():
                hit |= own
            else:
                raise DataError(
                    f"{table.name}, column {column!r}: the filter's value {each!r} is in no row. "
                    f"{suggest(each, values[:5000])}"
                )
        kept = np.append(hit, False)[codes] != test.startswith("not_")
    condition = f"{column} {test.replace('_', ' ')} {value}"
    if not kept.any():
        raise DataError(f"{table.name}: no row passes the filter {condition}. Check the filter.")
    note = f"The filter {condition} removed {np.sum(~kept):,} of {len(kept):,} rows."
    return table.with_frame(table.frame[kept], note)


def join(table: Table, key: str, other: Table, other_key: str, column: str) -> pd.Series:
    """Return, for each row, `column` of the other table's row with the same key."""
    other.refuse_errors(column)
    keys = _keys(other, other_key)
    values = other.column(column).where(other.distinct(column)[0] >= 0)
    pairs = pd.DataFrame({"key": keys, "value": values.to_numpy()}).dropna(subset="key")
    pairs = pairs.drop_duplicates()
    if pairs["key"].duplicated().any():
        rows = pd.Series(keys).isin(pairs["key"][pairs["key"].duplicated()]).to_numpy()
        raise other.error(
            other_key, rows, f"keys with more than one {column}", "Keep one row for each."
        )
    position = pd.Index(pairs["key"]).get_indexer(pd.Index(_keys(table, key)))
    if (absent := position < 0).any():
        first_of_each = np.flatnonzero(absent)[~table.column(key)[absent].duplicated().to_numpy()]
        raise table.error(
            key,
            first_of_each,
            f"keys that {other.name} lacks",
            f"Add them there, with a blank {column} if never treated, or filter them out.",
        )
    return pd.Series(pairs["value"].to_numpy()[position], index=table.frame.index).infer_objects()


def transform(table: Table, column: str, per: str | None, scale: float, log: bool) -> Array:
    """Return log(scale * column / per), or as much of it as is asked for."""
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
    """Give all rows of a unit its value in one period, as for a weight."""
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
    least: int | None,
) -> Table:
    """Combine periods into years, quarters or months.

    Columns in `how` are summed or averaged; a cell with fewer than `least` values is missing. By
    default that is one for a mean, and the usual count for a sum. The others must not vary.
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
    if dates.year_start and to != "month":  # fiscal quarters make up fiscal years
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
        [table.find(each) for each in dict.fromkeys([unit, *constant])]
    ]
    for name in constant:
        varies = pd.Series(table.distinct(name)[0]).groupby(keys).transform("nunique") > 1
        if varies.any():
            problem = f"the value varies within a unit's {to}"
            raise table.error(name, varies.to_numpy(), problem, "Give each unit one value.")
    frame[table.find(time)] = rows.first().index.get_level_values(1)
    lost = 0
    for name, rule in how.items():
        grouped = pd.Series(table.numbers(name)).groupby(keys)
        count = grouped.count()
        usual = count[count > 0].groupby(level=1).max()
        needed = least or (
            1
            if rule == "mean"
            else _full_count(usual).reindex(count.index.get_level_values(1)).to_numpy()
        )
        frame[table.find(name)] = grouped.agg(rule).where(count >= needed).to_numpy()
        lost = max(lost, int(((count > 0) & (count < needed)).sum()))
    fiscal = "fiscal " if isinstance(coarse, pd.PeriodIndex) else ""
    note = f"{len(units):,} rows were aggregated to {len(frame):,} by {fiscal}{to}"
    forms = {name: form for name, form in table.forms.items() if name != table.find(time)}
    table = replace(table, forms=forms, periods=replace(table.periods, frequency=None))
    return table.with_frame(
        frame, note + (f"; {lost:,} had too few periods and are missing." if lost else ".")
    )


def _full_count(most: pd.Series) -> pd.Series:
    """Months differ in days, but a period with far fewer than the usual count is a partial one."""
    return most.where(
        most >= 0.9 * most.median() if most.max() > 12 else most == most.max(), most.max()
    )


def _ordered(table: Table, column: str, test: str, value: Any) -> tuple[Array, float]:
    if isinstance(value, int | float) and table.holds_numbers(column) and not table.form_of(column):
        return table.numbers(column), value
    # The filter may be there to remove a stray date, so no grid is asked of the column yet.
    periods, calendar = read_calendar(
        replace(table, periods=replace(table.periods, consecutive=True)), column
    )
    place = calendar.place_one if test == "min" else calendar.last_within
    return periods, place(value, f"The filter's {test}")


def _keys(table: Table, column: str) -> Array:
    """Spell keys so that 01001, 1001 and 1001.0 agree, as do Ohio and OHIO."""
    codes, values = table.distinct(column, marks=False)
    text = as_text(values).str.casefold()
    text = text.str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
    return text.reindex(codes).to_numpy(dtype=object)
