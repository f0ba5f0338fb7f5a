"""Several models in one table, a column for each."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from tvhte.display.rounding import decimals_for, with_error
from tvhte.display.tables import Sheet


def with_errors(
    estimates: Mapping[str, pd.DataFrame],
    decimals: Callable[[Any, Any], int] = decimals_for,
    *,
    by_row: bool = False,
) -> pd.DataFrame:
    """Join frames of values and standard errors into cells such as `0.822 (0.007)`.

    `decimals` takes values and errors on one scale. That is a column, since models may have
    different outcomes; or a single cell, if the rows are on different scales too (`by_row`).
    """
    values, errors = (joined({n: x.iloc[:, k] for n, x in estimates.items()}) for k in (0, 1))
    cells = {}
    for name in values:
        shared = decimals(values[name], errors[name])
        cells[name] = [
            with_error(value, error, decimals([value], [error]) if by_row else shared)
            for value, error in zip(values[name], errors[name], strict=True)
        ]
    return pd.DataFrame(cells, values.index, dtype=object)


def sheet(frames: Mapping[str, pd.DataFrame], cells: pd.DataFrame, key: str, note: str) -> Sheet:
    """Show `cells`, and keep the models' frames for the CSV file, one below the other."""
    stacked = pd.DataFrame(columns=["model", key])
    if frames:
        stacked = pd.concat(frames, names=["model", key]).reset_index()
    return Sheet(stacked, note, cells.reset_index(names=f"{key} "), named=True)


def joined(columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    index = pd.Index(list(dict.fromkeys(key for each in columns.values() for key in each.index)))
    index = index.sort_values() if index.dtype.kind == "i" else index
    joined = {name: each.reindex(index).astype(float) for name, each in columns.items()}
    return pd.DataFrame(joined, index=index)
