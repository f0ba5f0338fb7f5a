"""The levels of equation (1): the units alone, or units within cells and the cells' means.

A cell is the set of units in one cluster that have the same dates of treatment and stratum.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated import constants, gaps
from tvhte.posterior.calibrated.inputs import Inputs
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.selection import Sample


@dataclass(frozen=True)
class Level:
    """A panel to which the model is applied. Its rows are units or cells."""

    sample: Sample
    leads: int
    average: Array  # (J,) the estimator's total effects from the first lead on; 0 if not identified
    model: Array | None  # as in `Inputs`
    last: Array  # (rows,) the last event time; -1 if untreated
    row: Array  # (N,) the row to which each unit belongs
    cell_sizes: Array | None = None  # (rows,) if the outcomes are deviations from cells' means

    @property
    def n_times(self) -> int:
        return len(self.average)


def levels_of(inputs: Inputs, net_outcome: Array) -> list[Level]:
    """Return the level of the units and, if there is one, that of the cells.

    `net_outcome` is the outcome net of the covariates' effects.
    """
    effect_index, sample = inputs.effect_index, inputs.effect_index.sample
    outcome, rows = _minus_average_effects(inputs, net_outcome), np.arange(len(effect_index.last))
    cells = _cells(sample, effect_index.treated)
    # Without this, a common shock in a period with no controls would stay in the errors.
    if not sample.time_effects:
        outcome -= mean_paths(outcome, Partition(0 * rows, 1))
    units = replace(sample, outcome=outcome, series={}, lags={})
    level = Level(
        units,
        effect_index.leads,
        np.nan_to_num(inputs.total.values),
        inputs.model,
        effect_index.last,
        rows,
    )
    if cells is None:
        return [_with_gaps_filled(level)]

    paths, sizes = mean_paths(outcome, cells), cells.total(np.ones(len(rows)))
    first = np.unique(cells.codes, return_index=True)[1]
    last, end = np.full((2, cells.size), -1)
    np.maximum.at(last, cells.codes, effect_index.last)
    np.maximum.at(end, cells.codes, sample.end)

    def mean(values: Array) -> Array:
        return cells.total(values) / sizes

    means = replace(
        units,
        outcome=paths,
        traits={name: mean(values) for name, values in sample.traits.items()},
        event=sample.event[first],
        end=end,
        dose=None if sample.dose is None else mean(sample.dose),
        weights=cells.total(sample.weights),
        clusters=None if sample.clusters is None else sample.clusters[first],
        spells=None if sample.spells is None else sample.spells[first],
        strata=None if sample.strata is None else sample.strata[first],
    )
    within = replace(units, outcome=outcome - paths[cells.codes], strata=None)
    return [
        _with_gaps_filled(replace(level, sample=within, cell_sizes=sizes[cells.codes])),
        _with_gaps_filled(replace(level, sample=means, last=last, row=cells.codes)),
    ]


def mean_paths(values: Array, groups: Partition) -> Array:
    """Return the groups' means of (N, T) values, adjusted for changes in who is observed.

    Each unit's distance from its group's mean is carried forward from its last outcome. A mean then
    moves by the average change of the units that were observed before, and does not jump when one
    is missing.
    """
    paths = np.empty((groups.size, values.shape[1]))
    distance, known = np.zeros(len(values)), np.zeros(len(values), dtype=bool)
    for t, column in enumerate(values.T):
        observed = ~np.isnan(column)
        used = observed & (known | (groups.total(1.0 * (observed & known)) == 0)[groups.codes])
        count = groups.total(1.0 * used)
        mean = ratio(groups.total(np.where(used, column - distance, 0.0)), count)
        paths[:, t] = np.where(count > 0, mean, np.nan)
        distance = np.where(observed, column - mean[groups.codes], distance)
        known |= observed
    return paths


def _with_gaps_filled(level: Level) -> Level:
    """Fill in the scattered gaps of a long panel by (20). Other panels are left as they are."""
    sample = level.sample
    if not gaps.has_many_patterns(sample.outcome):
        return level
    strata = Partition.of(0 * level.last if sample.strata is None else sample.strata)
    means = mean_paths(sample.outcome, strata)[strata.codes]
    untreated = Outcomes.of(sample).event_times < -level.leads
    outcome = gaps.filled(sample.outcome - means, untreated) + means
    return replace(level, sample=replace(sample, outcome=outcome))


def _minus_average_effects(inputs: Inputs, outcome: Array) -> Array:
    """Subtract the average effect times the dose from the treated outcomes.

    Otherwise, differences between doses would be taken for differences between cells' effects.
    """
    sample, leads = inputs.effect_index.sample, inputs.effect_index.leads
    path = np.pad(np.nan_to_num(inputs.total.values), 1)
    net = np.array(outcome, order="F")
    for column, times in zip(net.T, Outcomes.of(sample).event_times.T, strict=True):
        effects = path.take(times + leads + 1, mode="clip")
        column -= effects if sample.dose is None else sample.dose * effects
    return net


def _cells(sample: Sample, treated: Array) -> Partition | None:
    """Return the cells, unless they are too small to be a level of their own."""
    if sample.clusters is None:
        return None
    keys = [sample.clusters, sample.event, sample.treated]
    keys += [] if sample.strata is None else [sample.strata]
    keys += [] if sample.spells is None else list(sample.spells.T)
    cells = Partition.of(*keys)
    sizes = pd.Series(cells.total(np.ones(len(cells.codes)))[cells.codes])
    return cells if sizes[treated].median() >= constants.MIN_CELL_SIZE else None
