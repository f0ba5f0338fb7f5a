"""Fit one variant of a model, and say why if that cannot be done."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.analysis import shown
from tvhte.analysis.refits import refit
from tvhte.display.meanings import NO_AVERAGE
from tvhte.errors import IdentificationError, TvhteError, TvhteWarning
from tvhte.model.specification import MethodName
from tvhte.panel.events import read_onsets
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.results.fit import FitResults, estimation_behind
from tvhte.results.placebo import scores
from tvhte.results.questions import ReportOptions
from tvhte.sample.problem import Problem
from tvhte.storage.files import frame_as_json

INFERENCE = ["estimate", "std_error", "lower", "upper", "p_value", "df"]


def attempted(compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return a variant's results with its `warnings`, or else the `refusal` that says why not."""
    with warnings.catch_warnings(record=True, action="always", category=TvhteWarning) as caught:
        try:
            result = compute()
        except TvhteError as error:
            return {"refusal": str(error)}
    raised = (str(each.message) for each in caught if issubclass(each.category, TvhteWarning))
    return result | {"warnings": list(dict.fromkeys([*result.get("warnings", ()), *raised]))}


def overall(
    problem: Problem, questions: ReportOptions, method: MethodName | None, seed: int
) -> dict[str, Any]:
    """Return the overall effect. With a `method` and one date for all, also score the units."""
    fit = FitResults(problem)
    if not fit.converged:
        return {"refusal": fit.warnings[0], "n_units": fit.n_units}
    result: dict[str, Any] = {"n_units": fit.n_units, "warnings": fit.warnings}
    if fit.relative:
        result["warnings"].insert(0, NO_AVERAGE)
    else:
        result |= shown.overall_effect(fit, estimation_behind(fit), questions)[INFERENCE].to_dict()
    if method and len(fit.cohorts) == 1:
        averages = None if fit.relative else fit.average_effects()
        table = scores(fit.posterior(method, seed=seed), averages)
        result["scores"] = frame_as_json(table.reset_index())
    return result


def parameters(problem: Problem) -> dict[str, Any]:
    fit = refit(problem)
    estimates = fit.params["estimate"].to_dict()
    return {
        "parameters": {"units": fit.n_units, **estimates, "loglik": fit.loglik, **fit.statistics}
    }


def without(problem: Problem, rows: np.ndarray) -> Problem:
    """Return the problem without these rows of its panel, as if a filter had removed them."""
    panel = problem.panel
    if rows.all():
        raise IdentificationError("No observation is left.")
    table = panel.table.with_frame(panel.table.frame[~rows])
    return replace(problem, panel=Panel.of(table, panel.units.name, panel.calendar.labels.name))


def with_earlier_event(problem: Problem, shift: int) -> Problem:
    """Move each unit's event by `shift` periods, and keep only the periods before its true one.

    Units that are never treated end with the last unit that is. The `leads` count as treated.
    """
    panel, spec = problem.panel, problem.spec
    onsets = read_onsets(panel, problem.event, spec.never_treated)
    last = onsets.first[np.isfinite(onsets.first)].max(initial=-np.inf)
    ends = np.minimum.reduce([np.minimum(onsets.first, last) - spec.leads, *onsets.ends.values()])
    for flags in onsets.unusable.values():
        ends = np.where(flags, -np.inf, ends)
    since = panel.period_of_row - (onsets.first + shift)[panel.unit_of_row]
    column = panel.table.new_name("time since the placebo event")
    frame = panel.table.frame.assign(**{column: pd.array(np.where(np.isinf(since), np.nan, since))})
    table = replace(panel.table, frame=frame, computed=(*panel.table.computed, column))
    moved = replace(
        problem,
        panel=replace(panel, table=table),
        event=Event(column, "event_time"),
        spec=replace(spec, never_treated=None),
    )
    return without(moved, panel.period_of_row >= ends[panel.unit_of_row])
