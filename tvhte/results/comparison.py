"""Our event study beside those of the usual estimators, which take the treatment as on or off."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from tvhte.errors import IdentificationError, warn
from tvhte.estimators.callaway_santanna import CallawaySantAnna
from tvhte.estimators.effects import Effects
from tvhte.estimators.imputation import Imputation
from tvhte.files.periods import Periods
from tvhte.files.table import Table
from tvhte.inference.averages import whole_path
from tvhte.inference.errors import errors_of
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.results.twfe import TwfeFit
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.problem import Problem

COLUMNS = ["estimate", "std_error", "lower", "upper", "n_units"]


def compare(ours: pd.DataFrame, outcomes: Outcomes, leads: int, controls: str) -> pd.DataFrame:
    """With `leads`, the others' base period is the last one before those, as ours is."""
    tables, outcomes = {"tvhte": ours}, outcomes.anticipated(leads)
    others: dict[str, Callable[[], pd.DataFrame]] = {
        "callaway_santanna": lambda: _conventional(callaway_santanna(outcomes, controls)),
        "imputation": lambda: _conventional(Imputation(outcomes)),
        "twfe": lambda: _twfe(outcomes),
    }
    for name, run in others.items():
        try:
            table = run()
        except IdentificationError as error:
            warn(f"The comparison lacks {name}. {error}")
        else:
            tables[name] = table.set_axis(table.index - leads)
    tables = {name: table[COLUMNS] for name, table in tables.items()}
    return pd.concat(tables, names=["estimator", "event_time"]).astype({"n_units": int})


def callaway_santanna(outcomes: Outcomes, controls: str) -> CallawaySantAnna:
    never_only = controls == "never_treated"
    if not np.isinf(outcomes.onset).any() and (never_only or np.ptp(outcomes.onset) == 0):
        raise IdentificationError(f"There are no {controls.replace('_', '-')} units.")
    return CallawaySantAnna(outcomes, never_only)


def _conventional(effects: Effects) -> pd.DataFrame:
    """Give the errors that other packages report, with no correction for few clusters."""
    path = whole_path(effects, effects.outcomes.treated)
    if not (path.event_times >= 0).any():
        raise IdentificationError("No period has both treated and untreated units.")
    errors = errors_of(effects, path.statistics, corrected=False)
    return errors.table(path.statistics.values, pd.Index(path.event_times)).assign(
        n_units=path.counts
    )


def _twfe(outcomes: Outcomes) -> pd.DataFrame:
    data = outcomes.long()
    spec = Specification(outcome_order=0, weights="weight", cluster="cluster")
    spec = replace(spec, covariates=tuple(data.filter(regex="^x")))
    table = Table(data, periods=Periods(frequency=1))
    effects = TwfeFit.of(Problem(Panel.of(table, "unit", "time"), "outcome", "event", spec)).effects
    effects, used = effects.dropna(subset="std_error"), data.dropna()
    counts = (used["time"] - used["event"]).value_counts()
    return effects.assign(n_units=counts.reindex(effects.index, fill_value=0))
