"""Notes that say what was assumed when a calendar's labels do not show where its periods begin."""

import re

import pandas as pd

from tvhte.errors import listing
from tvhte.files.wide import FOOTNOTE
from tvhte.panel.calendar import Calendar
from tvhte.panel.dates import lower_text
from tvhte.panel.weeks import NUMBERINGS, Weeks
from tvhte.spelling import named


def about_footnotes(labels: pd.Index) -> list[str]:
    """Return a note on any periods that have a mark such as (p)."""
    marked = [x for x in labels if isinstance(x, str) and re.search(f"{FOOTNOTE}$", x, re.I)]
    note = (
        f"In {labels.name!r}, the mark after {listing(map(repr, marked))} is ignored. Such a mark "
        "often means that the figures are preliminary."
    )
    return [note] if marked else []


def about_periods(calendar: Calendar) -> list[str]:
    """Return notes on fiscal periods, and on dates that are taken to begin or end their periods."""
    grid, written, column = calendar.grid, calendar.written, calendar.labels.name
    if written.year_start:
        month = pd.Timestamp(2000, 1 + written.year_start % 12, 1).month_name()
        return [
            f"The years of {column!r} begin in {month}. A year or quarter that is given as a "
            "number or as text is taken for a fiscal one."
        ]
    if grid.year_start < 0:
        return [f"Each date in {column!r} is taken for the last day of a fiscal period."]
    if grid.year_start:
        period = "fiscal period"
    elif grid.scale == "week" and not written.weeks and grid.weeks != Weeks.ISO:
        period = f"week from {written.values[0].day_name()}"
    else:
        return []
    return [
        f"Each date in {column!r} is taken for the first day of a {period}. If it is the last day, "
        f"or that of a survey, leave out {named('frequency')}: an event then goes to the next "
        "date."
    ]


def about_events(
    calendar: Calendar, events: pd.Index, form: str | None = None
) -> tuple[list[str], list[str]]:
    """Return the notes and warnings that are due if event dates rest on an assumed calendar."""
    written, labels = calendar.written, calendar.labels
    numbered_weeks = written.code and written.weeks
    fiscal = labels.dtype.kind == "O" and lower_text(labels[:1]).str.contains("fy").all()
    if not (numbered_weeks or fiscal) or not len(events) or not calendar.has_days(events, form):
        return [], []
    if fiscal:
        return [], [
            f"{labels.name!r} does not say when its fiscal years begin, so the events' dates are "
            f"placed as if in January. If that is wrong, write events like {labels[0]}."
        ]
    return [
        f"To place the events' dates, {labels.name!r} is taken to count "
        f"{NUMBERINGS[calendar.grid.weeks]}. If that is wrong, write events like {labels[0]}."
    ], []
