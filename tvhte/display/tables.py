"""Writes a table in three forms: CSV at full precision, and rounded LaTeX and HTML."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from tvhte.display import latex
from tvhte.display.rounding import decimals_for, number_text, p_text
from tvhte.display.spreadsheet import write_csv

MAX_SHOWN = 45
_SYMBOLS = (  # Each row has the pattern of a name, and its symbol in LaTeX and in HTML.
    (r"rho_y(\d*)", r"$\\rho_{Y\1}$", r"&rho;<sub>Y\1</sub>"),
    (r"rho_delta(\d+)", r"$\\rho_{\\delta \1}$", r"&rho;<sub>&delta;\1</sub>"),
    (r"sigma2_u", r"$\\sigma^2_U$", r"&sigma;&sup2;<sub>U</sub>"),
    (r"sigma2_eps", r"$\\sigma^2_\\varepsilon$", r"&sigma;&sup2;<sub>&epsilon;</sub>"),
    (r"b1 = 0", r"$b_1 = 0$", r"b<sub>1</sub>&nbsp;=&nbsp;0"),
    (
        r"b1 = 0, Sigma_lambda12 = 0",
        r"$b_1 = 0$, $\\Sigma_{\\lambda,12} = 0$",
        r"b<sub>1</sub>&nbsp;=&nbsp;0, &Sigma;<sub>&lambda;,12</sub>&nbsp;=&nbsp;0",
    ),
    (
        r"rho_delta1 = rho_delta2 = 0",
        r"$\\rho_{\\delta 1} = \\rho_{\\delta 2} = 0$",
        r"&rho;<sub>&delta;1</sub> = &rho;<sub>&delta;2</sub>&nbsp;=&nbsp;0",
    ),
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
    **{f"q{percent}": f"{percent}%" for percent in (5, 25, 50, 75, 95)},
}
COUNTS = ("units", "n_units", "outcomes", "fits")
Spans = Sequence[tuple[str, int]]  # Each heading comes with the number of columns below it.


@dataclass(frozen=True)
class HtmlTable:
    """A table as the page's template takes it. Its cells are already escaped HTML."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    classes: list[str]  # The CSS class of each column.
    spans: list[Spans]  # The spanning headings, if any, that stand above each row.


@dataclass(frozen=True)
class Sheet:
    """A table of results: the frame for its CSV file, and its layout in LaTeX and HTML.

    Columns of floats that `decimals` does not name are taken to be on one scale. They are rounded
    as the standard errors among them warrant.
    """

    frame: pd.DataFrame
    note: str = ""
    shown: pd.DataFrame | None = None  # What the reader sees, if that differs from the CSV file.
    decimals: dict[str, int] = field(default_factory=dict)
    by_row: bool = False  # Each row is on a different scale, and is rounded separately.
    # These columns follow the column `source` in the CSV file, so that the columns of earlier
    # releases keep their positions.
    after_source: tuple[str, ...] = ()
    # The page shows these explanations below the cells of the first column.
    glosses: dict[str, str] = field(default_factory=dict)
    # All headers but the first are names that the user chose, and are shown unchanged.
    users_headers: bool = False
    # Headings that span columns, by the row at which their panel of the table begins.
    spans: Mapping[int, Spans] = field(default_factory=dict)
    # The cells of all columns but the first are centred, since they hold numbers of several kinds.
    centred: bool = False
    rules: tuple[int, ...] = ()  # In LaTeX, a rule stands above each of these rows.
    max_rows: int = MAX_SHOWN
    finding: str = ""  # A sentence on what the table shows, for the top of the page.
    title: str = ""  # If given, this replaces the title of the exhibit.

    def save(self, paths: tuple[Path, Path], title: str, source: str) -> HtmlTable:
        """Write the CSV and LaTeX files, and return the table for the page."""
        sourced, (csv, tex) = self.frame.assign(source=source), paths
        order = sorted(sourced.columns, key=lambda name: name in self.after_source)
        write_csv(sourced[order], csv)
        text = self.to_latex(title, f"{self._note} Source: {source}.", tex.stem)
        tex.write_text(text, encoding="utf-8")
        return self.to_html(title)

    def to_latex(self, title: str, note: str, label: str) -> str:
        widths = [max(map(_width, column)) for column in zip(*self.cells, strict=True)]
        alignment = "".join(
            "r" if right else r"p{0.3\linewidth}" if width > 40 else "l"
            for right, width in zip(self._numeric, widths, strict=True)
        )
        columns = [
            latex.aligned(texts) if _all_numbers(texts) else [as_latex(text) for text in texts]
            for texts in self._columns
        ]
        if self.centred:
            alignment = "l" + "c" * (len(widths) - 1)
            columns = [[as_latex(text) for text in texts] for texts in self._columns]
        header = [latex.row([as_latex(text) for text in self.cells[0]]), r"\midrule"]
        lines = [*(latex.spanning(self.spans[0]) if 0 in self.spans else ()), *header]
        for k, cells in enumerate(zip(*columns, strict=True)):
            if k and k in self.spans:
                lines += [r"\midrule", *latex.spanning(self.spans[k]), *header]
            lines += [*[r"\midrule"] * (k in self.rules), latex.row(cells)]
        wide = sum(2 + min(width, 40) for width in widths) > 90
        return latex.table(title, label, lines, alignment, note, wide=wide)

    def to_html(self, title: str) -> HtmlTable:
        header, *body = ([as_html(cell) for cell in row] for row in self.cells)
        for row, (name, *_) in zip(body, self.cells[1:], strict=True):
            if name in self.glosses:
                breakable = row[0].replace("_", "_<wbr>")
                row[0] = f"{breakable}<small>{escape(self.glosses[name])}</small>"
        classes = ["number" if right else "text" for right in self._numeric]
        spans = [self.spans.get(k, ()) for k in range(len(body))]
        return HtmlTable(title, self._note.strip(), header, body, classes, spans)

    @cached_property
    def cells(self) -> list[Sequence[str]]:
        """The header and the rows, as plain text."""
        header = [
            str(name) if self.users_headers and k else _heading(str(name))
            for k, name in enumerate(self._shown.columns)
        ]
        return [header, *zip(*self._columns, strict=True)]

    @cached_property
    def _shown(self) -> pd.DataFrame:
        """The rows that are shown. A long event study keeps those that are nearest to the event."""
        rows = self._all_rows
        if self._spans_the_event:
            return rows[rows["event_time"].abs().rank(method="first") <= self.max_rows]
        return rows.iloc[: self.max_rows]

    @property
    def _all_rows(self) -> pd.DataFrame:
        return self.frame if self.shown is None else self.shown

    @property
    def _spans_the_event(self) -> bool:
        times = self._all_rows.select_dtypes("number").get("event_time")
        return isinstance(times, pd.Series) and bool((times < 0).any())

    @property
    def _note(self) -> str:
        if (n_rows := len(self._all_rows)) == len(self._shown):
            return self.note
        selection = f"first {self.max_rows} of {n_rows:,} rows"
        if self._spans_the_event:
            selection = f"{self.max_rows} of {n_rows:,} rows that are nearest to the event"
        return f"{self.note} These are the {selection}; the CSV file has them all."

    @cached_property
    def _columns(self) -> list[list[str]]:
        floats = self._shown.select_dtypes("floating")
        values = floats.drop(columns=[*self.decimals, "p_value"], errors="ignore")
        errors = values.loc[:, values.columns.astype(str).str.contains("std_error|_se$")]
        shared = [decimals_for(values, errors)] * len(values)
        if self.by_row:
            shared = list(map(decimals_for, values.to_numpy(), errors.to_numpy()))
        return [
            _texts(column, [self.decimals.get(name, places) for places in shared])
            for name, column in self._shown.items()
        ]

    @cached_property
    def _numeric(self) -> list[bool]:
        return [
            is_numeric_dtype(column) or _all_numbers(texts)
            for (_, column), texts in zip(self._shown.items(), self._columns, strict=True)
        ]


