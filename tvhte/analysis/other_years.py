"""The paper's model in other years, and what the breaks in the county series do to it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.analysis.application import AS_DESCRIBED, EVENT
from tvhte.analysis.refits import PAPERS_TESTS, county_problem, refit
from tvhte.counties import breaks
from tvhte.counties.extract import spanning
from tvhte.errors import TvhteError, TvhteWarning, kind_of
from tvhte.progress import counted
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem

SELECTION, SPEC = AS_DESCRIBED
BEFORE, AFTER = EVENT - SELECTION.first_year, SELECTION.last_year - EVENT
EVENTS = range(1995, 2019)  # These windows take up all the whole years of the archive.
EXTRACT = spanning(["rate", "labor_force"], EVENTS[0] - BEFORE, EVENTS[-1] + AFTER)
EVENT_TIME = 1  # The effects are compared here, where the recession's direct effects peak.
PARAMETERS = ["rho_y", "rho_delta1", "rho_delta2", "sigma2_u", "sigma2_eps"]
WINDOW_COLUMNS = [
    *("event", "n_units", "total", "total_se", "total_sd", "direct", "direct_se", "direct_sd"),
    *("free_total", "free_total_sd"),
    *(name + end for name in PAPERS_TESTS for end in ("", "_p_value")),
    *(*PARAMETERS, "loglik", "converged", "problem"),
]


def windows(annual: pd.DataFrame) -> pd.DataFrame:
    """Fit each window with the paper's model, and with a free path of the effects."""
    with warnings.catch_warnings(action="ignore", category=TvhteWarning):
        rows = [_window(annual, event) for event in counted("window", EVENTS)]
    return pd.DataFrame(rows, columns=WINDOW_COLUMNS).astype({"n_units": "Int64"})


def _window(annual: pd.DataFrame, event: int) -> dict[str, Any]:
    row: dict[str, Any] = {"event": event, "converged": False}
    try:
        problem = _problem(annual, event)
        fit = FitResults(problem)
        free = FitResults(replace(problem, spec=replace(SPEC, effect_order="free")))
    except TvhteError as error:
        return row | {"problem": str(error)}
    row |= {"n_units": fit.n_units, "converged": fit.converged}
    if free.converged:
        row |= {f"free_{name}": value for name, value in _effects(free).items()}
    if not fit.converged:
        return row | {"problem": str(fit.warnings[0])}
    tests = fit.tests().loc[list(PAPERS_TESTS)]
    row |= _effects(fit) | fit.params["estimate"].to_dict() | tests["statistic"].to_dict()
    row |= tests["p_value"].add_suffix("_p_value").to_dict()
    local = (warning for warning in fit.warnings if kind_of(warning) == "local_maximum")
    return row | {"loglik": fit.loglik, "problem": str(next(local, ""))}


def _effects(fit: FitResults) -> dict[str, float]:
    """Return the mean effects, their standard errors, and their spreads across the counties."""
    posterior = fit.posterior("parametric")
    spreads = {
        f"{name}_sd": posterior.spread((), total=name == "total")["sd"][EVENT_TIME]
        for name in ("total", "direct")
    }
    return {**fit.average_effects().loc[EVENT_TIME].to_dict(), **spreads}


def _problem(annual: pd.DataFrame, event: int) -> Problem:
    rows = annual[annual["year"].between(event - BEFORE, event + AFTER)]
    return county_problem(rows, SELECTION, event, SPEC)


def steps_by_year(steps: pd.DataFrame) -> pd.DataFrame:
    """Describe the distribution of `breaks.january_steps` across the counties in each year."""
    rows = (
        (year, len(of_year), *of_year.std(), of_year["labor_force"].corr(of_year["rate"]))
        for year, of_year in steps.groupby("year")
    )
    return pd.DataFrame(
        rows, columns=["year", "n_units", "sd_labor_force", "sd_rate", "correlation"]
    )


def without_steps(annual: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """Refit the paper's model with one January's step taken out of the rates, for each January.

    A break outside the paper's years is put at the event time that the last one has in them.
    """
    own = range(SELECTION.first_year + 1, SELECTION.last_year + 1)
    years = {EVENT: list(own)} | {
        year - (breaks.YEARS[-1] - EVENT): [year] for year in breaks.YEARS if year not in own
    }
    rows = [row for event in years for row in _refits(annual, steps, event, years[event])]
    columns = ["event", "step_removed", *PARAMETERS, *PAPERS_TESTS, "problem"]
    return pd.DataFrame(rows, columns=columns).astype({"step_removed": "Int64"})


def _refits(
    annual: pd.DataFrame, steps: pd.DataFrame, event: int, years: list[int]
) -> Iterator[dict[str, Any]]:
    for year in (None, *years):
        row = {"event": event, "step_removed": year, "problem": ""}
        try:
            fit = refit(_problem(without_step(annual, steps, year) if year else annual, event))
        except TvhteError as error:
            yield row | {"problem": str(error)}
        else:
            yield row | fit.params["estimate"].to_dict() | fit.statistics


def without_step(annual: pd.DataFrame, steps: pd.DataFrame, year: int) -> pd.DataFrame:
    """From `year` on, subtract the part of the rate's step that the labour force's predicts."""
    of_year = steps[steps.index.get_level_values("year") == year].droplevel("year")
    step = of_year["labor_force"] - of_year["labor_force"].mean()
    (slope,) = np.linalg.lstsq(step.to_numpy()[:, None], of_year["rate"].to_numpy())[0]
    shift = annual["fips"].map(slope * step).fillna(0.0)
    return annual.assign(rate=annual["rate"] - shift * (annual["year"] >= year))
