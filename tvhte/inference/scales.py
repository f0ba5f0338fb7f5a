"""Effects as a percentage of the counterfactual, and effects summed over event times."""

from dataclasses import replace
from typing import Literal

import numpy as np

from tvhte.arrays import ratio
from tvhte.errors import IdentificationError
from tvhte.estimators.effects import EffectPath, Linearised, join
from tvhte.sample.outcomes import Outcomes

Scale = Literal["level", "percent", "cumulative"]


def cumulated(path: EffectPath) -> EffectPath:
    """Sum the effects from event time 0 on. The pre-event estimates stay as they are."""
    times = path.event_times
    sums = np.triu(np.outer(times >= 0, times >= 0)) | np.diag(times < 0)
    statistics = path.statistics.combined(sums * 1.0)
    return replace(path, statistics=replace(statistics, event_times=path.statistics.event_times))


def mean_outcomes(outcomes: Outcomes, path: EffectPath) -> EffectPath:
    """Return the mean outcome of the units that a path averages over, by event time."""
    unit, period = np.nonzero(~np.isnan(outcomes.values) & outcomes.treated[:, None])
    times = outcomes.event_times[unit, period]
    unit, period, times = (x[np.isin(times, path.event_times)] for x in (unit, period, times))
    cell, shape = (
        (unit, np.searchsorted(path.event_times, times)),
        (len(outcomes.onset), len(path.mass)),
    )
    sums, counts = np.zeros((2, *shape))
    np.add.at(sums, cell, outcomes.values[unit, period])
    np.add.at(counts, cell, 1.0)
    in_path = path.statistics.counted(np.arange(shape[0])) > 0
    sums, counts = sums * in_path, counts * in_path
    mass = outcomes.weights @ counts
    means = np.where(mass > 0, ratio(outcomes.weights @ sums, mass), np.nan)
    statistics = replace(
        path.statistics.combined(np.zeros((shape[1],) * 2)),
        values=means,
        influence=ratio(sums - counts * np.nan_to_num(means), mass).__getitem__,
        counted=counts.__getitem__,
        event_times=path.statistics.event_times,
    )
    return EffectPath(statistics, path.counts, mass)


def in_percent(effects: Linearised, outcomes: Linearised, received: Linearised) -> Linearised:
    """Return the effects as a percentage of the mean counterfactual.

    That counterfactual is the mean outcome minus the effect of the doses `received`.
    """
    counterfactual = outcomes.values - received.values
    if not (counterfactual > 0).all():
        raise IdentificationError(
            "The mean counterfactual is not above zero at every event time, so a percentage of it "
            'has no meaning. Use scale="level", or fewer event_times.'
        )
    shares = effects.values / counterfactual
    # This is the delta method. The mean outcomes and the effects received contain the same noise of
    # the treated units, so that noise cancels in the counterfactual.
    slopes = 100 * np.concatenate([np.diag(x / counterfactual) for x in (1, -shares, shares)])
    return replace(
        join([effects, outcomes, received]).combined(slopes),
        values=100 * shares,
        counted=effects.counted,
        event_times=effects.event_times,
        exposure=effects.exposure,
    )
