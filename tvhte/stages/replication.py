"""The county application against the paper, and under other choices."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.counties.rates import FIRST_TERRITORY, select_counties
from tvhte.display.tables import TableExhibit, figure_text
from tvhte.errors import TvhteError
from tvhte.estimation.hypotheses import wald_tests
from tvhte.estimation.qmle import estimate
from tvhte.files.table import Table
from tvhte.model.design import Design
from tvhte.model.sample import select_sample
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.report import published
from tvhte.report.stored import Estimates
from tvhte.results.tables import parameter_table


def comparison(ours: Estimates) -> TableExhibit:
    params = ours.tables["params"].set_index("parameter").reindex(list(published.ESTIMATES))
    statistics = ours.tables["tests"].set_index("test")["statistic"]
    rows = [
        (name, value, error, *params.loc[name, ["estimate", "std_error"]])
        for name, (value, error) in published.ESTIMATES.items()
    ]
    rows += [
        (name, value, np.nan, statistics.get(name, np.nan), np.nan)
        for name, value in published.WALD.items()
    ]
    rows += [("units", published.N_COUNTIES, np.nan, ours.n_units, np.nan)]
    frame = pd.DataFrame(
        rows, columns=["quantity", "published", "published_se", "replicated", "replicated_se"]
    )
    frame["difference"] = frame["replicated"] - frame["published"]
    frame["difference_in_published_se"] = frame["difference"] / frame["published_se"]

    digits = [3] * len(params) + [1] * len(published.WALD) + [0]
    shown = frame[["quantity"]].copy()
    for column in ("published", "replicated", "difference"):
        shown[column] = [figure_text(*pair) for pair in zip(frame[column], digits, strict=True)]
        if column != "difference":
            errors = frame[f"{column}_se"]
            shown[column] += [f" ({each:.3f})" if np.isfinite(each) else "" for each in errors]
    shown["in published s.e."] = frame["difference_in_published_se"]
    note = (
        f"{ours.description}. Standard errors are in parentheses; the three tests' rows are Wald "
        "statistics. Published: Botosaru and Liu (2025), for 2003 to 2013 and an event in 2008."
    )
    return TableExhibit(
        "comparison",
        "Published and replicated values",
        frame,
        note,
        shown,
        {"in published s.e.": 1},
    )


def sensitivity(
    annual: pd.DataFrame,
    source: str,
    counties: dict[str, Any],
    event: int,
    name: str,
    options: dict[str, Any],
) -> TableExhibit:
    """Refit one model, changing one thing at a time."""
    spec = Specification(**options)
    has_territories = source == "bls" and (annual["fips"] >= FIRST_TERRITORY).any()
    shocks = "transitory" if spec.effect_shocks == "persistent" else "persistent"
    place = f"{'Without' if counties['territories'] else 'With'} Puerto Rico"
    variants: dict[str, tuple[bool, dict[str, Any], dict[str, Any]]] = {
        "Baseline": (True, {}, {}),
        "Complete counties only": (source != "standin", {"min_months": 12}, {}),
        f"{shocks.capitalize()} shocks": (True, {}, {"effect_shocks": shocks}),
        place: (has_territories, {"territories": not counties["territories"]}, {}),
    }
    rows = []
    for variant, (possible, sample, model) in variants.items():
        row: dict[str, Any] = {"variant": variant, "note": "not in this source"}
        if possible:
            try:
                frame = select_counties(annual, **counties | sample)[0]
                row |= _refit(frame, event, replace(spec, **model)) | {"note": ""}
            except TvhteError as error:
                row["note"] = str(error).partition(". ")[0]
        rows.append(row)
    frame = pd.DataFrame(rows).astype({"units": "Int64"})
    frame["note"] = frame.pop("note")
    tests = {test: f"Test {k + 1}" for k, test in enumerate(published.WALD)}
    gaps = "".join(f" {row['variant']}: {row['note']}." for row in rows if row["note"])
    note = f"Model {name}. Tests 1 to 3 are the Wald statistics of {', '.join(tests)}.{gaps}"
    shown = frame.drop(columns=["note", "loglik"]).rename(columns=tests)
    return TableExhibit(
        "sensitivity", "Sensitivity", frame, note, shown, dict.fromkeys(tests.values(), 1)
    )


def _refit(frame: pd.DataFrame, event: int, spec: Specification) -> dict[str, Any]:
    panel = Panel.of(Table(frame, "the county panel"), "fips", "year")
    result = estimate(Design(select_sample(panel, "rate", event, spec), spec))
    result.require_convergence()
    tests = {
        name: each.value for name, each in wald_tests(result).items() if name in published.WALD
    }
    values = parameter_table(result)["estimate"].to_dict()
    return {"units": result.design.n_units, **values, "loglik": result.loglik, **tests}
