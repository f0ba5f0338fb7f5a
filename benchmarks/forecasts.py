"""Score the forecast estimator on real outcomes with known effects, and run it on real studies.

TVHTE_TEST_DATA=... python benchmarks/forecasts.py [PART ...]

The parts are accuracy, intervals, conditions, bands, failures and studies. Outcomes are in standard
deviations of a period's change, and 1 is added to every treated observation.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from measure import print_table, run_parts
from real_panels import other_panel, study, unemployment
from scipy.special import ndtri

import tvhte

DRAWS, EFFECT = 100, 1.0
FORECAST: dict[str, Any] = {"estimator": "forecast"}
ASSIGNMENTS = ("random", "level", "trend", "staggered", "spells")


def _by_period(name: str, unit: Any, time: str, outcome: str) -> pd.DataFrame:
    return other_panel(name).pivot(index=unit, columns=time, values=outcome).dropna()


@dataclass(frozen=True)
class Panel:
    read: Callable[[], pd.DataFrame]
    n_treated: int
    before: int  # periods
    after: int


PANELS = {
    "State wages": Panel(lambda: _by_period("CPS", "state", "year", "log_wage"), 10, 18, 6),
    "Countries' GDP": Panel(lambda: _by_period("PENN", "country", "year", "log_gdp"), 20, 18, 6),
    "House prices": Panel(
        lambda: _by_period("favara_imbs", "county", "year", "Dl_hpi").cumsum(axis=1), 200, 7, 3
    ),
    "Tourist trips": Panel(
        lambda: np.log1p(_by_period("tourism", ["Region", "Purpose"], "Quarter", "Trips")),
        60,
        20,
        4,
    ),
    "Workers' wages": Panel(lambda: _by_period("wagepan", "nr", "year", "lwage"), 110, 6, 2),
    "County unemployment": Panel(unemployment, 600, 6, 3),
}


@cache
def outcomes_of(name: str) -> pd.DataFrame:
    wide = PANELS[name].read()
    return wide / np.diff(wide - wide.mean()).std()


def assign_events(name: str, assignment: str, generator: np.random.Generator) -> pd.DataFrame:
    """Take consecutive periods of a panel, assign treatment to some units, and add the effect.

    Under "level" and "trend", a unit's odds of treatment are the exponential of the normal score of
    its earlier mean or trend. Under "states", all units in a fifth of the states are treated. Under
    "everyone", every unit gets an event date.
    """
    panel, wide = PANELS[name], outcomes_of(name)
    periods = np.arange(panel.before + panel.after)
    start = generator.integers(wide.shape[1] - len(periods) + 1)
    values, n_units = wide.to_numpy()[:, start + periods], len(wide)
    cluster = wide.index.to_numpy() // 1000 if assignment.endswith(("state", "states")) else None
    slopes = np.polyfit(periods[: panel.before], values[:, : panel.before].T, 1)[0]
    means = values[:, : panel.before].mean(axis=1)
    trait = pd.Series({"level": means, "trend": slopes}.get(assignment, np.zeros(n_units)))
    keys = ndtri(trait.rank().to_numpy() / (n_units + 1)) + generator.gumbel(size=n_units)
    count = {"everyone": n_units, "one unit": 1}.get(assignment, panel.n_treated)
    chosen = np.isin(np.arange(n_units), np.argsort(-keys)[:count])
    if cluster is not None:
        states = generator.permutation(np.unique(cluster))
        chosen = np.isin(cluster, states[: 1 if assignment == "one state" else len(states) // 5])
    dates = np.full(n_units, panel.before)
    if assignment in ("staggered", "spells", "everyone"):
        dates += generator.integers(-panel.after, panel.after, n_units)
    since = periods - dates[:, None]
    on = chosen[:, None] & (since >= 0) & ((since % 4 < 2) | (assignment != "spells"))
    unit, time = np.indices(on.shape).reshape(2, -1)
    columns = {"unit": unit, "time": time, "outcome": (values + EFFECT * on).ravel()}
    rows = pd.DataFrame(columns | {"on": on.ravel()})
    return rows if cluster is None else rows.assign(state=cluster[unit])


def thinned(rows: pd.DataFrame, how: str, generator: np.random.Generator) -> pd.DataFrame:
    """Remove 5% of the outcomes, or let half of the units enter late, in the panel's first half."""
    if how == "gaps":
        return rows.assign(outcome=rows["outcome"].mask(generator.random(len(rows)) < 0.05))
    n_units, latest = rows["unit"].nunique(), rows["time"].max() // 2
    entry = generator.integers(1, latest + 1, n_units) * (generator.random(n_units) < 0.5)
    return rows[rows["time"] >= entry[rows["unit"]]] if how == "late entry" else rows


