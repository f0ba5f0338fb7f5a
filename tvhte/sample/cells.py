"""The forecast estimator's sample: the untreated outcomes, and those that they forecast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array, any_along
from tvhte.errors import IdentificationError, SpecificationError, TvhteError, listing
from tvhte.model.specification import Specification
from tvhte.panel.indicators import HIDDEN
from tvhte.panel.onsets import Onsets
from tvhte.panel.panel import Panel
from tvhte.sample.categories import Covariate, columns_with_lags, require_covariates
from tvhte.sample.ledger import Ledger, open_window, read_dose
from tvhte.sample.losses import Losses
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample, cut_sample, read_traits
from tvhte.sample.spells import NEVER, event_times_of, exit_times, first_onset, spell_times

NO_CONTROL, NO_HISTORY = "nobody is untreated", "no untreated outcome comes before"


@dataclass(frozen=True)
class Cells:
    """All of the panel's units and periods. The ledger says which outcomes are in use."""

    values: Array  # (N, T)
    event_times: Array  # (N, T) NEVER where no spell follows
    has_spells: bool  # some unit's treatment switches off
    dose: Array | None
    ledger: Ledger


def open_cells(problem: Problem) -> Cells:
    """Apply the window, the horizon and the carryover."""
    panel, spec = problem.panel, problem.spec
    values, onsets, _, ledger = open_window(panel, problem.outcome, problem.event, spec)
    times = _event_times(panel, onsets, ledger)
    has_spells = onsets.states is not None and bool((exit_times(times) >= 0).any())
    if spec.carryover and not has_spells:
        ledger.warnings.append("carryover changes nothing, since no unit's treatment switches off.")
    ledger.offered, dose = ledger.observed.copy(), None
    if spec.dose is not None:
        dose = read_dose(panel, spec, times, times[:, 0] > NEVER, ledger)
        times[dose == 0] = NEVER
    unwanted = {}
    if spec.carryover:
        since_exit = exit_times(times)
        unwanted["within the carryover"] = (since_exit >= 0) & (since_exit < spec.carryover)
    if spec.horizon is not None:
        unwanted["beyond the horizon"] = times > spec.horizon
    for reason, cells in unwanted.items():
        ledger.drop_cells(cells, reason)
        ledger.offered &= ~cells
    return Cells(values, times, has_spells, dose, ledger)


def select_cells(problem: Problem, among: Array | None = None) -> Sample:
    """`among` flags a subgroup of the panel's units."""
    return _select(problem, open_cells(problem), among)


def select_exits(problem: Problem, last: int) -> Sample:
    """Return a sample whose treated cells are those just after a spell, up to this exit time."""
    spec = problem.spec
    cells = open_cells(replace(problem, spec=replace(spec, carryover=0)))
    times = exit_times(cells.event_times)
    cells.ledger.drop_cells(cells.event_times >= -spec.leads, "treated")
    cells.ledger.drop_cells((times > last) & (times < spec.carryover), "within the carryover")
    exits = replace(cells, event_times=np.where(times <= last, times, NEVER))
    return _select(replace(problem, spec=replace(spec, leads=0)), exits, None)


def _select(problem: Problem, cells: Cells, among: Array | None) -> Sample:
    panel, spec, ledger, times = problem.panel, problem.spec, cells.ledger, cells.event_times
    ledger.restrict_to(among)
    traits = read_traits(panel, spec, ledger)
    strata = _read_strata(panel, spec, ledger)
    require_covariates(spec)
    covariates = [Covariate(panel, name) for name in spec.covariates]
    usable = {each.name: each.usable(spec.covariate_lags, 0) for each in covariates}
    for name, flags in usable.items():
        ledger.drop_units(~any_along(flags & ledger.observed, 1), f"{name} is missing", name)
        ledger.drop_cells(~flags, "a covariate is missing")
    first, last, onset = _keep_comparable(ledger, times, strata, spec)

    # As the losses count periods, a forecast needs one outcome before the event and no lag.
    needs = Specification(outcome_order=0, leads=spec.leads, covariate_lags=spec.covariate_lags)
    losses = Losses(ledger, first_onset(times), needs, usable)
    if np.isinf(onset[ledger.kept]).all():
        raise _refusal(panel, spec, losses)
    ledger.warnings += losses.warnings(panel.calendar.labels, True)
    cells.values[~ledger.observed] = np.nan
    return cut_sample(
        panel,
        ledger,
        slice(first[ledger.kept].min(), last[ledger.kept].max() + 1),
        outcome=cells.values,
        covariates=columns_with_lags(
            covariates, ledger.observed, spec.covariate_lags, ledger.notes
        ),
        traits=traits,
        start=first + 1,
        end=last,
        event=onset,
        dose=cells.dose,
        spells=times if cells.has_spells else None,
        strata=strata if spec.strata else None,
    )


