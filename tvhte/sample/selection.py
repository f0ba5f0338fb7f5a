"""The sample of the paper's model: which units and periods enter, and why the rest do not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.categories import (
    Covariate,
    CovariateColumns,
    columns_with_lags,
    require_covariates,
)
from tvhte.sample.losses import SampleLosses
from tvhte.sample.sample_log import SampleLog, read_clusters, read_outcomes, read_weights
from tvhte.sample.seasons import SeasonalAdjustment
from tvhte.sample.spans import Spans, find_spans

MIN_UNITS = 10
MIN_TREATED = 5
MIN_GROUP = 3


@dataclass(frozen=True)
class Sample:
    """The estimation sample, in the user's units. Periods count from the first one in use."""

    rows: Array  # (N,) positions in the panel's units
    units: pd.Index
    periods: pd.Index
    outcome: Array  # (N, T), NaN where not in use
    series: dict[str, Array]  # (N, T) for each time-varying covariate, and each lag of one
    lags: dict[str, tuple[str, int]]  # which of `series` are lags, of what and by how many periods
    traits: dict[str, Array]  # (N,) for each prior covariate, or each of its categories
    start: Array  # (N,) the period of the first equation, which follows the initial outcomes
    end: Array  # (N,) the period of the last equation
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
    spells: Array | None = None  # (N, T) event times, if some unit's treatment switches off
    strata: Array | None = None  # (N,) codes from 0
    unadjusted: Array | None = None  # (N, T) the outcome before any seasons were removed

    @property
    def given_outcome(self) -> Array:
        """(N, T) the outcomes in use, as the user gave them."""
        return self.outcome if self.unadjusted is None else self.unadjusted

    @property
    def treated(self) -> Array:
        return self.event <= self.end

    @property
    def n_clusters(self) -> int:
        return len(self.units) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def n_treated_clusters(self) -> int:
        return int(self.clusters_within(np.where(self.treated, 0, -1))[0])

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


@dataclass(frozen=True)
class UnitColumns:
    """The weights, clusters and prior covariates of all of the panel's units."""

    weights: Array
    clusters: Array | None
    columns: dict[str, Any]  # the prior covariates


def select_sample(
    panel: Panel, outcome: str, event: Any, spec: Specification, among: Array | None = None
) -> Sample:
    """Apply the window, leave out what the model cannot use, and decide on time effects.

    `among` flags a subgroup of the panel's units, for which a smaller sample is accepted.
    """
    values, onset, dose, sample_log = read_outcomes(panel, outcome, event, spec)
    sample_log.restrict_to(among)
    traits = read_traits(panel, spec, sample_log)

    require_covariates(spec)
    covariates = [Covariate(panel, name) for name in spec.time_varying]
    usable = {x.name: x.usable(spec.covariate_lags, spec.outcome_order) for x in covariates}
    seasons = None
    if spec.seasons > 1:
        before = np.arange(panel.shape[1]) < onset[:, None] - spec.leads
        seasons = SeasonalAdjustment.of(values, before, covariates, spec, sample_log)
    passable = np.all(list(usable.values()), axis=0) if covariates else None
    # With no lag, a missing covariate costs only its own period.
    if passable is not None and spec.outcome_order == 0:
        sample_log.drop_cells(~passable, "a covariate is missing")
        passable = np.ones_like(passable)
    spans, time_effects, relative = _trim(sample_log, passable, onset, spec)

    rows, losses = np.flatnonzero(sample_log.kept), SampleLosses(sample_log, onset, spec, usable)
    n_treated = int((onset[rows] <= spans.end[rows]).sum())
    needed = (MIN_UNITS, MIN_TREATED) if among is None else (MIN_GROUP, 1)
    if len(rows) < needed[0] or n_treated < needed[1]:
        raise losses.refusal(panel, needed, n_treated)
    sample_log.warnings += losses.warnings(panel.calendar.labels, time_effects)
    offset, stop = spans.start[rows].min() - spec.outcome_order, spans.end[rows].max() + 1
    values[~sample_log.observed] = np.nan
    kept = slice(None) if len(rows) == len(onset) else rows
    _require_noise(panel, outcome, values[kept, offset:stop], onset[kept] - spec.leads - offset)
    untreated = onset - spec.leads >= stop
    equations = sample_log.observed
    if covariates:
        equations = equations & (np.arange(panel.shape[1]) >= spans.start[:, None])
    return cut_sample(
        panel,
        sample_log,
        slice(offset, stop),
        outcome=values,
        covariates=columns_with_lags(covariates, equations, spec.covariate_lags, sample_log.notes),
        traits=traits,
        start=spans.start,
        end=spans.end,
        event=np.where(untreated, np.inf, onset),
        dose=None if dose is None else np.where(untreated, 0.0, dose),
        time_effects=time_effects,
        relative=relative,
        seasons=seasons,
    )


