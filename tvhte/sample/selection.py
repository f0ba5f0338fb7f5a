"""Which units and periods enter the model, with an account of all that do not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, IdentificationError, SpecificationError, listing
from tvhte.model.specification import Specification
from tvhte.panel.events import read_onsets
from tvhte.panel.panel import Panel
from tvhte.sample.categories import Covariate
from tvhte.sample.spans import Spans, find_spans

MIN_UNITS = 10
MIN_TREATED = 5


@dataclass(frozen=True)
class Sample:
    """The estimation sample, in the user's units. Periods count from the first one in use."""

    rows: Array  # (N,) positions in the panel's units
    units: pd.Index
    periods: pd.Index
    outcome: Array  # (N, T), NaN where not in use
    series: dict[str, Array]  # (N, T) for each time-varying covariate
    traits: dict[str, Array]  # (N,) for each prior covariate, or each of its categories
    start: Array  # (N,) first equation
    end: Array  # (N,) last equation
    event: Array  # (N,) first treated period; inf if untreated in the sample
    dose: Array | None
    weights: Array  # (N,) with mean one
    clusters: Array | None  # (N,) codes from 0
    time_effects: bool
    relative: bool  # time effects absorb the mean effect
    left_out: pd.DataFrame  # columns unit, reason
    trimmed: pd.DataFrame  # outcomes of kept units that are not used: columns period, reason, count
    indicators: dict[str, tuple[str, ...]]  # the names in `series` that each covariate became
    notes: list[str]
    warnings: list[str]

    @property
    def treated(self) -> Array:
        return self.event <= self.end

    @property
    def n_clusters(self) -> int:
        return len(self.units) if self.clusters is None else int(self.clusters.max()) + 1

    def clusters_within(self, group: Array) -> Array:
        """Count the clusters in each group of units; group -1 is left out."""
        codes = group[group >= 0]
        if self.clusters is not None:
            codes = (
                np.unique(codes * self.n_clusters + self.clusters[group >= 0]) // self.n_clusters
            )
        return np.bincount(codes)

    def cohort_label(self, event: float) -> Any:
        return self.periods[int(event)] if event < len(self.periods) else "untreated"


class Ledger:
    """The outcomes still in use, and the first reason for which each other one is not."""

    def __init__(self, observed: Array) -> None:
        self.observed = observed
        self.kept = np.ones(len(observed), dtype=bool)
        self.unit_reason = np.zeros(len(observed), dtype=np.int8)
        self.cell_reason = np.zeros(observed.shape, dtype=np.int8)
        self.reasons = [""]
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def drop_units(self, units: Array, reason: str) -> None:
        if (units := units & self.kept).any():
            self.unit_reason[units], self.kept[units] = self._code(reason), False
            self.observed[units] = False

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


def select_sample(panel: Panel, outcome: str, event: Any, spec: Specification) -> Sample:
    """Apply the window, leave out what the model cannot use, and settle the time effects."""
    values, onset, dose, ledger = open_ledger(panel, outcome, event, spec)
    weights, clusters, traits = _read_traits(panel, spec, ledger)

    covariates = [Covariate(panel, name) for name in spec.time_varying]
    passable = None
    if covariates:
        passable = np.all([~np.isnan(each.values) for each in covariates], axis=0)
        if spec.outcome_order == 0:  # with no lag, nothing is carried across a gap
            ledger.drop_cells(~passable, "a covariate is missing")
            passable = np.ones_like(passable)
    spans, time_effects, relative = _settle(ledger, passable, onset, spec)

    rows = np.flatnonzero(ledger.kept)
    _check_size(panel, ledger, onset[rows] <= spans.end[rows])
    offset, stop = spans.start[rows].min() - spec.outcome_order, spans.end[rows].max() + 1
    kept = slice(None) if len(rows) == len(onset) else rows
    values[~ledger.observed] = np.nan
    values = values[kept, offset:stop]
    if np.nanmin(values) == np.nanmax(values):
        remedy = "Choose an outcome that varies."
        raise panel.table.error(outcome, np.arange(3), "the outcome is constant", remedy)
    if _is_noiseless(values, onset[kept] - spec.leads - offset):
        raise IdentificationError(
            f"{outcome!r} has no noise while units are untreated: it is constant then, such as 0, "
            "or moves alike for all. So its persistence and its error variance are not "
            "identified. No model is needed: each unit's effect is its outcome less that path."
        )
    untreated = onset[kept] - spec.leads >= stop
    series = {}
    if covariates:
        equations = ledger.observed & (np.arange(panel.shape[1]) >= spans.start[:, None])
        series = {each.name: each.columns(equations, ledger.notes) for each in covariates}
    return Sample(
        rows=rows,
        units=panel.units[kept],
        periods=panel.calendar.labels[offset:stop],
        outcome=values,
        series={
            name: each[kept, offset:stop] for own in series.values() for name, each in own.items()
        },
        traits=_expand_traits(traits, rows),
        start=spans.start[kept] - offset,
        end=spans.end[kept] - offset,
        event=np.where(untreated, np.inf, onset[kept] - offset),
        dose=None if dose is None else np.where(untreated, 0.0, np.nan_to_num(dose[kept])),
        weights=weights[kept] / weights[kept].mean(),
        clusters=None if clusters is None else np.unique(clusters[kept], return_inverse=True)[1],
        time_effects=time_effects,
        relative=relative,
        left_out=ledger.left_out(panel.units),
        trimmed=ledger.trimmed(panel.calendar.labels),
        indicators={name: tuple(own) for name, own in series.items()},
        notes=ledger.notes,
        warnings=ledger.warnings,
    )


