"""Score the overall effect's interval where it rests on few clusters, on real outcomes.

TVHTE_TEST_DATA=... python benchmarks/intervals.py

Events of no effect are drawn at random. An exact normal interval is 3.92 times as wide as the
estimate's root mean squared error.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from measure import print_table, run_parts
from real_panels import study, unemployment

import tvhte

DRAWS = 100
ESTIMATORS: dict[str, dict[str, Any]] = {
    "Forecast estimator": {"estimator": "forecast"},
    "Flexible preset": {"preset": "flexible"},
}
Design = Callable[[np.random.Generator], tuple[pd.DataFrame, dict[str, Any]]]


@cache
def mortality() -> pd.DataFrame:
    """Return the complete counties of the states that did not expand Medicaid."""
    rows = study("medicaid").data.query("event > 2019 and size > 0")
    rows = rows[rows.groupby("unit")["time"].transform("size") == 11]
    return rows.rename(columns={"State": "state"})[["unit", "time", "outcome", "size", "state"]]


@cache
def states() -> pd.DataFrame:
    """Return the mean county unemployment rate of each state, and a region for every fourth."""
    means = unemployment().groupby(lambda county: county // 1000).mean().reset_index(drop=True)
    rows = means.rename_axis("unit").stack().rename("outcome").reset_index()
    return rows.assign(region=rows["unit"] // 4)


def drawn(
    panel: Callable[[], pd.DataFrame],
    by: str,
    dates: list[float],
    generator: np.random.Generator,
    **options: Any,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Give these dates, in turn, to the values of the column `by` in a random order."""
    rows = panel()
    groups = pd.Series(generator.permutation(rows[by].unique()))
    if strata := options.get("strata"):
        within = rows.groupby(by)[strata].first()[groups].to_numpy()
        groups = groups.iloc[np.argsort(within, kind="stable")]
    events = pd.Series(np.resize(dates, len(groups)), groups.to_numpy())
    return rows.assign(event=rows[by].map(events)), options


NEVER = np.inf
BY_STATE = {"weights": "size", "cluster": "state"}
DESIGNS: dict[str, Design] = {
    "Mortality, weighted; a third of 17 states": partial(
        drawn, mortality, "state", [2014, NEVER, NEVER], **BY_STATE
    ),
    "The same, with half of them at three dates": partial(
        drawn, mortality, "state", [2014, NEVER, 2015, NEVER, 2016, NEVER], **BY_STATE
    ),
    "The same, with half of the counties in each state": partial(
        drawn, mortality, "unit", [2014, NEVER], **BY_STATE
    ),
    "Unemployment of 51 states; five treated": partial(
        drawn, states, "unit", [2009] * 5 + [NEVER] * 46
    ),
    "Two controls": partial(drawn, states, "unit", [2009] * 49 + [NEVER] * 2),
    "Two dates, and one state never treated": partial(
        drawn, states, "unit", [2008, 2010] * 25 + [NEVER]
    ),
    "One control in each stratum of four": partial(
        drawn, states, "unit", [NEVER, 2009, 2009, 2009], strata="region"
    ),
}


def score(design: Design, estimator: dict[str, Any], draws: int = DRAWS) -> tuple[float, float]:
    """Return the share of the intervals that cover zero, and their mean width in RMSEs."""
    results = []
    for draw in range(draws):
        rows, options = design(np.random.default_rng([23, draw]))
        fit = tvhte.fit(rows, "unit", "time", "outcome", "event", **options, **estimator)
        results.append(fit.overall_effect())
    table = pd.DataFrame(results)
    covers = (table["lower"] <= 0) & (table["upper"] >= 0)
    width = (table["upper"] - table["lower"]).mean() / np.sqrt((table["estimate"] ** 2).mean())
    return covers.mean(), width


def few_clusters() -> None:
    def cell(design: Design, estimator: dict[str, Any]) -> str:
        try:
            return "{:.0%}, {:.1f}".format(*score(design, estimator))
        except tvhte.SpecificationError:  # Only the forecast estimator takes strata.
            return ""

    rows = [[name, *(cell(x, y) for y in ESTIMATORS.values())] for name, x in DESIGNS.items()]
    print_table(["Design", *ESTIMATORS], rows)


if __name__ == "__main__":
    run_parts(few_clusters)