def cut_sample(
    panel: Panel,
    sample_log: SampleLog,
    periods: slice,
    *,
    outcome: Array,
    covariates: CovariateColumns,
    traits: UnitColumns,
    start: Array,
    end: Array,
    event: Array,
    dose: Array | None,
    time_effects: bool = True,
    relative: bool = False,
    spells: Array | None = None,
    strata: Array | None = None,
    seasons: SeasonalAdjustment | None = None,
) -> Sample:
    """Cut arrays that span the whole panel to these periods, and to the units still in use.

    With `seasons`, the outcome and the covariates are adjusted first.
    """
    rows, (columns, lags, indicators) = np.flatnonzero(sample_log.kept), covariates
    kept = slice(None) if len(rows) == len(event) else rows
    unadjusted = None
    if seasons is not None:
        groups = np.zeros(len(event), dtype=np.intp) if strata is None else strata
        of_outcome, *of_columns = seasons.patterns(
            list(columns.values()),
            sample_log.kept,
            traits.weights,
            groups if time_effects else None,
        )
        unadjusted, outcome = outcome[kept, periods], outcome - of_outcome
        columns = {x: columns[x] - part for x, part in zip(columns, of_columns, strict=True)}

    def renumbered(codes: Array | None) -> Array | None:
        return None if codes is None else np.unique(codes[kept], return_inverse=True)[1]

    return Sample(
        rows=rows,
        units=panel.units[kept],
        periods=panel.calendar.labels[periods],
        outcome=outcome[kept, periods],
        series={name: values[kept, periods] for name, values in columns.items()},
        lags=lags,
        traits=_expand_traits(traits.columns, rows),
        start=start[kept] - periods.start,
        end=end[kept] - periods.start,
        event=event[kept] - periods.start,
        dose=None if dose is None else np.nan_to_num(dose[kept]),
        weights=traits.weights[kept] / traits.weights[kept].mean(),
        clusters=renumbered(traits.clusters),
        time_effects=time_effects,
        relative=relative,
        left_out=sample_log.left_out(panel.units),
        trimmed=sample_log.trimmed(panel.calendar.labels),
        indicators=indicators,
        notes=sample_log.notes,
        warnings=sample_log.warnings,
        spells=None if spells is None else spells[kept, periods],
        strata=renumbered(strata),
        unadjusted=unadjusted,
    )


def _trim(
    sample_log: SampleLog, passable: Array | None, onset: Array, spec: Specification
) -> tuple[Spans, bool, bool]:
    """Drop units with too few periods, and periods with no untreated unit, until neither remain.

    Each kind of loss can cause more of the other. Return the units' spans, whether there are time
    effects, and whether those absorb the mean effect.
    """
    periods = np.arange(sample_log.observed.shape[1])
    lags, needed = spec.outcome_order, 1 + spec.ma_order
    unaffected_until = onset - spec.leads
    time_effects, relative, was_trimmed = spec.time_effects, False, False
    while True:
        # A predetermined covariate reacts to the outcome, so a gap cannot be integrated out.
        crossable = passable & sample_log.observed if spec.predetermined else passable
        spans = find_spans(sample_log.observed, crossable, unaffected_until, lags, needed)
        early = (spans.pre_event < needed) & sample_log.kept
        observed_late = (
            sample_log.observed[early] & (periods >= unaffected_until[early, None])
        ).any(1)
        affected = np.zeros_like(early)
        affected[early] = observed_late
        sample_log.drop_units(affected, "too few periods before the event")
        sample_log.drop_units(early | (spans.end < spans.start), "too few consecutive periods")
        if not sample_log.kept.any():
            return spans, False, False
        if spans.start.max() > lags or spans.end.min() < periods[-1]:
            cut = (periods < spans.start[:, None] - lags) | (periods > spans.end[:, None])
            sample_log.drop_cells(cut, "cut off by a missing outcome or covariate")

        dates = np.minimum(unaffected_until[sample_log.kept], spans.end[sample_log.kept].max() + 1)
        common = dates.min() == dates.max()
        if not was_trimmed:
            time_effects = not common if spec.time_effects == "auto" else spec.time_effects
        relative = bool(time_effects and common)
        if not time_effects or common:
            return spans, bool(time_effects), relative and spec.dose is None
        equations = sample_log.observed.T.copy() & (periods[:, None] >= spans.start)  # (T, N)
        controlled = np.any(equations & (periods[:, None] < unaffected_until), axis=1)
        if not sample_log.drop_cells(
            np.array(equations.any(axis=1) & ~controlled), "nobody is untreated"
        ):
            return spans, True, False
        was_trimmed = True


def _require_noise(panel: Panel, outcome: str, values: Array, onset: Array) -> None:
    """Refuse an outcome that is constant, or that has no noise while units are untreated."""
    if np.nanmin(values) == np.nanmax(values):
        remedy = "Choose an outcome that varies."
        raise panel.table.error(outcome, np.arange(3), "the outcome is constant", remedy)
    if is_noiseless(values, onset):
        raise IdentificationError(
            f"{outcome!r} has no noise while units are untreated: it is constant then, such as 0, "
            "or moves alike for all. So its persistence and its error variance are not "
            "identified. No model is needed: each unit's effect is its outcome less that path."
        )


def is_noiseless(values: Array, onset: Array) -> bool:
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


def read_traits(panel: Panel, spec: Specification, sample_log: SampleLog) -> UnitColumns:
    """Read the weights, clusters and prior covariates, and drop the units that lack one."""
    weights = read_weights(panel, spec.weights, sample_log)
    clusters = read_clusters(panel, spec.cluster, sample_log)
    traits: dict[str, Any] = {}
    for name in spec.prior_covariates:
        if panel.table.holds_numbers(name):
            traits[name] = panel.unit_numbers(name)
        else:
            codes, labels = panel.unit_labels(name)
            traits[name] = pd.Categorical.from_codes(codes, labels)
        sample_log.drop_units(pd.isna(traits[name]), f"{name} is missing", name)
    return UnitColumns(weights, clusters, traits)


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
