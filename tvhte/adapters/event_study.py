"""Which units and event times an event study shows, and on which scale."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from tvhte.adapters.estimation import DosedEffects, Estimation
from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, warn
from tvhte.estimators.effects import EffectPath, Linearised
from tvhte.inference.averages import overall, whole_path
from tvhte.inference.scales import Scale, cumulated, in_percent, mean_outcomes
from tvhte.options import check_choice, fits_type
from tvhte.sample.selection import Sample
from tvhte.spelling import named


def chosen_path(estimation: Estimation, span: Any, balanced: bool, scale: Scale) -> EffectPath:
    """Return the event study for the `event_times`, `balanced` and `scale` that a user chose."""
    units, earliest, last = chosen_units(estimation, span, balanced)
    path = whole_path(estimation.effects, units)
    shown = (path.event_times >= earliest) & (path.event_times <= last)
    if balanced:  # a period that one cohort lacks would change which units are averaged
        shown &= (path.event_times < 0) | (path.counts == units.sum())
        before = path.event_times < 0
        if ends(span, last)[0] == -np.inf and before.any() and not shown[before].any():
            warn(
                "Some of the balanced units have no earlier outcomes, so there are no pre-event "
                f"estimates. To leave those units out, give a first one of {named('event_times')}."
            )
    return on_scale(estimation.effects, estimation.sample, units, path.take(shown), scale)


def chosen_units(estimation: Estimation, span: Any, balanced: bool) -> tuple[Array, float, int]:
    """Flag the treated units that are averaged, and return their first and last event time."""
    check_choice("balanced", balanced, (True, False))
    first, last = ends(span, estimation.horizon)
    units, earliest = (
        estimation.balanced(first, last) if balanced else (estimation.sample.treated, first)
    )
    if not units.any():
        raise IdentificationError(
            f"No treated unit has all event times from {first:g} to {last}. Narrow event_times."
        )
    return units, earliest, last


def on_scale(
    effects: DosedEffects, sample: Sample, units: Array, path: EffectPath, scale: Scale
) -> EffectPath:
    """Express the event study of these units in levels, in percent or as cumulative sums."""
    check_choice("scale", scale, get_args(Scale))
    if scale != "percent":
        return cumulated(path) if scale == "cumulative" else path
    outcomes, received = _mean_outcomes(effects, sample, path), path.statistics
    if sample.dose is not None:  # no dose is received before the event, so those rows get zero
        totals = effects.totals(units, sample.dose)
        received = totals.statistics.combined(
            1.0 * (totals.event_times[:, None] == path.event_times)
        )
    seen = outcomes.mass > 0
    parts = (x.take(np.flatnonzero(seen)) for x in (path.statistics, outcomes.statistics, received))
    return replace(path.take(seen), statistics=in_percent(*parts))


def overall_on_scale(
    estimation: Estimation, scale: Scale, span: Any = None, balanced: bool = False
) -> Linearised:
    """Return the overall effect in levels or in percent, or the sum of the effects."""
    check_choice("scale", scale, get_args(Scale))
    effects, (treated, _, last) = estimation.effects, chosen_units(estimation, span, balanced)

    def chosen(path: EffectPath) -> EffectPath:
        whole = span is None and not balanced
        complete = (path.counts == treated.sum()) | (not balanced)
        return path if whole else path.take((path.event_times <= last) & complete)

    path = chosen(effects.totals(treated))
    if scale == "cumulative":
        return path.statistics.combined(1.0 * (path.event_times >= 0)[:, None])
    if scale == "level":
        return overall(path)
    outcomes = _mean_outcomes(effects, estimation.sample, path)
    parts = path, outcomes.take(outcomes.mass > 0), chosen(estimation.received(treated))
    return in_percent(*map(overall, parts))


def _mean_outcomes(effects: DosedEffects, sample: Sample, path: EffectPath) -> EffectPath:
    """Return the means of the user's own outcome, which has not been seasonally adjusted."""
    return mean_outcomes(replace(effects.outcomes, values=sample.given_outcome), path)


def ends(span: Any, horizon: int) -> tuple[float, int]:
    """Check a user's `event_times`, and return its first and last with any None filled in."""
    span = (None, None) if span is None else span
    if (
        isinstance(span, tuple | list)
        and len(span) == 2
        and all(fits_type(x, int | None) for x in span)
    ):
        first, last = (
            -np.inf if span[0] is None else span[0],
            horizon if span[1] is None else span[1],
        )
        if first <= 0 <= last <= horizon:
            return first, last
    raise SpecificationError(
        f"event_times must be (first, last), whole numbers with first <= 0 <= last <= {horizon}, "
        f"not {span!r}."
    )
