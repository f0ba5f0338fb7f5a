"""Rows of data, stacked so that those which share a covariance matrix are computed together.

A covariance group holds rows with the same Z and the same first and last equation, and therefore
the same Omega. Its rows may be missing different outcomes in between.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks
from tvhte.estimators.qmle.design import Design, sort_into_groups
from tvhte.estimators.qmle.missing import GapPatterns

BATCH_ROWS = 4096
BATCH_CELLS = 100_000  # This limits the number of entries in a batch's T x T matrices.


@dataclass(frozen=True)
class DataRows:
    """Units, or linear combinations of units with one pattern of gaps (see `compression`)."""

    data: Array  # (n, D) as in `Design.data`
    weight: Array  # (n,)
    representative: Array  # (n,) a unit with the row's cohort and pattern
    dose: Array  # (n,)


@dataclass(frozen=True)
class Batch:
    """G covariance groups of R rows and T equations. Small groups are padded with rows of zeros."""

    stratum: int
    design: Array  # (G, T, K) Z
    active: Array  # (G, T) flags of the equations up to the last outcome
    gaps: GapPatterns | None
    outcome: Array  # (G, R, T), zero in gaps
    regressors: Array  # (lags + covariates, G, R, T)
    features: Array  # (G, R, C) c_i; the first is the constant
    intercepts: Array  # (G, 1 + cohorts) the first features, divided by that constant
    weight: Array  # (G, R)
    units: Array  # (G, R) positions among the rows, -1 for padding

    @cached_property
    def mass(self) -> Array:
        """(G, R) the number of units that each row stands for."""
        return self.features[..., 0] ** 2

    @cached_property
    def n_observed(self) -> Array:
        """The number of observed equations, as (G, R), or as (G, 1) if there are no gaps."""
        count = self.active.sum(axis=1, keepdims=True)
        return count if self.gaps is None else count - self.gaps.count

    @cached_property
    def products(self) -> Array:
        """(G, C, C) the weighted sums of c c'."""
        return (self.features * self.weight[..., None]).mT @ self.features

    def real(self, values: Array) -> tuple[Array, Array]:
        """Return the units and their (G, R, ...) values, without the padding."""
        units = self.units.ravel()
        values = values.reshape(len(units), *values.shape[2:])
        return (units, values) if units.min() >= 0 else (units[units >= 0], values[units >= 0])


def unit_batches(design: Design, covariance_groups: Array | None = None) -> Iterator[Batch]:
    """Yield batches with one row for each unit. A unit whose covariance group is -1 is skipped."""
    rows = DataRows(design.data, design.sample.weights, np.arange(design.n_units), design.dose)
    return batches_of(
        design, rows, design.covariance_groups if covariance_groups is None else covariance_groups
    )


def batches_of(design: Design, rows: DataRows, covariance_groups: Array) -> Iterator[Batch]:
    """Yield batches of these rows, one stratum at a time."""
    strata = design.stratum[rows.representative]
    for stratum in range(design.n_strata):
        in_stratum = np.flatnonzero((strata == stratum) & (covariance_groups >= 0))
        for positions in _arrange(
            in_stratum, covariance_groups[in_stratum], BATCH_CELLS // design.n_equations**2
        ):
            yield _batch(design, rows, positions)


def _arrange(positions: Array, covariance_groups: Array, max_groups: int) -> Iterator[Array]:
    """Lay out the positions of rows as (G, R) arrays, padded with -1."""
    positions, first, size = sort_into_groups(positions, covariance_groups)
    pieces = -(-size // BATCH_ROWS)  # Large groups are cut into equal pieces, to stay in the cache.
    piece = np.arange(pieces.sum()) - np.repeat(pieces.cumsum() - pieces, pieces)
    first, size, pieces = (np.repeat(array, pieces) for array in (first, size, pieces))
    first, stop = first + size * piece // pieces, first + size * (piece + 1) // pieces
    for chosen in _pack(stop - first, max_groups):
        slots = first[chosen, None] + np.arange((stop - first)[chosen[0]])
        yield np.where(slots < stop[chosen, None], positions.take(slots, mode="clip"), -1)


def _pack(sizes: Array, max_groups: int) -> Iterator[Array]:
    """Collect groups of similar size, largest first, so that little padding is needed."""
    order = np.argsort(-sizes, kind="stable")
    descending = -sizes[order]
    done = 0
    while done < len(order):
        rows = -descending[done]
        n_similar = np.searchsorted(descending, -rows / 2, side="left")
        stop = min(max(n_similar, done + 256 // rows), len(order))
        parts = chunks(stop - done, min(BATCH_ROWS // rows, max_groups))
        yield from (order[done:stop][part] for part in parts)
        done = stop


def _batch(design: Design, rows: DataRows, positions: Array) -> Batch:
    """Build the batch of the rows at these (G, R) positions."""
    sample, spec, lags = design.sample, design.spec, design.spec.outcome_order
    data, real = rows.data.take(positions, axis=0), positions >= 0
    if not real.all():
        data[~real] = 0.0
    representative = rows.representative[positions[:, 0]]
    period = sample.start[representative, None] + np.arange(design.n_equations)
    active = period <= sample.end[representative, None]
    inside = np.minimum(period, design.n_periods - 1)
    aligned = bool((period[:, 0] == lags).all())

    def equations(values: Array, first: int = 0) -> Array:
        """Pick each equation's entry from (G, R, ...) series that begin in column `first`."""
        if aligned:
            return values[..., first + lags : first + design.n_periods]
        return values[np.arange(len(representative))[:, None], :, first + inside].mT

    gaps = None
    if not design.complete:
        row_representatives = rows.representative[positions]
        missing = ~equations(design.observed.take(row_representatives, axis=0)) & active[:, None]
        missing[~real] = False
        gaps = GapPatterns(missing, design.patterns[row_representatives]) if missing.any() else None

    def path(name: str) -> Array:
        return equations(data, design.features.path(name).start)

    regressors = [equations(data, -k) for k in range(lags)] + [*map(path, spec.common_slopes)]
    slopes = [path(name)[:, 0] for name in spec.random_slopes]
    matrix = _design_matrix(
        design, period, sample.event[representative], rows.dose[positions[:, 0]], slopes
    )
    return Batch(
        stratum=int(design.stratum[representative[0]]),
        design=matrix if active.all() else matrix * active[..., None],
        active=active,
        gaps=gaps,
        outcome=np.ascontiguousarray(equations(data, 1)),
        regressors=np.array(regressors).reshape(-1, *real.shape, design.n_equations),
        features=design.features.of(data, design.cohort[representative]),
        intercepts=design.features.intercepts[design.cohort[representative]],
        weight=rows.weight[positions] * real,
        units=positions,
    )


def _design_matrix(
    design: Design, period: Array, event: Array, dose: Array, slopes: list[Array]
) -> Array:
    """Return Z for groups whose equations are in these (G, T) periods."""
    spec, size = design.spec, design.n_equations
    matrix = np.zeros((*period.shape, design.n_latent))
    for k, column in enumerate([1.0, *slopes]):
        matrix[..., k] = column
    matrix[..., design.slopes.stop : design.first_effect] = np.eye(size, spec.ma_order)
    event_times = np.concatenate([np.arange(design.horizon + 1), np.arange(-spec.leads, 0)])
    dummies = (period - event[:, None])[..., None] == event_times
    matrix[..., design.first_effect : design.leads.stop] = dummies * dose[:, None, None]
    if design.sample.time_effects:
        matrix[..., design.leads.stop :] = period[..., None] == spec.outcome_order + np.arange(size)
    return matrix
