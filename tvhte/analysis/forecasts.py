"""Computes the tables of an estimator that has counterfactual outcomes."""

from contextlib import suppress

import pandas as pd

from tvhte.analysis import shown
from tvhte.analysis.fitted import Fitted
from tvhte.errors import IdentificationError, TvhteError
from tvhte.results import overviews
from tvhte.results.fit import FitResults
from tvhte.results.placebo import placebo

N_PLACEBO_DRAWS = 20


def outcomes(fitted: Fitted) -> pd.DataFrame:
    table = overviews.outcome_table(fitted.estimation, fitted.level)
    return shown.within(table, fitted.analysis.questions)


def scales(fitted: Fitted) -> pd.DataFrame:
    fit, tables = fitted.fit, {}
    for scale in ("percent", "cumulative"):
        with suppress(IdentificationError):  # Percentages need a counterfactual above zero.
            table = fit.event_study((0, None), scale=scale, level=fitted.level).rename(index=str)
            if scale == "percent":
                table.loc["overall"] = fit.overall_effect(scale=scale, level=fitted.level)
            tables[scale] = table[["estimate", "std_error", "lower", "upper", "df"]]
    return pd.concat(tables, names=["scale"]).reset_index()


def exit_study(fitted: Fitted) -> pd.DataFrame:
    with suppress(TvhteError):  # Either no spell ends, or no later outcome can be forecast.
        return fitted.fit.exit_study(level=fitted.level).reset_index()
    return fitted.fit.event_study((0, 0)).head(0).reset_index()


def invented_events(fitted: Fitted) -> pd.DataFrame:
    columns, seed = ["event_time", "average", "average_covers", "draws"], fitted.analysis.seed
    try:
        table = placebo(fitted.estimation, FitResults, N_PLACEBO_DRAWS, seed, False, of_units=False)
    except TvhteError as error:
        fitted.notes.append(f"The placebo test could not be run. {error}")
        return pd.DataFrame(columns=columns)
    return table.reset_index()[columns]


def treatment(fitted: Fitted) -> pd.DataFrame:
    table = overviews.treatment_table(fitted.problem, fitted.estimation.sample)
    cells = table.rename(columns=str).rename_axis(index="unit", columns="period").stack()
    return cells.rename("status").reset_index().assign(total=len(fitted.problem.panel.units))
