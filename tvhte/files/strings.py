"""A text type that behaves alike in pandas 2 and 3: stored by Arrow, with NaN where missing."""

from typing import Any

import numpy as np
import pandas as pd

try:
    TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
except TypeError:  # pandas 2.2 has another name for this type.
    TEXT = pd.StringDtype("pyarrow_numpy")


def as_text(values: Any) -> pd.Series:
    series = (
        values
        if isinstance(values, pd.Series)
        else pd.Series(values, dtype=getattr(values, "dtype", object))
    )
    if series.dtype == TEXT:
        return series
    return series.astype(str).astype(TEXT).mask(series.isna())
