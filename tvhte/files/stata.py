"""Read Stata data. Dates are left as the counts that the file stores."""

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
        # pandas has no public interface to the formats, or to each column's set of labels.
        metadata = list(zip(frame.columns, reader._fmtlist, reader._lbllist, strict=True))
    forms = {column: form for column, display, _ in metadata if (form := stata_format(display))}
    coded = [
        header
        for header, _, label_set in metadata
        if is_coded(frame[header], list(labels.get(label_set, ())))
    ]
    return Table(numbered(frame), name, forms=forms, coded=tuple(coded))


def is_coded(column: pd.Series, labelled: list[float]) -> bool:
    """Return whether a numeric column holds codes of categories, as all its values have labels.

    A column with only two values stays numeric, since one slope is then the same as one indicator.
    """
    return len(labelled) > 2 and column.nunique() > 2 and bool(column.dropna().isin(labelled).all())
