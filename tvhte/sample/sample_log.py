"""A record of which outcomes are in use, and of why the others are not."""

from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import SpecificationError, as_known
from tvhte.model.specification import Specification
from tvhte.panel.events import read_onsets
from tvhte.panel.ids import spelled_alike
from tvhte.panel.onsets import Onsets
from tvhte.panel.panel import Panel
from tvhte.spelling import named


class SampleLog:
    """Flags of the units and outcomes still in use, and the reason why the others are not."""

    def __init__(self, observed: Array) -> None:
        self.observed = observed
        # These are the outcomes in the window, before any were dropped for a column or the model.
        self.available = observed
        # This maps a reason to the column whose missing values cause it.
        self.columns: dict[str, str] = {}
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
        """Leave out the units outside any `group`. Their outcomes do not count as lost."""
        if group is not None:
            self.drop_units(~group, "in another group")
            self.available[~group] = False

    def drop_cells(self, cells: Array, reason: str) -> bool:
        """Drop these outcomes, and tell whether any of them was still in use."""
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


def read_outcomes(
    panel: Panel, outcome: str, event: Any, spec: Specification
) -> tuple[Array, Array, Array | None, SampleLog]:
    """Return the outcomes, event periods and doses, and a log after the window and the horizon."""
    values, onsets, first, sample_log = read_window(panel, outcome, event, spec)
    onset, periods = onsets.first, np.arange(panel.shape[1])
    sample_log.warnings += onsets.warnings
    for reason, units in onsets.unusable.items():
        sample_log.drop_units(units, reason)
    for reason, ends in onsets.ends.items():
        sample_log.drop_cells(periods >= ends[:, None], reason)
    sample_log.available = sample_log.observed.copy()
    dose = None
    if spec.dose is not None:
        dose = read_dose(panel, spec, periods - onset[:, None], np.isfinite(onset), sample_log)
        onset = np.where(dose == 0, np.inf, onset)
    sample_log.drop_units(onset < first, "treated before the window")
    if spec.horizon is not None:
        beyond = periods > onset[:, None] + spec.horizon
        sample_log.drop_cells(beyond, "beyond the horizon")
        sample_log.available &= ~beyond
    return values, onset, dose, sample_log


def read_window(
    panel: Panel, outcome: str, event: Any, spec: Specification
) -> tuple[Array, Onsets, int, SampleLog]:
    """Return the outcomes, the onsets, the window's first period, and a log after the window."""
    panel.require_memory(len(spec.time_varying))
    values, onsets = panel.series(outcome), read_onsets(panel, event, spec.never_treated)
    sample_log, periods = SampleLog(~np.isnan(values)), np.arange(panel.shape[1])
    sample_log.notes = list(onsets.notes)
    first, last = _window_bounds(panel, spec.window)
    sample_log.drop_cells((periods < first) | (periods > last), "outside the window")
    if not sample_log.observed.all():
        sample_log.drop_units(sample_log.observed.sum(axis=1) == 0, "no outcome in the window")
    return values, onsets, first, sample_log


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
            f"window {window} holds no period of the data, which run from {as_known(labels[0])} to "
            f"{as_known(labels[-1])}. Give (first, last) within that range."
        )
    return first, last


def read_weights(panel: Panel, column: str | None, sample_log: SampleLog) -> Array:
    if column is None:
        return np.ones(len(panel.units))
    weights = panel.unit_numbers(column)
    if (weights < 0).any():
        rows = (weights < 0)[panel.unit_of_row]
        raise panel.table.error(column, rows, "negative weights", "Use weights of zero or more.")
    sample_log.drop_units(~(weights > 0), "the weight is missing or zero", column)
    return weights


def read_clusters(panel: Panel, column: str | None, sample_log: SampleLog) -> Array | None:
    if column is None:
        return None
    return read_groups(panel, column, "the cluster is missing", sample_log)


def read_groups(panel: Panel, column: str, reason: str, sample_log: SampleLog) -> Array:
    """Return each unit's code among the clusters or strata. One with none is left out."""
    codes, labels = panel.unit_labels(column)
    sample_log.drop_units(codes < 0, reason, column)
    if len(alike := spelled_alike(labels)):
        sample_log.warnings.append(
            f"In {column!r}, labels such as {alike[0]!r} and {alike[1]!r} are spelled almost "
            f"alike, but each counts as a group of its own. If they mean the same, write them in "
            "one way."
        )
    return codes


def read_dose(
    panel: Panel,
    spec: Specification,
    event_times: Array,
    ever_treated: Array,
    sample_log: SampleLog,
) -> Array:
    """Read the dose from treated rows, since files often hold 0 before the event."""
    assert spec.dose is not None
    treated = (sample_log.observed & (event_times >= 0))[panel.unit_of_row, panel.period_of_row]
    remedy = (
        "A unit has one dose from its event on. If the dose changes in steps, leave out "
        f"{named('dose')}: the effects are then those of the doses as they were received. Or make "
        "a column with one dose for each unit, such as its first or its final one."
    )
    dose = panel.unit_numbers(spec.dose, treated, remedy)
    affected = sample_log.observed & (event_times >= -spec.leads)
    unknown = np.isnan(dose) & ever_treated
    if unknown.any():
        announced = unknown[panel.unit_of_row] & (panel.table.numbers(spec.dose) != 0)
        dose = np.where(unknown, panel.unit_numbers(spec.dose, announced, remedy), dose)
    sample_log.drop_units(np.isnan(dose) & affected.any(axis=1), "the dose is missing", spec.dose)
    return dose