def fit(rows: pd.DataFrame, **options: Any) -> tvhte.Fit:
    cluster = "state" if "state" in rows else None
    return tvhte.fit(rows, "unit", "time", "outcome", treatment="on", cluster=cluster, **options)


def scores(results: list[pd.Series]) -> tuple[float, float, float]:
    """Return the root mean squared error, the intervals' coverage, and their width in RMSEs."""
    table = pd.DataFrame(results, columns=["estimate", "lower", "upper"])
    covers = (table["lower"] <= EFFECT) & (table["upper"] >= EFFECT)
    rmse = ((table["estimate"] - EFFECT) ** 2).mean() ** 0.5
    return rmse, covers.mean(), (table["upper"] - table["lower"]).mean() / rmse


def accuracy() -> None:
    names = {"tvhte": "Forecast", "synthetic_did": "Synthetic DiD", "imputation": "Imputation"}
    names["qmle"], rows = "Flexible preset", []
    for panel in list(PANELS)[:5]:
        for assignment in ASSIGNMENTS:
            tables = [
                fit(
                    assign_events(panel, assignment, np.random.default_rng([19, draw])), **FORECAST
                ).compare_overall(estimators=list(names)[1:])
                for draw in range(DRAWS)
            ]
            by_name = {x: scores([y.loc[x] for y in tables if x in y.index]) for x in names}
            best = np.nanmin([error for error, *_ in by_name.values()])
            cells = [_cell(error, best) for error, *_ in by_name.values()]
            rows.append([panel, assignment, *cells])
    print_table(["Panel", "Assignment", *names.values()], rows)


def _cell(error: float, best: float) -> str:
    mark = "**" if error == best else ""
    return "" if np.isnan(error) else f"{mark}{error:.3f}{mark}"


def intervals() -> None:
    def cell(panel: str, assignment: str, **options: Any) -> str:
        return "{1:.0%}, {2:.1f}".format(*coverage(panel, assignment, options=options))

    flexible = {"preset": "flexible"}
    for options, assignments in ((FORECAST, ASSIGNMENTS), (flexible, ASSIGNMENTS[:-1])):
        rows = [[x, *(cell(x, y, **options) for y in assignments)] for x in list(PANELS)[:5]]
        print_table([str(options), *assignments], rows)


def coverage(
    panel: str, assignment: str, how: str = "", draws: int = DRAWS, options: Any = None
) -> tuple[float, float, float]:
    generators = (np.random.default_rng([19, draw]) for draw in range(draws))
    panels = (
        thinned(assign_events(panel, assignment, generator), how, generator)
        for generator in generators
    )
    return scores([fit(rows, **options or FORECAST).overall_effect() for rows in panels])


