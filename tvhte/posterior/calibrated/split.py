"""The panel as one series, or as two whose effects add up.

Where clusters are large, their common shocks would drown the differences within them. The panel is
then split in two, each with a noise of its own: the units around their cell's mean path, and the
cells themselves, as if they were units. A cell is a cluster's part of a cohort.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array, sum_by_group
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.calibrated.groups import centre, mean_paths
from tvhte.posterior.calibrated.outcomes import net_outcomes
from tvhte.posterior.calibrated.series import PAST_COUNT, PAST_GUESS, Series

MIN_CELL = 5  # the typical treated unit's cell must be this large for a split ...
MIN_CELLS = 3, 5  # ... and there must be this many treated cells, and untreated ones
MIN_COHORT = 10  # smaller cohorts share one mean, and their differences count as the units'


@dataclass(frozen=True)
class Split:
    parts: list[Series]  # the units, and then any cells
    values: list[Array]  # their (N, T) net outcomes, standardised, and NaN where missing
    cell: Array | None  # (N,) each unit's row among the cells


def split(estimate: QmleEstimate) -> Split:
    design, sample = estimate.design, estimate.design.sample
    event = np.where(sample.treated, sample.event, design.n_periods).astype(np.intp)
    cell = _cells(event, sample.clusters, design.n_periods)
    first = slice(None) if cell is None else np.unique(cell, return_index=True)[1]
    treated = event < design.n_periods
    pooled = not design.spec.cohort_prior or _typical(event[first][treated[first]]) < MIN_COHORT
    group = np.where(treated, 0, -1) if pooled else pd.factorize(event, sort=True)[0]

    values = net_outcomes(estimate, event, np.where(treated, group, -1))
    if cell is not None:
        means = centre(values, cell)
    elif not pooled:
        centre(values, group)
    units = Series(
        outcome=sample.outcome,
        origin=design.origin,
        scale=design.scale,
        early_noise=_early_noise(values, event.min()),
        event=event,
        dose=np.where(treated, design.dose, 0.0),
        weights=sample.weights,
        clusters=np.arange(len(event)) if sample.clusters is None else sample.clusters,
        traits=design.data[:, design.features.of_effects],
        sizes=np.log(sample.weights)[:, None],
        group=group,
        pooled=pooled,
        n_times=design.horizon + 1,
    )
    if cell is None:
        return Split([units], [values], None)

    if not pooled:
        centre(means, group[first])
    counts, weights = np.bincount(cell), np.bincount(cell, units.weights)
    cells = replace(
        units,
        outcome=mean_paths(units.outcome, cell),
        early_noise=_early_noise(means, event.min()),
        event=event[first],
        dose=np.bincount(cell, units.dose) / counts,
        weights=weights / weights.mean(),
        clusters=units.clusters[first],
        traits=sum_by_group(cell, units.traits) / counts[:, None],
        sizes=np.log(np.column_stack([counts, weights])),
        group=group[first],
    )
    return Split([replace(units, group=cell, pooled=False), cells], [values, means], cell)


def _early_noise(values: Array, date: int) -> Array:
    squares, counts = np.zeros((2, len(values)))
    for period in range(1, date):
        change = values[:, period] - values[:, period - 1]
        seen = ~np.isnan(change)
        if len(known := change[seen]) and (scale := known.std()) > 0:
            squares[seen] += ((known - known.mean()) / scale) ** 2
            counts += seen
    return (squares + PAST_COUNT * PAST_GUESS) / (counts + PAST_COUNT)


def _cells(event: Array, clusters: Array | None, n_periods: int) -> Array | None:
    if clusters is None:
        return None
    cell = pd.factorize(clusters * (n_periods + 1) + event, sort=True)[0]
    for side, fewest in zip((event < n_periods, event > event.min()), MIN_CELLS, strict=True):
        if len(np.unique(cell[side])) < fewest or _typical(cell[side]) < MIN_CELL:
            return None
    return cell


def _typical(codes: Array) -> float:
    """Return the size of the median member's group."""
    return float(np.median(np.bincount(codes)[codes]))
