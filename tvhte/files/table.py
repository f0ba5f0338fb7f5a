"""A user's table, read one column at a time, with errors that point at rows."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype

from tvhte.arrays import Array
from tvhte.errors import DataError, suggest
from tvhte.files import numbers
from tvhte.files.strings import TEXT, as_text


@dataclass(frozen=True)
class Table:
    """A frame and what is known about how it was written.

    The index of a file's frame holds line numbers, so that errors can cite them.
    """

    frame: pd.DataFrame
    name: str = "the data"
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None  # None unless the table was read from text
    day_first: bool | None = None
    notes: tuple[str, ...] = ()  # what the reader skipped or assumed
    checksums: dict[Path, str] = field(default_factory=dict)  # of the files that it came from

    def with_frame(self, frame: pd.DataFrame, *notes: str) -> "Table":
        return replace(self, frame=frame, notes=(*self.notes, *notes))

    def find(self, name: object) -> Any | None:
        """Return the header that `name` means, ignoring case and stray spaces."""
        headers = list(self.frame.columns)
        found = [each for each in headers if each == name]
        found = found or [each for each in headers if fold(each) == fold(name)]
        if len(found) > 1:
            raise DataError(f"{self.name}: {len(found)} columns are named {name!r}. Rename them.")
        return found[0] if found else None

    def column(self, name: object) -> pd.Series:
        header = self.find(name)
        if header is None:
            hint = suggest(name, self.frame.columns)
            raise DataError(f"{self.name}: there is no column {name!r}. {hint}")
        return self.frame[header]

    def error(self, name: object, rows: Array, problem: str, remedy: str) -> DataError:
        """Describe a fault in a column; `rows` is a mask or holds positions."""
        offending = self.column(name).iloc[rows]
        shown = ", ".join(f"row {row}: {_show(value)}" for row, value in offending.head(4).items())
        more = f", and {len(offending) - 4:,} more" if len(offending) > 4 else ""
        return DataError(f"{self.name}, column {name!r}: {problem} ({shown}{more}). {remedy}")

    def distinct(self, name: object, *, marks: bool = True) -> tuple[Array, pd.Index]:
        """Return each row's code (-1 if missing) and the distinct values, text trimmed.

        With `marks=False` only blanks are missing: as an id, `NA` may be Namibia.
        """
        codes, values = pd.factorize(self.column(name))
        if isinstance(values, pd.CategoricalIndex):
            values = values.astype(values.categories.dtype)
        values = values.infer_objects()
        if values.dtype != object and not isinstance(values.dtype, pd.StringDtype):
            return codes, values
        if values.inferred_type not in {"string", "mixed", "mixed-integer"}:
            return codes, values
        text = numbers.trim(as_text(values))
        absent = self._is_missing(text) if marks else text == ""
        merged, values = pd.factorize(text.mask(absent))
        return np.append(merged, -1)[codes], values

    def labels(self, name: object, *, marks: bool = False) -> tuple[Array, pd.Index]:
        """Like `distinct`, in sorted order. Text becomes integers only if nothing is lost."""
        codes, values = self.distinct(name, marks=marks)
        from_text = self.delimiter is not None and values.inferred_type == "string"
        if from_text and values.str.fullmatch("(0|-?[1-9][0-9]{0,17})").all():
            values = values.astype("int64")
        if values.is_monotonic_increasing:
            return codes, values
        order = values.argsort()
        rank = np.full(len(order) + 1, -1)
        rank[order] = np.arange(len(order))
        return rank[codes], values[order]

    def numbers(self, name: object) -> Array:
        """Read a column as finite floats, with NaN where it is missing."""
        column = self.column(name)
        if is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = self._parse(name)
        if codes := self._missing_codes():
            values = np.where(np.isin(values, codes), np.nan, values)
        if (infinite := np.isinf(values)).any():
            remedy = "Correct these values, or leave them blank."
            raise self.error(name, infinite, "infinite values", remedy)
        return values

    def holds_numbers(self, name: object) -> bool:
        """Tell whether a column is meant as numbers rather than as categories."""
        column = self.column(name)
        if is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
            return is_numeric_dtype(column)
        text = numbers.bare(as_text(self.distinct(name)[1]))
        return bool(len(text) and np.mean(numbers.fits(text, ".") | numbers.fits(text, ",")) > 0.5)

    def decimal_mark(self, name: object, text: pd.Series) -> str:
        """Decide whether `1.234` and `1,234` in these bare texts are near one or a thousand."""
        mark = self.decimal or numbers.evident_mark(text)
        doubtful = text[numbers.fits(text, ".") & text.str.contains("[.,]")]
        if mark or doubtful.empty:
            return mark or "."
        cells = self.frame.head(2000).select_dtypes(exclude=["number", "datetime"]).stack()
        mark = numbers.evident_mark(numbers.bare(numbers.trim(cells.dropna().astype(str))))
        points_only = not doubtful.str.contains(",").any()
        if mark or self.delimiter == "," or (points_only and self.delimiter != ";"):
            return mark or "."
        raise self.error(
            name,
            self.column(name).astype(str).str.contains("[.,]").to_numpy(dtype=bool),
            "the mark in these numbers could separate decimals or thousands",
            "Set `decimal` to '.' or ','.",
        )

    def _parse(self, name: object) -> Array:
        text = numbers.trim(as_text(self.column(name)))
        present = ~self._is_missing(text).to_numpy()
        values = np.full(len(text), np.nan)
        text = text[present]
        if self.decimal != "," and self.delimiter != ";":
            try:  # plain numbers, the usual case, need none of the patterns below
                values[present] = pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
            else:
                return values

        rows = np.flatnonzero(present)
        bare = numbers.bare(text.str.lower().replace({"true": "1", "false": "0"}))
        decimal = self.decimal_mark(name, bare)
        if not (readable := numbers.fits(bare, decimal)).all():
            words = list(text[~readable].unique()[:3])
            remedy = f"If it marks a missing value, declare it: `missing: {words}`. Or correct it."
            raise self.error(name, rows[~readable], "text where a number is needed", remedy)
        percent = text.str.contains("%").to_numpy(dtype=bool)
        values[present] = numbers.convert(bare, decimal)
        if percent.any() and (plain := ~percent & (values[present] != 0)).any():
            problem = "some values have a percent sign, and these do not"
            raise self.error(name, rows[plain], problem, "Write them all on one scale.")
        return values

    def _is_missing(self, text: pd.Series) -> pd.Series:
        marks = numbers.MISSING_MARKS | {mark.strip().lower() for mark in self.missing}
        return text.isna() | text.str.lower().isin(marks)

    def _missing_codes(self) -> list[float]:
        """Return the declared marks that are numbers, such as -99."""
        marks = pd.Series(self.missing, dtype=TEXT)
        return list(numbers.convert(marks[numbers.fits(marks, ".")], ".")) if self.missing else []


def fold(header: object) -> str:
    """Reduce a header to what matters when it is looked up."""
    return " ".join(str(header).split()).casefold()


def _show(value: object) -> str:
    return repr(value[:60]) if isinstance(value, str) else str(value)
