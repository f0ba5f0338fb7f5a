"""Tables that set several models side by side, with a column for each."""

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
    """Join frames of estimates and standard errors into cells such as `0.822 (0.007)`.

    `decimals` chooses the rounding of estimates that are on one scale. It is applied to each
    column, since the models may have different outcomes. With `by_row`, the rows are on different
    scales too, so it is applied to each cell.
    """
    values, errors = (
        joined({model: frame.iloc[:, k] for model, frame in estimates.items()}) for k in (0, 1)
    )
    cells = {}
    for name in values:
        shared = decimals(values[name], errors[name])
        cells[name] = [
            with_error(value, error, decimals([value], [error]) if by_row else shared)
            for value, error in zip(values[name], errors[name], strict=True)
        ]
    return pd.DataFrame(cells, values.index, dtype=object)


def sheet(frames: Mapping[str, pd.DataFrame], cells: pd.DataFrame, key: str, note: str) -> Sheet:
    """Return a table that shows `cells`, and whose CSV file stacks the models' frames."""
    stacked = pd.DataFrame(columns=["model", key])
    if frames:
        stacked = pd.concat(frames, names=["model", key]).reset_index()
    return Sheet(stacked, note, cells.reset_index(names=f"{key} "), users_headers=True)


def joined(columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Join series as the columns of a frame. Integer keys, such as event times, are sorted."""
    index = pd.Index(
        list(dict.fromkeys(key for column in columns.values() for key in column.index))
    )
    index = index.sort_values() if index.dtype.kind == "i" else index
    joined = {name: column.reindex(index).astype(float) for name, column in columns.items()}
    return pd.DataFrame(joined, index=index)
