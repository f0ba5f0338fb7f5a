"""The input of a fit: a panel, its outcome and event, and the options."""

from dataclasses import dataclass, replace
from typing import Any, Self

from tvhte.model.specification import Specification
from tvhte.options import Names
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel


@dataclass(frozen=True)
class Problem:
    """Everything that is needed to repeat a fit."""

    panel: Panel
    outcome: str
    event: Any  # an `Event`, or its date or column
    spec: Specification
    dates_by: str | None = None  # the column by which dates were assigned, if the panel lacks it

    def with_columns(self, extra: Names) -> Self:
        """Return a copy that holds only the columns which the fit uses, and the `extra` ones."""
        panel, table = self.panel, self.panel.table
        event = self.event.value if isinstance(self.event, Event) else self.event
        roles = panel.units.name, panel.calendar.labels.name, self.outcome, event
        kept = [table.column(name).name for name in extra]
        kept += [table.find(name) for name in (*roles, *self.spec.columns())]
        frame = table.frame.loc[:, table.frame.columns.isin(kept)]
        slim = replace(
            table,
            # A file's index holds its line numbers, but a frame's may hold names.
            frame=frame.copy() if table.checksums else frame.reset_index(drop=True),
            forms={name: form for name, form in table.forms.items() if name in kept},
            coded=tuple(name for name in table.coded if name in kept),
            unusable={},
        )
        return replace(self, panel=replace(panel, table=slim))
