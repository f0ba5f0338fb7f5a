"""The event times, the units and the level for which a report gives its average effects."""

from math import inf

import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.errors import IdentificationError
from tvhte.results.fit import FitResults
from tvhte.results.questions import ReportOptions

KEPT_SHARE = 0.5  # A balanced event study goes back as far as keeps this share of its units.


def span_of(estimation: Estimation, questions: ReportOptions) -> tuple[int | None, int]:
    """Return the first and the last event time. One model may have fewer than the config names."""
    first, last = questions.shown_times
    last = estimation.horizon if last is None else min(last, estimation.horizon)
    if first is not None or not questions.balanced:
        return first, last
    # Otherwise a single unit with a short history would cost all the others their pre-event rows.
    everyone, first = estimation.balanced(0, last)[0].sum(), 0
    if not everyone:
        raise IdentificationError(
            f"No treated unit has all event times from 0 to {last}, so none can be balanced. Give "
            "fewer as event_times."
        )
    for earlier in range(-1, -len(estimation.sample.periods), -1):
        if estimation.balanced(earlier, last)[0].sum() < KEPT_SHARE * everyone:
            break
        first = earlier
    return first, last


def within(table: pd.DataFrame, questions: ReportOptions) -> pd.DataFrame:
    """Return the rows of a table whose `event_time` is to be shown."""
    (first, last), times = questions.shown_times, table["event_time"]
    kept = times.between(-inf if first is None else first, inf if last is None else last)
    return table[kept].reset_index(drop=True)


def overall_effect(fit: FitResults, estimation: Estimation, questions: ReportOptions) -> pd.Series:
    """Return the headline, which is for the event study's own units if those are balanced."""
    if not questions.balanced:
        return fit.overall_effect(level=questions.level)
    span = span_of(estimation, questions)
    return fit.overall_effect(event_times=span, balanced=True, level=questions.level)
