"""One table in three forms: CSV at full precision, LaTeX and HTML rounded for reading."""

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
from tvhte.display.rounding import decimals_for, figure_text, p_text
from tvhte.display.spreadsheet import write_csv

MAX_SHOWN = 45
_SYMBOLS = (  # pattern, LaTeX, HTML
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
    **{f"q{each}": f"{each}%" for each in (5, 25, 50, 75, 95)},
}
COUNTS = ("units", "n_units", "outcomes", "fits")
Spans = Sequence[tuple[str, int]]  # headings, each with the number of columns below it


@dataclass(frozen=True)
class Printed:
    """A table for the page. Its cells are HTML already."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    classes: list[str]  # of each column
    spans: list[Spans]  # above each row


@dataclass(frozen=True)
class Sheet:
    """A frame, and how it is laid out for reading.

    Columns of floats without their own `decimals` are on one scale, and are rounded as the standard
    errors among them warrant.
    """

    frame: pd.DataFrame
    note: str = ""
    shown: pd.DataFrame | None = None  # where that differs from the CSV file
    decimals: dict[str, int] = field(default_factory=dict)
    by_row: bool = False  # each row is on a scale of its own
    after_source: tuple[str, ...] = ()  # so that the CSV's other columns keep their positions
    glosses: dict[str, str] = field(default_factory=dict)  # what the first cells mean, for the page
    named: bool = False  # all headers but the first are users' names
    spans: Mapping[int, Spans] = field(default_factory=dict)  # by the row at which a panel begins
    most: int | None = MAX_SHOWN
    finding: str = ""  # what it shows, for the top of the page
    title: str = ""  # in place of its exhibit's

    def save(self, stem: Path, title: str, source: str) -> Printed:
        """Write the CSV and LaTeX files, and return what the page needs."""
        sourced = self.frame.assign(source=source)
        order = sorted(sourced.columns, key=lambda name: name in self.after_source)
        write_csv(sourced[order], stem.with_suffix(".csv"))
        text = self.to_latex(title, f"{self._note} Source: {source}.", stem.stem)
        stem.with_suffix(".tex").write_text(text, encoding="utf-8")
        return self.printed(title)

    def to_latex(self, title: str, note: str, label: str) -> str:
        widths = [max(map(_width, column)) for column in zip(*self.cells, strict=True)]
        alignment = "".join(
            "r" if right else r"p{0.3\linewidth}" if width > 40 else "l"
            for right, width in zip(self._numeric, widths, strict=True)
        )
        columns = [
            latex.aligned(texts) if _all_figures(texts) else [as_latex(each) for each in texts]
            for texts in self._columns
        ]
        header = [latex.row([as_latex(each) for each in self.cells[0]]), r"\midrule"]
        lines = [*(latex.spanning(self.spans[0]) if 0 in self.spans else ()), *header]
        for k, cells in enumerate(zip(*columns, strict=True)):
            if k and k in self.spans:
                lines += [r"\midrule", *latex.spanning(self.spans[k]), *header]
            lines.append(latex.row(cells))
        wide = sum(2 + min(width, 40) for width in widths) > 90
        return latex.table(title, label, lines, alignment, note, wide=wide)

    def printed(self, title: str) -> Printed:
        header, *body = ([as_html(cell) for cell in row] for row in self.cells)
        for row, (name, *_) in zip(body, self.cells[1:], strict=True):
            if name in self.glosses:
                breakable = row[0].replace("_", "_<wbr>")
                row[0] = f"{breakable}<small>{escape(self.glosses[name])}</small>"
        classes = ["number" if right else "text" for right in self._numeric]
        spans = [self.spans.get(k, ()) for k in range(len(body))]
        return Printed(title, self._note.strip(), header, body, classes, spans)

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
        rows = self._all_rows
        if self._spans_the_event:
            return rows[rows["event_time"].abs().rank(method="first") <= (self.most or len(rows))]
        return rows.iloc[: self.most]

    @property
    def _all_rows(self) -> pd.DataFrame:
        return self.frame if self.shown is None else self.shown

    @property
    def _spans_the_event(self) -> bool:
        times = self._all_rows.select_dtypes("number").get("event_time")
        return isinstance(times, pd.Series) and bool((times < 0).any())

    @property
    def _note(self) -> str:
        if (whole := len(self._all_rows)) == len(self._shown):
            return self.note
        which = f"first {self.most} of {whole:,} rows"
        if self._spans_the_event:
            which = f"{self.most} of {whole:,} rows that are nearest to the event"
        return f"{self.note} These are the {which}; the CSV file has all."

    @cached_property
    def _columns(self) -> list[list[str]]:
        floats = self._shown.select_dtypes("floating")
        values = floats.drop(columns=[*self.decimals, "p_value"], errors="ignore")
        errors = values.loc[:, values.columns.astype(str).str.contains("std_error|_se$")]
        shared = [decimals_for(values, errors)] * len(values)
        if self.by_row:
            shared = list(map(decimals_for, values.to_numpy(), errors.to_numpy()))
        return [
            _texts(each, [self.decimals.get(name, usual) for usual in shared])
            for name, each in self._shown.items()
        ]

    @cached_property
    def _numeric(self) -> list[bool]:
        return [
            is_numeric_dtype(each) or _all_figures(texts)
            for (_, each), texts in zip(self._shown.items(), self._columns, strict=True)
        ]


def with_df(shown: pd.DataFrame) -> dict[str, Any]:
    """Return the layout of a table with degrees of freedom, which are shown where they matter."""
    shown = shown if np.isfinite(shown["df"].astype(float)).any() else shown.drop(columns="df")
    return {"shown": shown, "decimals": {"df": 1}, "after_source": ("df",)}


def _texts(column: pd.Series, decimals: list[int]) -> list[str]:
    if is_bool_dtype(column):
        return ["" if pd.isna(each) else "yes" if each else "no" for each in column]
    if column.dtype.kind in "iu":
        form = "," if column.name in COUNTS else ""
        return [
            "" if pd.isna(x) else format(x, form).replace("-", "\N{MINUS SIGN}") for x in column
        ]
    if column.dtype.kind != "f":
        return ["" if pd.isna(each) else str(each) for each in column]
    if column.name == "p_value":
        return [p_text(each) for each in column]
    return list(map(figure_text, column, decimals))


def _all_figures(texts: list[str]) -> bool:
    pattern = r"([\d.,()\[\]%<* \N{MINUS SIGN}]|(?<=\d )to)*"
    return any(texts) and all(re.fullmatch(pattern, each) for each in texts)


def _width(text: str) -> int:
    """Return a cell's width in characters. Symbols take about half the room of their names."""
    return len(text) // (2 if as_latex(text).startswith("$\\") else 1)


def _heading(name: str) -> str:
    name = name.partition("|")[0]  # what follows a bar only tells like columns apart
    if any(re.fullmatch(pattern, name) for pattern, *_ in _SYMBOLS):
        return name
    if re.fullmatch(r"-\d+", name):  # an event time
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
