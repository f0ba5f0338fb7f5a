"""One table in three forms: CSV at full precision, LaTeX and HTML rounded for reading."""

import re
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from tvhte.display import latex
from tvhte.display.spreadsheet import write_csv

MAX_SHOWN = 45
_SYMBOLS = (  # pattern, LaTeX, HTML
    (r"rho_y(\d*)", r"$\\rho_{Y\1}$", r"&rho;<sub>Y\1</sub>"),
    (r"rho_delta(\d+)", r"$\\rho_{\\delta \1}$", r"&rho;<sub>&delta;\1</sub>"),
    (r"sigma2_u", r"$\\sigma^2_U$", r"&sigma;&sup2;<sub>U</sub>"),
    (r"sigma2_eps", r"$\\sigma^2_\\varepsilon$", r"&sigma;&sup2;<sub>&epsilon;</sub>"),
)
HEADERS = {
    "std_error": "Std. error",
    "p_value": "p-value",
    "df": "df",
    "direct_se": "Std. error",
    "total_se": "Std. error",
    "direct_se_state": "By state",
    "total_se_state": "By state",
    "loglik": "Log-likelihood",
    "n_parameters": "Parameters",
    "aic": "AIC",
    "bic": "BIC",
    "sd": "SD",
    "sd_of_estimates": "SD of estimates",
    "sd_lower": "SD, lower",
    "sd_upper": "SD, upper",
    "rmse": "RMSE",
    **{f"q{each}": f"{each}%" for each in (5, 25, 50, 75, 95)},
}


@dataclass(frozen=True)
class TableExhibit:
    """`shown` is the frame as it is laid out for reading, where that differs from the CSV."""

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    shown: pd.DataFrame | None = None
    decimals: dict[str, int] = field(default_factory=dict)
    after_source: tuple[str, ...] = ()  # so that the CSV's other columns keep their positions

    def save(self, folder: Path, source: str) -> dict[str, Any]:
        """Write the CSV and LaTeX files, and return what the page needs."""
        sourced = self.frame.assign(source=source)
        order = sorted(sourced.columns, key=lambda name: name in self.after_source)
        write_csv(sourced[order], folder / f"{self.name}.csv")
        whole = self.frame if self.shown is None else self.shown
        frame, note = whole.head(MAX_SHOWN), self.note
        if len(whole) > MAX_SHOWN:
            note += (
                f" These are the first {MAX_SHOWN} of {len(whole):,} rows; the CSV file has all."
            )
        header = [_heading(str(name)) for name in frame.columns]
        columns = [_texts(column, self.decimals.get(name)) for name, column in frame.items()]
        rows = list(zip(*columns, strict=True))
        numeric = [
            is_numeric_dtype(each) or _all_figures(texts)
            for (_, each), texts in zip(frame.items(), columns, strict=True)
        ]
        alignment = "".join(
            "r" if right else r"p{0.3\linewidth}" if max(map(len, texts), default=0) > 40 else "l"
            for right, texts in zip(numeric, columns, strict=True)
        )
        body = [[_marked(cell, 1) for cell in row] for row in rows]
        text = latex.table(
            self.title,
            [_marked(each, 1) for each in header],
            body,
            alignment,
            f"{note} Source: {source}.",
        )
        (folder / f"{self.name}.tex").write_text(text, encoding="utf-8")
        return {
            "title": self.title,
            "note": note.strip(),
            "header": [_marked(each, 2) for each in header],
            "rows": [[_marked(cell, 2) for cell in row] for row in rows],
            "numeric": numeric,
        }


def figure_text(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return ""
    text = f"{value:z,.{decimals}f}" if abs(value) < 1e12 else f"{value:.3e}"
    return text.replace("-", "\N{MINUS SIGN}", text.startswith("-"))


def _texts(column: pd.Series, decimals: int | None) -> list[str]:
    if is_bool_dtype(column):
        return ["" if pd.isna(each) else "yes" if each else "no" for each in column]
    if column.dtype.kind != "f":
        counts = column.dtype.kind in "iu" and column.name in ("units", "outcomes", "fits")
        return ["" if pd.isna(each) else f"{each:,}" if counts else str(each) for each in column]
    if column.name == "p_value":
        return ["<0.001" if each < 0.001 else figure_text(each, 3) for each in column]
    if decimals is not None:
        return [figure_text(each, decimals) for each in column]
    if column.abs().max() < 0.01:  # the outcome's scale is the user's
        return ["" if np.isnan(each) else f"{each:.2e}" for each in column]
    return [
        f"{each:.1e}"
        if 0 < abs(each) < 1e-3 and column.name in ("estimate", "std_error")
        else figure_text(each, 3 if abs(each) < 1000 else 0)
        for each in column
    ]


def _all_figures(texts: list[str]) -> bool:
    return any(texts) and all(re.fullmatch(r"[\d.,()% \N{MINUS SIGN}]*", each) for each in texts)


def _heading(name: str) -> str:
    if any(re.fullmatch(pattern, name) for pattern, *_ in _SYMBOLS):
        return name
    return HEADERS.get(name, name[:1].upper() + name[1:].replace("_", " "))


def _marked(text: str, form: int) -> str:
    """Return a cell as LaTeX (form 1) or HTML (form 2)."""
    for symbol in _SYMBOLS:
        if match := re.fullmatch(symbol[0], text):
            return match.expand(symbol[form])
    return latex.escape(text) if form == 1 else escape(text)
