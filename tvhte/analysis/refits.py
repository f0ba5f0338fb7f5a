"""Further fits of a county panel: the paper's specifications, and clusters by state."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from tvhte.adapters.tables import parameter_table
from tvhte.counties.selection import Selection, in_territory, select_counties
from tvhte.errors import DataError, TvhteError
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.estimation import estimate
from tvhte.estimators.qmle.hypotheses import wald_tests
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem
from tvhte.storage.files import frame_as_json

PAPERS_TESTS = ("random_coefficients", "independence", "state_dependence")


@dataclass(frozen=True)
class Refit:
    n_units: int
    loglik: float
    params: pd.DataFrame
    statistics: dict[str, float]  # The Wald statistics of the paper's tests.


def county_problem(
    annual: pd.DataFrame, selection: Selection, event: int, spec: Specification
) -> Problem:
    frame = select_counties(annual, selection.min_months, selection.territories)[0]
    if frame.empty:
        raise DataError(f"No county has {selection.min_months} months in every year.")
    if selection.territories and not in_territory(frame["fips"]).any():
        raise DataError("Puerto Rico's rates are missing. The page says how to get them.")
    return Problem(Panel.of(Table(frame, "the county panel"), "fips", "year"), "rate", event, spec)


def refit(problem: Problem) -> Refit:
    result = estimate(Design.of(problem))
    result.require_convergence()
    tests = {name: test.value for name, test in wald_tests(result).items() if name in PAPERS_TESTS}
    return Refit(result.design.n_units, result.loglik, parameter_table(result), tests)


def state_clusters(problem: Problem) -> dict[str, Any]:
    """Return the average effects with errors clustered by county and by state, or the `failure`."""
    try:
        by_county = FitResults(replace(problem, spec=replace(problem.spec, cluster=None)))
        by_state = clustered_by_state(problem)
        frame = by_county.average_effects().join(by_state.average_effects(), rsuffix="_state")
    except TvhteError as error:
        return {"failure": str(error)}
    return {"table": frame_as_json(frame.reset_index()), "n_states": by_state.n_clusters}


def clustered_by_state(problem: Problem) -> FitResults:
    """Refit with the states as clusters, because counties share their state's shocks."""
    table = problem.panel.table
    column = table.new_name("state")
    rows = table.frame.assign(**{column: table.frame["fips"].astype(int) // 1000})
    panel = replace(problem.panel, table=table.with_frame(rows))
    return FitResults(replace(problem, panel=panel, spec=replace(problem.spec, cluster=column)))
