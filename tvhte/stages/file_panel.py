"""Stage: a user's file as a clean panel. Every check runs before anything is written."""

from dataclasses import replace
from typing import Any

import numpy as np

from tvhte.config.datasets import EventFile, FileData, Reading
from tvhte.errors import DataError
from tvhte.files.download import Downloader
from tvhte.files.file import File
from tvhte.files.read import as_table, read_table
from tvhte.files.table import Table
from tvhte.model.sample import select_sample
from tvhte.model.specification import Specification
from tvhte.options import Period
from tvhte.panel import prepare
from tvhte.panel.panel import Panel
from tvhte.report.stored_panel import Needs, save_users_panel
from tvhte.stages.request import Request


class FilePanel(Request):
    data: FileData
    needs: Needs
    never_treated: list[Period | None]  # the models' codes

    def run_with(self, downloader: Downloader) -> str:
        panel, outcome, event = read_panel(self.data, self.needs, downloader)
        if panel.shape[1] < 3:
            problem = f"too few periods, {panel.shape[1]} where the model needs at least 3"
            rows = np.arange(min(3, len(panel.table.frame)))
            raise panel.table.error(self.data.time, rows, problem, "Add periods.")
        for code in self.never_treated:  # the most lenient model must have a sample
            lenient = Specification(outcome_order=0, time_effects=False, never_treated=code)
            select_sample(panel, outcome, event, lenient)
        save_users_panel(self.folders, panel, outcome, event, self.data.unit_name, self.needs)
        return f"read {panel.shape[0]:,} units over {panel.shape[1]:,} periods"


def read_panel(entry: FileData, needs: Needs, downloader: Downloader) -> tuple[Panel, str, Any]:
    """Read, filter, join, aggregate and transform. Return the outcome's name and the event too."""
    unit, time, outcome, event = entry.unit, entry.time, entry.outcome, entry.event
    parts = [outcome.column, *([outcome.per] if outcome.per else [])]
    averaged = [*(each.column for each in entry.baseline.values()), *needs.numbers]
    averaged = [name for name in averaged if name not in entry.baseline]
    fixed = [name for name in (*needs.traits, *needs.labels) if name not in entry.baseline]
    filtered = [each.column for each in entry.filter]
    table = as_table(_locate(entry, downloader), unit, time, [*parts, *averaged, *fixed, *filtered])
    for condition in entry.filter:
        for test, value in condition.tests.items():
            table = prepare.keep_rows(table, condition.column, test, value)

    if isinstance(event, EventFile):
        key = event.file_key or event.key
        other = read_table(_locate(event, downloader), [key])
        dates = prepare.join(table, event.key, other, key, event.column)
        event = _new_name(table, event.column)
        table = table.with_frame(table.frame.assign(**{event: dates.array}))
        table = replace(table, checksums=table.checksums | other.checksums)
    if entry.aggregate:
        fixed += [str(each) for each in (event, entry.unit_name) if table.find(each) is not None]
        how = dict.fromkeys(averaged, "mean") | dict.fromkeys(parts, entry.aggregate.how)
        table = prepare.aggregate(
            table, unit, time, entry.aggregate.to, how, fixed, entry.aggregate.min_periods
        )

    added = {}
    for name, baseline in entry.baseline.items():
        if table.find(name) is not None:
            raise DataError(f"{table.name} already has a column {name!r}. Rename the baseline.")
        added[name] = prepare.value_at(table, unit, time, baseline.column, baseline.period)
    name = outcome.column
    if outcome.name != name:
        name = _new_name(table, outcome.name)
        added[name] = prepare.transform(
            table, outcome.column, outcome.per, outcome.scale, outcome.log
        )
    return Panel.of(table.with_frame(table.frame.assign(**added)), unit, time), name, event


def _locate(reading: Reading, downloader: Downloader) -> File:
    digest = reading.sha256 and reading.sha256.lower()
    path = downloader.fetch(str(reading.url or reading.path), digest)
    return File(path, **reading.values_for(File))


def _new_name(table: Table, name: str) -> str:
    return name if table.find(name) is None else _new_name(table, f"{name} (new)")
