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


def composed(text: pd.Series) -> pd.Series:
    """Write each accented letter as one character. Some programs write a letter and its accent."""
    return as_text(text.str.normalize("NFC")) if text.str.contains("[^ -~]").any() else text


def comparable(text: pd.Series) -> pd.Series:
    """Remove the differences between texts that do not show: in spaces, and in Unicode's forms."""
    if text.str.contains("[^ -~]").any():
        invisible = "[\N{ZERO WIDTH SPACE}\N{SOFT HYPHEN}]"
        text = as_text(text.str.normalize("NFKC")).str.replace(invisible, "", regex=True)
    return text.str.replace(r"\s+", " ", regex=True)
