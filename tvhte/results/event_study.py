"""Which units and event times an event study shows."""

from typing import Any

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError
from tvhte.estimators.effects import EffectPath
from tvhte.estimators.qmle.effects import QmleEffects
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.inference.averages import whole_path
from tvhte.kinds import fits_type
from tvhte.options import check_choice


def chosen_path(effects: QmleEffects, span: Any, balanced: bool) -> EffectPath:
    check_choice("balanced", balanced, (True, False))
    first, last = ends(span, effects.estimate.design.horizon)
    units = effects.outcomes.treated
    if balanced:
        units, first = _balanced(effects.estimate, first, last)
    path = whole_path(effects, units)
    shown = (path.event_times >= first) & (path.event_times <= last)
    if balanced:  # a period that one cohort lacks would change who is in the mean
        shown &= (path.event_times < 0) | (path.counts == units.sum())
    return path.take(shown)


def ends(span: Any, horizon: int) -> tuple[float, int]:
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


def _balanced(estimate: QmleEstimate, first: float, last: int) -> tuple[Array, float]:
    """Return the units whose series span these event times, and the first that they all have."""
    sample, spec = estimate.design.sample, estimate.design.spec
    earliest = sample.start + spec.ma_order - sample.event
    group = sample.event + last <= sample.end
    if np.isfinite(first) and first < -1 - spec.leads:
        group &= earliest <= first
    if not group.any():
        raise IdentificationError(
            f"No treated unit has all event times from {first:g} to {last}. Narrow event_times."
        )
    return group, max(first, earliest[group].max())
