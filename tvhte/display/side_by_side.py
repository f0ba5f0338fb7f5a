"""Several models in one table, a column for each."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tvhte.display.tables import Sheet, figure_text


def decimals_for(values: pd.Series | pd.DataFrame) -> int:
    """Return how many decimals show three digits of the largest value, and at least three."""
    sizes = np.abs(values.to_numpy(dtype=float))
    largest = np.max(sizes[np.isfinite(sizes)], initial=0.0)
    digits = 2 - int(np.floor(np.log10(largest))) if largest else 3
    return min(max(digits, 3 if largest < 100 else 0), 20)


def with_errors(
    estimates: Mapping[str, pd.DataFrame], decimals: int | None = None, *, by_row: bool = False
) -> pd.DataFrame:
    """Join frames of values and standard errors into cells such as `0.822 (0.007)`.

    Rows share their decimals, unless they are on different scales (`by_row`).
    """
    values, errors = (joined({n: x.iloc[:, k] for n, x in estimates.items()}) for k in (0, 1))
    cells = []
    for (_, row), (_, row_errors) in zip(values.iterrows(), errors.iterrows(), strict=True):
        places = decimals_for(row if by_row else values) if decimals is None else decimals
        cells.append(
            [
                figure_text(value, places)
                + (f" ({figure_text(error, places)})" if np.isfinite(error) else "")
                for value, error in zip(row, row_errors, strict=True)
            ]
        )
    return pd.DataFrame(cells, values.index, values.columns, dtype=object)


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
