"""Combine a table's periods into years, quarters or months."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import listing
from tvhte.files.table import Table
from tvhte.panel.calendar import read_dates
from tvhte.panel.dates import Dates
from tvhte.panel.panel import duplicate_error, read_units


def aggregate(
    table: Table,
    unit: str,
    time: str,
    to: str,
    how: dict[str, str],
    constant: Sequence[str],
    min_periods: int | None,
    *,
    outcome: str | None = None,
    compensated: bool = True,
) -> Table:
    """Return a row for each unit and combined period, with the index of its first row.

    `how` gives each column's rule: sum, mean or count. A sum or mean that rests on fewer than
    `min_periods` values is missing. By default a mean needs one value, and a sum needs the full
    count. The columns in `constant` must not vary within a unit's combined period. With
    `compensated`, sums are corrected for rounding error, which changes only their last digit.
    """
    codes, _, dates = read_dates(table, time)
    units = read_units(table, unit)[0]
    cells = units * len(dates.values) + pd.factorize(dates.values)[0][codes]
    if pd.Index(cells).has_duplicates:
        raise duplicate_error(table, unit, time, cells, aggregated=True)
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
    first, groups = rows.first(), rows.ngroup().to_numpy()
    frame = table.frame.iloc[first][[table.find(name) for name in dict.fromkeys([unit, *constant])]]
    for name in constant:
        varies = pd.Series(table.distinct(name)[0]).groupby(groups).transform("nunique") > 1
        if varies.any():
            problem = f"the value varies within a unit's {to}"
            raise table.error(name, varies.to_numpy(), problem, "Give each unit one value.")
    frame[table.find(time)] = first.index.get_level_values(1)
    n_incomplete, warnings = 0, table.warnings
    for name, rule in how.items():
        values = table.numbers(name)
        grouped = pd.Series(values).groupby(groups)
        count = grouped.count().set_axis(first.index)
        if rule == "count":
            frame[table.find(name)] = count.to_numpy()
            continue
        most_observed = count[count > 0].groupby(level=1).max()
        needed = min_periods or (
            1
            if rule == "mean"
            else _full_count(most_observed).reindex(count.index.get_level_values(1)).to_numpy()
        )
        combined = grouped.agg(rule) if compensated else _in_order(values, groups, rule)
        frame[table.find(name)] = np.where(count >= needed, combined, np.nan)
        if name == outcome and len(most_observed) > 1:
            kept = count[count >= needed].index.get_level_values(1)
            warnings += _incomplete(most_observed, kept, dates, to)
        n_incomplete = max(n_incomplete, int(((count > 0) & (count < needed)).sum()))
    fiscal = "fiscal " if isinstance(coarse, pd.PeriodIndex) else ""
    note = f"{len(units):,} rows were aggregated to {len(frame):,} by {fiscal}{to}"
    forms = {name: form for name, form in table.forms.items() if name != table.find(time)}
    periods = replace(table.periods, frequency=None)
    table = replace(table, forms=forms, periods=periods, warnings=warnings)
    table = replace(table, computed=(*table.computed, *(str(table.find(name)) for name in how)))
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


def _in_order(values: Array, groups: Array, rule: str) -> Array:
    """Return each group's sum or mean, with its values added up in the order of the rows."""
    order = np.argsort(groups, kind="stable")
    values, first = values[order], np.flatnonzero(np.diff(groups[order], prepend=-1))
    total = np.add.reduceat(np.nan_to_num(values), first)
    if rule == "sum":
        return total
    return total / np.add.reduceat(~np.isnan(values), first, dtype=int).clip(1)


def _incomplete(counts: pd.Series, kept: pd.Index, dates: Dates, to: str) -> tuple[str, ...]:
    """Return a warning if a period that is `kept` has too few values for every unit.

    `counts` is the most that any unit has in each period. Every year has as many months and
    quarters, but the number of weeks or days varies a little from period to period.
    """
    usual = needed = counts.max()
    if not dates.numeric and dates.values.unique().sort_values().diff().min().days < 28:
        usual = counts.median()
        needed = min(0.9 * usual, usual - 1)
    short = counts[(counts < needed) & counts.index.isin(kept)]
    if short.empty:
        return ()
    periods = listing(f"{period} (at most {count})" for period, count in short.items())
    return (
        f"A {to} usually has {usual:.0f} values for each unit, but every unit has fewer in "
        f"{periods}. Such a {to} covers other seasons than the rest, so a seasonal pattern passes "
        f"for an effect. Leave it out, or set `min_periods` under `aggregate`.",
    )
