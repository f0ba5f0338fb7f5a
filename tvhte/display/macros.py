"""Write named numbers as a LaTeX file, from which a paper's text quotes them."""

from collections.abc import Mapping
from math import isfinite

from tvhte.display.rounding import decimals_for, number_text

# The lookup must be expandable, so that it works in a heading or a caption. A number is stored
# under DATASET:NAME, and under NAME unless an earlier file has taken that.
DEFINITIONS = r"""\providecommand\tvhte[1]{\ifcsname tvhte=\detokenize{#1}\endcsname
  \csname tvhte=\detokenize{#1}\expandafter\endcsname
  \else\PackageError{tvhte}{There is no number named \detokenize{#1}}%
    {The file numbers.json lists the names.}\fi}%
\providecommand\tvhtedefine[3]{%
  \ifcsname tvhte=\detokenize{#1:#2}\endcsname\else
    \ifcsname tvhte=\detokenize{#2}\endcsname
      \expandafter\gdef\csname tvhte=\detokenize{#2}\endcsname{\PackageError{tvhte}{Several datasets
        have \detokenize{#2}. Name one, as in \detokenize{#1:#2}}{}}%
    \else\expandafter\gdef\csname tvhte=\detokenize{#2}\endcsname{\ensuremath{#3}}\fi
  \fi
  \expandafter\gdef\csname tvhte=\detokenize{#1:#2}\endcsname{\ensuremath{#3}}}%"""
SIMULATED = r"\PackageWarningNoLine{tvhte}{These numbers come from simulated data}%"
DECIMALS = {"p_value": 3, "df": 1, "statistic": 1, "loglik": 2, "share_affected": 2}


def macros(dataset: str, rows: Mapping[str, Mapping[str, float | None]], *, simulated: bool) -> str:
    """Return the text of numbers.tex. A number that could not be estimated is left undefined."""
    lines = [r"% Written by tvhte. Load it with \input, and quote a number as \tvhte{NAME}."]
    lines += [DEFINITIONS, *[SIMULATED] * simulated]
    for name, row in rows.items():
        known = {field: value for field, value in row.items() if value is not None}
        sizes = [x for field, x in known.items() if isinstance(x, float) and field not in DECIMALS]
        decimals = decimals_for(sizes, known.get("std_error", ()))
        lines += [
            rf"\tvhtedefine{{{dataset}}}{{{name}/{field}}}{{{_text(field, value, decimals)}}}%"
            for field, value in known.items()
        ]
    return "\n".join([*lines, ""])


def _text(field: str, value: float, decimals: int) -> str:
    if not isfinite(value):
        return r"\infty" if value > 0 else r"-\infty"
    if field == "p_value" and value < 0.001:
        return "{<}0.001"
    text = number_text(value, 0 if isinstance(value, int) else DECIMALS.get(field, decimals))
    return text.replace("\N{MINUS SIGN}", "-").replace(",", "{,}")
