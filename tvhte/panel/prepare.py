"""Compute new columns of a table: the transformed outcome, and the baselines."""

from typing import Any

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import DataError, listing
from tvhte.files.table import Table
from tvhte.panel.panel import Panel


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
