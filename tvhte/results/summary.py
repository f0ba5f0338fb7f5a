"""The printed form of a result."""

import textwrap
from html import escape

import pandas as pd

WIDTH = 88


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self)}</pre>"


class Summarised:
    """Printing, or showing in a notebook, gives `summary()`."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compose(title: str, facts: dict[str, str], table: pd.DataFrame, notes: list[str]) -> Summary:
    def wrap(text: str, first: str) -> str:
        return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=" " * len(first))

    lines = [title, "", *(wrap(value, f"{name:<16}") for name, value in facts.items() if value)]
    numbers = table.rename_axis(None).to_string(
        float_format="{:.4g}".format,
        formatters={"p_value": "{:.3f}".format},
        na_rep="",
        col_space=10,
    )
    lines += ["", numbers, "", *(wrap(note, "- ") for note in notes)]
    return Summary("\n".join(lines).rstrip())


def tally(left_out: pd.DataFrame) -> str:
    counts = left_out["reason"].value_counts()
    return "; ".join(f"{count:,} ({reason})" for reason, count in counts.items())
