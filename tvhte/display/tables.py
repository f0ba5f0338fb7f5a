"""One table in three forms: CSV at full precision, LaTeX and HTML rounded for reading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path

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
    "indirect_se": "Std. error",
    "combined_se": "Std. error",
    "n_units": "Units",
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
class Printed:
    """A table for the page. Its cells are HTML already."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    classes: list[str]  # of each column


@dataclass(frozen=True)
class Sheet:
    """A frame, and how it is laid out for reading."""

    frame: pd.DataFrame
    note: str = ""
    shown: pd.DataFrame | None = None  # where that differs from the CSV file
    decimals: dict[str, int] = field(default_factory=dict)
    after_source: tuple[str, ...] = ()  # so that the CSV's other columns keep their positions
    glosses: dict[str, str] = field(default_factory=dict)  # what the first cells mean, for the page
    minor: tuple[str, ...] = ()  # columns that a narrow screen does without
    named: bool = False  # all headers but the first are users' names
    most: int | None = MAX_SHOWN
    finding: str = ""  # what it shows, for the top of the page

    def save(self, stem: Path, title: str, source: str) -> Printed:
        """Write the CSV and LaTeX files, and return what the page needs."""
        sourced = self.frame.assign(source=source)
        order = sorted(sourced.columns, key=lambda name: name in self.after_source)
        write_csv(sourced[order], stem.with_suffix(".csv"))
        text = self.to_latex(title, f"{self._note} Source: {source}.")
        stem.with_suffix(".tex").write_text(text, encoding="utf-8")
        return self.printed(title)

    def to_latex(self, title: str, note: str) -> str:
        alignment = "".join(
            "r" if right else r"p{0.3\linewidth}" if max(map(len, texts), default=0) > 40 else "l"
            for right, texts in zip(self._numeric, self._columns, strict=True)
        )
        header, *body = ([_marked(cell, 1) for cell in row] for row in self.cells)
        return latex.table(title, header, body, alignment, note)

    def printed(self, title: str) -> Printed:
        header, *body = ([_marked(cell, 2) for cell in row] for row in self.cells)
        for row, (name, *_) in zip(body, self.cells[1:], strict=True):
            if name in self.glosses:
                breakable = row[0].replace("_", "_<wbr>")
                row[0] = f"{breakable}<small>{escape(self.glosses[name])}</small>"
        classes = [
            ("number" if right else "text") + (" minor" if name in self.minor else "")
            for name, right in zip(self._shown.columns, self._numeric, strict=True)
        ]
        return Printed(title, self._note.strip(), header, body, classes)

    @cached_property
    def cells(self) -> list[Sequence[str]]:
        """The header and the rows, as plain text."""
        header = [
            str(name) if self.named and k else _heading(str(name))
            for k, name in enumerate(self._shown.columns)
        ]
        return [header, *zip(*self._columns, strict=True)]

    @cached_property
    def _shown(self) -> pd.DataFrame:
        return (self.frame if self.shown is None else self.shown).iloc[: self.most]

    @property
    def _note(self) -> str:
        whole = len(self.frame if self.shown is None else self.shown)
        rest = f" These are the first {self.most} of {whole:,} rows; the CSV file has all."
        return self.note + (rest if whole > len(self._shown) else "")

    @cached_property
    def _columns(self) -> list[list[str]]:
        return [_texts(each, self.decimals.get(name)) for name, each in self._shown.items()]

    @cached_property
    def _numeric(self) -> list[bool]:
        return [
            is_numeric_dtype(each) or _all_figures(texts)
            for (_, each), texts in zip(self._shown.items(), self._columns, strict=True)
        ]


def p_text(value: float) -> str:
    return "<0.001" if value < 0.001 else figure_text(value, 3)


def figure_text(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return ""
    text = f"{value:z,.{decimals}f}" if abs(value) < 1e12 else f"{value:.3e}"
    return text.replace("-", "\N{MINUS SIGN}", text.startswith("-"))


def _texts(column: pd.Series, decimals: int | None) -> list[str]:
    if is_bool_dtype(column):
        return ["" if pd.isna(each) else "yes" if each else "no" for each in column]
    if column.dtype.kind != "f":
        counts = column.dtype.kind in "iu" and column.name in (
            "units",
            "n_units",
            "outcomes",
            "fits",
        )
        return ["" if pd.isna(each) else f"{each:,}" if counts else str(each) for each in column]
    if column.name == "p_value":
        return [p_text(each) for each in column]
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
    return any(texts) and all(re.fullmatch(r"[\d.,()%< \N{MINUS SIGN}]*", each) for each in texts)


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
