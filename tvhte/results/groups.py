"""Average effects by a unit characteristic. Each group is fitted alone, with its own controls."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import estimator_of
from tvhte.adapters.tables import AVERAGE_COLUMNS, DF_COLUMNS
from tvhte.arrays import Array
from tvhte.errors import SpecificationError, TvhteError, listing, warn
from tvhte.model.specification import Specification
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.progress import counted
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.spelling import named

MAX_GROUPS = 100


def group_table(problem: Problem, sample: Sample, by: str, per_dose: bool) -> pd.DataFrame:
    """Return the average effects of each group of the column `by`.

    `sample` is that of the whole fit. A group that cannot be fitted gets one empty row.
    """
    group, labels = _categories(problem.panel, by, sample.rows)
    unlabelled = group == len(labels) - 1
    tables, without_controls, failures = {}, [], []
    for code in counted("group", np.unique(group[sample.treated]).tolist()):
        units, name = group == code, repr(labels[code])
        controls = _borrowed_controls(sample, units, unlabelled)
        without_controls += [name] * bool(controls.any())
        try:
            table = _fit_group(problem, sample, units, controls, per_dose)
        except TvhteError as error:
            failures.append(f"{name} ({str(error).partition('. ')[0].removesuffix('.')})")
            table = pd.DataFrame(index=pd.Index([0], name="event_time"))
        tables[labels[code]] = table.reindex(columns=AVERAGE_COLUMNS + DF_COLUMNS)
    if without_controls:
        warn(
            f"In {by!r}, {listing(without_controls)} had no untreated units, and took those of "
            "other groups as controls. If such a group has a trend of its own, that is counted as "
            "its effect."
        )
    if failures:
        warn(f"In {by!r}, some groups cannot be fitted alone: {listing(failures)}. Merge them.")
    return pd.concat(tables, names=[by, "event_time"])


def warn_of_column_named_cohort(problem: Problem) -> None:
    """Warn if the data have a column "cohort", which `by="cohort"` does not use."""
    table = problem.panel.table
    event = problem.event.value if isinstance(problem.event, Event) else problem.event
    if (header := table.find("cohort")) is not None and header != table.find(event):
        remedy = "rename it" if header == "cohort" else f"write {header!r}"
        warn(
            f"'cohort' groups the units by their event dates, and not by the column {header!r}. "
            f"To use that column, {remedy}."
        )


def _borrowed_controls(sample: Sample, units: Array, unlabelled: Array) -> Array:
    """Flag the units that serve as controls for a group with no untreated units of its own.

    They are the never-treated units that belong to no group, or else all never-treated units. If
    there are none, and the group has one event date, they are the last cohort to be treated.
    """
    untreated = np.isinf(sample.event)
    if sample.spells is not None and np.ptp(1 * (sample.spells[units] >= 0), axis=0).any():
        return np.zeros_like(units)  # some of its units are untreated while others are treated
    if sample.time_effects and not (units & untreated).any():
        if untreated.any():
            return untreated & unlabelled if (untreated & unlabelled).any() else untreated
        if np.ptp(sample.event[units]) == 0:
            return (sample.event == sample.event.max()) & (sample.event > sample.event[units][0])
    return np.zeros_like(units)


def _fit_group(
    problem: Problem, sample: Sample, units: Array, controls: Array, per_dose: bool
) -> pd.DataFrame:
    """Fit the model to one group and its controls, and return its average effects."""
    among = np.zeros(len(problem.panel.units), dtype=bool)
    among[sample.rows[units | controls]] = True
    spec = replace(_for_group(problem, among), time_effects=sample.time_effects)
    return estimator_of(spec).group_averages(replace(problem, spec=spec), among, per_dose)


def _for_group(problem: Problem, among: Array) -> Specification:
    """Leave out the columns that do not vary in a group, such as the one that defines it."""
    panel, spec = problem.panel, problem.spec
    rows = among[panel.unit_of_row]

    def varies(column: str, *, within_units: bool) -> bool:
        values = panel.table.column(column)[rows]
        if within_units:
            return bool(values.groupby(panel.unit_of_row[rows]).nunique().max() > 1)
        return bool(values.nunique() > 1)

    changes: dict[str, Any] = {
        option: [
            x for x in getattr(spec, option) if varies(x, within_units=option != "prior_covariates")
        ]
        for option in ("covariates", "predetermined", "random_slopes", "prior_covariates")
    }
    spec = replace(spec, **changes)
    return spec if spec.time_varying else replace(spec, covariate_lags=0)


def _categories(panel: Panel, column: str, rows: Array) -> tuple[Array, list[Any]]:
    """Return each unit's group and the groups' labels, of which the last is "missing".

    A column of numbers with over 12 values is cut at its quartiles.
    """
    labels: list[Any]
    if panel.table.holds_numbers(column):
        values = pd.Series(panel.unit_numbers(column)[rows])
        if values.nunique() > 12:
            if (values.dropna() % 1 == 0).all():
                warn(
                    f"{column!r} has {values.nunique():,} different numbers, so it is binned at "
                    "its quartiles. If they are codes, make it categorical, or list it in a "
                    f"file's {named('categories')}."
                )
            quartiles = pd.qcut(values, 4, duplicates="drop").cat
            codes = quartiles.codes.to_numpy(dtype=np.intp)
            ranges = values[codes >= 0].groupby(codes[codes >= 0]).agg(["min", "max"])
            codes = np.where(codes >= 0, ranges.index.get_indexer(pd.Index(codes)), -1)
            labels = [f"{low:.4g} to {high:.4g}" for low, high in ranges.to_numpy()]
        else:
            codes, levels = pd.factorize(values, sort=True)
            labels = [int(level) if level % 1 == 0 else level for level in levels]
    else:
        codes, levels = panel.unit_labels(column)
        codes, labels = codes[rows], list(levels)
    if len(np.unique(codes)) > MAX_GROUPS:
        raise SpecificationError(
            f"{column!r} has {len(np.unique(codes)):,} values, and averages are limited to "
            f"{MAX_GROUPS} groups. Merge its values into fewer."
        )
    return np.where(codes < 0, len(labels), codes), [*labels, "missing"]
