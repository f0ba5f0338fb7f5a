"""The event study as the paper draws it: the units' paths by each method, beside TWFE."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvhte.display import figures
from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.errors import IdentificationError
from tvhte.model.specification import Specification
from tvhte.results.twfe import TwfeFit
from tvhte.sample.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATHS_NOTE = (
    "The paths are direct effects, which TWFE with a lagged outcome, TWFE+AR(1), also estimates. "
    "Plain TWFE estimates the total effect."
)


def regressions(problem: Problem, notes: list[str]) -> pd.DataFrame:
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
            frames.append(result.effects.reset_index().assign(estimator=name))
    columns = ["estimator", "event_time", "estimate", "std_error", "lower", "upper"]
    return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)


def paths_figure(units: dict[str, pd.DataFrame], twfe: pd.DataFrame, labels: Labels) -> "Figure":
    estimators: dict[str, Any] = {
        name: figures.paths.thin(frame.filter(regex="^path").to_numpy(), frame["weight"].to_numpy())
        for name, frame in units.items()
    }
    estimators |= {METHOD_NAMES[name]: rows for name, rows in twfe.groupby("estimator")}
    return figures.paths.event_study({"": estimators}, labels)
