"""The step that turns a user's file into a panel. All checks run before anything is written."""

import pandas as pd

from tvhte.config.datasets import EventFile, FileEntry, Key, Preparation
from tvhte.errors import DataError
from tvhte.files.codes import with_counts_of_codes
from tvhte.files.file import PeriodOptions
from tvhte.files.table import Table
from tvhte.panel.aggregation import aggregate
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.panel.reading import read_keyed
from tvhte.spelling import named
from tvhte.stages.preparing import Locator, PanelStep, among, completed, filtered, with_dates
from tvhte.storage.files import Files
from tvhte.storage.panel import NeededColumns


class FilePanel(PanelStep):
    file: FileEntry
    unit: Key
    time: Key

    def run(self, inputs: Files, outputs: Files) -> str:
        read = read_panel(
            self.file, self.unit, self.time, self, self.columns, among(inputs, self.not_inputs)
        )
        self.checked(*read).save(outputs)
        return f"read {read[0].shape[0]:,} units over {read[0].shape[1]:,} periods"


def read_panel(
    file: FileEntry, unit: Key, time: Key, entry: Preparation, needs: NeededColumns, locate: Locator
) -> tuple[Panel, str, Event]:
    """Read, filter, aggregate, join and transform the data.

    Return the panel, the name of its outcome column, and the event.
    """

    def in_file(*names: str) -> list[str]:
        return [name for name in names if name not in entry.baseline and not entry.is_joined(name)]

    conditions, event = entry.conditions(joined=False), entry.timing
    sources = (baseline.column for baseline in entry.baseline.values())
    parts = [name for name in entry.outcome.columns if not entry.is_joined(name)]
    averaged = in_file(*sources, *needs.numbers, *needs.series)
    fixed = in_file(*needs.traits, *needs.labels)
    used = [*parts, *averaged, *fixed, *(condition.column for condition in conditions)]
    dates = event.value if isinstance(event.value, EventFile) else None
    # An event that comes with a joined file is not known until that file is read.
    later = entry.is_joined(dates.key if dates else event.value)
    wanted = Event(entry.join[0].key[0]) if later else Event(dates.key) if dates else event
    periods = PeriodOptions(**entry.values_for(PeriodOptions))
    keys = [key for join in entry.join for key in in_file(*join.key)]
    data = locate("data", file)
    table, unit_column, time_column, as_read = read_keyed(
        data, unit, time, wanted, used, periods, keys
    )
    table = with_counts_of_codes(filtered(table, conditions), [*used, as_read.value])
    if not later:
        table, event = with_dates(table, dates, locate) if dates else (table, as_read)

    if entry.aggregate:
        if event.kind != "event" and not later:
            raise DataError(
                f"{named(event.kind)} counts the periods before `aggregate`. Give dates as "
                f"{named('event')}."
            )
        fixed += _present(table, event.value, entry.unit_name)
        fixed += [
            key for key in _present(table, *keys) if table.find(key) != table.find(time_column)
        ]
        fixed += [name for name in _present(table, *needs.series) if table.holds_categories(name)]
        how = {name: "mean" for name in averaged if name not in needs.series or name not in fixed}
        how |= dict.fromkeys(parts, entry.aggregate.how)
        # The key of the dates is kept, so that the fit can advise clustering by it.
        kept = [table.find(name) for name in (unit_column, *fixed, *how)]
        if dates and not later and table.find(dates.key) not in kept:
            fixed += [dates.key] * _is_fixed(table, unit_column, dates.key)
        to, least, first = entry.aggregate.to, entry.aggregate.min_periods, entry.outcome.column
        table = aggregate(table, unit_column, time_column, to, how, fixed, least, outcome=first)
    return completed(table, unit_column, time_column, event, entry, locate)


def _is_fixed(table: Table, unit: str, column: str) -> bool:
    """Tell whether each unit has one value in this column."""
    values = pd.Series(table.distinct(column)[0])
    return bool(values.groupby(table.distinct(unit)[0]).nunique().max() == 1)


def _present(table: Table, *names: object) -> list[str]:
    return [str(name) for name in names if table.find(name) is not None]
