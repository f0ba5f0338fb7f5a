"""The printed form of a result: text at a prompt, and tables in a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

WIDTH = 88
COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3  # a copy costs nothing until edited


class Summary(str):
    """Text that shows as itself at a prompt, and as HTML in a notebook."""

    _html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html

    @classmethod
    def of(cls, title: str, *parts: "Part") -> Self:
        summary = cls("\n\n".join(filter(None, [title, *(each.text() for each in parts)])))
        body = "".join(each.html() for each in parts)
        summary._html = f'<div class="tvhte"><h4>{escape(title)}</h4>{body}</div>'
        return summary


class Summarised:
    """Printing, or showing in a notebook, gives `summary()`."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            """Hand out copies of public tables and lists, so that editing one changes no result."""
            value = super().__getattribute__(name)
            if name.startswith("_"):
                return value
            if isinstance(value, pd.DataFrame):
                return value.copy(deep=not COPY_ON_WRITE)
            return list(value) if isinstance(value, list) else value

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True)
class Facts:
    """Named values; empty ones are left out."""

    values: dict[str, str]

    def text(self) -> str:
        return "\n".join(_wrap(each, f"{name:<16}") for name, each in self.values.items() if each)

    def html(self) -> str:
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
            for name, value in self.values.items()
            if value
        )
        return f"<table>{''.join(rows)}</table>"


@dataclass(frozen=True)
class Numbers:
    frame: pd.DataFrame
    heading: str = ""
    note: str = ""

    def text(self) -> str:
        cells = self._cells().rename_axis(None)
        if "meaning" in cells:  # words read better from the left
            width = max(map(len, cells["meaning"]), default=0)
            cells[f"  {'meaning':<{width}}"] = [f"{x:<{width}}" for x in cells.pop("meaning")]
        table = cells.to_string(col_space=min(10, WIDTH // (cells.shape[1] + 2)))
        rows = [each.rstrip() for each in table.splitlines()]
        return "\n".join(filter(None, [_wrap(self.heading), *rows, _wrap(self.note)]))

    def html(self) -> str:
        heading = f"<p><b>{escape(self.heading)}</b></p>" if self.heading else ""
        note = f"<p>{escape(self.note)}</p>" if self.note else ""
        cells = self._cells().rename_axis(index=None, columns=self.frame.index.name)
        return heading + cells.to_html(border=0) + note

    def _cells(self) -> pd.DataFrame:
        def cell(name: object, value: object) -> str:
            if not isinstance(value, float):
                return str(value)
            return "" if pd.isna(value) else f"{value:.3f}" if name == "p_value" else f"{value:.4g}"

        columns = {name: [cell(name, x) for x in each] for name, each in self.frame.items()}
        return pd.DataFrame(columns, index=self.frame.index)


@dataclass(frozen=True)
class Remarks:
    sentences: list[str]
    mark: str = "- "

    def text(self) -> str:
        return "\n".join(_wrap(each, self.mark) for each in self.sentences)

    def html(self) -> str:
        lead = f"<b>{self.mark}</b>" if self.mark != "- " else ""
        return "".join(f"<p>{lead}{escape(each)}</p>" for each in self.sentences)


Part = Facts | Numbers | Remarks


def tally(left_out: pd.DataFrame) -> str:
    counts = left_out["reason"].value_counts()
    return "; ".join(f"{count:,} ({reason})" for reason, count in counts.items())


def _wrap(text: str, first: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=" " * len(first))
