"""Many units as a few rows with the same likelihood.

The likelihood and its derivatives are quadratic in a unit's row of data, so they depend on a group
only through its cross-product matrix. Any rows with that cross-product will do, and its
eigenvectors need no more rows than it has columns. After this one pass, N is out of the cost.

A continuous dose gives each unit its own covariance, but a smooth function of the dose. So within
narrow bands of log dose we interpolate it at Chebyshev nodes: a unit then counts towards each
node's cross-product with its interpolation weight. The error is near rounding error.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from tvhte import memory
from tvhte.arrays import Array, chunks, flat, spread_evenly
from tvhte.estimators.qmle.batches import BATCH_ROWS, Batch, Rows, batches_of
from tvhte.estimators.qmle.design import Design, sort_into_groups

BAND_WIDTH = 0.5
NODES = chebyshev.chebpts1(14)
PILOT_GROUPS = 24
PILOT_UNITS = 600


@dataclass(frozen=True)
class _Product:
    like: int  # a unit with the group's pattern
    dose: float
    matrix: Array


def compress(design: Design) -> list[Batch]:
    """Return batches whose likelihood is that of the whole sample."""
    _require_memory(design, 1 + (design.lines if design.spec.random_slopes else design.spans).max())
    groups = design.groups.copy()
    products = list(_band_products(design, groups)) + list(_group_products(design, groups))
    return _batches(design, products, np.flatnonzero(groups >= 0))


def _require_memory(design: Design, n_lines: int) -> None:
    """Each line keeps its own Z, Z F and inverse, and the derivatives need dozens of K x K."""
    what = f"A fit to {n_lines:,} patterns of {design.n_periods:,} periods"
    numbers = (3 * n_lines * design.n_equations + 30 * design.n_latent) * design.n_latent
    memory.require(8 * numbers, what, "Use a `window`, a `horizon` or longer periods.")


def pilot(design: Design, batches: list[Batch]) -> list[Batch]:
    """Return a cheap part of the first stratum on which to try starting values."""
    n_patterns = sum(
        len(batch.weight) + (batch.gaps.n_patterns if batch.gaps else 0) for batch in batches
    )
    if n_patterns <= 4 * PILOT_GROUPS or design.n_units < 2000:
        return batches
    groups = np.where(design.stratum == 0, design.groups, -1)
    sizes = np.bincount(groups[groups >= 0])
    largest = np.argsort(-sizes, kind="stable")[: max(PILOT_GROUPS, len(design.cohort_dates))]
    if sizes[largest].sum() >= sizes.sum() / 2:
        groups[~np.isin(groups, largest)] = -1
    elif design.spec.dose and not design.spec.random_slopes and design.complete:
        return batches
    else:
        members = np.flatnonzero(groups >= 0)
        groups[np.delete(members, spread_evenly(len(members), PILOT_UNITS))] = -1
    products = list(_group_products(design, groups))
    return _batches(design, products, np.flatnonzero(groups >= 0))


def _large_groups(groups: Array, least: int) -> Iterator[Array]:
    sizes = np.bincount(groups + 1)
    sizes[0] = 0
    members = np.flatnonzero((sizes > least)[groups + 1])
    members, first, size = sort_into_groups(members, groups[members])
    return (members[start : start + length] for start, length in zip(first, size, strict=True))


def _group_products(design: Design, groups: Array) -> Iterator[_Product]:
    """Yield the cross-product of each large group, and mark its units as done in `groups`."""
    for units in _large_groups(groups, design.data.shape[1]):
        matrix = np.zeros((design.data.shape[1],) * 2)
        for part in chunks(len(units), BATCH_ROWS):
            rows = design.data.take(units[part], axis=0)
            if design.spec.weights:
                rows *= np.sqrt(design.sample.weights[units[part], None])
            matrix += rows.T @ rows
        groups[units] = -1
        yield _Product(units[0], design.dose[units[0]], matrix)


def _band_products(design: Design, groups: Array) -> Iterator[_Product]:
    """Yield the nodes' cross-products for each band of many doses, and mark its units as done."""
    if design.spec.dose is None or design.spec.random_slopes:
        return
    dosed = design.dose != 0
    position = np.log(np.abs(design.dose), where=dosed, out=np.zeros(design.n_units)) / BAND_WIDTH
    band = np.floor(position)
    signed = pd.factorize(2 * band + (design.dose < 0))[0]
    bands = np.where(dosed, pd.factorize(design.patterns * design.n_units + signed)[0], -1)
    to_nodes = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
    for units in _large_groups(bands, 3 * len(NODES)):
        if len(pd.unique(groups[units])) <= 3 * len(NODES):
            continue
        matrices = np.zeros((len(NODES), *(design.data.shape[1],) * 2))
        for part in chunks(len(units), BATCH_ROWS):
            rows, within = design.data[units[part]], (position - band)[units[part]]
            shares = chebyshev.chebvander(2 * within - 1, len(NODES) - 1) @ to_nodes
            shares *= design.sample.weights[units[part], None]
            matrices += (shares.T[:, None] * rows.T) @ rows
        groups[units] = -1
        doses = np.exp((band[units[0]] + (NODES + 1) / 2) * BAND_WIDTH)
        for dose, matrix in zip(np.sign(design.dose[units[0]]) * doses, matrices, strict=True):
            yield _Product(units[0], dose, matrix)


def _batches(design: Design, products: list[_Product], units: Array) -> list[Batch]:
    """Lay out rows with these cross-products, together with the units that remain."""
    width = design.data.shape[1]
    matrices = np.array([each.matrix for each in products]).reshape(-1, width, width)
    # Scaling to a unit diagonal keeps small columns accurate beside large ones.
    scale = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrices / divisor[:, None] / divisor[..., None])
    factors = (vectors * np.sqrt(np.abs(values))[:, None]).mT * scale[:, None]
    like = np.array([each.like for each in products], dtype=np.intp)
    rows = Rows(
        data=np.concatenate([flat(factors, 2), design.data[units]]),
        weight=np.concatenate([np.sign(values).ravel(), design.sample.weights[units]]),
        like=np.concatenate([like.repeat(width), units]),
        dose=np.concatenate([np.repeat([x.dose for x in products], width), design.dose[units]]),
    )
    lines = design.lines[rows.like]
    if design.spec.dose and not design.spec.random_slopes:  # a node's dose is no unit's
        lines = pd.factorize(design.spans[rows.like] * len(lines) + pd.factorize(rows.dose)[0])[0]
    return list(batches_of(design, rows, lines))