def open_ledger(
    panel: Panel, outcome: str, event: Any, spec: Specification
) -> tuple[Array, Array, Array | None, Ledger]:
    """Return outcomes, event periods and doses, and what the window and horizon leave of them."""
    panel.require_memory(len(spec.time_varying))
    values, onsets = panel.series(outcome), read_onsets(panel, event, spec.never_treated)
    onset, ledger = onsets.first, Ledger(~np.isnan(values))
    ledger.notes, ledger.warnings = list(onsets.notes), list(onsets.warnings)
    periods = np.arange(panel.shape[1])
    first, last = _window_bounds(panel, spec.window)
    ledger.drop_cells((periods < first) | (periods > last), "outside the window")
    if not ledger.observed.all():
        ledger.drop_units(ledger.observed.sum(axis=1) == 0, "no outcome in the window")
    for reason, units in onsets.unusable.items():
        ledger.drop_units(units, reason)
    for reason, ends in onsets.ends.items():
        ledger.drop_cells(periods >= ends[:, None], reason)
    dose = _read_dose(panel, spec, onset, ledger)
    if dose is not None:
        onset = np.where(dose == 0, np.inf, onset)
    ledger.drop_units(onset < first, "treated before the window")
    if spec.horizon is not None:
        ledger.drop_cells(periods > onset[:, None] + spec.horizon, "beyond the horizon")
    return values, onset, dose, ledger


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
    ledger.drop_units(~(weights > 0), "the weight is missing or zero")
    return weights


def read_clusters(panel: Panel, column: str | None, ledger: Ledger) -> Array | None:
    if column is None:
        return None
    clusters = panel.unit_labels(column)[0]
    ledger.drop_units(clusters < 0, "the cluster is missing")
    return clusters


def _settle(
    ledger: Ledger, passable: Array | None, onset: Array, spec: Specification
) -> tuple[Spans, bool, bool]:
    """Leave out short units and trim periods in turn, as each can cause more of the other."""
    periods = np.arange(ledger.observed.shape[1])
    lags, needed = spec.outcome_order, 1 + spec.ma_order
    unaffected_until = onset - spec.leads
    time_effects, relative, was_trimmed = spec.time_effects, False, False
    while True:
        # A predetermined covariate reacts to the outcome, so a gap cannot be integrated out.
        crossable = passable & ledger.observed if spec.predetermined else passable
        spans = find_spans(ledger.observed, crossable, unaffected_until, lags, needed)
        early = (spans.pre_event < needed) & ledger.kept
        observed_late = (ledger.observed[early] & (periods >= unaffected_until[early, None])).any(1)
        affected = np.zeros_like(early)
        affected[early] = observed_late
        ledger.drop_units(affected, "too few periods before the event")
        ledger.drop_units(early | (spans.end < spans.start), "too few consecutive periods")
        if not ledger.kept.any():
            return spans, False, False
        if spans.start.max() > lags or spans.end.min() < periods[-1]:
            cut = (periods < spans.start[:, None] - lags) | (periods > spans.end[:, None])
            ledger.drop_cells(cut, "cut off by a missing outcome or covariate")

        dates = np.minimum(unaffected_until[ledger.kept], spans.end[ledger.kept].max() + 1)
        common = dates.min() == dates.max()
        if not was_trimmed:
            time_effects = not common if spec.time_effects == "auto" else spec.time_effects
        relative = bool(time_effects and common)
        if not time_effects or common:
            return spans, bool(time_effects), relative and spec.dose is None
        equations = ledger.observed.T.copy() & (periods[:, None] >= spans.start)  # (T, N)
        controlled = np.any(equations & (periods[:, None] < unaffected_until), axis=1)
        if not ledger.drop_cells(
            np.array(equations.any(axis=1) & ~controlled), "nobody is untreated"
        ):
            return spans, True, False
        was_trimmed = True


