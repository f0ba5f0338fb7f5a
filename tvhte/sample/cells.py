"""The forecast estimator's sample: the untreated outcomes, and the treated ones to forecast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array, any_along
from tvhte.errors import IdentificationError, SpecificationError, TvhteError, listing, with_count
from tvhte.model.specification import Specification
from tvhte.panel.indicators import HIDDEN
from tvhte.panel.onsets import Onsets
from tvhte.panel.panel import Panel
from tvhte.sample.categories import Covariate, columns_with_lags, require_covariates
from tvhte.sample.losses import SampleLosses
from tvhte.sample.problem import Problem
from tvhte.sample.sample_log import SampleLog, read_dose, read_groups, read_window
from tvhte.sample.seasons import SeasonalAdjustment
from tvhte.sample.selection import Sample, cut_sample, read_traits
from tvhte.sample.spells import NEVER, event_times_of, exit_times, first_onset, spell_times
from tvhte.spelling import named, setting

NO_CONTROL, NO_HISTORY = "nobody is untreated", "no untreated outcome comes before"


@dataclass(frozen=True)
class ForecastCells:
    """The outcomes and event times of all of the panel's units and periods.

    A cell is one unit in one period. `sample_log` says which cells are in use.
    """

    values: Array  # (N, T)
    event_times: Array  # (N, T) NEVER where no spell follows
    has_spells: bool  # some unit's treatment switches off
    dose: Array | None
    sample_log: SampleLog


def read_cells(problem: Problem) -> ForecastCells:
    """Read the outcomes and event times, and apply the window, the horizon and the carryover."""
    panel, spec = problem.panel, problem.spec
    values, onsets, _, sample_log = read_window(panel, problem.outcome, problem.event, spec)
    times = _event_times(panel, onsets, sample_log)
    has_spells = onsets.states is not None and bool((exit_times(times) >= 0).any())
    if spec.carryover and not has_spells:
        sample_log.warnings.append(
            "carryover changes nothing, since no unit's treatment switches off."
        )
    sample_log.available, dose = sample_log.observed.copy(), None
    if spec.dose is not None:
        dose = read_dose(panel, spec, times, times[:, 0] > NEVER, sample_log)
        times[dose == 0] = NEVER
    unwanted = {}
    if spec.carryover:
        since_exit = exit_times(times)
        unwanted["within the carryover"] = (since_exit >= 0) & (since_exit < spec.carryover)
    if spec.horizon is not None:
        unwanted["beyond the horizon"] = times > spec.horizon
    for reason, cells in unwanted.items():
        sample_log.drop_cells(cells, reason)
        sample_log.available &= ~cells
    return ForecastCells(values, times, has_spells, dose, sample_log)


def select_cells(problem: Problem, among: Array | None = None) -> Sample:
    """Return the forecast estimator's sample. `among` flags a subgroup of the panel's units."""
    return _select(problem, read_cells(problem), among)


def select_exits(problem: Problem, last: int) -> Sample:
    """Return a sample whose treated cells are those just after a spell, up to this exit time."""
    spec = problem.spec
    cells = read_cells(replace(problem, spec=replace(spec, carryover=0)))
    times = exit_times(cells.event_times)
    cells.sample_log.drop_cells(cells.event_times >= -spec.leads, "treated")
    cells.sample_log.drop_cells((times > last) & (times < spec.carryover), "within the carryover")
    exits = replace(cells, event_times=np.where(times <= last, times, NEVER))
    return _select(replace(problem, spec=replace(spec, leads=0)), exits, None)


def _select(problem: Problem, cells: ForecastCells, among: Array | None) -> Sample:
    panel, spec = problem.panel, problem.spec
    sample_log, times = cells.sample_log, cells.event_times
    sample_log.restrict_to(among)
    traits = read_traits(panel, spec, sample_log)
    strata = read_strata(panel, spec, sample_log)
    require_covariates(spec)
    covariates = [Covariate(panel, name) for name in spec.covariates]
    usable = {covariate.name: covariate.usable(spec.covariate_lags, 0) for covariate in covariates}
    for name, flags in usable.items():
        sample_log.drop_units(
            ~any_along(flags & sample_log.observed, 1), f"{name} is missing", name
        )
        sample_log.drop_cells(~flags, "a covariate is missing")
    seasons = None
    if spec.seasons > 1:
        untreated = times < -spec.leads
        seasons = SeasonalAdjustment.of(cells.values, untreated, covariates, spec, sample_log)
    first, last, onset = _keep_comparable(sample_log, times, strata, spec)

    # Describe the forecasts' needs in the terms of the paper's model, which the warnings use: one
    # outcome before the event, and no lag.
    requirements = Specification(
        outcome_order=0, leads=spec.leads, covariate_lags=spec.covariate_lags
    )
    losses = SampleLosses(sample_log, first_onset(times), requirements, usable)
    if np.isinf(onset[sample_log.kept]).all():
        raise _refusal(panel, spec, losses)
    sample_log.warnings += losses.warnings(panel.calendar.labels, True)
    cells.values[~sample_log.observed] = np.nan
    return cut_sample(
        panel,
        sample_log,
        slice(first[sample_log.kept].min(), last[sample_log.kept].max() + 1),
        outcome=cells.values,
        covariates=columns_with_lags(
            covariates, sample_log.observed, spec.covariate_lags, sample_log.notes
        ),
        traits=traits,
        start=first + 1,
        end=last,
        event=onset,
        dose=cells.dose,
        spells=times if cells.has_spells else None,
        strata=strata if spec.strata else None,
        seasons=seasons,
    )


def _event_times(panel: Panel, onsets: Onsets, sample_log: SampleLog) -> Array:
    """Return the (N, T) event times, and drop the cells whose treatment is missing."""
    if onsets.states is None:
        sample_log.warnings += onsets.warnings
        return event_times_of(onsets.first, panel.shape[1])
    unknown = np.isnan(onsets.states)
    sample_log.drop_units(~any_along(~unknown, 1), "the treatment is missing")
    sample_log.drop_cells(unknown, "the treatment is missing")
    times, hidden = spell_times(onsets.states)
    if (units := (hidden & sample_log.observed).any(axis=1)).any():
        sample_log.warnings.append(
            f"In {with_count(units.sum(), 'unit')} ({listing(panel.units[units])}), {HIDDEN}. "
            "Event time there counts from the first period that is observed as treated, and may "
            f"be too low. Fill in the treatment there, or give the dates as {named('event')}."
        )
    return times


def read_strata(panel: Panel, spec: Specification, sample_log: SampleLog) -> Array:
    """Return each unit's stratum, which numbers the combinations of the columns' values."""
    strata = np.zeros(len(panel.units), dtype=np.intp)
    for name in spec.strata:
        codes = read_groups(panel, name, f"{name} is missing", sample_log)
        strata = pd.factorize(strata * (codes.max() + 2) + codes + 1)[0]
    return strata


def _keep_comparable(
    sample_log: SampleLog, times: Array, strata: Array, spec: Specification
) -> tuple[Array, Array, Array]:
    """Keep the outcomes that can be compared with the unit's own untreated past.

    That requires controls in the unit's stratum which link each period to the earlier ones. Return
    each unit's first and last period in use, and the start of its first spell in use.
    """
    observed, times = sample_log.observed.T.copy(), np.ascontiguousarray(times.T)  # (T, N)
    untreated = observed & (times < -spec.leads)
    n_periods, n_units = observed.shape
    last_untreated = np.full(n_units, -1, dtype=np.int32)
    for t, flags in enumerate(untreated):
        np.maximum(last_untreated, flags * np.int32(t), out=last_untreated)

    def in_stratum(flags: Array) -> Array:
        """Flag the units whose stratum has a flagged one."""
        if not spec.strata:
            return np.full(n_units, flags.any())
        return np.bincount(strata, flags)[strata] > 0

    (first, last), onset = np.full((2, n_units), -1, dtype=np.int32), np.full(n_units, np.inf)
    has_past = np.zeros(n_units, dtype=bool)
    no_control, no_history = np.zeros((2, *observed.shape), dtype=bool)
    for t in range(n_periods):
        # If only new entrants are untreated, no control links this period to the earlier ones. The
        # links then start again from those entrants, unless that would cut off earlier controls
        # which return later.
        linked = in_stratum(untreated[t] & has_past)
        restarts = ~linked & in_stratum(untreated[t])
        if restarts.any():
            restarts &= ~in_stratum(has_past & (last_untreated > t))
            has_past &= ~restarts
        treated = observed[t] & ~untreated[t]
        no_history[t] = treated & (first < 0)
        in_use = (untreated[t] & (linked | restarts)) | (treated & linked & has_past)
        no_control[t] = observed[t] & ~in_use & ~no_history[t]
        has_past |= in_use
        first[in_use & (first < 0)] = t
        np.maximum(last, in_use * np.int32(t + 1) - 1, out=last)
        starts = np.flatnonzero(in_use & (times[t] >= 0) & np.isinf(onset))
        onset[starts] = t - times[t, starts]
    where = " in the stratum" if spec.strata else ""
    sample_log.drop_units((first < 0) & no_history.any(axis=0), "too few periods before the event")
    sample_log.drop_cells(no_history.T, NO_HISTORY)
    sample_log.drop_units((last <= first) & no_control.any(axis=0), NO_CONTROL + where)
    sample_log.drop_cells(no_control.T, NO_CONTROL + where)
    sample_log.drop_units(last <= first, "too few periods")
    if spec.leads:
        sample_log.drop_cells(
            (~untreated & np.isinf(onset)).T, "a lead of an event with no estimate"
        )
    return first, last, onset


def _refusal(panel: Panel, spec: Specification, losses: SampleLosses) -> TvhteError:
    """Return an error that says why no treated outcome can be forecast."""
    sample_log = losses.sample_log
    if cross_sections := losses.cross_sections(panel):
        return cross_sections
    if spec.strata and any(reason.startswith(NO_CONTROL) for reason in sample_log.reasons):
        return SpecificationError(
            f"No stratum of {listing(map(repr, spec.strata))} has treated and untreated units in "
            "the same period. Merge the strata, or drop them."
        )
    if NO_CONTROL in sample_log.reasons and not losses.blames_a_column():
        return IdentificationError(
            "No unit is untreated after the event, so the forecast estimator has nothing to learn "
            "those periods from. The paper's model needs no untreated units: set "
            f"{setting('estimator', 'qmle')}."
        )
    return IdentificationError(
        f"{panel.table.name}: no treated unit has both an untreated outcome before its event and "
        f"untreated units beside it afterwards. {losses.remedy(of_time_effects=False)}"
    )
