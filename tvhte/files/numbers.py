"""Numbers as people and spreadsheets write them."""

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


def bare(text: pd.Series) -> pd.Series:
    """Drop currency and percent signs and digit-grouping spaces; `(5)` and `5-` become `-5`."""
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


def fits(text: pd.Series, decimal: str) -> Array:
    """Tell which bare texts are numbers under this decimal mark."""
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[decimal]}][0-9]{{3}})+)"
    digits = f"({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    pattern = f"[+-]?({digits}(e[+-]?[0-9]+)?|inf|infinity)"
    return text.str.lower().str.fullmatch(pattern).to_numpy(dtype=bool, na_value=False)


def convert(text: pd.Series, decimal: str) -> Array:
    """Read bare texts that fit this decimal mark."""
    plain = text.str.replace(_OTHER_MARK[decimal], "").str.replace(decimal, ".")
    return plain.astype(float).to_numpy()


def evident_mark(text: pd.Series) -> str | None:
    """Return the decimal mark that more of these bare texts need, if any do."""
    point, comma = fits(text, "."), fits(text, ",")
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return "." if lead > 0 else "," if lead < 0 else None
