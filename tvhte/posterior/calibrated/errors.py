"""The forecast errors of the treated and of the matched controls, with their scales."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, spread_evenly, sum_by_group
from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated import noise
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.history import UntreatedHistory
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.location import centred_noise
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.windows import ErrorWindows, window_values

MAX_MATCHES = 50_000  # treated rows to which controls can be matched


@dataclass(frozen=True)
class GroupErrors:
    """The errors of one group: a level's treated rows, or its controls.

    A control has the dates and the dose of the treated row to which it is matched.
    """

    rows: Array
    start: Array  # the period of the first lead, or of the event
    last: Array  # the last event time
    dose: Array
    paths: ErrorPaths


@dataclass(frozen=True)
class ForecastErrors:
    """One level's forecast errors. Those of the treated are centred at each event time."""

    treated: GroupErrors
    controls: GroupErrors
    clusters: Array  # the cluster of each of the level's rows
    strata: Array  # the stratum of each
    noise_ratio: noise.NoiseRatio
    n_controls: float  # n_0, the typical number of controls in a treated observation's period
    cohort: Array  # (n,) codes from 0
    cohort_totals: Array  # (4, cohorts, J) the sums of |D|, of |D| e, and of the squares of both
    features: Array  # (F, n) the characteristics on which the effects may depend
    retained_share: Array  # (n,) the share of a unit's variance that centring on its cell leaves
    weighted_mean: Array  # (J,) the mean error, under the weights of the estimator's averages

    @classmethod
    def of(cls, level: Level, weights: Array) -> Self:
        """Compute the errors (2), the scales (4) and (5), and the noise's centre (5a).

        `weights` are the weights of the level's rows in the estimator's averages.
        """
        forecasts = LevelForecasts.of(level)
        windows, history = ErrorWindows.of(forecasts), UntreatedHistory(forecasts)
        del forecasts  # to free memory: half a gigabyte for a million units
        windows = windows.centred(np.abs(windows.dose))
        sample, rows, start = level.sample, windows.rows, windows.start
        clusters = np.arange(len(level.last)) if sample.clusters is None else sample.clusters
        strata = 0 * clusters if sample.strata is None else sample.strata
        controls, match = _match_controls(history, clusters, strata, windows)
        observed = window_values(
            history.is_control, controls, start[match], windows.observed[match]
        )
        controls, match, observed = (x[observed.any(axis=1)] for x in (controls, match, observed))
        innovations = history.after(controls, start[match], observed)

        past, control_past = history.before(rows, start), history.before(controls, start[match])
        squares, counts = (innovations**2).sum(axis=1), observed.sum(axis=1)
        scale, control_scale = noise.predicted_scales(control_past, squares, counts, past)
        noise_ratio = noise.NoiseRatio.of(past, control_past, scale, control_scale)
        scale *= np.exp(noise_ratio.unexplained)
        n_controls = _typical_count(history, windows)
        floor = float(scale.mean()) * (1 / len(rows) + 1 / n_controls)

        masked = Partition.of(windows.pattern[match], *np.packbits(observed, axis=1).T)
        example = np.unique(masked.codes, return_index=True)[1]
        matched_patterns, dose = windows.pattern[match[example]], windows.dose[match]
        control_paths = ErrorPaths(
            innovations / dose[:, None],
            masked.codes,
            windows.whiteners[matched_patterns] * observed[example, :, None],
            windows.covariances[matched_patterns],
            control_scale / dose**2,
            floor / dose**2,
        )
        outcomes = [
            np.column_stack([history.first[group], summary.last_outcome, summary.mean_outcome])
            for group, summary in ((rows, past), (controls, control_past))
        ]
        paths, control_paths = centred_noise(
            [windows.paths(scale, floor), control_paths],
            outcomes,
            [windows.dose, dose],
            clusters[controls],
        )

        cohort, size = np.unique(start, return_inverse=True)[1], np.abs(windows.dose)[:, None]
        terms = windows.observed * size, windows.errors * size
        features = [past.mean_outcome, past.last_outcome, history.first[rows], windows.dose]
        features += [past.log_weight, *(values[rows] for values in sample.traits.values())]
        return cls(
            GroupErrors(rows, start, level.last[rows], windows.dose, paths),
            GroupErrors(controls, start[match], level.last[rows[match]], dose, control_paths),
            clusters,
            strata,
            noise_ratio,
            n_controls,
            cohort,
            np.array([sum_by_group(cohort, x**power) for power in (1, 2) for x in terms]),
            np.array(features),
            np.ones(len(rows)) if level.cell_sizes is None else 1 - 1 / level.cell_sizes[rows],
            windows.mean(weights[rows]),
        )


def _match_controls(
    history: UntreatedHistory, clusters: Array, strata: Array, windows: ErrorWindows
) -> tuple[Array, Array]:
    """Return the controls, and the treated row whose date, gaps and dose each of them takes.

    The controls of one cluster share a match, which is from their stratum if possible. Both groups
    are sorted by a function of their outcomes, so the matching does not depend on the units' ids.
    """
    controls = np.flatnonzero(history.is_control[windows.start.min() :].any(axis=0))
    block = np.unique(clusters[controls], return_inverse=True)[1]
    position = np.bincount(block, history.key[controls]).argsort().argsort()
    candidates = spread_evenly(len(windows.rows), MAX_MATCHES)
    rows = windows.rows[candidates]
    order = np.lexsort((history.key[rows], windows.start[candidates], strata[rows]))
    candidates, stratum = candidates[order], np.zeros_like(position)
    np.maximum.at(stratum, block, strata[controls])
    first, stop = np.searchsorted(strata[rows[order]], [stratum, stratum + 1])
    first, count = first * (stop > first), np.where(stop > first, stop - first, len(candidates))
    golden_ratio = (np.sqrt(5) - 1) / 2  # its multiples spread evenly over the unit interval
    matches = candidates[first + (position * golden_ratio % 1 * count).astype(np.intp)]
    return controls, matches[block]


def _typical_count(history: UntreatedHistory, windows: ErrorWindows) -> float:
    """Return the harmonic mean, over treated observations, of their period's number of controls."""
    inverse = 1 / np.maximum(history.is_control.sum(axis=1), 1)
    by_start = sum_by_group(windows.start, windows.observed)
    periods = np.arange(len(by_start))[:, None] + np.arange(by_start.shape[1])
    return float(by_start.sum() / np.vdot(by_start, inverse.take(periods, mode="clip")))