def _event_times(panel: Panel, onsets: Onsets, ledger: Ledger) -> Array:
    if onsets.states is None:
        ledger.warnings += onsets.warnings
        return event_times_of(onsets.first, panel.shape[1])
    unknown = np.isnan(onsets.states)
    ledger.drop_units(~any_along(~unknown, 1), "the treatment is missing")
    ledger.drop_cells(unknown, "the treatment is missing")
    times, hidden = spell_times(onsets.states)
    if (units := (hidden & ledger.observed).any(axis=1)).any():
        ledger.warnings.append(
            f"In {units.sum():,} units ({listing(panel.units[units])}), {HIDDEN}. Their event time "
            "counts from the first period that is seen treated, and may be too low. Fill in the "
            "treatment there, or give their dates as `event`."
        )
    return times


def _read_strata(panel: Panel, spec: Specification, ledger: Ledger) -> Array:
    """Number the combinations of the columns' values."""
    strata = np.zeros(len(panel.units), dtype=np.intp)
    for name in spec.strata:
        codes, labels = panel.unit_labels(name)
        ledger.drop_units(codes < 0, f"{name} is missing", name)
        strata = pd.factorize(strata * (len(labels) + 1) + codes + 1)[0]
    return strata


def _keep_comparable(
    ledger: Ledger, times: Array, strata: Array, spec: Specification
) -> tuple[Array, Array, Array]:
    """Keep the outcomes that a chain of controls links to the unit's own untreated past.

    Return each unit's first and last period in use, and the start of its first spell in use.
    """
    observed, times = ledger.observed.T.copy(), np.ascontiguousarray(times.T)  # (T, N)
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
        # If only newcomers are untreated, nothing links this period to the earlier ones. The chain
        # then starts anew from them, unless that would cut off earlier controls who return.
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
    ledger.drop_units((first < 0) & no_history.any(axis=0), "too few periods before the event")
    ledger.drop_cells(no_history.T, NO_HISTORY)
    ledger.drop_units((last <= first) & no_control.any(axis=0), NO_CONTROL + where)
    ledger.drop_cells(no_control.T, NO_CONTROL + where)
    ledger.drop_units(last <= first, "too few periods")
    if spec.leads:
        ledger.drop_cells((~untreated & np.isinf(onset)).T, "a lead of an event with no estimate")
    return first, last, onset


def _refusal(panel: Panel, spec: Specification, losses: Losses) -> TvhteError:
    """Say why no treated outcome can be forecast."""
    ledger = losses.ledger
    if cross_sections := losses.cross_sections(panel):
        return cross_sections
    if spec.strata and any(each.startswith(NO_CONTROL) for each in ledger.reasons):
        return SpecificationError(
            f"No stratum of {listing(map(repr, spec.strata))} has treated and untreated units in "
            "the same period. Merge the strata, or drop them."
        )
    if NO_CONTROL in ledger.reasons and not losses.blames_a_column():
        return IdentificationError(
            "No unit is untreated after the event, so the forecast estimator has nothing to learn "
            'those periods from. The paper\'s model needs no untreated units: set estimator="qmle".'
        )
    return IdentificationError(
        f"{panel.table.name}: no treated unit has both an untreated outcome before its event and "
        f"untreated units beside it afterwards. {losses.remedy(of_time_effects=False)}"
    )
