"""Further fits of a county panel: other samples and shocks, state clusters and a placebo."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from tvhte.adapters.tables import parameter_table
from tvhte.analysis.fitted import Fitted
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


def sensitivity(
    annual: pd.DataFrame, simulated: bool, counties: Selection, event: int, spec: Specification
) -> pd.DataFrame:
    """Refit one model, changing one thing at a time."""
    shocks = "transitory" if spec.effect_shocks == "persistent" else "persistent"
    place = f"{'Without' if counties.territories else 'With'} Puerto Rico"
    has_territories = bool(in_territory(annual["fips"]).any())
    variants: dict[str, tuple[bool, Selection, dict[str, Any]]] = {
        "Baseline": (True, counties, {}),
        "Complete counties only": (not simulated, replace(counties, min_months=12), {}),
        f"{shocks.capitalize()} shocks": (True, counties, {"effect_shocks": shocks}),
        place: (has_territories, replace(counties, territories=not counties.territories), {}),
    }
    rows = []
    for variant, (possible, selection, changes) in variants.items():
        row: dict[str, Any] = {"variant": variant, "note": "not in this source", "units": None}
        if possible:
            try:
                fit = refit(county_problem(annual, selection, event, replace(spec, **changes)))
                estimates = fit.params["estimate"].to_dict()
                row |= {"units": fit.n_units, **estimates, "loglik": fit.loglik, "note": ""}
                row |= fit.statistics
            except TvhteError as error:
                row["note"] = str(error).partition(". ")[0]
        rows.append(row)
    frame = pd.DataFrame(rows).astype({"units": "Int64"})
    frame["note"] = frame.pop("note")
    return frame


def state_clusters(problem: Problem) -> dict[str, Any]:
    """Return the average effects with errors clustered by county and by state, or the `failure`."""
    try:
        by_county = FitResults(replace(problem, spec=replace(problem.spec, cluster=None)))
        by_state = clustered_by_state(problem)
        frame = by_county.average_effects().join(by_state.average_effects(), rsuffix="_state")
    except TvhteError as error:
        return {"failure": str(error)}
    return {"table": frame_as_json(frame.reset_index()), "n_states": by_state.n_clusters}


def placebo(problem: Problem) -> dict[str, Any]:
    """Fit the same model to the years before the real event, with a placebo event in them."""
    fit = FitResults(problem)
    try:
        frame = fit.placebo(1, progress=False)
    except TvhteError as error:
        return {"failure": str(error)}
    frame["spread_real_event"] = fit.posterior().spread((), total=True)["sd"]
    return {"table": frame_as_json(frame.reset_index())}


def clustered_by_state(problem: Problem) -> FitResults:
    """Refit with the states as clusters, because counties share their state's shocks."""
    table = problem.panel.table
    column = table.new_name("state")
    rows = table.frame.assign(**{column: table.frame["fips"].astype(int) // 1000})
    panel = replace(problem.panel, table=table.with_frame(rows))
    return FitResults(replace(problem, panel=panel, spec=replace(problem.spec, cluster=column)))


def by_state(fitted: Fitted) -> pd.DataFrame:
    """Return the overall effect, with its standard error clustered by state, as one row.

    The frame is empty if the units are not real counties, if there is no average effect, or if the
    user chose the clusters.
    """
    if not fitted.counties or fitted.fit.relative or fitted.problem.spec.cluster:
        return pd.DataFrame()
    return clustered_by_state(fitted.problem).overall_effect().to_frame().T
