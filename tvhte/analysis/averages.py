"""Computes the tables of average effects, ours and those of the usual estimators."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from tvhte.adapters.tables import at_level
from tvhte.analysis import shown
from tvhte.analysis.fitted import Fitted
from tvhte.errors import IdentificationError, as_known, kind_of
from tvhte.model.specification import Specification
from tvhte.results import comparison
from tvhte.results.channels import PARTS
from tvhte.results.fit import Span
from tvhte.results.twfe import TwfeFit
from tvhte.sample.problem import Problem

INFERENCE = ["estimate", "std_error", "lower", "upper"]
COLUMNS = ["event_time", "direct", "direct_se", "total", "total_se", "df", "direct_df"]


def total_effects(fitted: Fitted) -> pd.DataFrame:
    if fitted.fit.relative:
        return pd.DataFrame(
            columns=[
                "event_time",
                *INFERENCE,
                "band_lower",
                "band_upper",
                "p_value",
                "n_units",
                "df",
            ]
        )
    balanced = fitted.analysis.questions.balanced
    return fitted.fit.event_study(
        _span(fitted), balanced=balanced, level=fitted.level
    ).reset_index()


def _span(fitted: Fitted) -> Span:
    """Return None for the whole event study, which a fit computes only once."""
    questions = fitted.analysis.questions
    return fitted.span if questions.balanced or questions.event_times else None


def overall(fitted: Fitted) -> pd.DataFrame:
    fit, columns = fitted.fit, [*INFERENCE, "p_value", "df", "drift_p_value"]
    estimation, questions, rows = fitted.estimation, fitted.analysis.questions, []
    if not fit.relative:
        rows = [[*shown.overall_effect(fit, estimation, questions), estimation.unadjusted_drift]]
    table = pd.DataFrame(rows, columns=columns, dtype=float)
    return table.assign(df=table.pop("df"))


def covariance(fitted: Fitted) -> pd.DataFrame:
    if fitted.fit.relative:
        return pd.DataFrame(columns=["event_time"])
    matrix = fitted.fit.event_study_covariance(
        _span(fitted), balanced=fitted.analysis.questions.balanced
    )
    return matrix.rename(columns=str).rename_axis(columns=None).reset_index()


def estimators(fitted: Fitted) -> pd.DataFrame:
    fit, controls = fitted.fit, fitted.analysis.questions.controls
    if fit.relative:
        return pd.DataFrame(columns=["sample", "estimator", "event_time", *comparison.COLUMNS])
    options: dict[str, Any] = {
        "controls": controls,
        "estimators": fitted.compared_estimators,
        "level": fitted.level,
    }
    with comparison_warnings(fitted.notes):
        tables = {"ours": fit.compare(**options)}
    if len(fit.sample) or len(fit.trimmed):
        notes: list[str] = []
        with comparison_warnings(notes):
            full = fit.compare(sample="full", **options)
        if not full["n_units"].equals(tables["ours"]["n_units"]):
            tables["full"] = full
            fitted.notes.extend(
                [
                    f"{note} This concerns the full sample."
                    for note in notes
                    if note not in fitted.notes
                ]
            )
    return shown.within(
        pd.concat(tables, names=["sample"]).reset_index(), fitted.analysis.questions
    )


def overall_estimators(fitted: Fitted) -> pd.DataFrame:
    if fitted.fit.relative:
        return pd.DataFrame(columns=["estimator", *comparison.COLUMNS])
    controls, names = fitted.analysis.questions.controls, fitted.compared_estimators
    with comparison_warnings(fitted.notes):
        table = fitted.fit.compare_overall(controls=controls, estimators=names, level=fitted.level)
    return table.reset_index()


@contextmanager
def comparison_warnings(notes: list[str]) -> Iterator[None]:
    """Append the warnings about the other estimators to `notes`, and silence all others."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    notes.extend(str(each.message) for each in caught if kind_of(each.message) == "comparison")


def average_effects(fitted: Fitted) -> pd.DataFrame:
    if fitted.fit.relative:
        return pd.DataFrame(columns=COLUMNS)
    if not fitted.analysis.questions.balanced:
        return fitted.fit.average_effects().reset_index()[COLUMNS]
    table = fitted.estimation.average_table(True, units=fitted.averaged_units)
    return table.loc[: fitted.span[1]].reset_index()[COLUMNS]


def group_effects(fitted: Fitted) -> pd.DataFrame:
    fit, columns = fitted.fit, ["by", "group", *COLUMNS]
    asked = [] if fit.relative else dict.fromkeys(fitted.analysis.effects_by)
    tables = {by: fit.average_effects(by) for by in asked}
    several = (fit.cohorts.index != "untreated").sum() > 1
    if several and fitted.problem.spec.cohort_prior and not fit.relative:
        tables = {"cohort": fitted.estimation.average_table(True, by_cohort=True)} | tables
    frames = [
        table.rename(index=as_known, level=0)
        .rename_axis(["group", "event_time"])
        .reset_index()
        .assign(by=by)[columns]
        for by, table in tables.items()
    ]
    return pd.concat(frames) if frames else pd.DataFrame(columns=columns)


def feedback(fitted: Fitted) -> pd.DataFrame:
    if fitted.has_feedback:
        return fitted.fit.feedback().reset_index()
    columns = [part + suffix for part in PARTS for suffix in ("", "_se")]
    return pd.DataFrame(columns=["event_time", *columns, *(f"{part}_df" for part in PARTS)])


def twfe(fitted: Fitted) -> pd.DataFrame:
    return regressions(fitted.problem, fitted.notes, fitted.level)


def regressions(problem: Problem, notes: list[str], level: float = 0.95) -> pd.DataFrame:
    """Run TWFE without and with the lagged outcome, using the model's options where they apply.

    If a regression is not identified, the reason is appended to `notes`.
    """
    spec, frames = problem.spec, []
    shared = ("window", "horizon", "dose", "weights", "cluster", "never_treated")
    options = {option: getattr(spec, option) for option in shared}
    for lags, name in enumerate(("twfe", "twfe_ar1")):
        plain = Specification(outcome_order=lags, covariates=spec.time_varying, **options)
        try:
            result = TwfeFit.of(replace(problem, spec=plain))
        except IdentificationError as error:
            notes.append(f"One of the TWFE regressions could not be run. {error}")
        else:
            frames.append(at_level(result.effects, level).reset_index().assign(estimator=name))
    columns = ["estimator", "event_time", *INFERENCE]
    return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)
