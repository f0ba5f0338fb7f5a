"""Event times of a treatment that may switch off, and on again."""

import numpy as np

from tvhte.arrays import Array

NEVER = -(2**30)  # the event time of a cell that no spell follows


def event_times_of(onset: Array, n_periods: int) -> Array:
    """Return the (N, T) periods since each unit's onset, for a treatment that never ends."""
    dates = np.clip(onset, NEVER, -NEVER + n_periods).astype(np.int32)
    # The array is built transposed, so that each period is contiguous in memory.
    times = np.arange(n_periods, dtype=np.int32)[:, None] - dates
    return np.maximum(times, NEVER, out=times).T


def spell_times(states: Array) -> tuple[Array, Array]:
    """Return (N, T) event times, and flags of the spells whose start a gap hides.

    `states` are 1, 0 or NaN, and a gap keeps the state before it. A treated cell counts from the
    start of its spell, and an untreated one towards the start of the next.
    """
    periods, known = np.arange(states.shape[1], dtype=np.int32), ~np.isnan(states)
    on = np.take_along_axis(states == 1, _latest(known).clip(0), axis=1)
    starts = on & ~_before(on)
    start = _latest(starts)
    following = np.minimum.accumulate(np.where(starts, periods, -NEVER)[:, ::-1], axis=1)[:, ::-1]
    times = np.where(on, periods - start, np.where(following == -NEVER, NEVER, periods - following))
    after_gap = ~_before(known) & (_latest(states == 0) >= 0)
    return times, on & np.take_along_axis(after_gap, start.clip(0), axis=1)


def first_onset(event_times: Array) -> Array:
    """Return the period in which each unit's first spell starts, or inf."""
    return np.where(event_times[:, 0] > NEVER, -event_times[:, 0], np.inf)


def exit_times(event_times: Array) -> Array:
    """Return the (N, T) periods since a spell ended, from 0; NEVER during a spell or before any."""
    last_on = _latest(event_times >= 0)
    since = np.arange(event_times.shape[1], dtype=np.int32) - last_on - 1
    return np.where((last_on >= 0) & (since >= 0), since, NEVER)


def _latest(flags: Array) -> Array:
    """Return the last flagged period up to each one, or -1."""
    periods = np.arange(flags.shape[1], dtype=np.int32)
    return np.maximum.accumulate(np.where(flags, periods, -1), axis=1)


def _before(flags: Array) -> Array:
    return np.pad(flags[:, :-1], ((0, 0), (1, 0)))
