"""The tables behind `Fit.plot_outcomes` and `Fit.plot_treatment`."""

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.arrays import ratio, spread_evenly
from tvhte.inference.errors import errors_of
from tvhte.panel.events import read_onsets
from tvhte.panel.ids import id_texts
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample
from tvhte.sample.spells import NEVER

MAX_DRAWN = 400  # About this many units are drawn at most.
STATUSES = ("untreated", "treated", "untreated, left out", "treated, left out", "missing")


def outcome_table(estimation: Estimation, level: float = 0.95) -> pd.DataFrame:
    """Return the treated units' mean outcome, its counterfactual and the controls' mean.

    The rows are event times. The controls' mean is taken in the periods in which the treated units
    are at that event time. If there is one event date, the column `period` names those periods.
    """
    effects, sample = estimation.effects, estimation.sample
    outcomes, times = effects.outcomes, effects.outcomes.event_times
    controls = outcomes.untreated & (times < -estimation.spec.leads)
    never_treated = controls & ~sample.treated[:, None]
    controls = np.where(never_treated.any(axis=0) | ~sample.treated.all(), never_treated, controls)
    control_weight = sample.weights @ controls
    by_period = ratio(
        sample.weights @ np.where(controls, sample.given_outcome, 0.0), control_weight
    )
    unit, period = np.nonzero(~np.isnan(sample.outcome) & sample.treated[:, None] & (times > NEVER))
    cells = {
        "treated": sample.given_outcome[unit, period],
        "controls": np.where(control_weight > 0, by_period, np.nan)[period],
    }
    values, weights = pd.DataFrame(cells), sample.weights[unit, None]
    sums, totals = (
        (x * weights).groupby(times[unit, period]).sum() for x in (values, values.notna())
    )
    table = (sums / totals).rename_axis("event_time")

    path = estimation.received_path()
    gaps = errors_of(effects, path.statistics).table(
        path.statistics.values, pd.Index(path.event_times), level
    )
    for name, gap in {"counterfactual": "estimate", "lower": "upper", "upper": "lower"}.items():
        table[name] = table["treated"] - gaps[gap]
    if sample.spells is None and len(dates := np.unique(sample.event[sample.treated])) == 1:
        table["period"] = sample.periods[table.index + int(dates[0])].astype(str)
    return table.reset_index()


def treatment_table(problem: Problem, sample: Sample) -> pd.DataFrame:
    """Return positions in `STATUSES`, by unit and period, with the earliest treated first."""
    panel, periods = problem.panel, problem.panel.calendar.labels
    onsets = read_onsets(panel, problem.event, problem.spec.never_treated)
    on = (
        np.arange(len(periods)) >= onsets.first[:, None]
        if onsets.states is None
        else onsets.states == 1
    )
    if sample.dose is not None:
        on[sample.rows[(sample.dose == 0) & ~sample.treated]] = False
    used = np.zeros(panel.shape, dtype=bool)
    used[np.ix_(sample.rows, periods.get_indexer(sample.periods))] = ~np.isnan(sample.outcome)
    status = np.where(np.isnan(panel.series(problem.outcome)), 4, on + 2 * ~used).astype(np.int8)
    first = np.where(on.any(axis=1), on.argmax(axis=1), len(periods))
    order = np.lexsort((~used.any(axis=1), -on.sum(axis=1), first))
    # The treated and the never treated keep their shares, but neither may vanish.
    groups = [order[(first[order] < len(periods)) == treated] for treated in (True, False)]
    share = min(MAX_DRAWN / len(order), 1)
    drawn = np.concatenate(
        [x[spread_evenly(len(x), max(round(share * len(x)), 1))] for x in groups]
    )
    return pd.DataFrame(status[drawn], pd.Index(id_texts(panel.units[drawn], panel.units)), periods)
