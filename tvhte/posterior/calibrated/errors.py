"""The treated's forecast errors, and the controls' over the same periods, with their scales."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, spread_evenly, sum_by_group
from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated import noise
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.history import History
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.windows import Windows, cells_from

MAX_LENDERS = 50_000  # treated rows that lend their dates to controls


@dataclass(frozen=True)
class Side:
    """The treated rows of a level, or its controls with the dates and doses that they are lent."""

    rows: Array
    start: Array
    last: Array  # event time
    dose: Array
    paths: ErrorPaths


@dataclass(frozen=True)
class ForecastErrors:
    """Those of one level. The treated's are less their mean at each event time."""

    treated: Side
    controls: Side
    clusters: Array  # of the level's rows
    gap: noise.Gap
    n_controls: float  # in the period of a typical treated cell
    cohort: Array  # (n,) codes from 0
    cohort_totals: Array  # (4, cohorts, J) the sums of |D|, of |D| e, and of the squares of both
    features: Array  # (F, n) on which the effects may depend
    free_share: Array  # (n,) of a unit's variance, that centring on its cell has left
    weighted_mean: Array  # (J,) of the errors, under the weights of the estimator's averages

    @classmethod
    def of(cls, level: Level, weights: Array) -> Self:
        """`weights` are those of the level's rows in the estimator's averages."""
        forecasts = LevelForecasts.of(level)
        windows, history = Windows.of(forecasts), History(forecasts)
        del forecasts  # a million units' take half a gigabyte
        windows = windows.centred(np.abs(windows.dose))
        sample, rows, start = level.sample, windows.rows, windows.start
        clusters = np.arange(len(level.last)) if sample.clusters is None else sample.clusters
        controls, lender = _match_controls(history, clusters, windows)
        seen = cells_from(history.is_control, controls, start[lender], windows.seen[lender])
        controls, lender, seen = (x[seen.any(axis=1)] for x in (controls, lender, seen))
        innovations = cells_from(history.innovations, controls, start[lender], seen)

        past, control_past = history.before(rows, start), history.before(controls, start[lender])
        squares, counts = (innovations**2).sum(axis=1), seen.sum(axis=1)
        scale, control_scale = noise.predicted_scales(control_past, squares, counts, past)
        gap = noise.Gap.of(past, control_past, scale, control_scale)
        scale *= np.exp(gap.unexplained)
        n_controls = _typical_count(history, windows)
        floor = float(scale.mean()) * (1 / len(rows) + 1 / n_controls)

        masked = Partition.of(windows.pattern[lender], *np.packbits(seen, axis=1).T)
        example = np.unique(masked.codes, return_index=True)[1]
        lent, dose = windows.pattern[lender[example]], windows.dose[lender]
        control_paths = ErrorPaths(
            innovations / dose[:, None],
            masked.codes,
            windows.whiteners[lent] * seen[example, :, None],
            windows.covariances[lent],
            control_scale / dose**2,
            floor / dose**2,
        )

        cohort, size = np.unique(start, return_inverse=True)[1], np.abs(windows.dose)[:, None]
        terms = windows.seen * size, windows.errors * size
        features = [past.mean_outcome, past.last_outcome, history.first[rows], windows.dose]
        features += [past.log_weight, *(values[rows] for values in sample.traits.values())]
        return cls(
            Side(rows, start, level.last[rows], windows.dose, windows.paths(scale, floor)),
            Side(controls, start[lender], level.last[rows[lender]], dose, control_paths),
            clusters,
            gap,
            n_controls,
            cohort,
            np.array([sum_by_group(cohort, x**power) for power in (1, 2) for x in terms]),
            np.array(features),
            np.ones(len(rows)) if level.cell_sizes is None else 1 - 1 / level.cell_sizes[rows],
            windows.mean(weights[rows]),
        )


def _match_controls(history: History, clusters: Array, windows: Windows) -> tuple[Array, Array]:
    """Return the controls, and for each the treated row that lends it a date, gaps and a dose.

    A cluster's controls share one. Both sides are sorted by their outcomes, so ids play no part.
    """
    controls = np.flatnonzero(history.is_control[windows.start.min() :].any(axis=0))
    block = np.unique(clusters[controls], return_inverse=True)[1]
    position = np.bincount(block, history.key[controls]).argsort().argsort()
    lenders = spread_evenly(len(windows.rows), MAX_LENDERS)
    lenders = lenders[np.lexsort((history.key[windows.rows[lenders]], windows.start[lenders]))]
    golden_ratio = (np.sqrt(5) - 1) / 2  # its multiples spread evenly over the unit interval
    return controls, lenders[(position * golden_ratio % 1 * len(lenders)).astype(np.intp)][block]


def _typical_count(history: History, windows: Windows) -> float:
    """Return the harmonic mean, over the treated cells, of their periods' numbers of controls."""
    inverse = 1 / np.maximum(history.is_control.sum(axis=1), 1)
    by_start = sum_by_group(windows.start, windows.seen)
    periods = np.arange(len(by_start))[:, None] + np.arange(by_start.shape[1])
    return float(by_start.sum() / np.vdot(by_start, inverse.take(periods, mode="clip")))
