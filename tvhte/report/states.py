"""The county application's averages, clustered by state because counties share state shocks."""

from dataclasses import replace

import pandas as pd

from tvhte.files.table import Table
from tvhte.panel.panel import Panel
from tvhte.report.subjects import Fitted
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem


def clustered_by_state(problem: Problem) -> FitResults:
    table = problem.panel.table
    rows = table.frame.assign(state=table.frame["fips"].astype(int) // 1000)
    panel = Panel.of(Table(rows, table.name), "fips", "year")
    return FitResults(replace(problem, panel=panel, spec=replace(problem.spec, cluster="state")))


def by_state(fitted: Fitted) -> pd.DataFrame:
    """Return the overall effect, with its standard error clustered by state, as one row.

    The frame is empty if the units are not real counties, if there is no average effect, or if the
    user chose the clusters.
    """
    if not fitted.counties or fitted.fit.relative or fitted.problem.spec.cluster:
        return pd.DataFrame()
    return clustered_by_state(fitted.problem).overall_effect().to_frame().T
