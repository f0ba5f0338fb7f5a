"""Exhibits of the sample: which units are in it, and which are left out."""

from typing import Any

import numpy as np
import pandas as pd

from tvhte.display import figures
from tvhte.display.tables import Sheet
from tvhte.panel.events import read_onsets
from tvhte.report.choices import ReportOutline
from tvhte.report.exhibit import DatasetExhibit, FigureAndNote, Section
from tvhte.report.subjects import Dataset


class SampleCounts(DatasetExhibit):
    name, section = "sample", Section.data
    title = "The sample"

    def table(self, dataset: Dataset) -> Sheet:
        not_in_panel, n_panel = dataset.data.left_out, len(dataset.data.panel.units)
        rows: list[tuple[Any, ...]] = [("all", "In the source", n_panel + len(not_in_panel), None)]
        if len(not_in_panel):
            rows += [*_reasons("all", not_in_panel), ("all", "In the panel", n_panel, None)]
        for name, model in dataset.models.items():
            rows += _reasons(name, model.tables["left_out"])
            for reason, cells in model.tables["trimmed"].groupby("reason", sort=False):
                span = " to ".join(dict.fromkeys(cells["period"].iloc[[0, -1]]))
                rows.append((name, f"Trimmed: {reason} ({span})", None, cells["count"].sum()))
            rows.append((name, "Used", model.stored.n_units, None))
        counts = pd.DataFrame(rows, columns=["model", "step", "units", "outcomes"])
        counts = counts.astype({"units": "Int64", "outcomes": "Int64"})
        return Sheet(counts, "", counts.dropna(axis=1, how="all"))


class LeftOut(DatasetExhibit):
    name, section, folded = "left_out", Section.data, True
    title = "The {units} that are left out"
    unit_level = True

    def table(self, dataset: Dataset) -> Sheet:
        frame = self._units(dataset)
        return Sheet(frame, "" if len(frame) else "No unit is left out.")

    def is_ruled_out(self, outline: ReportOutline) -> bool:
        return outline.simulated

    def has_content(self, dataset: Dataset) -> bool:
        return not self._units(dataset).empty

    def _units(self, dataset: Dataset) -> pd.DataFrame:
        frames = [dataset.data.left_out.assign(model="all")]
        frames += [
            model.tables["left_out"].assign(model=name) for name, model in dataset.models.items()
        ]
        return pd.concat(frames).filter(["model", "unit", "name", "reason", "detail"])


class Cohorts(DatasetExhibit):
    name, section = "cohorts", Section.data
    caption = "Cohorts over time"
    unit_level = True  # A cohort may be a single unit.

    def figure(self, dataset: Dataset) -> FigureAndNote:
        data, periods = dataset.data, dataset.data.panel.calendar.labels
        onset = read_onsets(data.panel, data.event, dataset.main.stored.spec.never_treated).first
        outcomes = pd.DataFrame(data.panel.series(data.roles.outcome))
        grouped = outcomes.groupby(np.clip(onset, -1, len(periods)).astype(int))
        table = pd.DataFrame({"mean": grouped.mean().stack(), "units": grouped.count().stack()})
        table = table.rename_axis(["onset", "position"]).reset_index()
        names = ["before the data", *periods.astype(str), "untreated"]
        table["cohort"] = [names[position + 1] for position in table["onset"]]
        table["treated"] = table["position"] >= table["onset"]
        note = (
            "The figure shows the whole panel, without weights, before any model leaves units out."
        )
        return figures.effects.cohorts(table, periods, dataset.labels), note


def _reasons(model: str, left_out: pd.DataFrame) -> list[tuple[Any, ...]]:
    counts = left_out["reason"].value_counts()
    return [(model, f"Left out: {reason}", count, None) for reason, count in counts.items()]
