"""Stage: the sample, the comparisons, and the figures of the cohorts and the average effects."""

from typing import Any

import numpy as np
import pandas as pd

from tvhte.display.figures import effects as effect_figures
from tvhte.display.figures import style
from tvhte.display.tables import TableExhibit
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.report.folders import Folders, read_json, write_json
from tvhte.report.stored import Estimates, Roles, load_panel
from tvhte.stages import replication, robustness
from tvhte.stages.exhibits import cite, draw_averages, make_labels


def run(
    folders: Folders,
    wording: dict[str, Any],
    models: dict[str, dict[str, Any]],
    counties: dict[str, Any] | None,
    compared: str | None,
    averaged: list[str],
) -> None:
    panel, roles = load_panel(folders)
    source = read_json(folders.source)
    labels, citation = make_labels(source, wording, roles.outcome), cite(source, wording)
    fits = {name: Estimates.load(folders.estimates(name)) for name in models}
    tables = _sample_tables(len(panel.units), pd.read_parquet(folders.left_out), fits, labels.units)
    main = compared or next(iter(models))
    if compared:
        spec = Specification(**models[compared])
        tables.append(replication.comparison(fits[compared]))
        tables.append(robustness.state_clusters(panel, roles, compared, spec))
        tables.append(robustness.invented_event(panel, roles, compared, spec))
    if counties:
        annual = pd.read_parquet(folders.annual)
        tables.append(
            replication.sensitivity(
                annual, source["source"], counties, roles.event, main, models[main]
            )
        )
    write_json(
        folders.overview,
        {each.name: each.save(folders.results / "tables", citation) for each in tables},
    )

    for name in averaged:
        draw_averages(folders, name, wording)
    cohorts = _cohorts(panel, roles, models[main]["never_treated"])
    figure = effect_figures.cohorts(cohorts, panel.calendar.labels, labels)
    note = f"The whole panel, unweighted, before any model leaves units out. Source: {citation}."
    style.save(style.annotate(figure, note), folders.figure("cohorts"))


def _sample_tables(
    n_panel: int, early: pd.DataFrame, fits: dict[str, Estimates], units: str
) -> list[TableExhibit]:
    rows: list[tuple[str, str, Any, Any]] = [("all", "In the source", n_panel + len(early), None)]
    rows += [
        ("all", f"Left out: {reason}", count, None)
        for reason, count in early["reason"].value_counts().items()
    ]
    rows += [("all", "In the panel", n_panel, None)] if len(early) else []
    for name, fit in fits.items():
        reasons = fit.tables["left_out"]["reason"].value_counts()
        rows += [(name, f"Left out: {reason}", count, None) for reason, count in reasons.items()]
        for reason, cells in fit.tables["trimmed"].groupby("reason", sort=False):
            span = " to ".join(dict.fromkeys(cells["period"].iloc[[0, -1]]))
            rows.append((name, f"Trimmed: {reason} ({span})", None, cells["count"].sum()))
        rows.append((name, "Used", fit.n_units, None))
    counts = pd.DataFrame(rows, columns=["model", "step", "units", "outcomes"]).astype(
        {"units": "Int64", "outcomes": "Int64"}
    )
    each_unit = pd.concat(
        [
            early.assign(model="all"),
            *(fit.tables["left_out"].assign(model=name) for name, fit in fits.items()),
        ]
    )
    each_unit = each_unit[
        [each for each in ("model", "unit", "name", "reason", "detail") if each in each_unit]
    ]
    return [
        TableExhibit("sample", "The sample", counts, "", counts.dropna(axis=1, how="all")),
        TableExhibit(
            "left_out",
            f"The {units} that are left out",
            each_unit,
            "" if len(each_unit) else "None.",
        ),
    ]


def _cohorts(panel: Panel, roles: Roles, never_treated: Any) -> pd.DataFrame:
    outcome, periods = panel.series(roles.outcome), panel.calendar.labels
    onset = np.clip(panel.event_periods(roles.event, never_treated), -1, len(periods)).astype(int)
    names = ["before the data", *periods.astype(str), "untreated"]
    grouped = pd.DataFrame(outcome).groupby(onset)
    table = pd.DataFrame({"mean": grouped.mean().stack(), "units": grouped.count().stack()})
    table = table.rename_axis(["onset", "position"]).reset_index()
    return table.assign(
        cohort=[names[each + 1] for each in table["onset"]],
        treated=table["position"] >= table["onset"],
    )
