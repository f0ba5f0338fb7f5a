"""Find each unit's first treated period from a 0/1 treatment column, or from its event times."""

import re
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import listing, with_count
from tvhte.panel.dates import as_numbers, lower_text
from tvhte.panel.onsets import Onsets
from tvhte.panel.panel import Panel, matches
from tvhte.spelling import named, setting

ON = ("1", "true", "t", "yes", "y", "on", "treated", "treatment", "post")
OFF = ("0", "false", "f", "no", "n", "off", "untreated", "not treated", "control", "pre")
HIDDEN = "a gap hides the start of treatment"


def from_treatment(panel: Panel, column: str) -> Onsets:
    """Take each unit's first period with treatment 1 as its onset.

    The unit is usable until the treatment switches off. It is unusable if it is already treated
    when first observed, or if a gap hides the period in which treatment began.
    """
    state, n_periods = panel.wide(_states(panel, column)), panel.shape[1]
    periods, on, off = np.arange(n_periods), state == 1, state == 0
    first = np.where(on.any(axis=1), on.argmax(axis=1), np.inf)
    last_off = _last(off & (periods < first[:, None]))
    treated = np.isfinite(first)
    if not (on & np.logical_or.accumulate(off, axis=1)).any():
        raise panel.table.error(
            column,
            np.arange(min(3, len(panel.unit_of_row))),
            "no unit turns from untreated to treated",
            "The column must be 0 before a unit's event and 1 from then on. If it only marks "
            "the treated group, multiply it by an indicator of the later periods.",
        )
    off_again = off & (periods > first[:, None])
    ended = off_again.any(axis=1)
    stop = _last(on & (periods < off_again.argmax(axis=1)[:, None])) + 1
    hidden = treated & (last_off >= 0) & (first - last_off > 1)
    warnings = []
    if ended.any():
        warnings.append(
            f"The treatment switches off in {ended.sum():,} units ({listing(panel.units[ended])}). "
            "The model takes treatment to be permanent, so each is used only up to then. Set "
            f"{setting('estimator', 'forecast')} to use all spells."
        )
    if hidden.any():
        warnings.append(
            f"In {with_count(int(hidden.sum()), 'unit')} ({listing(panel.units[hidden])}), "
            f"{HIDDEN}. Such units are left out. Fill in the treatment there, or give their "
            f"dates as {named('event')}."
        )
    unusable = {
        "the treatment is missing": ~(on | off).any(axis=1),
        "already treated when first seen": treated & (last_off < 0),
        HIDDEN: hidden,
    }
    ends = {
        "the treatment has switched off": np.where(ended, stop, n_periods),
        "the treatment is missing": np.where(treated, n_periods, last_off + 1),
    }
    return Onsets(first, unusable, ends, warnings=warnings, states=state)


def from_event_times(panel: Panel, column: str, never_treated: Any) -> Onsets:
    """Take the period with event time 0 as each unit's onset.

    A value that is constant within a unit is a code for never treated. The lowest and the highest
    event time may be bins.
    """
    table = panel.table
    table.refuse_errors(column)
    rows, values = table.distinct(column)
    amounts = as_numbers(values)
    coded = (
        np.zeros(len(values), dtype=bool)
        if never_treated is None
        else matches(values, never_treated)
    )
    if (text := np.isnan(amounts) & ~coded).any():
        remedy = f"If it marks untreated units, set {named('never_treated')} to it."
        raise table.error(
            column, np.append(text, False)[rows], "text where a number is needed", remedy
        )
    event_times = panel.wide(np.append(amounts, np.nan)[rows])
    low, high = np.fmin.reduce(event_times, axis=1), np.fmax.reduce(event_times, axis=1)
    is_constant = (low == high) & (((~np.isnan(event_times)).sum(axis=1) > 1) | np.isinf(low))
    declared = (low == high) & np.isin(low, amounts[coded])
    codes = np.unique(low[is_constant & ~declared])
    if implausible := [
        code
        for code in codes
        if 0 < code < np.inf and not re.fullmatch(r"99+|1000+", f"{code:.0f}")
    ]:
        code = int(implausible[0]) if implausible[0] % 1 == 0 else float(implausible[0])
        remedy = (
            f"If it marks untreated units, set {setting('never_treated', code)}. "
            "Otherwise remove them."
        )
        offending = (is_constant & (low == implausible[0]))[panel.unit_of_row]
        raise table.error(
            column, offending, "the time since the event is constant within a unit", remedy
        )
    spelled = listing(f"{code:g}" for code in codes)
    notes = (
        [f"Units whose {column!r} is always {spelled} are taken as never treated."]
        if len(codes)
        else []
    )
    warnings = []
    if never_treated is not None and not coded.any():
        warnings.append(
            f"{setting('never_treated', never_treated)} is in no row of {column!r}. Check the code."
        )
    event_times[is_constant | declared] = np.nan

    first, wrong = _implied_onsets(event_times)
    grid = panel.calendar.grid
    # The event times may count years while the periods are, say, two years apart.
    if wrong.any() and grid.scale == "number" and grid.step != 1:
        first, wrong = min(
            (first, wrong),
            _implied_onsets(event_times / grid.step),
            key=lambda attempt: attempt[1].sum(),
        )
    if wrong.any():
        raise table.error(
            column,
            wrong[panel.unit_of_row, panel.period_of_row],
            f"the value does not rise by one each period in {wrong.any(axis=1).sum():,} units",
            "It must be 0 in the first treated period, and negative or blank before it.",
        )
    return Onsets(first, notes=notes, warnings=warnings)


def _implied_onsets(event_times: Array) -> tuple[Array, Array]:
    """Return each unit's onset, as period less event time, and the cells that contradict it.

    The lowest and highest event times may be bins, so they are used only for a unit with no others.
    """
    periods, known = np.arange(event_times.shape[1]), ~np.isnan(event_times)
    if not known.any():
        return np.full(len(event_times), np.inf), known
    low, high = np.nanmin(event_times), np.nanmax(event_times)
    implied = pd.DataFrame(periods - event_times)
    inner = implied.where((event_times > low) & (event_times < high)).median(axis=1)
    bound = implied.where(event_times == low).max(axis=1).fillna(implied.min(axis=1))
    onset = inner.fillna(bound).to_numpy()
    expected = np.clip(periods - onset[:, None], low if low < 0 else -np.inf, high)
    wrong = known & ~(np.abs(expected - event_times) < 0.01)
    return np.where(np.isnan(onset), np.inf, np.ceil(np.round(onset, 2))), wrong


def _states(panel: Panel, column: str) -> Array:
    """Return the treatment in each row as 1, 0 or NaN."""
    panel.table.refuse_errors(column)
    rows, values = panel.table.distinct(column)
    text, amounts = lower_text(values), as_numbers(values)
    on, off = text.isin(ON).to_numpy() | (amounts == 1), text.isin(OFF).to_numpy() | (amounts == 0)
    if not (on | off).all():
        raise panel.table.error(
            column,
            np.append(~(on | off), False)[rows],
            "values that are neither 0 and 1 nor yes and no",
            f"Recode them. A size of treatment goes in {named('dose')}, and dates go in "
            f"{named('event')}.",
        )
    return np.append(on, np.nan)[rows]


def _last(flags: Array) -> Array:
    """Return each row's last true column, or -1."""
    return np.where(flags.any(axis=1), flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1), -1)
