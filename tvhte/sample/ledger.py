"""The account of which outcomes are in use, and why the others are not."""

from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import SpecificationError
from tvhte.model.specification import Specification
from tvhte.panel.events import read_onsets
from tvhte.panel.onsets import Onsets
from tvhte.panel.panel import Panel


class Ledger:
    """The outcomes still in use, and the first reason for which each other one is not."""

    def __init__(self, observed: Array) -> None:
        self.observed = observed
        self.offered = observed  # those of the window, before any column or model asked for more
        self.columns: dict[str, str] = {}  # the column whose blanks are behind a reason
        self.kept = np.ones(len(observed), dtype=bool)
        self.unit_reason = np.zeros(len(observed), dtype=np.int8)
        self.cell_reason = np.zeros(observed.shape, dtype=np.int8)
        self.reasons = [""]
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def drop_units(self, units: Array, reason: str, column: str | None = None) -> None:
        if (units := units & self.kept).any():
            self.columns |= {reason: column} if column is not None else {}
            self.unit_reason[units], self.kept[units] = self._code(reason), False
            self.observed[units] = False

    def restrict_to(self, group: Array | None) -> None:
        """Leave out the units beyond any group. Their outcomes do not count as lost."""
        if group is not None:
            self.drop_units(~group, "in another group")
            self.offered[~group] = False

    def drop_cells(self, cells: Array, reason: str) -> bool:
        if not cells.any() or not (cells := cells & self.observed).any():
            return False
        self.cell_reason[cells], self.observed[cells] = self._code(reason), False
        return True

    def left_out(self, units: pd.Index) -> pd.DataFrame:
        reasons = np.array(self.reasons)[self.unit_reason[~self.kept]]
        return pd.DataFrame({"unit": units[~self.kept], "reason": reasons})

    def trimmed(self, periods: pd.Index) -> pd.DataFrame:
        rows = [
            (period, reason, count)
            for code, reason in list(enumerate(self.reasons))[1:]
            for period, count in zip(
                periods, (self.cell_reason[self.kept] == code).sum(axis=0), strict=True
            )
            if count
        ]
        return pd.DataFrame(rows, columns=["period", "reason", "count"])

    def _code(self, reason: str) -> int:
        if reason not in self.reasons:
            self.reasons.append(reason)
        return self.reasons.index(reason)


def open_ledger(
    panel: Panel, outcome: str, event: Any, spec: Specification
) -> tuple[Array, Array, Array | None, Ledger]:
    """Return outcomes, event periods and doses, and what the window and horizon leave of them."""
    values, onsets, first, ledger = open_window(panel, outcome, event, spec)
    onset, periods = onsets.first, np.arange(panel.shape[1])
    ledger.warnings += onsets.warnings
    for reason, units in onsets.unusable.items():
        ledger.drop_units(units, reason)
    for reason, ends in onsets.ends.items():
        ledger.drop_cells(periods >= ends[:, None], reason)
    ledger.offered = ledger.observed.copy()
    dose = None
    if spec.dose is not None:
        dose = read_dose(panel, spec, periods - onset[:, None], np.isfinite(onset), ledger)
        onset = np.where(dose == 0, np.inf, onset)
    ledger.drop_units(onset < first, "treated before the window")
    if spec.horizon is not None:
        beyond = periods > onset[:, None] + spec.horizon
        ledger.drop_cells(beyond, "beyond the horizon")
        ledger.offered &= ~beyond
    return values, onset, dose, ledger


def open_window(
    panel: Panel, outcome: str, event: Any, spec: Specification
) -> tuple[Array, Onsets, int, Ledger]:
    """Return the outcomes, the onsets, the window's first period, and the outcomes within it."""
    panel.require_memory(len(spec.time_varying))
    values, onsets = panel.series(outcome), read_onsets(panel, event, spec.never_treated)
    ledger, periods = Ledger(~np.isnan(values)), np.arange(panel.shape[1])
    ledger.notes = list(onsets.notes)
    first, last = _window_bounds(panel, spec.window)
    ledger.drop_cells((periods < first) | (periods > last), "outside the window")
    if not ledger.observed.all():
        ledger.drop_units(ledger.observed.sum(axis=1) == 0, "no outcome in the window")
    return values, onsets, first, ledger


def _window_bounds(panel: Panel, window: tuple[Any, Any] | None) -> tuple[int, int]:
    """Return the first and last period of a calendar range."""
    first, last = 0, panel.shape[1] - 1
    if window and window[0] is not None:
        first = max(
            first,
            int(np.ceil(np.clip(panel.calendar.place_one(window[0], "window start"), 0, last + 1))),
        )
    if window and window[1] is not None:
        last = min(last, panel.calendar.last_within(window[1], "window end"))
    if first > last:
        labels = panel.calendar.labels
        raise SpecificationError(
            f"window {window} holds no period of the data, which run from {labels[0]} to "
            f"{labels[-1]}. Give (first, last) within that range."
        )
    return first, last


def read_weights(panel: Panel, column: str | None, ledger: Ledger) -> Array:
    if column is None:
        return np.ones(len(panel.units))
    weights = panel.unit_numbers(column)
    if (weights < 0).any():
        rows = (weights < 0)[panel.unit_of_row]
        raise panel.table.error(column, rows, "negative weights", "Use weights of zero or more.")
    ledger.drop_units(~(weights > 0), "the weight is missing or zero", column)
    return weights


def read_clusters(panel: Panel, column: str | None, ledger: Ledger) -> Array | None:
    if column is None:
        return None
    clusters = panel.unit_labels(column)[0]
    ledger.drop_units(clusters < 0, "the cluster is missing", column)
    return clusters


def read_dose(
    panel: Panel, spec: Specification, event_times: Array, ever_treated: Array, ledger: Ledger
) -> Array:
    """Read the dose from treated rows, since files often hold 0 before the event."""
    assert spec.dose is not None
    treated = (ledger.observed & (event_times >= 0))[panel.unit_of_row, panel.period_of_row]
    dose = panel.unit_numbers(spec.dose, treated)
    affected = ledger.observed & (event_times >= -spec.leads)
    unknown = np.isnan(dose) & ever_treated
    if unknown.any():
        announced = unknown[panel.unit_of_row] & (panel.table.numbers(spec.dose) != 0)
        dose = np.where(unknown, panel.unit_numbers(spec.dose, announced), dose)
    ledger.drop_units(np.isnan(dose) & affected.any(axis=1), "the dose is missing", spec.dose)
    return dose
