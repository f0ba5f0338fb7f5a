"""A user's table, whose columns are converted on demand, with errors that cite the faulty rows."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_numeric_dtype

from tvhte.arrays import Array
from tvhte.errors import DataError, as_known, suggest
from tvhte.files import date_formats, numbers
from tvhte.files.file import PeriodOptions
from tvhte.files.strings import TEXT, as_text, composed
from tvhte.spelling import named, setting


@dataclass(frozen=True)
class Table:
    """A data frame, together with what is known about how its values were written.

    If the frame came from a file, its index holds the line numbers, so that errors can cite them.
    """

    frame: pd.DataFrame
    name: str = "the data"
    missing: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None  # This is None unless the table was read from text.
    day_first: bool | None = None
    notes: tuple[str, ...] = ()  # These say what the reader skipped or assumed.
    warnings: tuple[str, ...] = ()  # These say what in the data may mislead.
    checksums: dict[Path, str] = field(default_factory=dict)  # There is one for each source file.
    periods: PeriodOptions = field(default_factory=PeriodOptions)
    spreadsheet: bool = False  # If true, text such as #REF! is an error cell.
    # These are the keys in `date_formats.FORMATS` of the columns that store dates as counts.
    forms: dict[str, str] = field(default_factory=dict)
    coded: tuple[str, ...] = ()  # The numbers in these columns stand for categories.
    # For each column that could not be read, this gives the reason.
    unusable: dict[str, str] = field(default_factory=dict)

    # Under a header of several rows, a column may also be named by a part of its name.
    aliases: dict[str, str] = field(default_factory=dict)
    # For each column that was added from another file, this gives that table and its name there.
    origins: dict[str, tuple["Table", str]] = field(default_factory=dict)
    # For such a column, this says whether its dates put the day first, if its own file tells.
    day_orders: dict[str, bool] = field(default_factory=dict)
    computed: tuple[str, ...] = ()  # No number in these columns is a code for a missing value.

    def with_frame(self, frame: pd.DataFrame, *notes: str) -> "Table":
        return replace(self, frame=frame, notes=(*self.notes, *notes))

    def find(self, name: object) -> Any | None:
        """Return the header that matches `name`, ignoring case and extra spaces, or None."""
        headers = list(self.frame.columns)
        matches = [
            header for header in headers if isinstance(name, type(header)) and header == name
        ]
        matches = matches or [
            header for header in headers if normalise_header(header) == normalise_header(name)
        ]
        if not matches and (alias := self.aliases.get(normalise_header(name))):
            matches = [header for header in headers if header == alias]
        if len(matches) > 1:
            raise DataError(f"{self.name}: {len(matches)} columns are named {name!r}. Rename them.")
        return matches[0] if matches else None

    def column(self, name: object) -> pd.Series:
        header = self.find(name)
        if header is None:
            hint = suggest(name, self.frame.columns)
            raise DataError(f"{self.name}: there is no column {name!r}. {hint}")
        if header in self.unusable:
            raise DataError(f"{self.name}, column {name!r}: {self.unusable[header]}.")
        return self.frame[header]

    def new_name(self, name: str) -> str:
        """Return a name like `name` that no column has yet."""
        return name if self.find(name) is None else self.new_name(f"{name} (new)")

    def date_format_of(self, name: object) -> str | None:
        """Return the column's date format, or None if it does not hold dates as counts."""
        return self.forms.get(self.find(name) or "")

    def shown(self, name: object, values: Any, codes: Sequence[float] = ()) -> pd.Series:
        """Return a column's values for display, with all counts but `codes` written as dates."""
        form, values = self.date_format_of(name), pd.Series(values)
        return date_formats.to_text(values, form, list(codes)) if form else values

    def refuse_errors(self, name: object) -> None:
        """Refuse a spreadsheet's error cells in a column where a blank has a meaning.

        In the event column, for example, reading an error cell as blank would mean never treated.
        """
        if not self.spreadsheet:
            return
        text = as_text(self.column(name))
        errors = (self._is_error(text) & ~text.isin(self.missing)).to_numpy()
        if errors.any():
            marks = list(text[errors].unique())
            remedy = f"Correct them. If they stand for blanks, set {setting('missing', marks)}."
            raise self.error(name, errors, "error cells", remedy)

    def is_missing(self, value: object) -> bool:
        return bool(self._is_missing(as_text([value]))[0])

    def error(self, name: object, rows: Array, problem: str, remedy: str) -> DataError:
        """Return an error that cites faulty `rows` of a column, given as a mask or positions."""
        offending = self.column(name).iloc[rows]
        if origin := self.origins.get(self.find(name) or ""):
            return self._error_in(*origin, offending, problem, remedy)
        cited = self.shown(name, offending.head(4), [0])
        examples = ", ".join(f"row {row}: {_show(value)}" for row, value in cited.items())
        more = f", and {len(offending) - 4:,} more" if len(offending) > 4 else ""
        return DataError(f"{self.name}, column {name!r}: {problem} ({examples}{more}). {remedy}")

    def distinct(self, name: object, *, marks: bool = True) -> tuple[Array, pd.Index]:
        """Return each row's code (-1 if missing) and the distinct values, with text trimmed.

        With `marks=False`, only blanks and error cells are missing. That suits ids, where `NA` may
        stand for Namibia. Texts that differ only in how their accents are encoded are one value.
        """
        try:
            codes, values = _factorize(self.column(name))
        except (TypeError, NotImplementedError):
            raise self.error(
                name, np.arange(1), "lists or the like", "Give each cell one value."
            ) from None
        values = _plain(values)
        if (
            marks
            and is_numeric_dtype(values)
            and (absent := values.isin(self.missing_codes(name))).any()
        ):
            return np.append(np.where(absent, -1, np.cumsum(~absent) - 1), -1)[codes], values[
                ~absent
            ]
        if values.dtype != object and not isinstance(values.dtype, pd.StringDtype):
            return codes, values
        if values.inferred_type not in {"string", "mixed", "mixed-integer"}:
            return codes, values
        text = numbers.trim(as_text(values))
        absent = self._is_missing(text) if marks else (text == "") | self._is_error(text)
        merged = pd.factorize(composed(text).mask(absent))[0]
        first = ~pd.Index(merged).duplicated() & (merged >= 0)
        return np.append(merged, -1)[codes], pd.Index(text[first].array)

    def labels(self, name: object, *, marks: bool = False) -> tuple[Array, pd.Index]:
        """Return the same as `distinct`, with the values sorted.

        Text is converted to integers only if that loses nothing, such as a leading zero.
        """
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

    def label_of_row(self, name: object, *, marks: bool = False) -> Any:
        """Return each row's value as `labels` reads it, or a missing value where it has none."""
        codes, values = self.labels(name, marks=marks)
        return pd.Series(values).reindex(codes).array

    def numbers(self, name: object) -> Array:
        """Read a column as finite floats, with NaN where it is missing."""
        column = self.column(name)
        if is_numeric_dtype(column) and column.dtype.kind != "c":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = self._parse(name)
        if codes := self.missing_codes(name):
            values = np.where(np.isin(values, codes), np.nan, values)
        if (infinite := np.isinf(values)).any():
            remedy = "Correct these values, or leave them blank."
            raise self.error(name, infinite, "infinite values", remedy)
        return values

    def is_coded(self, name: object) -> bool:
        return normalise_header(name) in map(normalise_header, self.coded)

    def holds_numbers(self, name: object) -> bool:
        """Return whether a column holds numbers rather than categories."""
        column = self.column(name)
        if self.is_coded(name):
            return False
        if is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
            return is_numeric_dtype(column)
        text = numbers.without_flags(as_text(self.distinct(name)[1]), self.flags)
        text = numbers.strip_symbols(text)
        return bool(
            len(text) and np.mean(numbers.is_number(text, ".") | numbers.is_number(text, ",")) > 0.5
        )

    def holds_categories(self, name: object) -> bool:
        """Return whether a column needs indicators, because one slope on it would make no sense."""
        if self.holds_numbers(name) or self.column(name).dtype.kind == "M":
            return False
        levels = set(as_text(self.distinct(name)[1]).str.lower().str.removesuffix(".0"))
        return not (levels <= {"0", "1"} or levels <= {"true", "false"})

    def categories(self, name: object) -> tuple[Array, pd.Index]:
        """Return the same as `labels`, but in the declared order if the column is a factor."""
        codes, values = self.labels(name, marks=True)
        if values.dtype.kind == "f" and (values % 1 == 0).all():
            values = values.astype("int64")
        if not isinstance(dtype := self.column(name).dtype, pd.CategoricalDtype):
            return codes, values
        order = np.argsort(dtype.categories.get_indexer(values), kind="stable")
        return np.append(np.argsort(order), -1)[codes], values[order]

    def decimal_mark(self, name: object, text: pd.Series) -> str:
        """Decide whether the mark in numbers such as `1.234` separates decimals or thousands.

        The evidence is the user's option, then this column, then the other columns, and last the
        file's delimiter.
        """
        mark = self.decimal or numbers.infer_decimal_mark(text)
        ambiguous = text[numbers.is_number(text, ".") & text.str.contains("[.,]")]
        if mark or ambiguous.empty:
            return mark or "."
        cells = self.frame.head(2000).select_dtypes(exclude=["number", "datetime"]).stack()
        mark = numbers.infer_decimal_mark(
            numbers.strip_symbols(numbers.trim(cells.dropna().astype(str)))
        )
        points_only = not ambiguous.str.contains(",").any()
        if mark or self.delimiter == "," or (points_only and self.delimiter != ";"):
            return mark or "."
        raise self.error(
            name,
            self.column(name).astype(str).str.contains("[.,]").to_numpy(dtype=bool),
            "the mark in these numbers could separate decimals or thousands",
            f"Set {named('decimal')} to '.' or ','.",
        )

    @staticmethod
    def _error_in(
        origin: "Table", name: str, offending: pd.Series, problem: str, remedy: str
    ) -> DataError:
        """Return an error that cites the rows of another file, from which these values came."""
        values = pd.Series(origin.label_of_row(name, marks=True))
        cited = _whole(values).isin(_whole(offending)).to_numpy()
        return origin.error(name, cited if cited.any() else np.arange(1), problem, remedy)

    def _unreadable(self, name: object, rows: Array, text: pd.Series) -> DataError:
        """Return the error for cells that are no numbers, which have these texts."""
        if (flags := numbers.flags_in(text).dropna()).size:
            marks = sorted({*self.flags, *flags})
            remedy = (
                "If the marks are footnotes, such as e for an estimate or p for a provisional "
                f"figure, set {setting('flags', marks)} to read the numbers. If they are units of "
                "measurement, write the numbers out."
            )
            flagged = numbers.flags_in(text).notna().to_numpy()
            return self.error(name, rows[flagged], "numbers that are flagged by a mark", remedy)
        words = [*self.missing, *text.unique()[:3]]
        remedy = (
            f"If it marks a missing value, declare it: {setting('missing', words)}. Or correct it."
        )
        return self.error(name, rows, "text where a number is needed", remedy)

    def _parse(self, name: object) -> Array:
        text = numbers.without_flags(numbers.trim(as_text(self.column(name))), self.flags)
        present = ~self._is_missing(text).to_numpy()
        values = np.full(len(text), np.nan)
        text = text[present]
        if self.decimal != "," and self.delimiter != ";":
            try:  # Plain numbers are the usual case, and need none of the patterns below.
                values[present] = pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
            else:
                return values

        rows = np.flatnonzero(present)
        stripped = numbers.strip_symbols(text.str.lower().replace({"true": "1", "false": "0"}))
        decimal = self.decimal_mark(name, stripped)
        if not (readable := numbers.is_number(stripped, decimal)).all():
            raise self._unreadable(name, rows[~readable], text[~readable])
        percent = text.str.contains("%").to_numpy(dtype=bool)
        values[present] = numbers.convert(stripped, decimal)
        if percent.any() and (plain := ~percent & (values[present] != 0)).any():
            problem = "some values have a percent sign, and these do not"
            raise self.error(name, rows[plain], problem, "Write them all on one scale.")
        return values

    def _is_missing(self, text: pd.Series) -> pd.Series:
        marks = numbers.MISSING_MARKS | {mark.strip().lower() for mark in self.missing}
        return text.isna() | text.str.lower().isin(marks) | self._is_error(text)

    def _is_error(self, text: pd.Series) -> pd.Series:
        return (
            text.str.fullmatch(numbers.ERROR_CELL, na=False)
            if self.spreadsheet
            else text.isna() & False
        )

    def missing_codes(self, name: object) -> list[float]:
        """Return the declared marks that are numbers, such as -99."""
        if not self.missing or self.find(name) in self.computed:
            return []
        marks = pd.Series(self.missing, dtype=TEXT)
        return list(numbers.convert(marks[numbers.is_number(marks, ".")], "."))


