"""Filling in scattered gaps, where their patterns are too many to treat exactly. Equation (20)."""

import numpy as np

from tvhte.arrays import Array, chunks, spread_evenly
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.prior import CovariancePrior, kernels
from tvhte.estimators.forecast.weights import student_variance
from tvhte.posterior.calibrated import constants

MAX_EXACT_ELEMENTS = 5_000_000  # the number of patterns of gaps, times T^2
MAX_FILLED_SHARE = 0.1  # of a row's outcomes
N_STEPS = 3  # of the EM algorithm


def has_many_patterns(outcome: Array) -> bool:
    """Return whether a (T, T) matrix for each pattern of gaps would be too costly."""
    missing, limit = np.isnan(outcome), MAX_EXACT_ELEMENTS / outcome.shape[1] ** 2
    if min(missing.sum(), 2 ** outcome.shape[1]) <= limit:
        return False
    return Partition.of(*np.packbits(missing, axis=1).T).size > limit


def filled(values: Array, untreated: Array) -> Array:
    """Return (N, T) values of mean zero, with the scattered gaps replaced by their expectations.

    `untreated` flags the periods, with an outcome or without, in which a row has no effect.
    """
    scattered, result = _scattered(~np.isnan(values), untreated), values.copy()
    rows = np.flatnonzero(scattered.any(axis=1))
    if len(rows) and np.nanmax(np.abs(np.diff(values)), initial=0) > 0:
        precision = _precision(values[spread_evenly(len(values), int(constants.MAX_FITTED))])
        expected = _expectations(values[rows], precision)[0]
        result[rows] = np.where(scattered[rows], expected, values[rows])
    return result


def _scattered(observed: Array, untreated: Array) -> Array:
    """Flag the gaps that lie between two outcomes of one spell, in the rows that have few of them.

    A gap next to the event stays, because the outcomes on either side of it say most about the
    effect.
    """
    spell = np.diff(untreated, prepend=False).cumsum(axis=1, dtype=np.int32)
    previous = np.maximum.accumulate(np.where(observed, spell, -1), axis=1)
    following = np.minimum.accumulate(np.where(observed, spell, len(spell.T) + 1)[:, ::-1], axis=1)
    gaps = ~observed & (previous == following[:, ::-1])
    return gaps & (gaps.sum(axis=1) <= MAX_FILLED_SHARE * observed.sum(axis=1))[:, None]


def _precision(values: Array) -> Array:
    """Return Q of (20), from the posterior mean of the changes' covariance under the EM algorithm.

    The prior is the forecast estimator's, and noisy rows get less weight as they do there.
    """
    values, n_periods = values[~np.isnan(values).all(axis=1)], values.shape[1]
    changes, differences = np.diff(values), np.diff(np.eye(n_periods), axis=0)
    scale = np.sqrt(np.nanmean(changes**2)) or 1.0
    variances = student_variance(
        np.nansum((changes / scale) ** 2, axis=1), np.isfinite(changes).sum(axis=1)
    )
    values = values / (scale * np.sqrt(variances))[:, None]

    def precision(products: Array, count: float) -> Array:
        covariance = differences @ products @ differences.T / count
        return differences.T @ np.linalg.solve(covariance, differences)

    prior = CovariancePrior.plain(n_periods)
    result = precision(prior.psi, prior.delta)
    for _ in range(N_STEPS):
        expected, products = _expectations(values, result)
        expected -= expected[:, :1]  # The levels do not matter, and would cost numerical precision.
        products += expected.T @ expected
        prior = CovariancePrior.fitted(products, len(values), kernels(n_periods))
        result = precision(prior.psi + products, prior.delta + len(values))
    return result


def _expectations(values: Array, precision: Array) -> tuple[Array, Array]:
    """Return the values with every gap filled by (20), and the sum of the errors' covariances."""
    missing, covariance = np.isnan(values), np.zeros_like(precision)
    levels, counts = np.nanmean(values, axis=1, keepdims=True), missing.sum(axis=1)
    expected = np.where(missing, 0.0, values - levels)
    scores = expected @ precision
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for rows in (alike[part, None] for part in chunks(len(alike), 1_000_000 // count**2)):
            gaps = np.nonzero(missing[rows[:, 0]])[1].reshape(-1, count)
            block = gaps[..., None], gaps[:, None]
            inverses = np.linalg.inv(precision[block])
            expected[rows, gaps] = -np.einsum("nab,nb->na", inverses, scores[rows, gaps])
            np.add.at(covariance, block, inverses)
    return expected + levels, covariance
