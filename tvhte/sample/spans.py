"""The stretch of each unit's series that the likelihood can use."""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array


@dataclass(frozen=True)
class Spans:
    """Each unit's equations run from `start` to `end`, conditional on the periods just before."""

    start: Array
    end: Array  # below `start` where a unit has no usable stretch
    pre_event: Array  # the number of observed equations before the onset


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

    incomplete = np.flatnonzero(~whole.all(axis=1))
    is_observed, onset, units = (
        observed[incomplete].T.copy(),
        onset[incomplete],
        np.arange(len(incomplete)),
    )
    before = np.zeros((n_periods + 1, len(incomplete)), dtype=np.int32)
    np.cumsum(is_observed, axis=0, out=before[1:])
    last, best = np.full(len(incomplete), -1), np.zeros(len(incomplete), dtype=np.intp)
    end[incomplete] = -1
    for period in range(n_periods - 1, lags - 1, -1):
        last = np.where((last < 0) & is_observed[period], period, last)
        if passable is not None:
            last[~passable[incomplete, period]] = -1
        can_start = is_observed[period - lags : period].all(axis=0) if lags else is_observed[period]
        count = before[last + 1, units] - before[period]
        early = np.maximum(before[np.minimum(onset, last + 1), units] - before[period], 0)
        score = count + n_periods * (early >= needed) * (1 + (last >= onset))
        better = can_start & (last >= period) & (score >= best)
        best[better] = score[better]
        chosen = incomplete[better]
        start[chosen], end[chosen], pre_event[chosen] = period, last[better], early[better]
    return Spans(start, end, pre_event)