def _is_noiseless(values: Array, onset: Array) -> bool:
    """Tell whether, in each period, all untreated outcomes change by the same amount."""
    rounding, compared = 1e-13 * np.nanmax(np.abs(values[:1000])), False
    for period in range(1, values.shape[1]):
        changes = (values[:, period] - values[:, period - 1])[period < onset]
        changes = changes[~np.isnan(changes)]
        if len(changes) > 1:
            if np.ptp(changes) > rounding:
                return False
            compared = True
    return compared


def _read_dose(panel: Panel, spec: Specification, onset: Array, ledger: Ledger) -> Array | None:
    """Read the dose from treated rows, since files often hold 0 before the event."""
    if spec.dose is None:
        return None
    cell = panel.unit_of_row, panel.period_of_row
    treated = ledger.observed[cell] & (panel.period_of_row >= onset[panel.unit_of_row])
    dose = panel.unit_numbers(spec.dose, treated)
    affected = ledger.observed & (np.arange(panel.shape[1]) >= onset[:, None] - spec.leads)
    unknown = np.isnan(dose) & np.isfinite(onset)
    if unknown.any():
        announced = unknown[panel.unit_of_row] & (panel.table.numbers(spec.dose) != 0)
        dose = np.where(unknown, panel.unit_numbers(spec.dose, announced), dose)
    ledger.drop_units(np.isnan(dose) & affected.any(axis=1), "the dose is missing")
    return dose


def _read_traits(
    panel: Panel, spec: Specification, ledger: Ledger
) -> tuple[Array, Array | None, dict[str, Any]]:
    weights = read_weights(panel, spec.weights, ledger)
    clusters = read_clusters(panel, spec.cluster, ledger)
    traits: dict[str, Any] = {}
    for name in spec.prior_covariates:
        if panel.table.holds_numbers(name):
            traits[name] = panel.unit_numbers(name)
        else:
            codes, labels = panel.unit_labels(name)
            traits[name] = pd.Categorical.from_codes(codes, labels)
        ledger.drop_units(pd.isna(traits[name]), f"{name} is missing")
    return weights, clusters, traits


def _expand_traits(traits: dict[str, Any], rows: Array) -> dict[str, Array]:
    """Turn each category but the first into an indicator."""
    columns = {}
    for name, values in traits.items():
        if not isinstance(values, pd.Categorical):
            columns[name] = values[rows]
            continue
        present = values[rows].remove_unused_categories()
        if len(present.categories) > max(len(rows) // 5, 2):
            raise SpecificationError(
                f"{name!r} has {len(present.categories):,} categories for {len(rows):,} units. "
                "Merge them into fewer before using it in the prior."
            )
        for code in range(min(1, len(present.categories) - 1), len(present.categories)):
            columns[f"{name}={present.categories[code]}"] = (present.codes == code).astype(float)
    return columns


def _check_size(panel: Panel, ledger: Ledger, treated: Array) -> None:
    if len(treated) >= MIN_UNITS and treated.sum() >= MIN_TREATED:
        return
    counts = ledger.left_out(panel.units)["reason"].value_counts()
    why = listing(f"{count:,} ({reason})" for reason, count in counts.items())
    why = f" Left out: {why}." if why else ""
    if "nobody is untreated" in ledger.reasons:
        why += " Periods in which nobody is untreated were trimmed; time_effects=False keeps them."
    labels = panel.calendar.labels
    kind = DataError if len(panel.units) < MIN_UNITS else IdentificationError
    raise kind(
        f"{panel.table.name}: too few units or periods. The model needs {MIN_UNITS} units, "
        f"{MIN_TREATED} of them observed before and after their event; there are "
        f"{len(treated):,} and {treated.sum():,}, in {len(labels)} periods from {labels[0]} to "
        f"{labels[-1]}.{why} Check the event dates, widen the window, or use fewer lags and leads."
    )
