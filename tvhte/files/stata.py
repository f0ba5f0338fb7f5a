"""Stata data. Dates stay the counts that they are stored as."""

import io

import pandas as pd

from tvhte.files.date_formats import stata_format
from tvhte.files.table import Table, numbered


def is_stata(content: bytes) -> bool:
    return content.startswith(b"<stata_dta>") or content[1:4] in (b"\1\1\0", b"\2\1\0")


def read_stata(content: bytes, name: str) -> Table:
    options = {"convert_dates": False, "convert_categoricals": False}
    with pd.read_stata(io.BytesIO(content), iterator=True, **options) as reader:
        frame, labels = reader.read(), reader.value_labels()
        # pandas has no public way to the formats, or to which labels a column has.
        described = list(zip(frame.columns, reader._fmtlist, reader._lbllist, strict=True))
    forms = {column: form for column, display, _ in described if (form := stata_format(display))}
    coded = [x for x, _, own in described if is_coded(frame[x], list(labels.get(own, ())))]
    return Table(numbered(frame), name, forms=forms, coded=tuple(coded))


def is_coded(column: pd.Series, labelled: list[float]) -> bool:
    """Numbers are codes if each has a label. With two, one slope is all that there is."""
    return len(labelled) > 2 and column.nunique() > 2 and bool(column.dropna().isin(labelled).all())
