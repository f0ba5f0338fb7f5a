"""The stretch of each unit's series that the likelihood can use."""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array


@dataclass(frozen=True)
class Spans:
    """Equations run from `start` to `end`; the periods just before `start` are conditioned on."""

    start: Array
    end: Array  # below `start` where a unit has no usable stretch
    pre_event: Array  # observed equations before the onset


def find_spans(
    observed: Array, passable: Array | None, onset: Array, lags: int, needed: int
) -> Spans:
    """Find each unit's best stretch.

    A stretch follows `lags` consecutive outcomes, and crosses only `passable` periods (all, if
    None). Of several we prefer one with `needed` outcomes before the onset, then one that
    reaches the onset, then the one with most outcomes.
    """
    n_units, n_periods = observed.shape
    onset = np.clip(onset, 0, n_periods).astype(np.intp)
    start, end = np.full(n_units, lags), np.full(n_units, n_periods - 1)
    pre_event = np.maximum(onset - lags, 0)
    whole = observed if passable is None else observed & passable
    if whole.all() or n_periods <= lags:
        return Spans(start, end, pre_event)

    broken = np.flatnonzero(~whole.all(axis=1))
    seen, onset, units = observed[broken].T.copy(), onset[broken], np.arange(len(broken))
    before = np.zeros((n_periods + 1, len(broken)), dtype=np.int32)
    np.cumsum(seen, axis=0, out=before[1:])
    reach, best = np.full(len(broken), -1), np.zeros(len(broken), dtype=np.intp)
    end[broken] = -1
    for period in range(n_periods - 1, lags - 1, -1):
        reach = np.where((reach < 0) & seen[period], period, reach)
        if passable is not None:
            reach[~passable[broken, period]] = -1
        can_start = seen[period - lags : period].all(axis=0) if lags else seen[period]
        count = before[reach + 1, units] - before[period]
        early = np.maximum(before[np.minimum(onset, reach + 1), units] - before[period], 0)
        merit = count + n_periods * (early >= needed) * (1 + (reach >= onset))
        better = can_start & (reach >= period) & (merit >= best)
        best[better] = merit[better]
        chosen = broken[better]
        start[chosen], end[chosen], pre_event[chosen] = period, reach[better], early[better]
    return Spans(start, end, pre_event)