def normalise_header(header: object) -> str:
    """Normalise a header's case, spaces and hyphenation, so that `Unemploy- ment` is one word."""
    text = " ".join(unicodedata.normalize("NFC", str(header)).split())
    return re.sub(r"(?<=\w)- (?=\w)", "", text).casefold()


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Number the rows from 1, as error messages cite them."""
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return the same as `pandas.factorize`, but faster for numeric columns of a sorted panel.

    In such a panel, ids and event dates come in runs of equal values, and periods repeat in a
    cycle. Only the start of each run, or the first cycle, has to be hashed.
    """
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iuf" or len(column) < 2:
        return pd.factorize(column)
    values = column.to_numpy()
    changes = values[1:] != values[:-1]
    if np.count_nonzero(changes) < len(changes) // 4:
        edges = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(values)]])
        codes, distinct = pd.factorize(pd.Series(values[edges[:-1]]))
        return codes.repeat(np.diff(edges)), distinct
    cycle = 1 + int((values[1:] == values[0]).argmax())
    if len(values) % cycle == 0 and np.array_equal(values[cycle:], values[:-cycle]):
        codes, distinct = pd.factorize(column.iloc[:cycle])
        return np.tile(codes, len(values) // cycle), distinct
    return pd.factorize(column)


def _plain(values: pd.Index) -> pd.Index:
    """Return distinct values in NumPy's types, whichever library held them."""
    if isinstance(values, pd.CategoricalIndex):
        values = values.astype(values.categories.dtype)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pd.Index(pa.array(values.array).to_pandas(date_as_object=False))
    return values.infer_objects()


def _whole(values: pd.Series) -> pd.Series:
    return numbers.trim(as_text(values)).str.removesuffix(".0")


def _show(value: object) -> str:
    return repr(value[:60]) if isinstance(value, str) else as_known(value)
