"""The pairs of a unit and an event time for which an effect is reported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class EffectIndex:
    """A treated unit has effects from event time 0 to its last one, including any gaps."""

    sample: Sample
    leads: int
    last: Array  # (N,) each unit's last event time; -1 for an untreated unit
    # (2, N, J + 1) Flags of the direct and total effects that are identified; None if all are.
    identified: Array | None = None

    @cached_property
    def horizon(self) -> int:
        return int(self.last.max())

    @cached_property
    def treated(self) -> Array:
        return np.flatnonzero(self.last >= 0)

    @cached_property
    def mask(self) -> Array:
        """Flags (N, leads + J + 1) of each unit's event times from 0 to its last."""
        times = np.arange(-self.leads, self.horizon + 1)
        return (times >= 0) & (times <= self.last[:, None])

    def has_effect(self, *, total: bool) -> Array:
        """Flag the (N, J + 1) direct or total effects that a unit has and the data identify."""
        in_window = self.mask[:, self.leads :]
        return in_window if self.identified is None else in_window & self.identified[int(total)]

    def total_weights(self, event_time: int | None) -> tuple[Array, Array, Array]:
        """Define one total effect for each unit, as a weighted sum over event times.

        If `event_time` is None, a unit's effect is its mean over the event times that are
        identified for it.

        Returns:
            The units that have this effect, a matrix with the distinct rows of weights on event
                times 0..J, and the row that applies to each unit.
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
