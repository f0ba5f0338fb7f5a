"""`tvhte.table`: fits side by side."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, Literal

import pandas as pd

from tvhte.api.fit import Fit
from tvhte.display import side_by_side
from tvhte.display.meanings import describe
from tvhte.display.rounding import decimals_for
from tvhte.display.tables import Sheet
from tvhte.errors import SpecificationError
from tvhte.options import check_choice, check_count
from tvhte.results.summary import WIDTH
from tvhte.results.twfe import TwfeFit

AnyFit = Fit | TwfeFit


class FitTable:
    """Prints as text, and shows as a table in a notebook.

    Attributes:
        frame: The cells, with a column for each fit.
    """

    def __init__(self, frame: pd.DataFrame, title: str, notes: list[str]) -> None:
        self.frame, self._title, self._notes = frame, title, notes
        rows = frame.reset_index(names="", allow_duplicates=True)
        self._sheet = Sheet(rows, named=True, most=None)

    def to_string(self) -> str:
        cells = self.frame.to_string(col_space=16).replace("\N{MINUS SIGN}", "-")
        notes = (textwrap.fill(each, WIDTH, subsequent_indent="  ") for each in self._notes)
        return "\n".join([self._title, "", cells, "", *notes])

    def to_html(self) -> str:
        printed = self._sheet.printed(self._title)
        header = "".join(f"<th>{each}</th>" for each in printed.header)
        rows = "".join(
            f"<tr><th>{name}</th>{''.join(f'<td>{each}</td>' for each in cells)}</tr>\n"
            for name, *cells in printed.rows
        )
        return (
            f"<table>\n<caption>{escape(self._title)}</caption>\n<thead><tr>{header}</tr></thead>\n"
            f"<tbody>\n{rows}</tbody>\n</table>\n<p>{'<br>'.join(map(escape, self._notes))}</p>\n"
        )

    def to_latex(self, label: str | None = None) -> str:
        """Return a floating table that needs the package booktabs.

        Its label is `tab:` and then `label`, or by default the title with underscores for spaces.
        """
        name = str(label or self._title.lower()).removeprefix("tab:")
        return self._sheet.to_latex(self._title, " ".join(self._notes), name)

    def __repr__(self) -> str:
        return self.to_string()

    def _repr_html_(self) -> str:
        return self.to_html()


def table(
    fits: Mapping[str, AnyFit] | Sequence[AnyFit] | AnyFit,
    *,
    effects: Literal["total", "direct"] = "total",
    decimals: int | None = None,
    title: str = "Average effects and common parameters",
) -> FitTable:
    """Set fits side by side. The result has `to_string()`, `to_html()` and `to_latex()`.

    Args:
        fits: Results of `fit` or `twfe`, by name. Those in a list are numbered.
        effects: Which average effects to show.
        decimals: By default three, or as many as the numbers need.
        title: The caption.
    """
    check_choice("effects", effects, ("total", "direct"))
    if decimals is not None:
        check_count("decimals", decimals, 0)
    named = _named(fits)
    means = {name: _effects(each, effects) for name, each in named.items()}
    params = {name: _parameters(each) for name, each in named.items()}

    def rounding(values: Any, _: Any) -> int:
        """Give three digits of the largest value, and three decimals unless it has hundreds."""
        needed = decimals_for(values)
        return (needed and max(needed, 3)) if decimals is None else decimals

    by_time = side_by_side.with_errors(means, rounding)
    parts = [
        by_time.rename(index=lambda time: f"{effects.capitalize()} effect at {time}"),
        side_by_side.with_errors(params, rounding, by_row=True),
        pd.DataFrame({name: _facts(each) for name, each in named.items()}),
    ]
    notes = ["Effects are by event time. Standard errors are in parentheses."]
    notes += [f"{name}: {_note(each)}" for name, each in named.items()]
    return FitTable(pd.concat(parts).fillna(""), str(title), notes)


def _named(fits: Any) -> dict[str, AnyFit]:
    if not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, list | tuple) else [fits]
        fits = {f"({k + 1})": each for k, each in enumerate(listed)}
    named = {str(name): each for name, each in fits.items()}
    if not 0 < len(named) == len(fits) or not all(isinstance(x, AnyFit) for x in named.values()):
        raise SpecificationError(
            "table takes results of fit or twfe under distinct names, as in "
            "table({'Base': base, 'Weighted': weighted})."
        )
    return named


def _effects(fit: AnyFit, kind: str) -> pd.DataFrame:
    """A regression's coefficients are direct effects if it has the lag, and else total ones."""
    if isinstance(fit, Fit):
        none = pd.DataFrame(columns=[kind, f"{kind}_se"], dtype=float)
        return none if fit.relative else fit.average_effects()[none.columns].dropna(how="all")
    estimates = fit.effects.dropna(subset="std_error")
    return estimates if _estimand(fit) == kind else estimates.head(0)


def _estimand(fit: TwfeFit) -> str:
    return "direct" if "rho_y" in fit.params.index else "total"


def _parameters(fit: AnyFit) -> pd.DataFrame:
    return (
        fit.params if isinstance(fit, Fit) else fit.params.drop(fit.effects.index, errors="ignore")
    )


def _facts(fit: AnyFit) -> dict[str, str]:
    facts = {
        "Time effects": "yes" if fit.time_effects else "no",
        "Units": f"{fit.n_units:,}",
        "Clusters": f"{fit.n_clusters:,}",
    }
    loglik = fit.loglik if isinstance(fit, Fit) else None
    return facts | ({} if pd.isna(loglik) else {"Log-likelihood": f"{loglik:,.1f}"})


def _note(fit: AnyFit) -> str:
    if isinstance(fit, TwfeFit):
        return f"A conventional regression, which estimates {_estimand(fit)} effects."
    note = f"{describe(fit._problem.spec, fit.time_effects)}."
    if fit.relative:
        note += " The time effects absorb its average effect."
    return note + (" It has warnings; see its summary." if fit.warnings else "")
