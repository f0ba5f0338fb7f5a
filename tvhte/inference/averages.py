"""The event study and the overall effect of any estimator."""

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.estimators.effects import EffectPath, Effects, Estimator, Linearised
from tvhte.inference.errors import errors_of


def whole_path(effects: Effects, units: Array) -> EffectPath:
    """Return the pre-event estimates, followed by the total effects."""
    return effects.pre_event(units).followed_by(effects.totals(units))


def event_study(
    estimator: Estimator, path: EffectPath, level: float = 0.95
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the event study's table, with a simultaneous confidence band, and its covariance."""
    values, index = path.statistics.values, pd.Index(path.event_times, name="event_time")
    errors = errors_of(estimator, path.statistics)
    table, band = errors.table(values, index, level), errors.band(level)
    table.insert(4, "band_lower", values - band)
    table.insert(5, "band_upper", values + band)
    table.insert(7, "n_units", path.counts.astype(int))
    return table, pd.DataFrame(errors.covariance, index, index)


def overall(path: EffectPath) -> Linearised:
    """Return the mean effect from event time 0 on, weighting each event time by its treated units.

    Those weights are estimated too, which adds a term to the influence.
    """
    path = path.take(path.event_times >= 0)
    totals, shares = path.statistics, path.mass[:, None] / path.mass.sum()
    value = totals.values @ shares
    deviations = (totals.values[:, None] - value) / path.mass.sum()
    return Linearised(
        value,
        totals.gradient @ shares,
        lambda units: totals.influence(units) @ shares + totals.counted(units) @ deviations,
        lambda units: totals.counted(units).sum(axis=1, keepdims=True),
        np.array([np.nan]),
        totals.exposure,
    )


def one_row(
    estimator: Estimator, mean: Linearised, level: float = 0.95, *, corrected: bool = True
) -> pd.Series:
    """Return one statistic with its standard error, interval, p-value and degrees of freedom."""
    errors = errors_of(estimator, mean, corrected=corrected)
    return errors.table(mean.values, pd.Index(["overall"]), level).iloc[0]
