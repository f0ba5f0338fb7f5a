"""Computes a model's column of the main table, and its intervals that allow for a trend."""

import warnings

import numpy as np
import pandas as pd

from tvhte.analysis import shown
from tvhte.analysis.averages import INFERENCE, comparison_warnings
from tvhte.analysis.fitted import Fitted
from tvhte.errors import TvhteError
from tvhte.results.fit import estimation_behind

RIVAL = "callaway_santanna"


def by_state(fitted: Fitted) -> pd.DataFrame:
    """Return the overall effect with its standard error clustered by state, if it should be."""
    if (fit := fitted.clustered_by_state) is None:
        return pd.DataFrame()
    return shown.overall_effect(fit, estimation_behind(fit), fitted.analysis.questions).to_frame().T


def headline(fitted: Fitted) -> pd.DataFrame:
    """Return one row: the overall effect as the page opens with it, and what puts it in context."""
    fit, questions = fitted.clustered_by_state or fitted.fit, fitted.analysis.questions
    row = dict.fromkeys([*INFERENCE, "p_value", "df"], np.nan)
    rival = pd.Series(np.nan, INFERENCE)
    if not fit.relative:
        row |= shown.overall_effect(fit, estimation_behind(fit), questions).to_dict()
        with comparison_warnings([]):  # The table of all the estimators gives their notes.
            table = fit.compare_overall(
                controls=questions.controls, estimators=RIVAL, level=questions.level
            )
        rival = table.reindex([RIVAL]).iloc[0][INFERENCE]
    sample, units = fitted.estimation.sample, fitted.averaged_units
    times = np.arange(len(sample.periods)) - sample.event[:, None]
    before = units[:, None] & (times < -fitted.problem.spec.leads) & ~np.isnan(sample.outcome)
    weights = np.broadcast_to(sample.weights[:, None], before.shape)[before]
    row["mean_before"] = (
        np.average(sample.given_outcome[before], weights=weights) if before.any() else np.nan
    )
    row |= {"units": fit.n_units, "treated_units": int(units.sum()), "clusters": fit.n_clusters}
    return pd.DataFrame([row | rival.add_prefix(f"{RIVAL}_").to_dict()])


def honest_did(fitted: Fitted) -> pd.DataFrame:
    questions, table = (
        fitted.analysis.questions,
        pd.DataFrame(columns=["M", "estimate", "lower", "upper"]),
    )
    if questions.sizes and not fitted.fit.relative:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                table = fitted.fit.honest_did(
                    questions.sizes,
                    event_times=fitted.span,
                    controls=questions.controls,
                    level=questions.level,
                ).reset_index()
            except TvhteError as error:
                fitted.notes.append(f"HonestDiD could not be run. {error}")
        fitted.notes.extend(str(each.message) for each in caught)
    return table
