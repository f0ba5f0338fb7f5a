"""Which effects each unit has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class Reach:
    """A treated unit has effects from event time 0 to its last, across any gaps."""

    sample: Sample
    leads: int
    last: Array  # (N,) that event time; -1 for an untreated unit
    # (2, N, J + 1) Flags of the direct and total effects that are identified, unless all are.
    identified: Array | None = None

    @cached_property
    def horizon(self) -> int:
        return int(self.last.max())

    @cached_property
    def treated(self) -> Array:
        return np.flatnonzero(self.last >= 0)

    @cached_property
    def cells(self) -> Array:
        """(N, leads + J + 1) Flags of the event times from 0 on that each unit reaches."""
        times = np.arange(-self.leads, self.horizon + 1)
        return (times >= 0) & (times <= self.last[:, None])

    def has_effect(self, *, total: bool) -> Array:
        """Flag (N, J + 1) the direct or total effects that are reached and identified."""
        reached = self.cells[:, self.leads :]
        return reached if self.identified is None else reached & self.identified[int(total)]

    def total_weights(self, event_time: int | None) -> tuple[Array, Array, Array]:
        """Return the units that have this effect, rows of weights on event times, and their rows.

        With no event time, a unit's effect is its mean over those that are identified for it.
        """
        size, flags = self.horizon + 1, self.has_effect(total=True)
        if event_time is not None:
            if event_time >= size or not len(units := np.flatnonzero(flags[:, event_time])):
                raise IdentificationError(f"No effect is identified at event time {event_time}.")
            return units, np.eye(size)[[event_time]], np.zeros(len(units), dtype=np.intp)
        if self.identified is None:
            last, row = np.unique(self.last[self.treated], return_inverse=True)
            return self.treated, np.tri(size)[last] / (last[:, None] + 1), row
        units = np.flatnonzero(flags.any(axis=1))
        patterns, row = np.unique(flags[units], axis=0, return_inverse=True)
        return units, patterns / patterns.sum(axis=1)[:, None], row.ravel()
