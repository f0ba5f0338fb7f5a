"""`tvhte init`: guess the roles of a file's columns, and write them down as a config."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvhte.config.datasets import RESERVED
from tvhte.config.workflow import BUILT_IN
from tvhte.errors import DataError, listing
from tvhte.files import numbers
from tvhte.files.file import File, PeriodOptions
from tvhte.files.paths import expand
from tvhte.files.sources import read_table
from tvhte.files.strings import as_text
from tvhte.files.table import Table
from tvhte.files.wide import stems, to_long
from tvhte.options import as_names, options_of
from tvhte.panel.calendar import read_calendar, read_dates
from tvhte.panel.dates import as_numbers
from tvhte.panel.events import read_onsets
from tvhte.panel.keys import with_periods
from tvhte.panel.onsets import Event, Onsets
from tvhte.panel.panel import Panel
from tvhte.sample.assignment import assigning_column
from tvhte.sample.selection import MIN_TREATED, MIN_UNITS
from tvhte.spelling import as_yaml

TIME = r"^(year|time|t|period|wave|date|month|quarter|yr|ym|yq)$"
UNIT = r"^(i|st)$|id$|^id|fips|code|unit|county|firm|state"
EVENT = r"event|treat|cohort|^g$|adopt|since|first|hosp|start|year"
OUTCOME = r"^(y|outcome)$|rate|rt$|%"
YEAR, PART = r"^(year|yr)$", r"^(quarter|qtr|month|week|half)$"
MAX_LOST = 0.01  # An outcome with text in a larger share of its cells is the last choice.
TIMING = {
    "event": "The column of each unit's first treated period, or one date for all.",
    "event_time": "The column of periods since the event.",
    "treatment": "The column that is 1, or yes, while a unit is treated.",
}
NO_EVENT = (
    "If a second file has the dates, for example by state, write",
    "  event: {path: laws.csv, key: state, column: first_year}",
    "and give each model `cluster: state`. If all units are treated at one date, the",
    "forecast estimator has no controls, so replace its line with `preset: flexible`.",
)
MODELS = {
    "qmle": (
        "preset: flexible  # the paper's model, with direct effects and their persistence",
        "# covariates: [...]",
        "# covariate_lags: 1  # with covariates, since the model lags the outcome",
    ),
    "forecast": (
        "estimator: forecast  # compares the treated with forecasts of their untreated outcomes",
        "# covariates: [...]",
        "# strata: [...]  # groups with their own period effects",
        "# carryover: 1  # periods after a spell that still count as treated",
    ),
}


def draft_config(file: File, periods: PeriodOptions) -> str:
    """Return the text of a config for this file, with comments on each guess."""
    paths = [str(given) for given in as_names("path", file.path)]
    table, path = replace(read_table(file), periods=periods), str(expand(paths)[0])
    options: dict[str, Any] = {"path": paths[0] if len(paths) == 1 else paths}
    for owner, declared in ((file, options_of(File)), (periods, options_of(PeriodOptions))):
        values = ((option, getattr(owner, option.name)) for option in declared)
        options |= {option.name: value for option, value in values if value != option.default}
    wide = [stem for stem, count in stems(table).most_common() if count > 2]
    time = _best(table, lambda name: _is_time(table, name), TIME)
    outcomes: list[str] = []
    if wide and not (time and re.search(TIME, time, re.I)):
        outcomes = sorted(
            (stem or "outcome" for stem in wide),
            key=lambda name: not re.search(OUTCOME, name, re.I),
        )
        time = "period"
        table = to_long(table, time, outcomes[:1])
    table, time, times = _with_part_of_year(table, time)
    unit, repeated = _unit(table, time)
    kind, event, estimators, cluster = "event", None, ["forecast"], None
    if unit and time:
        first = table.frame[~table.frame.duplicated([unit, time])]
        with suppress(DataError):
            panel, keys = Panel.of(table.with_frame(first), unit, time), (unit, time, *times)
            kind, event = _timing(panel, keys)
            if event:
                estimators, cluster = _estimators(panel, kind, event), _cluster(panel, kind, event)
            roles = [table.find(name) for name in (*keys, event)]
            outcomes = outcomes or _ranked(
                table, lambda name: name not in roles and _varies(panel, name), OUTCOME
            )
    lost = {name: _texts_in(table, name).sum() for name in outcomes if table.find(name) is not None}
    lossy = [name for name in lost if lost[name] > MAX_LOST * len(table.frame)]
    outcomes.sort(key=lossy.__contains__)

    name = (
        re.sub(r"[^A-Za-z0-9]+", "_", Path(path).name.partition(".")[0]).strip("_")[:50] or "study"
    )
    alternatives = f" Others that vary: {listing(outcomes[1:], 8)}." if outcomes[1:] else ""
    lines = [
        _comment("A draft. The columns' roles are guesses, so check them. Then run"),
        _comment("  tvhte replicate --configfile THIS_FILE"),
        *map(_comment, (f"Columns: {listing(table.frame.columns, 30)}.", *table.notes)),
        "datasets:",
        f"  {_quoted(f'my_{name}' if name.lower() in {*RESERVED, BUILT_IN} else name)}:",
        *(f"    {key}: {_quoted(value)}" for key, value in options.items()),
        *_missing_lines(table, outcomes[:1], options),
        _entry("unit", unit, "Each unit's id."),
        _entry("time", times or time, "The period; for a wide file, a name for it."),
        _entry(
            "outcome",
            outcomes[0] if outcomes else None,
            f"Or {{column: ..., per: ..., scale: ..., log: true}}.{alternatives}",
        ),
        *(
            f"    {_comment(f'{name} has text in {lost[name]:,} of {len(table.frame):,} cells.')}"
            " If that marks small values, leaving them out selects on the outcome."
            for name in lossy[:3]
        ),
        _entry(kind, event, TIMING[kind]),
        *([] if event else (f"    {_comment(line)}" for line in NO_EVENT)),
        *(_repeated_lines(table) if repeated else []),
        "    # filter: [{column: ..., equals: ...}]",
        "    # labels: {title: ..., outcome: ..., measure: ..., period: years, units: ...}",
        "    # provenance: {citation: ..., url: ..., accessed: ..., terms: ..., share: false}",
        "    models:",
        *(
            line
            for label, estimator in zip(("main", "flexible"), estimators, strict=False)
            for line in (
                f"      {label}:",
                *(f"        {setting}" for setting in _settings(estimator, cluster)),
            )
        ),
    ]
    return "\n".join(lines) + "\n"


def _settings(estimator: str, cluster: str | None) -> list[str]:
    choice, *others = MODELS[estimator]
    if cluster is None:
        return [choice, "# cluster: ...  # the groups by which the dates come, if any", *others]
    return [choice, f"cluster: {_quoted(cluster)}  # the dates come by these groups", *others]


def _ranked(table: Table, suits: Callable[[str], bool], hint: str) -> list[str]:
    """Return the columns that suit a role, beginning with those whose names match `hint`."""
    candidates = []
    for name in table.frame.columns.drop_duplicates(keep=False):
        with suppress(DataError):
            candidates += [name] if suits(name) else []
    return sorted(candidates, key=lambda name: not re.search(hint, name, re.I))


def _best(table: Table, suits: Callable[[str], bool], hint: str) -> str | None:
    return next(iter(_ranked(table, suits, hint)), None)


def _is_time(table: Table, name: str) -> bool:
    """Return whether a column could hold the periods.

    Periods occur about equally often. That distinguishes them from rounded rates, which may also be
    evenly spaced.
    """
    counts = table.frame[name].value_counts()
    if not 3 <= len(counts) <= len(table.frame) / 5:
        return False
    if re.search(TIME, name, re.I):
        return len(read_dates(table, name)[1]) > 2
    return counts.median() > counts.max() / 2 and len(read_calendar(table, name)[1].labels) > 2


def _with_part_of_year(table: Table, time: str | None) -> tuple[Table, str | None, tuple[str, ...]]:
    """Combine a column of years with one of quarters, months or the like, if there are such.

    Return the table, the name of its time column, and the names of the columns that were combined.
    """
    names = [str(header) for header in table.frame.columns]
    names += [alias.title() for alias in table.aliases]
    year, part = (
        next((header for header in names if re.search(pattern, header, re.I)), None)
        for pattern in (YEAR, PART)
    )
    if year and part and (as_numbers(table.distinct(part)[1]) > 53).sum() == 0:
        with suppress(DataError):
            joined, name = with_periods(table, (year, part))
            read_dates(joined, name)
            return joined, name, (year, part)
    return table, time, ()


def _timing(panel: Panel, keys: tuple[str, ...]) -> tuple[str, str | None]:
    """Return the option that says when units are treated, and the most likely column for it."""
    for kind in TIMING:
        if column := _best(panel.table, partial(_is_timing, panel, keys, kind), EVENT):
            return kind, column
    for kind in ("treatment", "event"):
        if column := _best(panel.table, partial(_is_rare_or_switches, panel, keys, kind), EVENT):
            return kind, column
    return "event", None


def _estimators(panel: Panel, kind: Any, column: str) -> list[str]:
    """Return the estimators that suit this timing of treatment, with the recommended one first."""
    onsets, n_periods = _onsets(panel, kind, column), panel.shape[1]
    usable = np.minimum(onsets.first[onsets.first > 0], n_periods)
    switches = onsets.states is not None and (np.diff(onsets.states) < 0).any()
    # No unit is untreated after the event, so there is nothing to forecast from.
    if not switches and len(np.unique(usable)) < 2:
        return ["qmle"]
    few = np.sum(usable < n_periods) < MIN_TREATED or len(usable) < MIN_UNITS
    return ["forecast"] if switches or few else ["forecast", "qmle"]


def _cluster(panel: Panel, kind: Any, column: str) -> str | None:
    """Return the column by whose groups the dates evidently come."""
    dates = _onsets(panel, kind, column).first
    rows = np.flatnonzero(dates > 0)
    dates = np.where(dates < panel.shape[1], dates, np.inf)
    return assigning_column(panel, rows, dates[rows])


def _onsets(panel: Panel, kind: Any, column: str) -> Onsets:
    zero = kind == "event" and (as_numbers(panel.table.distinct(column)[1]) == 0).any()
    return read_onsets(panel, Event(column, kind), 0 if zero else None)


def _is_rare_or_switches(panel: Panel, keys: tuple[str, ...], kind: Any, name: str) -> bool:
    """Return whether a column could be a treatment that few units get, or that switches off.

    Many columns could, so a column of dates must also have a name that suggests an event.
    """
    if name in keys or (kind == "event" and not re.search(EVENT, name, re.I)):
        return False
    onset = _onsets(panel, kind, name).first
    return bool(((onset > 0) & (onset < panel.shape[1])).any())


def _unit(table: Table, time: str | None) -> tuple[str | None, bool]:
    """Return the likeliest id, and whether it has several rows in some period."""
    if time is None:
        return None, False
    frame = table.frame
    n_periods = frame[time].nunique()

    def id_score(name: str) -> tuple[float, bool]:
        """Score a column as the id, which occurs in most periods and separates a period's rows."""
        cells = len(frame.drop_duplicates([name, time]))
        score = cells / (frame[name].nunique() * n_periods) * cells / len(frame)
        return round(score, 1), bool(re.search(r"id$|fips|code", name, re.I))

    filled = _ranked(table, lambda name: name != time and table.labels(name)[0].min() >= 0, UNIT)
    named = [name for name in filled if re.search(UNIT, name, re.I)]
    unit = max(named or filled, key=id_score, default=None)
    return unit, unit is not None and bool(frame.duplicated([unit, time]).any())