def conditions() -> None:
    cases = {
        "5% missing": ("staggered", "gaps"),
        "Late entry": ("staggered", "late entry"),
        "Late entry, chosen by trend": ("trend", "late entry"),
        "Spells, 5% missing": ("spells", "gaps"),
        "None never treated": ("everyone", ""),
        "One treated unit": ("one unit", ""),
        "A fifth of the states": ("states", ""),
        "One state": ("one state", ""),
    }
    has_states = ("House prices", "County unemployment")
    rows = [
        [
            panel,
            *(
                "{1:.0%}, {2:.1f}".format(*coverage(panel, *case))
                if panel in has_states or "state" not in case[0]
                else ""
                for case in cases.values()
            ),
        ]
        for panel in PANELS
    ]
    print_table(["Panel", *cases], rows)


def bands() -> None:
    """Score the uniform bands and `pre_trends`. Here the pre-event estimates' true value is 0."""

    def outcome(panel: str, assignment: str, draw: int) -> tuple[bool, bool]:
        result = fit(
            assign_events(panel, assignment, np.random.default_rng([19, draw])), **FORECAST
        )
        table = result.event_study()
        truth = pd.Series(EFFECT * (table.index >= 0), table.index)
        covers = truth.between(table["band_lower"], table["band_upper"]).all()
        return covers, result.tests()["reject"]["pre_trends"]

    assignments, rows = ("random", "staggered", "spells", "one unit"), []
    for panel in PANELS:
        shares = (np.mean([outcome(panel, x, k) for k in range(DRAWS)], 0) for x in assignments)
        rows.append([panel, *(f"{covers:.0%}, {rejects:.0%}" for covers, rejects in shares)])
    print_table(["Band covers, `pre_trends` rejects", *assignments], rows)


def failures() -> None:
    data, truth = tvhte.simulate(20_000, event=(4, 6, None), selection=0.5, time_effects=0.3)
    in_model = tvhte.fit(data, "unit", "time", "outcome", "event", **FORECAST)
    rows = other_panel("fect_simdata")
    factors = tvhte.fit(rows, "id", "time", "Y", treatment="D", covariates=["X1", "X2"], **FORECAST)
    cases = {
        "Timing selected on alpha": (in_model, truth.effects["total"].mean()),
        "Selection on the same period's factors": (factors, rows["eff"][rows["D"] == 1].mean()),
    }
    print_table(
        ["Case", "Truth", "Estimates"],
        [[name, f"{value:.3g}", _beside(result)] for name, (result, value) in cases.items()],
    )


def real_studies() -> dict[str, tvhte.Fit]:
    roles: dict[str, tuple[Any, ...]] = {
        "Proposition 99": ("california_prop99", "State", "Year", "PacksPerCapita", "treated"),
        "Asian candidates": (
            "gs2020",
            "district_final",
            "cycle",
            "general_sharetotal_A_all",
            "cand_A_all",
        ),
        "Democracy": ("dem", "wbcode2", "year", "y", "dem"),
    }
    fits = {
        name: tvhte.fit(other_panel(file), *columns, treatment=treatment, **FORECAST)
        for name, (file, *columns, treatment) in roles.items()
    }
    for name, rows in (("Officers", officers()), ("Minimum wage", study("minimum_wage").data)):
        fits[name] = tvhte.fit(rows, "unit", "time", "outcome", "event", **FORECAST)
    return fits


def officers() -> pd.DataFrame:
    names = {"uid": "unit", "period": "time", "complaints": "outcome", "first_trained": "event"}
    return other_panel("pj_officer_level_balanced").rename(columns=names)[list(names.values())]


def studies() -> None:
    comparators = ["imputation", "callaway_santanna", "synthetic_did"]
    rows = [
        [name, _beside(result, estimators=comparators)] for name, result in real_studies().items()
    ]
    print_table(["Study", "Estimates"], rows)


def _beside(result: tvhte.Fit, **options: Any) -> str:
    with warnings.catch_warnings(action="ignore"):
        table = result.compare_overall(sample="full", **options)
    return "; ".join(f"{x.Index} {x.estimate:.4g} ({x.std_error:.2g})" for x in table.itertuples())


if __name__ == "__main__":
    run_parts(accuracy, intervals, conditions, bands, failures, studies)
