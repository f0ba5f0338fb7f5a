"""The event as the user specifies it, and each unit's first treated period (its onset)."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from tvhte.arrays import Array
from tvhte.errors import SpecificationError
from tvhte.spelling import named

EventKind = Literal["event", "treatment", "event_time"]


@dataclass(frozen=True)
class Event:
    """The user's choice among the options `event`, `treatment` and `event_time`."""

    # This names a column. For the kind "event", it may instead be one date for all units.
    value: Any
    kind: EventKind = "event"

    @classmethod
    def of(cls, event: Any, treatment: Any, event_time: Any) -> Self:
        kinds: dict[EventKind, Any] = {
            "event": event,
            "treatment": treatment,
            "event_time": event_time,
        }
        given = [cls(value, kind) for kind, value in kinds.items() if value is not None]
        if len(given) != 1:
            raise SpecificationError(
                f"Say when units are treated in just one way: {named('event')} for dates, "
                f"{named('treatment')} for a 0/1 column, or {named('event_time')} for the periods "
                "since the event."
            )
        return given[0]


@dataclass(frozen=True)
class Onsets:
    """When each of the N units is treated, and which of its T periods can be used.

    `first` (N,) is the position of each unit's first treated period. It may lie outside the panel,
    and is inf for a never-treated unit.

    `unusable` maps a reason to flags (N,) of the units that must be left out for that reason.
    `ends` maps a reason to the first period (N,) from which each unit cannot be used.

    `states` (N, T) exists only for a 0/1 treatment column. It is 1 while a unit is treated, 0 while
    it is not, and NaN where the column is missing.
    """

    first: Array
    unusable: dict[str, Array] = field(default_factory=dict)
    ends: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    states: Array | None = None
