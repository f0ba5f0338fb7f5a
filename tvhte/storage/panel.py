"""Stores the panel as it is fitted: a Parquet file, and a JSON file that describes it."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tvhte.display.spreadsheet import write_csv
from tvhte.files.file import PeriodOptions
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.options import ColumnContent, Names
from tvhte.panel.dates import first_day
from tvhte.panel.onsets import Event, EventKind
from tvhte.panel.panel import Panel
from tvhte.sample.problem import Problem
from tvhte.storage.files import Files, frame_as_json, frame_from_json, read_json, write_json
from tvhte.storage.source import Source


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
    dates_by: str | None = None  # The dates come by this column, which need not be stored.


@dataclass(frozen=True)
class NeededColumns:
    """The further columns that models use, grouped by the kind of values they hold."""

    numbers: Names = ()
    series: Names = ()
    traits: Names = ()
    labels: Names = ()

    @property
    def names(self) -> Names:
        return (*self.numbers, *self.series, *self.traits, *self.labels)

    @classmethod
    def of(cls, specs: Iterable[Specification], effects_by: Names) -> Self:
        specs = list(specs)

        def named(holding: ColumnContent, *further: str) -> Names:
            names = {name for spec in specs for name in spec.columns(holding)}
            return tuple(sorted({*names, *further}, key=str))

        groupings = (column for column in effects_by if column != "cohort")
        return cls(named("numbers"), named("series"), named("traits", *groupings), named("labels"))


@dataclass(frozen=True)
class StoredPanel:
    frame: pd.DataFrame
    roles: ColumnRoles
    source: Source
    left_out: pd.DataFrame  # The source's units that the panel lacks, with the reasons.

    @classmethod
    def of(
        cls, panel: Panel, outcome: str, event: Event, unit_name: str | None, needs: NeededColumns
    ) -> Self:
        """Keep the columns that the models use, as they were parsed, sorted by unit and period."""
        table, unit, time = panel.table, panel.units.name, panel.calendar.labels.name
        columns, coded = _parsed_columns(panel, outcome, event, unit_name, needs)
        frame = pd.DataFrame(columns).rename(columns=str)
        # The file's row numbers are kept, because error messages cite them.
        frame = frame.set_axis(table.frame.index) if table.checksums else frame
        frame = frame.rename_axis(None).iloc[np.lexsort((panel.period_of_row, panel.unit_of_row))]

        forms = {str(name): form for name in columns if (form := table.date_format_of(name))}
        reading: dict[str, Any] = {"day_first": panel.calendar.written.day_first, "forms": forms}
        reading |= {"coded": coded, "periods": asdict(table.periods)}
        if orders := {name: table.day_orders[name] for name in table.day_orders.keys() & columns}:
            reading["day_orders"] = orders
        when = first_day(event.value) if isinstance(event.value, pd.Period) else event.value
        roles = ColumnRoles(table.name, unit, time, outcome, when, unit_name, event.kind, reading)
        left_out = pd.DataFrame(columns=["unit", "reason"], dtype=str)
        return cls(frame, roles, Source.of(table), left_out)

    @classmethod
    def load(cls, files: Files) -> Self:
        described = read_json(files["description"])
        return cls(
            pd.read_parquet(files["panel"]),
            ColumnRoles(**described["roles"]),
            Source(**described["source"]),
            frame_from_json(described["left_out"]),
        )

    def save(self, files: Files) -> None:
        described = {"roles": asdict(self.roles), "source": asdict(self.source)}
        write_json(files["description"], described | {"left_out": frame_as_json(self.left_out)})
        self.frame.to_parquet(files["panel"])

    def write_csv(self, path: Path) -> None:
        """Write the panel for the user, with the dates that were stored as counts written out."""
        table, time = self._table, self.roles.time
        shown = {
            name: table.shown(name, self.frame[name], [0] if name != time else []).array
            for name in table.forms
        }
        write_csv(self.frame.assign(**shown), path)

    @cached_property
    def panel(self) -> Panel:
        return Panel.of(self._table, self.roles.unit, self.roles.time)

    @property
    def event(self) -> Event:
        return Event(self.roles.event, self.roles.event_kind)

    def problem(self, spec: Specification) -> Problem:
        return Problem(self.panel, self.roles.outcome, self.event, spec, self.roles.dates_by)

    @property
    def _table(self) -> Table:
        periods = PeriodOptions(**self.roles.reading.get("periods", {}))
        reading: dict[str, Any] = self.roles.reading | {"periods": periods}
        return Table(self.frame, self.roles.file, **reading)


def _parsed_columns(
    panel: Panel, outcome: str, event: Event, unit_name: str | None, needs: NeededColumns
) -> tuple[dict[str, Any], list[str]]:
    """Return the columns by name, and the names of those that hold categories."""
    table, unit, time = panel.table, panel.units.name, panel.calendar.labels.name
    columns = {unit: panel.units.array[panel.unit_of_row], time: table.label_of_row(time)}
    for name in (outcome, *needs.numbers):
        columns.setdefault(name, table.numbers(name))
    if table.find(event.value) is not None:
        columns.setdefault(event.value, table.label_of_row(event.value, marks=True))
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
        columns.setdefault(name, table.label_of_row(name) if name in coded else table.numbers(name))
    for name in (*needs.labels, *([unit_name] if unit_name else [])):
        columns.setdefault(name, table.label_of_row(name))
    return columns, coded
