"""Refits of the county application on other samples, one of which includes Puerto Rico."""

from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from tvhte.counties.rates import Selection, in_territory, select_counties
from tvhte.errors import DataError
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.estimation import estimate
from tvhte.estimators.qmle.hypotheses import wald_tests
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.report import published
from tvhte.report.folders import Folders, read_json
from tvhte.results.tables import parameter_table
from tvhte.sample.problem import Problem


@dataclass(frozen=True)
class PuertoRico:
    """The annual rates of Puerto Rico's municipios, if the county panel's source lacks them."""

    attempt: int  # This is raised when the rates become available, so that later steps run again.
    missing: str = ""  # Why the rates are unavailable, and how to get them.
    columns: dict[str, list[Any]] = field(default_factory=dict)
    description: str = ""
    checksums: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, folders: Folders) -> Self:
        return cls(**read_json(folders.puerto_rico))


@dataclass(frozen=True)
class Refit:
    n_units: int
    loglik: float
    params: pd.DataFrame
    statistics: dict[str, float]  # The Wald statistics of the paper's tests.


def with_puerto_rico(folders: Folders) -> pd.DataFrame:
    """Return the counties' annual rates, with Puerto Rico's if they are available."""
    annual, columns = pd.read_parquet(folders.annual), PuertoRico.load(folders).columns
    return pd.concat([annual, pd.DataFrame(columns)], ignore_index=True) if columns else annual


def county_problem(
    annual: pd.DataFrame, selection: Selection, event: int, spec: Specification
) -> Problem:
    frame = select_counties(annual, selection)[0]
    if frame.empty:
        raise DataError(f"The source lacks {selection.first_year} to {selection.last_year}.")
    if selection.territories and not in_territory(frame["fips"]).any():
        raise DataError("Puerto Rico's rates are missing. The page says how to get them.")
    return Problem(Panel.of(Table(frame, "the county panel"), "fips", "year"), "rate", event, spec)


def refit(problem: Problem) -> Refit:
    result = estimate(Design.of(problem))
    result.require_convergence()
    tests = {
        name: statistic.value
        for name, statistic in wald_tests(result).items()
        if name in published.WALD
    }
    return Refit(result.design.n_units, result.loglik, parameter_table(result), tests)
