"""When each unit is treated, from whichever kind of column says so."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from tvhte.arrays import Array
from tvhte.errors import SpecificationError

EventKind = Literal["event", "treatment", "event_time"]


@dataclass(frozen=True)
class Event:
    value: Any  # a column; for the kind "event", it may be one date for all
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
                "Say when units are treated in just one way: `event` for dates, `treatment` for a "
                "0/1 column, or `event_time` for the periods since the event."
            )
        return given[0]


@dataclass(frozen=True)
class Onsets:
    first: Array  # (N,) each unit's first treated period, which may lie off the grid; inf if none
    unusable: dict[str, Array] = field(default_factory=dict)  # (N,) flags, by reason
    ends: dict[str, Array] = field(default_factory=dict)  # (N,) first period not to use, by reason
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    states: Array | None = None  # (N, T) 1 while treated, 0 while not, or NaN; of a 0/1 column