DF_COLUMNS = ("df", "direct_df", "total_df", "indirect_df", "combined_df")


def with_df(shown: pd.DataFrame) -> dict[str, Any]:
    """Return the layout of a table with degrees of freedom. They are shown if any is finite."""
    shown = shown if np.isfinite(shown["df"].astype(float)).any() else shown.drop(columns="df")
    return {"shown": shown, "decimals": {"df": 1}, "after_source": DF_COLUMNS}


def _texts(column: pd.Series, decimals: list[int]) -> list[str]:
    if is_bool_dtype(column):
        return ["" if pd.isna(value) else "yes" if value else "no" for value in column]
    if column.dtype.kind in "iu":
        form = "," if column.name in COUNTS else ""
        return [
            "" if pd.isna(value) else format(value, form).replace("-", "\N{MINUS SIGN}")
            for value in column
        ]
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column]
    if column.name == "p_value":
        return [p_text(value) for value in column]
    return list(map(number_text, column, decimals))


def _all_numbers(texts: list[str]) -> bool:
    """Return whether a column of text holds only numbers, so that it can be aligned like them."""
    pattern = r"([\d.,()\[\]%<* \N{MINUS SIGN}]|(?<=\d )to)*"
    return any(texts) and all(re.fullmatch(pattern, text) for text in texts)


def _width(text: str) -> int:
    """Return a cell's width in characters. Symbols take about half the room of their names."""
    return len(text) // (2 if as_latex(text).startswith("$\\") else 1)


def _heading(name: str) -> str:
    # A suffix after a bar only distinguishes columns that share a heading.
    name = name.partition("|")[0]
    if any(re.fullmatch(pattern, name) for pattern, *_ in _SYMBOLS):
        return name
    if re.fullmatch(r"-\d+", name):  # The column is a negative event time.
        return name.replace("-", "\N{MINUS SIGN}")
    return HEADERS.get(name, name[:1].upper() + name[1:].replace("_", " "))


def as_latex(text: str) -> str:
    """Return a cell as LaTeX, with the paper's symbol if it is a parameter's name."""
    symbols = (
        match.expand(tex) for name, tex, _ in _SYMBOLS if (match := re.fullmatch(name, text))
    )
    return next(symbols, None) or latex.escape(text)


def as_html(text: str) -> str:
    """Return a cell as HTML, with the paper's symbol if it is a parameter's name."""
    symbols = (
        match.expand(tag) for name, _, tag in _SYMBOLS if (match := re.fullmatch(name, text))
    )
    return next(symbols, None) or escape(text)


def excludes_zero(rows: pd.DataFrame) -> pd.Series:
    """Return whether each row's interval excludes zero. A missing interval does not."""
    return (rows["lower"] > 0) | (rows["upper"] < 0)
