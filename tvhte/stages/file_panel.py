"""The stage that turns a user's file into a panel. All checks run before anything is written."""

from dataclasses import replace

import numpy as np

from tvhte.config.datasets import EventFile, FileData, FileEntry
from tvhte.errors import DataError
from tvhte.files.download import Downloader, is_url
from tvhte.files.file import File
from tvhte.files.paths import expand
from tvhte.files.periods import PeriodOptions
from tvhte.files.sources import read_table
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.options import Period
from tvhte.panel import prepare
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.panel.reading import read_keyed
from tvhte.report.stored_panel import NeededColumns, save_users_panel
from tvhte.sample.selection import select_sample
from tvhte.stages.request import Request


class FilePanel(Request):
    data: FileData
    needs: NeededColumns
    never_treated: list[Period | None]  # These are the codes that the dataset's models use.

    def run_with(self, downloader: Downloader) -> str:
        panel, outcome, event = read_panel(self.data, self.needs, downloader)
        if panel.shape[1] < 3:
            problem = f"too few periods, {panel.shape[1]} where the model needs at least 3"
            rows = np.arange(min(3, len(panel.table.frame)))
            raise panel.table.error(panel.calendar.labels.name, rows, problem, "Add periods.")
        for code in self.never_treated:  # Even the least demanding model must have a usable sample.
            lenient = Specification(outcome_order=0, time_effects=False, never_treated=code)
            select_sample(panel, outcome, event, lenient)
        save_users_panel(self.folders, panel, outcome, event, self.data.unit_name, self.needs)
        return f"read {panel.shape[0]:,} units over {panel.shape[1]:,} periods"


def read_panel(
    entry: FileData, needs: NeededColumns, downloader: Downloader
) -> tuple[Panel, str, Event]:
    """Read, filter, join, aggregate and transform the data.

    Return the panel, the name of its outcome column, and the event.
    """
    outcome, periods = entry.outcome, PeriodOptions(**entry.values_for(PeriodOptions))
    parts = [outcome.column, *([outcome.per] if outcome.per else [])]
    averaged = [
        *(baseline.column for baseline in entry.baseline.values()),
        *needs.numbers,
        *needs.series,
    ]
    averaged = [name for name in averaged if name not in entry.baseline]
    fixed = [name for name in (*needs.traits, *needs.labels) if name not in entry.baseline]
    filtered = [condition.column for condition in entry.filter]
    used = [*parts, *averaged, *fixed, *filtered]
    table, unit, time, event = read_keyed(
        _locate(entry, downloader),
        entry.unit,
        entry.time,
        Event(entry.event.key) if isinstance(entry.event, EventFile) else entry.timing,
        used,
        periods,
    )
    for condition in entry.filter:
        for test, value in condition.tests.items():
            table = prepare.keep_rows(table, condition.column, test, value)

    if isinstance(entry.event, EventFile):
        table, event = _with_dates(table, entry.event, downloader)
    if entry.aggregate:
        if event.kind != "event":
            raise DataError(
                f"`{event.kind}` counts the periods before `aggregate`. Give dates as `event`."
            )
        fixed += [
            str(column)
            for column in (event.value, entry.unit_name)
            if table.find(column) is not None
        ]
        fixed += [
            name for name in needs.series if table.find(name) and table.holds_categories(name)
        ]
        how = {name: "mean" for name in averaged if name not in needs.series or name not in fixed}
        how |= dict.fromkeys(parts, entry.aggregate.how)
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
        name = table.new_name(outcome.name)
        added[name] = prepare.transform(
            table, outcome.column, outcome.per, outcome.scale, outcome.log
        )
    return Panel.of(table.with_frame(table.frame.assign(**added)), unit, time), name, event


def _with_dates(table: Table, file: EventFile, downloader: Downloader) -> tuple[Table, Event]:
    """Join the event dates from a second file to the table."""
    key, name = file.file_key or file.key, table.new_name(file.column)
    events = read_table(_locate(file, downloader), [key], [file.column])
    frame = table.frame.assign(
        **{name: prepare.join(table, file.key, events, key, file.column).array}
    )
    forms = table.forms | ({name: form} if (form := events.date_format_of(file.column)) else {})
    checksums = table.checksums | events.checksums
    return replace(table, frame=frame, forms=forms, checksums=checksums), Event(name)


def _locate(entry: FileEntry, downloader: Downloader) -> File:
    """Download or find the entry's files, verify any checksum, and attach the reading options."""
    place, digest = entry.url or entry.path, entry.sha256 and entry.sha256.lower()
    places = [place] if isinstance(place, str) and is_url(place) else expand(place)
    if digest and len(places) > 1:
        raise DataError("One `sha256` cannot be the checksum of several files. Remove it.")
    return File(
        [downloader.fetch(str(location), digest) for location in places], **entry.values_for(File)
    )
