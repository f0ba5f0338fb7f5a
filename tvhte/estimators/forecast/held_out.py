"""Forecast errors as they would be without the cells' own part in their regression, by (10)."""

import numpy as np

from tvhte.arrays import Array, chunks, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.regressions import Regressions

MAX_LEVERAGE = 0.98  # a control that is alone in its stratum has 1, and an error of 0


def held_out_errors(fit: Regressions) -> Array:
    """Return (T, N) the controls' errors, each without its unit or cluster; else 0."""
    design, errors = fit.design, np.zeros(fit.errors[0].shape)
    clusters = design.outcomes.clusters
    cells = None if clusters is None else Partition.of(clusters, design.strata.codes)
    for t in range(1, len(errors)):
        weights, error = fit.intercept_weights(t), fit.errors[0, t]
        shares = weights * design.strata.spread(ratio(1.0, fit.mass[t]))
        if cells is None:
            leverage = shares + weights * fit.weights.precision * _distances(fit, t)
            errors[t] = error * (weights > 0) / (1 - np.minimum(leverage, MAX_LEVERAGE))
        else:
            values, root = fit.regressors[: fit.n_traits + t], fit.roots[t]
            centred = [
                values - design.strata.spread(means[t, : len(values)]) for means in fit.means
            ]
            mean = root.T @ cells.means(centred[0], weights)
            total = root.T @ cells.totals(centred[1], weights * fit.weights.precision)
            leverage = (cells.total(shares) + (mean * total).sum(axis=0)).clip(0, MAX_LEVERAGE)
            shift = cells.means(error[None], weights)[0] * leverage / (1 - leverage)
            errors[t] = (error + cells.spread(shift)) * (weights > 0)
    return errors


def absorbed(fit: Regressions, averaged: Array, shifted: Array, columns: Array) -> Array:
    """Return h of (10) for each set of controls' cells, times the weight of its doses.

    Args:
        fit: The regressions.
        averaged: (N,) The weights in the sum of the errors.
        shifted: (N,) How far a unit of effect would move each outcome.
        columns: (T, P) Each cell's set, or -1. A set has the cells of one event time.
    """
    patterns, weights, size = fit.design.patterns, fit.weights, columns.max() + 1
    units, total = patterns.units, np.zeros(size)
    mass, sums = units.total(averaged), units.totals(fit.regressors, averaged)
    for t in range(1, len(columns)):
        if t in (1, weights.first_event):
            own, in_slopes = weights.at(t), weights.at(t) * weights.precision * shifted
            moves = units.total(own * shifted)
            slope_mass, slope_sums = units.total(in_slopes), units.totals(fit.regressors, in_slopes)
        if not len(used := np.flatnonzero(columns[t] >= 0)):
            continue
        k, stratum, r = fit.n_traits + t, patterns.stratum[used], fit.reliability[t, used]
        sets, means = np.eye(size)[columns[t, used]], fit.means[:, t, :k][..., stratum]
        left = fit.roots[t].T @ ((sums[:k, used] - means[0] * mass[used]) @ sets)
        right = (slope_sums[:k, used] - means[1] * slope_mass[used]) * r @ sets
        total += (left * (fit.roots[t].T @ right)).sum(axis=0)
        shares = moves[used] * r / fit.mass[t, stratum]
        pairs = stratum * size + columns[t, used]
        total += mass[used] * np.bincount(pairs, shares)[pairs] @ sets
    return total


def _distances(fit: Regressions, t: int) -> Array:
    """Return each unit's x' A^-1 x."""
    root, strata = fit.roots[t].T, fit.design.strata
    centres, distances = root @ fit.means[1, t, : root.shape[1]], np.empty(len(strata.codes))
    for part in chunks(len(distances), 4096):
        whitened = root @ fit.regressors[: root.shape[1], part]
        whitened -= strata.spread(centres, part)
        distances[part] = np.einsum("kn,kn->n", whitened, whitened)
    return distances
