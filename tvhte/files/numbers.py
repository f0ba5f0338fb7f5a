"""Parse numbers in the forms in which people and spreadsheets write them."""

import re
from collections.abc import Sequence

import pandas as pd

from tvhte.arrays import Array
from tvhte.files.strings import as_text

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
    | {"na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none"}
)
NOT_CALCULATED = "#FORMULA WITH NO SAVED VALUE"
ERROR_CELL = rf"(#[A-Z/0_]+[!?]|#N/A|#GETTING_DATA|{NOT_CALCULATED})"
SPACES = " \t\r\n\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_ZERO_WIDTH = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_OTHER_MARK = {".": ",", ",": "."}


def trim(text: pd.Series) -> pd.Series:
    """Remove visible and invisible spaces from both ends."""
    return text.str.strip(SPACES + _ZERO_WIDTH)


def strip_symbols(text: pd.Series) -> pd.Series:
    """Remove currency signs, percent signs and spaces between digit groups.

    The accountants' negative numbers `(5)` and `5-` become `-5`. The functions below expect text
    that has passed through this one.
    """
    text = as_text(text.str.normalize("NFKC")) if text.str.contains("[^ -~]").any() else text
    for pattern, replacement in (
        ("\N{MINUS SIGN}", "-"),
        (f"[{SPACES}]*[$€£¥%][{SPACES}]*", ""),
        (r"^\((.*)\)$", r"-\1"),
        (r"^([0-9.,]+)-$", r"-\1"),
    ):
        text = text.str.replace(pattern, replacement, regex=True)
    groups = f"[{SPACES}'\N{RIGHT SINGLE QUOTATION MARK}]"
    grouped = text.str.fullmatch(rf"[+-]?[0-9]{{1,3}}({groups}[0-9]{{3}})+([.,][0-9]*)?")
    return text.mask(grouped, text.str.replace(groups, "", regex=True))


def is_number(text: pd.Series, decimal: str) -> Array:
    """Return which texts are valid numbers under this decimal mark."""
    integer_part = f"([0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[decimal]}][0-9]{{3}})+)"
    digits = f"({integer_part}([{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    pattern = f"[+-]?({digits}(e[+-]?[0-9]+)?|inf|infinity)"
    return text.str.lower().str.fullmatch(pattern).to_numpy(dtype=bool, na_value=False)


def convert(text: pd.Series, decimal: str) -> Array:
    """Convert texts that are valid under this decimal mark to floats."""
    plain = text.str.replace(_OTHER_MARK[decimal], "").str.replace(decimal, ".")
    return plain.astype(float).to_numpy()


def infer_decimal_mark(text: pd.Series) -> str | None:
    """Return the decimal mark under which more of the texts are valid, or None if it is a tie."""
    point, comma = is_number(text, "."), is_number(text, ",")
    margin = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return "." if margin > 0 else "," if margin < 0 else None


def without_flags(text: pd.Series, flags: Sequence[str]) -> pd.Series:
    """Remove these footnote marks from the end of each text, so that `37400 ep` becomes `37400`.

    The marks may follow Eurostat's `:` for a missing value too, and may stand in brackets.
    """
    if not flags:
        return text
    marks = "|".join(
        re.escape(flag.strip("()[] ")) for flag in sorted(flags, key=len, reverse=True)
    )
    return text.str.replace(rf"([0-9:%.)])[{SPACES}]*[(\[]?({marks})+[)\]]?$", r"\1", regex=True)


def flags_in(text: pd.Series) -> pd.Series:
    """Return the footnote mark that follows each number, or a missing value if there is none."""
    mark = r"[A-Za-z]{1,3}|[*†‡]+"
    pattern = rf"^(.*?[0-9%])[{SPACES}]*[(\[]?({mark})[)\]]?$"
    parts = text.astype(object).str.extract(pattern)
    number = strip_symbols(as_text(parts[0].fillna("")))
    return parts[1].where(is_number(number, ".") | is_number(number, ","))