def _is_timing(panel: Panel, keys: tuple[str, ...], kind: Any, name: str) -> bool:
    """Return whether a column gives plausible first treated periods for a permanent treatment."""
    if name in keys:
        return False
    onsets = _onsets(panel, kind, name)
    onset, ends = onsets.first, onsets.ends.values()
    # The treatment switches back and forth.
    if any((end < panel.shape[1]).mean() > 0.3 for end in ends):
        return False
    inside = (onset > 0) & (onset < panel.shape[1])
    values = pd.to_numeric(panel.table.frame[name], errors="coerce").replace(np.inf, np.nan)
    whole = not (values % 1 > 0).any()
    return (
        whole
        and inside.mean() > 0.05
        and onset[inside].max() > 1
        and inside.sum() >= np.isfinite(onset).sum() / 2
    )


def _varies(panel: Panel, name: str) -> bool:
    """Return whether a column is numeric and varies enough within units to be the outcome."""
    values = panel.table.frame[name]
    changes = values.groupby(panel.unit_of_row).nunique().median() > 2
    return bool(changes and values.nunique() > panel.shape[1] and panel.table.holds_numbers(name))


def _texts_in(table: Table, name: str) -> pd.Series:
    """Count each text in a column that is neither a number, flagged or not, nor a missing value."""
    codes, values = table.distinct(name)
    text = as_text(values)
    stripped = numbers.strip_symbols(numbers.without_flags(text, table.flags))
    readable = numbers.is_number(stripped, ".") | numbers.is_number(stripped, ",")
    counts = pd.Series(np.bincount(codes[codes >= 0], minlength=len(text)), text.to_numpy())
    return counts[~readable & numbers.flags_in(text).isna().to_numpy()]


