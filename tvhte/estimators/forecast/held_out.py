"""Held-out forecast errors, which (10) corrects for the cells' leverage in their regression."""

import numpy as np

from tvhte.arrays import Array, chunks, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.regressions import SequentialRegressions

# A control that is alone in its stratum has a leverage of 1, and an error of 0.
MAX_LEVERAGE = 0.98


def held_out_errors(fit: SequentialRegressions) -> tuple[Array, Array]:
    """Return the controls' (T, N) errors, each with its unit or cluster held out; else 0.

    Also return the (T,) mean share of those errors' variance that is due to the estimated slopes.
    """
    design, errors = fit.design, np.zeros(fit.errors[0].shape)
    of_slopes = np.zeros(len(errors))
    clusters = design.outcomes.clusters
    cells = None if clusters is None else Partition.of(clusters, design.strata.codes)
    for t in range(1, len(errors)):
        weights, error = fit.intercept_weights(t), fit.errors[0, t]
        shares = weights * design.strata.to_units(ratio(1.0, fit.mass[t]))
        if cells is None:
            leverage = shares + weights * fit.weights.precision * _distances(fit, t)
            leverage = np.minimum(leverage, MAX_LEVERAGE)
            errors[t] = error * (weights > 0) / (1 - leverage)
        else:
            values, root = fit.regressors[: fit.n_traits + t], fit.roots[t]
            centred = [
                values - design.strata.to_units(means[t, : len(values)]) for means in fit.means
            ]
            mean = root.T @ cells.means(centred[0], weights)
            total = root.T @ cells.totals(centred[1], weights * fit.weights.precision)
            shares = cells.total(shares)
            leverage = (shares + (mean * total).sum(axis=0)).clip(0, MAX_LEVERAGE)
            shift = cells.means(error[None], weights)[0] * leverage / (1 - leverage)
            errors[t] = (error + cells.to_units(shift)) * (weights > 0)
        due = (leverage - shares).clip(0) / (1 - np.minimum(shares, MAX_LEVERAGE))
        of_slopes[t] = due.sum() / max(np.count_nonzero(shares), 1)
    return errors, of_slopes


def within_means(fit: SequentialRegressions, held_out: Array) -> Array:
    """Return errors that are held out of the slopes, but not out of their stratum's intercept."""
    design, errors = fit.design, held_out.copy()
    blocks = Partition.of(design.outcomes.cluster, design.strata.codes)
    for t in range(1, len(errors)):
        shares = fit.intercept_weights(t) * design.strata.to_units(ratio(1.0, fit.mass[t]))
        errors[t] -= blocks.to_units(blocks.total(shares * held_out[t])) * (shares > 0)
    return errors


def group_leverage(
    fit: SequentialRegressions, averaged: Array, shifted: Array, columns: Array
) -> Array:
    """Return the leverage h of (10) for each set of controls' cells, times its weighted doses.

    Args:
        fit: The regressions.
        averaged: (N,) Each unit's weight in the sum of the errors.
        shifted: (N,) The change in each unit's outcome if the effect rose by one.
        columns: (T, P) Each cell's set, or -1 for none. A set holds the cells of one event time.
    """
    patterns, weights, size = fit.design.patterns, fit.weights, columns.max() + 1
    units, total = patterns.units, np.zeros(size)
    mass, sums = units.total(averaged), units.totals(fit.regressors, averaged)
    for t in range(1, len(columns)):
        if t in (1, weights.first_event):
            in_intercept, in_slopes = weights.at(t), weights.at(t) * weights.precision * shifted
            shifts = units.total(in_intercept * shifted)
            slope_mass, slope_sums = units.total(in_slopes), units.totals(fit.regressors, in_slopes)
        if not len(used := np.flatnonzero(columns[t] >= 0)):
            continue
        k, stratum, r = fit.n_traits + t, patterns.stratum[used], fit.reliability[t, used]
        sets, means = np.eye(size)[columns[t, used]], fit.means[:, t, :k][..., stratum]
        left = fit.roots[t].T @ ((sums[:k, used] - means[0] * mass[used]) @ sets)
        right = (slope_sums[:k, used] - means[1] * slope_mass[used]) * r @ sets
        total += (left * (fit.roots[t].T @ right)).sum(axis=0)
        shares = shifts[used] * r / fit.mass[t, stratum]
        pairs = stratum * size + columns[t, used]
        total += mass[used] * np.bincount(pairs, shares)[pairs] @ sets
    return total


def _distances(fit: SequentialRegressions, t: int) -> Array:
    """Return each unit's x' A^- x in period t, where x holds its centred regressors."""
    root, strata = fit.roots[t].T, fit.design.strata
    centres, distances = root @ fit.means[1, t, : root.shape[1]], np.empty(len(strata.codes))
    for part in chunks(len(distances), 4096):
        whitened = root @ fit.regressors[: root.shape[1], part]
        whitened -= strata.to_units(centres, part)
        distances[part] = np.einsum("kn,kn->n", whitened, whitened)
    return distances
