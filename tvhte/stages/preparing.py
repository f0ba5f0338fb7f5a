"""Turn a table of a file or of counties into a panel, and put that among the user's results."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from tvhte.config.datasets import Condition, EventFile, FileEntry, Preparation
from tvhte.config.keys import Texts
from tvhte.errors import DataError
from tvhte.files import manifest
from tvhte.files.codes import with_counts_of_codes
from tvhte.files.download import local_file
from tvhte.files.file import File
from tvhte.files.headers import ExpectedColumns
from tvhte.files.paths import expand
from tvhte.files.sources import read_table
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.options import Period
from tvhte.panel import filters, joins, prepare
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.sample.assignment import assigning_column
from tvhte.sample.selection import select_sample
from tvhte.stages.step import Step
from tvhte.storage.files import Files, read_json
from tvhte.storage.panel import NeededColumns, StoredPanel
from tvhte.storage.source import Source

LOG = logging.getLogger("tvhte")
Locator = Callable[[str, FileEntry], File]  # It gets a rule's name for a file, and its entry.


class PanelStep(Step, Preparation):
    """The settings that the rules `file_panel` and `county_panel` share."""

    model_config = Step.model_config

    columns: NeededColumns
    never_treated: list[Period | None]  # These are the codes that the panel's models use.
    # `Run.declare` says why a file may be no input.
    not_inputs: Texts = Field(default_factory=list)

    def checked(self, panel: Panel, outcome: str, event: Event) -> StoredPanel:
        """Return the panel as it is stored, if even the least demanding model could use it."""
        if panel.shape[1] < 3:
            problem = f"too few periods, {panel.shape[1]} where the model needs at least 3"
            rows = np.arange(min(3, len(panel.table.frame)))
            raise panel.table.error(panel.calendar.labels.name, rows, problem, "Add periods.")
        dates_by = None
        for code in self.never_treated:
            lenient = Specification(outcome_order=0, time_effects=False, never_treated=code)
            sample = select_sample(panel, outcome, event, lenient)
            dates_by = assigning_column(panel, sample.rows, sample.event, self._key_of_dates(panel))
        stored = StoredPanel.of(panel, outcome, event, self.unit_name, self.columns)
        return replace(stored, roles=replace(stored.roles, dates_by=dates_by))

    def _key_of_dates(self, panel: Panel) -> str | None:
        """Return the column, other than the period, by which a second file gives the dates."""
        event, find = self.timing.value, panel.table.find
        if isinstance(event, EventFile):
            return event.key
        time = find(panel.calendar.labels.name)
        joins = (
            x for x in self.join if find(event) is not None and find(event) in map(find, x.columns)
        )
        keys = [key for join in joins for key in join.key if find(key) != time]
        return keys[0] if len(keys) == 1 else None


def among(inputs: Files, not_inputs: Collection[str] = ()) -> Locator:
    """Return a locator that takes each file from a rule's input, which may be a download's list.

    The files that are named in `not_inputs` are taken from the paths in their entries instead.
    """

    def locate(name: str, entry: FileEntry) -> File:
        paths = inputs.several(name) or (
            expand(entry.path) if name in not_inputs else [inputs[name]]
        )
        if [path.name for path in paths] == [manifest.FILE_NAME]:
            paths = list(manifest.Manifest.load(paths[0]).paths.values())
        if entry.sha256 and len(paths) > 1:
            raise DataError("One `sha256` cannot be the checksum of several files. Remove it.")
        digest = entry.sha256 and entry.sha256.lower()
        return File([local_file(path, digest) for path in paths], **entry.values_for(File))

    return locate


def filtered(table: Table, conditions: Sequence[Condition]) -> Table:
    for condition in conditions:
        for test, value in condition.tests.items():
            table = filters.keep_rows(table, condition.column, test, value)
    return table


def with_dates(table: Table, file: EventFile, locate: Locator) -> tuple[Table, Event]:
    """Add the event dates from a second file to the table."""
    key, name = file.file_key or file.key, table.new_name(file.column)
    expected = ExpectedColumns((key,), (file.column,), joins.has_key(table, file.key))
    events = read_table(locate("events", file), expected)
    return joins.with_event_dates(table, file.key, events, key, file.column, name), Event(name)


def completed(
    table: Table, unit: str, time: str, event: Event, entry: Preparation, locate: Locator
) -> tuple[Panel, str, Event]:
    """Join the other files to a table that has its final periods, and add the computed columns.

    Return the panel, the name of its outcome column, and the event.
    """
    for k, join in enumerate(entry.join, 1):
        file_keys = join.file_key or join.key
        known = joins.has_key(table, join.key[0])
        expected = ExpectedColumns(tuple(file_keys), tuple(join.columns), known)
        lookup = read_table(locate(f"join_{k}", join), expected)
        if event.kind == "event" and event.value in join.columns:
            lookup.refuse_errors(event.value)
        keys, average = list(zip(join.key, file_keys, strict=True)), entry.aggregate is not None
        table = joins.join(table, unit, time, lookup, keys, join.columns, average=average)
    table = filtered(table, entry.conditions(joined=True))
    table = with_counts_of_codes(table, table.origins)
    if isinstance(event.value, EventFile):
        table, event = with_dates(table, event.value, locate)

    added = {}
    for name, baseline in entry.baseline.items():
        if table.find(name) is not None:
            raise DataError(f"{table.name} already has a column {name!r}. Rename the baseline.")
        added[name] = prepare.value_at(table, unit, time, baseline.column, baseline.period)
    outcome, name = entry.outcome, entry.outcome.column
    if outcome.name != name:
        name = table.new_name(outcome.name)
        added[name] = prepare.transform(
            table, outcome.column, outcome.per, outcome.scale, outcome.log
        )
    table = replace(table, frame=table.frame.assign(**added), computed=(*table.computed, *added))
    return Panel.of(table, unit, time), name, event


class RecordSource(Step):
    def run(self, inputs: Files, outputs: Files) -> str:
        source = Source(**read_json(inputs["description"])["source"])
        source.save(outputs["source"])
        for warning in source.warnings:
            LOG.warning("Warning: %s", warning)
        return "recorded the source"


class PanelCsv(Step):
    def run(self, inputs: Files, outputs: Files) -> str:
        StoredPanel.load(inputs).write_csv(outputs["panel_csv"])
        return "wrote the panel"
