"""`Fit.placebo`: refit a specification to untreated outcomes with placebo events."""

import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.errors import IdentificationError, TvhteError, TvhteWarning, warn
from tvhte.options import check_choice, check_count
from tvhte.progress import Task
from tvhte.results.posterior import Posterior
from tvhte.sample.invented import PlaceboGenerator
from tvhte.sample.problem import Problem
from tvhte.spelling import named


def placebo(
    estimation: Estimation,
    refit: Callable[[Problem], Any],
    draws: int,
    seed: int,
    progress: bool,
    *,
    of_units: bool,
) -> pd.DataFrame:
    """Return the mean scores over the draws. `refit` returns the fit of one placebo panel.

    The unit-level effects take most of the time, and are scored only if `of_units` is true.
    """
    from tqdm.auto import tqdm  # slow to import

    estimation.require_convergence()
    generator = PlaceboGenerator(estimation.sample, estimation.spec)
    draws, seed = check_count("draws", draws, 1), check_count("seed", seed, 0)
    check_choice("progress", progress, (True, False))
    tables, failures = [], []
    if not (planned := generator.draws(draws, seed)):
        raise IdentificationError(f"There is no earlier date for an invented event. {_remedy()}")
    for draw in tqdm(planned, "Placebos", leave=False, disable=not progress):
        try:
            quiet = Task("a placebo", shown=False)  # the bar already shows the progress
            with quiet, warnings.catch_warnings(action="ignore", category=TvhteWarning):
                fit = refit(generator.invent(draw))
                posterior = fit.posterior() if of_units else None
                tables.append(scores(posterior, None if fit.relative else fit.average_effects()))
        except TvhteError as error:
            failures.append(str(error))
    if not tables:
        raise IdentificationError(
            f"No placebo could be fitted. {_remedy()} The first error was: {failures[0]}"
        )
    if failures:
        message = (
            f"{len(failures)} of {len(planned)} placebos failed. The first error was: {failures[0]}"
        )
        warn(message)
    by_time = pd.concat(tables).groupby(level=0)
    return by_time.mean().assign(draws=by_time.size(), failed=len(failures))


def scores(posterior: Posterior | None, averages: pd.DataFrame | None) -> pd.DataFrame:
    """Return one placebo fit's estimates and coverage of zero, by event time.

    `averages` is None if the time effects absorb the average effect.
    """
    columns = dict.fromkeys(("average", "average_covers", "units_cover", "spread"), np.nan)
    if posterior is None:
        table = pd.DataFrame(columns, cast(pd.DataFrame, averages).loc[0:].index)
    else:
        units = posterior.total_effects.dropna()
        covered = (
            ((units["lower"] <= 0) & (units["upper"] >= 0)).groupby(units["event_time"]).mean()
        )
        spread = posterior.spread((), total=True)["sd"]
        table = pd.DataFrame(columns | {"units_cover": covered, "spread": spread})
    if averages is not None:
        margin = np.minimum(averages["total_upper"], -averages["total_lower"])
        table["average"] = averages["total"]
        table["average_covers"] = (margin >= 0).where(margin.notna()).astype(float)
    return table.rename_axis("event_time")


def _remedy() -> str:
    return (
        "A placebo test needs never-treated units, or more periods before the event. Under the "
        f"paper's model, a lower {named('effect_order')} needs fewer periods."
    )
