"""Rows of data, stacked so that those which share a covariance are computed together.

A line holds rows with the same Z and the same first and last equation. They may miss different
outcomes in between.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks
from tvhte.estimators.qmle.design import Design, sort_into_groups
from tvhte.estimators.qmle.gaps import Gaps

BATCH_ROWS = 4096
BATCH_CELLS = 100_000  # in a batch's T x T matrices


@dataclass(frozen=True)
class Rows:
    """Units, or linear combinations of units with one missing pattern (see `compression`)."""

    data: Array  # (n, D) as in `Design.data`
    weight: Array  # (n,)
    like: Array  # (n,) a unit with the row's cohort and pattern
    dose: Array  # (n,)


@dataclass(frozen=True)
class Batch:
    """G lines of R rows over T equations. Short lines are padded with rows of zeros."""

    stratum: int
    design: Array  # (G, T, K) Z
    active: Array  # (G, T) equations up to the last outcome
    gaps: Gaps | None
    outcome: Array  # (G, R, T), zero in gaps
    regressors: Array  # (lags + covariates, G, R, T)
    features: Array  # (G, R, C) c_i; the first is the constant
    intercepts: Array  # (G, 1 + cohorts) the first features, in multiples of that constant
    weight: Array  # (G, R)
    units: Array  # (G, R) positions among the rows, -1 for padding

    @cached_property
    def mass(self) -> Array:
        """(G, R) How many units a row stands for."""
        return self.features[..., 0] ** 2

    @cached_property
    def n_observed(self) -> Array:
        """(G, R) or (G, 1)."""
        count = self.active.sum(axis=1, keepdims=True)
        return count if self.gaps is None else count - self.gaps.count

    @cached_property
    def products(self) -> Array:
        """(G, C, C) The weighted sums of c c'."""
        return (self.features * self.weight[..., None]).mT @ self.features

    def real(self, values: Array) -> tuple[Array, Array]:
        """Return the units and their (G, R, ...) values, without the padding."""
        units = self.units.ravel()
        values = values.reshape(len(units), *values.shape[2:])
        return (units, values) if units.min() >= 0 else (units[units >= 0], values[units >= 0])


def unit_batches(design: Design, lines: Array | None = None) -> Iterator[Batch]:
    """Yield batches of the units themselves. A unit in line -1 is skipped."""
    rows = Rows(design.data, design.sample.weights, np.arange(design.n_units), design.dose)
    return batches_of(design, rows, design.lines if lines is None else lines)


def batches_of(design: Design, rows: Rows, lines: Array) -> Iterator[Batch]:
    strata = design.stratum[rows.like]
    for stratum in range(design.n_strata):
        members = np.flatnonzero((strata == stratum) & (lines >= 0))
        for positions in _arrange(members, lines[members], BATCH_CELLS // design.n_equations**2):
            yield _batch(design, rows, positions)


def _arrange(members: Array, lines: Array, most_lines: int) -> Iterator[Array]:
    """Lay members out as (G, R) arrays, padded with -1."""
    members, first, size = sort_into_groups(members, lines)
    pieces = -(-size // BATCH_ROWS)  # long lines are cut evenly, to stay in the cache
    piece = np.arange(pieces.sum()) - np.repeat(pieces.cumsum() - pieces, pieces)
    first, size, pieces = (np.repeat(each, pieces) for each in (first, size, pieces))
    first, stop = first + size * piece // pieces, first + size * (piece + 1) // pieces
    for chosen in _pack(stop - first, most_lines):
        slots = first[chosen, None] + np.arange((stop - first)[chosen[0]])
        yield np.where(slots < stop[chosen, None], members.take(slots, mode="clip"), -1)


def _pack(sizes: Array, most_lines: int) -> Iterator[Array]:
    """Collect lines of like size, longest first, so that little padding is needed."""
    order = np.argsort(-sizes, kind="stable")
    descending = -sizes[order]
    done = 0
    while done < len(order):
        rows = -descending[done]
        alike = np.searchsorted(descending, -rows / 2, side="left")
        stop = min(max(alike, done + 256 // rows), len(order))
        parts = chunks(stop - done, min(BATCH_ROWS // rows, most_lines))
        yield from (order[done:stop][part] for part in parts)
        done = stop


def _batch(design: Design, rows: Rows, positions: Array) -> Batch:
    sample, spec, lags = design.sample, design.spec, design.spec.outcome_order
    data, real = rows.data.take(positions, axis=0), positions >= 0
    if not real.all():
        data[~real] = 0.0
    like = rows.like[positions[:, 0]]
    period = sample.start[like, None] + np.arange(design.n_equations)
    active = period <= sample.end[like, None]
    inside = np.minimum(period, design.n_periods - 1)
    aligned = bool((period[:, 0] == lags).all())

    def equations(values: Array, first: int = 0) -> Array:
        """Pick each equation's entry from (G, R, ...) series that begin in column `first`."""
        if aligned:
            return values[..., first + lags : first + design.n_periods]
        return values[np.arange(len(like))[:, None], :, first + inside].mT

    gaps = None
    if not design.complete:
        alike = rows.like[positions]
        missing = ~equations(design.observed.take(alike, axis=0)) & active[:, None]
        missing[~real] = False
        gaps = Gaps(missing, design.patterns[alike]) if missing.any() else None

    def path(name: str) -> Array:
        return equations(data, design.features.path(name).start)

    regressors = [equations(data, -k) for k in range(lags)] + [*map(path, spec.common_slopes)]
    slopes = [path(name)[:, 0] for name in spec.random_slopes]
    matrix = _design_matrix(design, period, sample.event[like], rows.dose[positions[:, 0]], slopes)
    return Batch(
        stratum=int(design.stratum[like[0]]),
        design=matrix if active.all() else matrix * active[..., None],
        active=active,
        gaps=gaps,
        outcome=np.ascontiguousarray(equations(data, 1)),
        regressors=np.array(regressors).reshape(-1, *real.shape, design.n_equations),
        features=design.features.of(data, design.cohort[like]),
        intercepts=design.features.intercepts[design.cohort[like]],
        weight=rows.weight[positions] * real,
        units=positions,
    )


def _design_matrix(
    design: Design, period: Array, event: Array, dose: Array, slopes: list[Array]
) -> Array:
    """Return Z for lines whose equations are in these (G, T) periods."""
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
