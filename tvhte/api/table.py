"""`tvhte.table`: fits side by side."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from tvhte.api.columns import Column, ComparedEstimator, Results, named_columns, within
from tvhte.api.fit import Fit
from tvhte.api.fit_table import FitTable
from tvhte.display import side_by_side
from tvhte.display.meanings import describe
from tvhte.display.rounding import decimals_for
from tvhte.errors import SpecificationError
from tvhte.keywords import checked_keywords
from tvhte.options import check_choice, check_count
from tvhte.results.fit import Span
from tvhte.results.twfe import TwfeFit

ESTIMATE = ["estimate", "std_error"]
OVERALL, DUMMY, DF = "Overall effect", "One treatment dummy", "Degrees of freedom"
FACTS = ["Time effects", "Observations", "Units", "Treated units", "Clusters", DF, "Log-likelihood"]


@checked_keywords
def table(
    fits: Results,
    *,
    effects: Literal["total", "direct"] = "total",
    decimals: int | None = None,
    title: str = "Average effects and common parameters",
    event_times: Span = None,
) -> FitTable:
    """Set fits side by side, in a table for a paper.

    It has the pre-event estimates, the effects by event time, the overall effect, the common
    parameters, and the numbers of observations, units and clusters.

    Args:
        fits: Results of `fit` or `twfe`. The keys of a dict name the columns; those in a list are
            numbered. The tables of `Fit.compare` and `Fit.compare_overall` give a column for each
            estimator, and a list of the two joins them.
        effects: "total" includes what the outcome's lags carry over, and is what difference-in-
            differences estimates. "direct" is the impulse in each period alone.
        decimals: The number of decimals. By default there are three, or more for small numbers.
        title: The caption.
        event_times: The first and the last event time to show. Either may be None. The overall
            effect still covers all of them.

    Returns:
        A table that prints as text, and has `to_string()`, `to_html()` and `to_latex()`.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
        >>> regression = tvhte.twfe(data, "unit", "time", "outcome", "event")
        >>> both = tvhte.table({"QMLE": fit, "TWFE": regression}, decimals=2)
        >>> both.frame.loc[["Total effect at 0", "Overall effect", "Observations"]]
                                  QMLE         TWFE
        Total effect at 0  3.08 (0.05)  3.07 (0.06)
        Overall effect     4.24 (0.10)  4.14 (0.13)
        Observations             3,300        3,300
        >>> estimators = tvhte.table([fit.compare(), fit.compare_overall()])
        >>> list(estimators.frame)
        ['tvhte', "Callaway-Sant'Anna", 'Imputation', 'TWFE', 'Forecast']
    """
    check_choice("effects", effects, ("total", "direct"))
    if decimals is not None:
        check_count("decimals", decimals, 0)
    columns = named_columns(fits, "table")

    def rounding(values: Any, _: Any) -> int:
        """Show three digits of the largest value, and at least three decimals below 100."""
        needed = decimals_for(values)
        return (needed and max(needed, 3)) if decimals is None else decimals

    whole_paths = {name: _path(column, effects) for name, column in columns.items()}
    paths = {name: within(path, event_times) for name, path in whole_paths.items()}
    times = sorted({time for path in paths.values() for time in path.index})
    if not times and any(map(len, whole_paths.values())):
        raise SpecificationError(f"There is no estimate in {event_times}. Widen event_times.")
    # The overall effect is on the scale of the path, so the two are rounded together.
    means = {name: pd.concat([paths[name], _overall(columns[name], effects)]) for name in columns}
    cells = side_by_side.with_errors(means, rounding)
    params = {name: _parameters(column) for name, column in columns.items()}
    facts = pd.DataFrame({name: _facts(column) for name, column in columns.items()}, FACTS)
    row_name = f"{effects.capitalize()} effect at {{}}".format
    panels = [
        cells.loc[[time for time in times if time < 0]].rename(index=row_name),
        cells.loc[[time for time in times if time >= 0]].rename(index=row_name),
        cells[cells.index == OVERALL],
        cells[cells.index == DUMMY],
        side_by_side.with_errors(params, rounding, by_row=True),
        facts.dropna(how="all").fillna(""),
    ]
    notes = _notes(columns, effects, has_overall=bool((cells.index == OVERALL).any()))
    if facts.loc[DF].notna().any():
        notes[0] += " Where it has degrees of freedom, tests should use Student's t."
    return FitTable(panels, str(title), notes)


def _no_estimates() -> pd.DataFrame:
    return pd.DataFrame(columns=ESTIMATE, index=pd.Index([], dtype=int), dtype=float)


def _path(column: Column, effects: str) -> pd.DataFrame:
    """Return the estimates by event time, or none if the column has no such effects."""
    if isinstance(column, ComparedEstimator):
        if effects == "direct":
            raise SpecificationError('compare() has total effects only. Drop effects="direct".')
        return _no_estimates() if column.by_event_time is None else column.by_event_time[ESTIMATE]
    if isinstance(column, TwfeFit):
        return column._estimates(0.95)[ESTIMATE] if column._estimand == effects else _no_estimates()
    if column.relative:
        return _no_estimates()
    if effects == "total":
        return column._estimates(0.95)[ESTIMATE]
    direct = column.average_effects()[["direct", "direct_se"]].dropna(how="all")
    return direct.set_axis(ESTIMATE, axis=1)


def _overall(column: Column, effects: str) -> pd.DataFrame:
    row = column.overall if isinstance(column, ComparedEstimator) else column._overall()
    if row is None or effects == "direct":
        return _no_estimates()
    # The static regression is not the mean of TWFE's event study, so it gets a row of its own.
    name = DUMMY if isinstance(column, ComparedEstimator) and row.name == "twfe" else OVERALL
    return pd.DataFrame([row[ESTIMATE].to_numpy(float)], [name], ESTIMATE)


def _parameters(column: Column) -> pd.DataFrame:
    if isinstance(column, TwfeFit):
        return column.params.drop(column.effects.index, errors="ignore")
    return column.params if isinstance(column, Fit) else _no_estimates()


def _facts(column: Column) -> dict[str, str]:
    if isinstance(column, ComparedEstimator):
        overall = column.overall
        if overall is None:
            return {}
        return {"Treated units": f"{overall['n_units']:,.0f}"} | _degrees_of_freedom(overall)
    facts = {
        "Time effects": "yes" if column.time_effects else "no",
        "Observations": f"{column.n_obs:,}",
        "Units": f"{column.n_units:,}",
        "Clusters": f"{column.n_clusters:,}",
    }
    loglik = column.loglik if isinstance(column, Fit) else None
    facts |= _degrees_of_freedom(column._overall())
    return facts | ({} if pd.isna(loglik) else {"Log-likelihood": f"{loglik:,.1f}"})


def _degrees_of_freedom(overall: pd.Series | None) -> dict[str, str]:
    df = np.inf if overall is None else overall.get("df", np.inf)
    return {DF: f"{df:.1f}"} if np.isfinite(df) else {}


def _notes(columns: dict[str, Column], effects: str, has_overall: bool) -> list[str]:
    notes = ["Effects are by event time. Standard errors are in parentheses."]
    if has_overall:
        notes[0] += " The overall effect is the mean effect over the treated observations."
    for name, column in columns.items():
        if not isinstance(column, ComparedEstimator):
            notes.append(f"{name}: {' '.join(_description(column, effects))}")
        elif name.endswith("TWFE") and column.overall is not None:
            notes.append(
                f"{name}: The one treatment dummy is that of a regression with no event times."
            )
    return notes


def _description(fit: Fit | TwfeFit, effects: str) -> Iterator[str]:
    """Describe a fit's model and the units of its effects, or say why its cells are blank."""
    if isinstance(fit, TwfeFit):
        yield f"A conventional regression, which estimates {fit._estimand} effects."
        if fit._overall() is not None and effects == "total":
            yield "Its overall effect averages them, and is not the coefficient of one dummy."
    else:
        yield f"{describe(fit._problem.spec, fit.time_effects)}."
        if fit.relative:
            yield "The time effects absorb its average effect."
        if not fit._labels.has_direct and effects == "direct":
            yield "It has no direct effects."
    if fit._labels.dose is not None:
        yield f"Its effects are per unit of {fit._labels.dose}."
    if fit.warnings:
        yield "It has warnings; see its summary."
