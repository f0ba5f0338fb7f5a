"""The printed form of a result: text at a prompt, and tables in a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Self

import pandas as pd

WIDTH = 88


class Summary(str):
    """Text that shows as itself at a prompt, and as HTML in a notebook."""

    _html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html

    @classmethod
    def of(cls, title: str, *parts: "Part") -> Self:
        summary = cls("\n\n".join(filter(None, [title, *(part.text() for part in parts)])))
        body = "".join(part.html() for part in parts)
        summary._html = f'<div class="tvhte"><h4>{escape(title)}</h4>{body}</div>'
        return summary


class Summarised:
    """A result that shows its `summary()` when it is printed, or displayed in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True)
class Facts:
    """A part of a summary that lists named values. Empty ones are left out."""

    values: dict[str, str]

    def text(self) -> str:
        return "\n".join(
            _wrap(value, f"{name:<16}") for name, value in self.values.items() if value
        )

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
    """A part of a summary that is a table, with a heading above and a note below."""

    frame: pd.DataFrame
    heading: str = ""
    note: str = ""

    def text(self) -> str:
        cells = self._cells().rename_axis(None)
        if "meaning" in cells:  # pandas aligns to the right, so pad the text
            width = max(map(len, cells["meaning"]), default=0)
            cells[f"  {'meaning':<{width}}"] = [f"{x:<{width}}" for x in cells.pop("meaning")]
        table = cells.to_string(col_space=min(10, WIDTH // (cells.shape[1] + 2)))
        rows = [row.rstrip() for row in table.splitlines()]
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

        columns = {name: [cell(name, x) for x in column] for name, column in self.frame.items()}
        return pd.DataFrame(columns, index=self.frame.index)


@dataclass(frozen=True)
class Remarks:
    """A part of a summary that lists notes or warnings, each after `mark`."""

    sentences: list[str]
    mark: str = "- "

    def text(self) -> str:
        return "\n".join(_wrap(sentence, self.mark) for sentence in self.sentences)

    def html(self) -> str:
        lead = f"<b>{self.mark}</b>" if self.mark != "- " else ""
        return "".join(f"<p>{lead}{escape(sentence)}</p>" for sentence in self.sentences)


Part = Facts | Numbers | Remarks


def count_by_reason(left_out: pd.DataFrame) -> str:
    """Count the units that are left out for each reason, as one line of text."""
    counts = left_out["reason"].value_counts()
    return "; ".join(f"{count:,} ({reason})" for reason, count in counts.items())


def _wrap(text: str, first: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=" " * len(first))
