"""Compression of many units into a few rows that have the same likelihood.

The log-likelihood and its derivatives are quadratic in a unit's row of data, so they depend on a
group of units only through its cross-product matrix. Any rows with that cross-product will do. Its
scaled eigenvectors are such rows, and there are only as many of them as columns. After this one
pass over the data, the cost of the search does not depend on N.

With a continuous dose each unit has its own covariance, but that is a smooth function of the dose.
Within narrow bands of the log dose we therefore interpolate it at Chebyshev nodes. A unit then
enters each node's cross-product with its interpolation weight. The error of this approximation is
close to rounding error.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from tvhte import memory
from tvhte.arrays import Array, chunks, flat, spread_evenly
from tvhte.estimators.qmle.batches import BATCH_ROWS, Batch, DataRows, batches_of
from tvhte.estimators.qmle.design import Design, sort_into_groups
from tvhte.spelling import named

BAND_WIDTH = 0.5
NODES = chebyshev.chebpts1(14)
PILOT_GROUPS = 24
PILOT_UNITS = 600


@dataclass(frozen=True)
class _Product:
    """The cross-product matrix of a group's rows of data, at one dose."""

    representative: int  # a unit with the group's pattern
    dose: float
    matrix: Array


def compress(design: Design) -> list[Batch]:
    """Return batches whose likelihood is that of the whole sample."""
    _require_memory(
        design, 1 + (design.covariance_groups if design.spec.random_slopes else design.spans).max()
    )
    groups = design.groups.copy()
    products = list(_band_products(design, groups)) + list(_group_products(design, groups))
    return _batches(design, products, np.flatnonzero(groups >= 0))


def _require_memory(design: Design, n_groups: int) -> None:
    """Refuse a fit that would exhaust memory.

    Each covariance group stores its own Z, Z F and inverse, and the derivatives need dozens of K x
    K matrices.
    """
    what = f"A fit to {n_groups:,} patterns of {design.n_periods:,} periods"
    numbers = (3 * n_groups * design.n_equations + 30 * design.n_latent) * design.n_latent
    memory.require(
        8 * numbers, what, f"Use a {named('window')}, a {named('horizon')} or longer periods."
    )


def pilot(design: Design, batches: list[Batch]) -> list[Batch]:
    """Return a small part of the first stratum, on which starting values can be tried cheaply."""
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
        units = np.flatnonzero(groups >= 0)
        groups[np.delete(units, spread_evenly(len(units), PILOT_UNITS))] = -1
    products = list(_group_products(design, groups))
    return _batches(design, products, np.flatnonzero(groups >= 0))


def _large_groups(groups: Array, least: int) -> Iterator[Array]:
    """Yield the units of each group that has more than `least` of them."""
    sizes = np.bincount(groups + 1)
    sizes[0] = 0
    units = np.flatnonzero((sizes > least)[groups + 1])
    units, first, size = sort_into_groups(units, groups[units])
    return (units[start : start + length] for start, length in zip(first, size, strict=True))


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
    matrices = np.array([product.matrix for product in products]).reshape(-1, width, width)
    # Scaling to a unit diagonal keeps small columns accurate beside large ones.
    scale = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrices / divisor[:, None] / divisor[..., None])
    factors = (vectors * np.sqrt(np.abs(values))[:, None]).mT * scale[:, None]
    representative = np.array([product.representative for product in products], dtype=np.intp)
    rows = DataRows(
        data=np.concatenate([flat(factors, 2), design.data[units]]),
        weight=np.concatenate([np.sign(values).ravel(), design.sample.weights[units]]),
        representative=np.concatenate([representative.repeat(width), units]),
        dose=np.concatenate([np.repeat([x.dose for x in products], width), design.dose[units]]),
    )
    covariance_groups = design.covariance_groups[rows.representative]
    # A node's dose differs from every unit's, so the groups are formed anew.
    if design.spec.dose and not design.spec.random_slopes:
        covariance_groups = pd.factorize(
            design.spans[rows.representative] * len(covariance_groups) + pd.factorize(rows.dose)[0]
        )[0]
    return list(batches_of(design, rows, covariance_groups))