def _missing_lines(table: Table, outcomes: list[str], options: dict[str, Any]) -> list[str]:
    """Return commented lines that offer to ignore the outcome's flags, and to declare its text."""
    lines = []
    for name in outcomes:
        flags = numbers.flags_in(as_text(table.distinct(name)[1])).dropna()
        if len(flags) and "flags" not in options:
            lines.append(
                "Marks follow some of the outcome's numbers. If they are footnotes, uncomment:"
            )
            lines.append(f"flags: {_quoted(sorted(set(flags)))}")
        if len(texts := _texts_in(table, name).head(10)) and "missing" not in options:
            counts = listing((f"{text} in {count:,}" for text, count in texts.items()), 10)
            lines.append(f"The outcome holds text in some cells: {counts}.")
            lines.append("If it marks missing values, uncomment:")
            lines.append(f"missing: {_quoted(texts.index.tolist())}")
    return [f"    {_comment(line)}" for line in lines]


def _repeated_lines(table: Table) -> list[str]:
    if copies := table.frame.astype(str).duplicated().sum():
        return [
            f"    # {copies:,} rows are the same in every column as an earlier one. To drop them:",
            "    # drop_duplicates: true",
        ]
    return ["    # Some units have several rows in a period. Keep one of each with a filter."]


def _entry(key: str, value: Any, comment: str) -> str:
    todo = "" if value else "FILL IN. "
    return f"    {_comment(todo + comment)}\n    {key}: {_quoted(value)}"


def _comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def _quoted(value: Any) -> str:
    """Write a value as YAML, using JSON's form unless it has characters that are not printable.

    JSON is valid YAML, except for its escapes of characters beyond the first 65,536.
    """
    texts = value if isinstance(value, list | tuple) else [value]
    printable = all(str(text).isprintable() for text in texts)
    return json.dumps(value, ensure_ascii=False) if printable else as_yaml(value)
