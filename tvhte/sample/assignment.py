"""Find the groups of units, such as states, by which the event dates were assigned."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError
from tvhte.panel.panel import Panel

CHANCE = 1e-6  # A column counts only if its agreement with the dates is less likely than this.


def assigning_column(panel: Panel, rows: Array, dates: Array, key: Any = None) -> str | None:
    """Return the column whose groups of several units each have one event date, if there is one.

    Args:
        panel: The panel, with all of its columns.
        rows: (n,) The positions of the units to consider.
        dates: (n,) Their first treated periods, which are inf if there is none.
        key: The column by which the dates were joined to the panel, if they were.
    """
    cohort = np.unique(dates, return_inverse=True)[1]
    if not cohort.any():
        return None
    if key is not None and 1 < _count_groups(panel, rows, key) < len(rows):
        return str(key)
    row_of_unit = np.empty(len(panel.units), dtype=np.intp)
    row_of_unit[panel.unit_of_row] = np.arange(len(panel.unit_of_row))
    frame, candidates = panel.table.frame, []
    for name in frame.columns.drop_duplicates(keep=False):
        values = frame[name].iloc[row_of_unit[rows]]
        if _assigns(values, cohort) and (count := _count_groups(panel, rows, name)):
            candidates.append((count, pd.api.types.is_numeric_dtype(values), str(name)))
    # If counties and states both qualify, the states chose. A name is clearer than its code.
    return min(candidates)[2] if candidates else None


def _assigns(values: pd.Series, cohort: Array) -> bool:
    """Tell whether the units' values are labels that determine their cohorts, beyond chance."""
    if values.isna().any() or (values.dtype.kind == "f" and (values % 1 != 0).any()):
        return False
    try:
        group, labels = pd.factorize(values)
    except TypeError:  # The cells hold lists.
        return False
    cohort_of_group = np.empty(len(labels), dtype=np.intp)
    cohort_of_group[group] = cohort
    if (cohort_of_group[group] != cohort).any():
        return False
    # A column that is computed from the dates, or a dose, does not divide the last cohort.
    if np.sum(cohort_of_group == cohort.max()) < 2:
        return False
    shares, sizes = np.bincount(cohort) / len(cohort), np.bincount(group)
    # If dates were drawn unit by unit, a group of m would agree with probability sum(shares^m).
    distinct, counts = np.unique(sizes, return_counts=True)
    agreement = (shares ** distinct[:, None]).sum(axis=1).clip(1e-300)
    return bool(counts @ np.log(agreement) < np.log(CHANCE))


def _count_groups(panel: Panel, rows: Array, column: Any) -> int:
    """Count a column's groups among these units, or return 0 if it could not be their cluster."""
    with suppress(DataError):
        codes = panel.unit_labels(column)[0][rows]
        return len(np.unique(codes)) if codes.min() >= 0 else 0
    return 0
