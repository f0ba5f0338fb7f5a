"""Keep the rows of a table that pass a filter.

A filter's values are the texts that the user typed. One that comes as a number or as a switch was
read by YAML where we could not see its text, and is refused if that could have changed its meaning.
"""

import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, TvhteError, listing, suggest
from tvhte.files import numbers
from tvhte.files.date_formats import to_stamps
from tvhte.files.strings import as_text, composed
from tvhte.files.table import Table
from tvhte.options import as_period
from tvhte.panel.calendar import read_calendar
from tvhte.panel.ids import are_county_codes
from tvhte.panel.panel import matches

# YAML's words for true and false also stand for the 1 and the 0 of an indicator.
SWITCHES = {"1": 1, "true": 1, "yes": 1, "on": 1, "0": 0, "false": 0, "no": 0, "off": 0}


def keep_rows(table: Table, column: str, test: str, value: Any) -> Table:
    """Keep the rows that pass one test. A missing value passes only the tests named `not_...`."""
    targets, notes = value if isinstance(value, list) else [value], list[str]()
    codes, values = table.distinct(column, marks=False)
    for target in targets:
        _refuse_if_misread(table, column, values, test, target)
    if test in ("min", "max"):
        position, bound = _ordered(table, column, test, value)
        passes = position >= bound if test == "min" else position <= bound
    else:
        # The filter may give a date as a count, as its program displays it, or as a plain date.
        spellings = [values]
        if form := table.date_format_of(column):
            stamps = to_stamps(values.to_numpy(float), form)
            spellings += [pd.Index(table.shown(column, values)), pd.Index(stamps)]
        if test.endswith("_with"):
            hit, notes = _having(column, spellings[-1], targets, at_start="starts" in test)
        else:
            hit, notes = _equal(table, column, spellings, targets)
        passes = np.append(hit, False)[codes] != test.startswith("not_")
    typed = value if test.endswith("_with") else list(map(as_period, targets))
    condition = f"{column} {test.replace('_', ' ')} {typed if isinstance(value, list) else value}"
    if not passes.any():
        raise DataError(f"{table.name}: no row passes the filter {condition}. Check the filter.")
    note = f"The filter {condition} removed {np.sum(~passes):,} of {len(passes):,} rows."
    return table.with_frame(table.frame[passes], note, *notes)


def _texts(values: pd.Index) -> pd.Series:
    """Return values as their users would type them, and so a whole number without its .0."""
    text = composed(as_text(values))
    return text.str.removesuffix(".0") if values.dtype.kind == "f" else text


def _having(
    column: str, values: pd.Index, targets: list[Any], *, at_start: bool
) -> tuple[Array, list[str]]:
    """Flag the values that start, or else end, with any of the targets."""
    text, notes = _texts(values), []
    parts = tuple(unicodedata.normalize("NFC", str(target)) for target in targets)
    # A program that takes codes for numbers drops their zeros, and 1001 would then start with 10.
    zero_is_lost = any(part[:1] == "0" for part in parts) and not text.str.match("0.").any()
    if at_start and text.str.fullmatch("[0-9]+").all():
        width = 5 if are_county_codes(values) else text.str.len().max() * zero_is_lost
        if (text.str.len() < width).any():
            text = text.str.rjust(width, "0")
            notes = [
                f"The filter took the codes in {column!r} to have {width} digits, as in "
                f"{text.min()}, with the leading zeros that the file has lost."
            ]
    flags = text.str.startswith(parts) if at_start else text.str.endswith(parts)
    return flags.to_numpy(dtype=bool), notes


def _equal(
    table: Table, column: str, spellings: list[pd.Index], targets: list[Any]
) -> tuple[Array, list[str]]:
    """Flag the values that equal any of the targets.

    The code 010 matches 10, unless the column has both and so tells them apart.
    """
    values, notes = spellings[0], []
    text = _texts(values).str.casefold().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    hit, near = np.zeros((2, len(values)), dtype=bool)
    for target in targets:
        equal = np.any([matches(spelling, target) for spelling in spellings], axis=0)
        if not equal.any() and text.isin(["0", "1", "true", "false"]).all():
            equal = text.map(SWITCHES).to_numpy() == SWITCHES.get(str(target).casefold())
        if not equal.any():
            raise DataError(
                f"{table.name}, column {column!r}: the filter's value {as_period(target)!r} is in "
                f"no row. {suggest(target, values[:5000])}"
            )
        exact = (text == str(target).strip().casefold().removesuffix(".0")).to_numpy()
        hit |= exact if exact.any() and isinstance(target, str) else equal
        near |= equal
    if (near := near & ~hit).any():
        notes.append(
            f"In {column!r}, the filter did not match {listing(map(repr, values[near]))}, which "
            "the file writes in another way than the filter does. If that is wrong, list them too."
        )
    return hit, notes


def _ordered(table: Table, column: str, test: str, value: Any) -> tuple[Array, float]:
    """Return each row's value and the filter's bound, on a scale on which they can be compared."""
    numeric = table.holds_numbers(column) and not table.date_format_of(column)
    bound = numbers.strip_symbols(as_text([str(value).replace("_", "")]))
    if numeric and numbers.is_number(bound, ".")[0]:
        return table.numbers(column), numbers.convert(bound, ".")[0]
    try:
        # The filter's purpose may be to remove a stray date, so the periods need not be evenly
        # spaced yet.
        periods, calendar = read_calendar(
            replace(table, periods=replace(table.periods, consecutive=True)), column
        )
        place = calendar.place_one if test == "min" else calendar.last_within
        return periods, place(as_period(value), f"The filter's {test}")
    except TvhteError as error:
        if not numeric:
            raise type(error)(f"The filter's {test} needs numbers or dates. {error}") from None
        raise DataError(
            f"{table.name}, column {column!r}: it holds numbers, and the filter's {test} {value!r} "
            "is not one. Write it as in 100000, 1e5 or 0.25."
        ) from None


def _refuse_if_misread(table: Table, column: str, values: pd.Index, test: str, target: Any) -> None:
    """Refuse a switch or a whole number, if the column holds a text that YAML would read as it."""
    if not isinstance(target, int):
        return
    text = _texts(values)
    if isinstance(target, bool):
        words = ["yes", "on"] if target else ["no", "off"]
        suspects = text[text.str.casefold().isin(words)]
    else:
        octal = f"0+{target:o}"  # YAML takes a number with a leading zero to be octal.
        if test.endswith("_with"):
            pattern = f"^{octal}" if "starts" in test else f"{octal}$"
        else:
            ranged = test in ("min", "max") and len(f"0{target:o}") <= text.str.len().max()
            pattern = r"^0\d" if ranged else f"^{octal}$"
        same_number = target < 8 and not test.endswith("_with")
        suspects = text[text.str.contains(pattern) & (not same_number)]
    if len(suspects):
        raise DataError(
            f"{table.name}, column {column!r}: the filter's {test} came as {target!r} and not as "
            f"text, but the column holds codes such as {suspects.iloc[0]!r}. YAML reads 010 as 8 "
            "and NO as false, so put the filter's values in quotes."
        )
