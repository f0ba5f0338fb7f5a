"""Stage: a user's file as a clean panel. Every check runs before anything is written."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvhte.config.datasets import EventFile, FileData, Reading
from tvhte.errors import DataError
from tvhte.files.download import Downloader, checksum
from tvhte.files.read import File, as_table, read_table
from tvhte.files.table import Table
from tvhte.model.sample import select_sample
from tvhte.model.specification import Specification
from tvhte.panel import prepare
from tvhte.panel.panel import Panel
from tvhte.report.folders import Folders
from tvhte.report.stored import Roles, Source, save_panel


def run(
    folders: Folders, downloader: Downloader, data: dict[str, Any], needs: dict[str, list[Any]]
) -> None:
    entry = FileData.model_validate(data)
    table, roles, checksums = prepare_table(entry, needs, downloader)
    panel = Panel.of(table, entry.unit, entry.time)
    if panel.shape[1] < 3:
        problem = f"too few periods, {panel.shape[1]} where the model needs at least 3"
        raise table.error(entry.time, np.arange(min(3, len(table.frame))), problem, "Add periods.")
    for code in needs["never_treated"]:  # the most lenient model must have a sample
        lenient = Specification(outcome_order=0, time_effects=False, never_treated=code)
        select_sample(panel, roles.outcome, roles.event, lenient)

    columns = {name: _as_labels(table, name) for name in (entry.unit, entry.time)}
    for name in (roles.outcome, *needs["numbers"]):
        columns.setdefault(name, table.numbers(name))
    if table.find(roles.event) is not None:
        columns.setdefault(roles.event, _as_labels(table, roles.event, marks=True))
    for name in needs["traits"]:
        columns.setdefault(
            name, table.numbers(name) if table.holds_numbers(name) else _as_labels(table, name)
        )
    for name in (*needs["labels"], *([entry.unit_name] if entry.unit_name else [])):
        columns.setdefault(name, _as_labels(table, name))
    frame = pd.DataFrame(columns, index=table.frame.index.rename(None))
    frame = frame.iloc[np.lexsort((panel.period_of_row, panel.unit_of_row))]
    source = Source("file", " and ".join(checksums), None, checksums, {}, list(table.notes))
    left_out = pd.DataFrame(columns=["unit", "reason"], dtype=str)
    save_panel(folders, frame, replace(roles, day_first=panel.calendar.day_first), source, left_out)


def prepare_table(
    entry: FileData, needs: dict[str, list[Any]], downloader: Downloader
) -> tuple[Table, Roles, dict[str, str]]:
    """Read, filter, join, aggregate and transform, in that order. Return the checksums too."""
    file, checksums = _locate(entry, downloader)
    unit, time, outcome, event = entry.unit, entry.time, entry.outcome, entry.event
    parts = [outcome.column, *([outcome.per] if outcome.per else [])]
    averaged = [*(each.column for each in entry.baseline.values()), *needs["numbers"]]
    averaged = [name for name in averaged if name not in entry.baseline]
    fixed = [name for name in (*needs["traits"], *needs["labels"]) if name not in entry.baseline]
    filtered = [each.column for each in entry.filter]
    table = as_table(file, unit, time, [*parts, *averaged, *fixed, *filtered])
    for condition in entry.filter:
        for test, value in condition.tests.items():
            table = prepare.keep_rows(table, condition.column, test, value)

    if isinstance(event, EventFile):
        other_file, other_checksums = _locate(event, downloader)
        checksums |= other_checksums
        key = event.file_key or event.key
        dates = prepare.join(table, event.key, read_table(other_file, [key]), key, event.column)
        event = _new_name(table, event.column)
        table = table.with_frame(table.frame.assign(**{event: dates.array}))
    if entry.aggregate:
        fixed += [each for each in (event, entry.unit_name) if table.find(each) is not None]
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
    table = table.with_frame(table.frame.assign(**added))
    return table, Roles(table.name, unit, time, name, event, entry.unit_name), checksums


def _locate(reading: Reading, downloader: Downloader) -> tuple[File, dict[str, str]]:
    path = downloader.fetch(
        str(reading.url or reading.path), reading.sha256 and reading.sha256.lower()
    )
    options = {each.name: getattr(reading, each.name) for each in fields(File)}
    return replace(File(**options), path=path), {Path(path).name: checksum(path)}


def _new_name(table: Table, name: str) -> str:
    return name if table.find(name) is None else _new_name(table, f"{name} (new)")


def _as_labels(table: Table, name: str, *, marks: bool = False) -> Any:
    codes, values = table.labels(name, marks=marks)
    return pd.Series(values).reindex(codes).array
