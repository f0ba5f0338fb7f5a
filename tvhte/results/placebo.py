"""`Fit.placebo`: what a specification finds where there is nothing to find."""

import warnings

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from tvhte.errors import IdentificationError, TvhteError, TvhteWarning, warn
from tvhte.estimation.sandwich import Z_95
from tvhte.files.table import Table
from tvhte.model.design import Design
from tvhte.model.invented import Invention, Inventor
from tvhte.options import check_choice, check_count
from tvhte.panel.panel import Panel
from tvhte.progress import Task
from tvhte.results.fit import Estimates
from tvhte.results.problem import Problem

REMEDY = "It needs never-treated units, or more periods before the event, or a lower effect_order."


def placebo(design: Design, draws: int, seed: int, progress: bool) -> pd.DataFrame:
    draws, seed = check_count("draws", draws, 1), check_count("seed", seed, 0)
    check_choice("progress", progress, (True, False))
    inventor, scores, failures = Inventor(design), [], []
    if not (planned := inventor.draws(draws, seed)):
        raise IdentificationError(f"There is no earlier date for an invented event. {REMEDY}")
    for draw in tqdm(planned, "Placebos", leave=False, disable=not progress):
        try:
            quiet = Task("a placebo", shown=False)  # the bar says it, if anything is to
            with quiet, warnings.catch_warnings(action="ignore", category=TvhteWarning):
                scores.append(_score(inventor.invent(draw)))
        except TvhteError as error:
            failures.append(str(error))
    if not scores:
        raise IdentificationError(f"No placebo could be fitted. {REMEDY} The first: {failures[0]}")
    if failures:
        message = f"{len(failures)} of {len(planned)} placebos failed. The first: {failures[0]}"
        warn(message)
    by_time = pd.concat(scores).groupby(level=0)
    return by_time.mean().assign(draws=by_time.size(), failed=len(failures))


def _score(invention: Invention) -> pd.DataFrame:
    panel = Panel.of(Table(invention.data, "the placebo panel"), "unit", "time")
    fit = Estimates(Problem(panel, "outcome", "event", invention.spec))
    posterior = fit.posterior()
    units = posterior.total_effects
    covered = (units["lower"] <= 0) & (units["upper"] >= 0)
    scores = pd.DataFrame(
        {
            "average": np.nan,
            "average_covers": np.nan,
            "units_cover": covered.groupby(units["event_time"]).mean(),
            "spread": posterior.spread((), total=True)["sd"],
        }
    )
    if not fit.relative:
        averages = fit.average_effects()
        margin = Z_95 * averages["total_se"] - averages["total"].abs()
        scores["average"] = averages["total"]
        scores["average_covers"] = (margin >= 0).where(margin.notna()).astype(float)
    return scores.rename_axis("event_time")
