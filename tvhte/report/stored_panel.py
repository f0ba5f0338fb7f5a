"""Stores the panel as it is fitted, and a record of its source, as Parquet and JSON."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from tvhte.display.spreadsheet import write_csv
from tvhte.files.periods import PeriodOptions
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.options import ColumnContent, Names
from tvhte.panel.dates import first_day
from tvhte.panel.onsets import Event, EventKind
from tvhte.panel.panel import Panel
from tvhte.report.folders import Folders, read_json, write_json
from tvhte.sample.problem import Problem

STANDIN_NOTICE = (
    "These results come from a simulated stand-in, not from real counties. Its point estimates "
    "equal those of the archived BLS data; its standard errors, tests and unit results do not. "
    "For the real data, run again with a network and `--config source=auto "
    "contact=you@example.org`, or set bls_location or archive_location to a folder with the files."
)


@dataclass(frozen=True)
class ColumnRoles:
    """The role of each column of a stored panel."""

    file: str
    unit: str
    time: str
    outcome: str
    event: Any
    unit_name: str | None = None
    event_kind: EventKind = "event"
    # What `Table` needs in order to read the columns as it did at first.
    reading: dict[str, Any] = field(default_factory=dict)

    def problem(self, panel: Panel, spec: Specification) -> Problem:
        return Problem(panel, self.outcome, Event(self.event, self.event_kind), spec)


@dataclass(frozen=True)
class Source:
    """Where the data came from. It is saved as source.json."""

    source: str
    description: str
    vintage: str | None
    checksums: dict[str, str]
    skipped: dict[str, str]
    notes: list[str]

    @classmethod
    def load(cls, folders: Folders) -> Self:
        return cls(**read_json(folders.source))

    @property
    def simulated(self) -> bool:
        return self.source == "standin"


@dataclass(frozen=True)
class NeededColumns:
    """The further columns that a dataset's models use, grouped by the kind of values they hold."""

    numbers: Names
    series: Names
    traits: Names
    labels: Names

    @classmethod
    def of(cls, specs: Iterable[Specification], effects_by: Names) -> Self:
        specs = list(specs)

        def named(holding: ColumnContent, *further: str) -> Names:
            names = {name for spec in specs for name in spec.columns(holding)}
            return tuple(sorted({*names, *further}, key=str))

        groupings = (column for column in effects_by if column != "cohort")
        return cls(named("numbers"), named("series"), named("traits", *groupings), named("labels"))


def save_panel(
    folders: Folders,
    frame: pd.DataFrame,
    roles: ColumnRoles,
    source: Source,
    left_out: pd.DataFrame,
    shown: pd.DataFrame | None = None,
) -> None:
    write_json(folders.roles, asdict(roles))
    frame.to_parquet(folders.panel)
    left_out.to_parquet(folders.left_out)
    write_json(folders.source, asdict(source), indent=2)
    write_csv(frame if shown is None else shown, folders.panel_csv)


def save_users_panel(
    folders: Folders,
    panel: Panel,
    outcome: str,
    event: Event,
    unit_name: str | None,
    needs: NeededColumns,
) -> None:
    """Save the columns that the models use, as they were parsed, sorted by unit and period."""
    table, unit, time = panel.table, panel.units.name, panel.calendar.labels.name
    columns = {unit: panel.units.array[panel.unit_of_row], time: _as_labels(table, time)}
    for name in (outcome, *needs.numbers):
        columns.setdefault(name, table.numbers(name))
    if table.find(event.value) is not None:
        columns.setdefault(event.value, _as_labels(table, event.value, marks=True))
    coded = [name for name in needs.series if table.holds_categories(name)]
    for name in needs.series:
        values = (
            pd.Categorical.from_codes(*table.categories(name))
            if name in coded
            else table.numbers(name)
        )
        columns.setdefault(name, values)
    coded += [name for name in needs.traits if not table.holds_numbers(name)]
    for name in needs.traits:
        columns.setdefault(name, _as_labels(table, name) if name in coded else table.numbers(name))
    for name in (*needs.labels, *([unit_name] if unit_name else [])):
        columns.setdefault(name, _as_labels(table, name))
    frame = pd.DataFrame(columns).rename(columns=str)
    # The file's row numbers are kept, because error messages cite them.
    frame = frame.set_axis(table.frame.index) if table.checksums else frame
    frame = frame.rename_axis(None).iloc[np.lexsort((panel.period_of_row, panel.unit_of_row))]

    forms = {str(name): form for name in columns if (form := table.date_format_of(name))}
    reading = {"day_first": panel.calendar.written.day_first, "forms": forms, "coded": coded}
    reading["periods"] = asdict(table.periods)
    when = first_day(event.value) if isinstance(event.value, pd.Period) else event.value
    roles = ColumnRoles(table.name, unit, time, outcome, when, unit_name, event.kind, reading)
    shown = {
        name: table.shown(name, frame[name], [0] if name != time else []).array for name in forms
    }
    left_out = pd.DataFrame(columns=["unit", "reason"], dtype=str)
    save_panel(folders, frame, roles, _source_of(table), left_out, frame.assign(**shown))


def load_panel(folders: Folders) -> tuple[Panel, ColumnRoles]:
    roles = ColumnRoles(**read_json(folders.roles))
    reading: dict[str, Any] = roles.reading | {
        "periods": PeriodOptions(**roles.reading.get("periods", {}))
    }
    table = Table(pd.read_parquet(folders.panel), roles.file, **reading)
    return Panel.of(table, roles.unit, roles.time), roles


def _source_of(table: Table) -> Source:
    paths = list(table.checksums)
    distinct = len({path.name for path in paths}) == len(paths)
    names = [path.name if distinct else "/".join(path.parts[-2:]) for path in paths]
    description = " and ".join(names) or "a data frame"
    if len(names) > 2:
        description = f"{len(names)} files, from {names[0]} to {names[-1]}"
    checksums = dict(zip(names, table.checksums.values(), strict=True))
    return Source("file", description, None, checksums, {}, list(table.notes))


def _as_labels(table: Table, name: str, *, marks: bool = False) -> Any:
    codes, values = table.labels(name, marks=marks)
    return pd.Series(values).reindex(codes).array
