"""The treated's forecast errors, and the controls' over the same periods. Equation (2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, ratio, spread_evenly, sum_by_group
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.estimation import Forecasts, forecast
from tvhte.posterior.calibrated import noise
from tvhte.posterior.calibrated.history import History, first_outcomes
from tvhte.posterior.calibrated.levels import Level
from tvhte.posterior.calibrated.paths import ErrorPaths, whiteners_of

MAX_CONTROLS = 100_000


@dataclass(frozen=True)
class ForecastErrors:
    """Those of one level. The treated's are less their mean at each event time."""

    units: Array  # (n,) the level's treated rows
    treated: ErrorPaths
    controls: ErrorPaths
    control_units: Array
    clusters: Array  # (rows,)
    cohort: Array  # (n,) codes from 0
    cohort_totals: Array  # (cohorts, 4, J) their summed weights, errors, and squares of both
    features: Array  # (n, F) on which the effects may depend
    free_share: Array  # (n,) of a unit's variance that centring on its cell has left
    n_controls: float  # in the period of a typical treated cell
    scale_margin: float
    weighted_mean: Array  # (J,) of the centred errors, under the weights of the averages

    @classmethod
    def of(cls, level: Level, weights: Array, model: Array | None) -> Self:
        """`weights` are those of the level's rows in the averages."""
        sample, units = level.sample, np.flatnonzero(level.last >= 0)
        forecasts = _forecasts(level, model)
        start = (sample.event[units] - level.leads).astype(np.intp)
        pattern, seen, covariances = _patterns(forecasts, units, start, level)
        whiteners = whiteners_of(covariances, seen)
        dose = np.ones(len(units)) if sample.dose is None else sample.dose[units]
        dose = np.where(dose == 0, 1e-6 * np.abs(dose).max(), dose)  # a cell's may cancel
        seen_by_unit = seen.take(pattern, axis=0)
        errors = _window(forecasts.fit.errors[0], units, start, seen_by_unit)
        errors *= forecasts.design.scales[0] / dose[:, None]
        errors -= ratio(np.abs(dose) @ errors, np.abs(dose) @ seen_by_unit) * seen_by_unit

        clusters = np.arange(len(level.last)) if sample.clusters is None else sample.clusters
        history = History(forecasts, level)
        control_units, match = _match_controls(history, clusters, units, start)
        usable = _window(history.is_control, control_units, start[match], seen_by_unit[match])
        kept = usable.any(axis=1)
        control_units, match, usable = control_units[kept], match[kept], usable[kept]
        innovations = _window(history.innovations, control_units, start[match], usable)

        own, theirs = history.before(units, start), history.before(control_units, start[match])
        scale, control_scale, margin = noise.predicted_scales(own, theirs, innovations, usable)
        counts = history.is_control.sum(axis=1)
        periods = np.minimum(start[:, None] + np.arange(seen.shape[1]), len(counts) - 1)
        n_controls = 1 / (1 / np.maximum(counts, 1))[periods[seen_by_unit]].mean()
        usual = scale.mean() / dose**2
        floor = usual * (1 / len(units) + 1 / n_controls)
        whitened = apply_by_group(whiteners, pattern, errors)
        treated = ErrorPaths(
            whitened, pattern, whiteners, covariances, scale / dose**2, floor, usual
        )
        masked = Partition.of(pattern[match], *np.packbits(usable, axis=1).T)
        example = np.unique(masked.codes, return_index=True)[1]
        controls = ErrorPaths(
            innovations / dose[match, None],
            masked.codes,
            whiteners[pattern[match[example]]] * usable[example, :, None],
            covariances[pattern[match[example]]],
            control_scale / dose[match] ** 2,
            floor[match],
            usual[match],
        )

        cohort = np.unique(start, return_inverse=True)[1]
        terms = seen_by_unit * np.abs(dose)[:, None], errors * np.abs(dose)[:, None]
        totals = [sum_by_group(cohort, x**power) for power in (1, 2) for x in terms]
        features = [own.mean_outcome, own.last_outcome, history.first[units], dose, own.log_weight]
        features += [values[units] for values in sample.traits.values()]
        return cls(
            units,
            treated,
            controls,
            control_units,
            clusters,
            cohort,
            np.stack(totals, axis=1),
            np.array(features).T,
            np.ones(len(units)) if level.cell_sizes is None else 1 - 1 / level.cell_sizes[units],
            float(n_controls),
            margin,
            ratio(weights[units] @ errors, weights[units] @ seen_by_unit),
        )


def _forecasts(level: Level, model: Array | None) -> Forecasts:
    """With the first outcome as a trait, the slopes on the earlier ones need not sum to one."""
    sample = level.sample
    traits = dict(enumerate([first_outcomes(sample, level.leads), *sample.traits.values()]))
    named = {str(key): values for key, values in traits.items()}
    given_first = None if model is None else model - np.outer(model[0], model[0]) / model[0, 0]
    return forecast(replace(sample, traits=named, weights=np.ones(len(level.last))), level.leads, given_first, fit_df=True)


def _patterns(
    forecasts: Forecasts, units: Array, start: Array, level: Level
) -> tuple[Array, Array, Array]:
    """Return each unit's pattern, (P, J) flags of the outcomes, and the covariances V."""
    fit, patterns = forecasts.fit, forecasts.design.patterns
    own = Partition.of(patterns.units.codes[units])
    example = np.empty(own.size, dtype=np.intp)
    example[own.codes] = np.arange(len(units))
    codes, times = patterns.units.codes[units[example], None], np.arange(level.last.max() + 1)
    times = np.r_[-level.leads : 0, times]
    reached = times <= level.last[units[example], None]
    periods = np.where(reached, start[example, None] + level.leads + times, 0)
    loadings = fit.loadings[periods, fit.slot[codes]] * reached[..., None]
    covariances = (loadings * fit.variances) @ loadings.mT * forecasts.design.scales[0] ** 2
    return own.codes, reached & patterns.treated[periods, codes], covariances


def _window(values: Array, units: Array, start: Array, kept: Array) -> Array:
    """Return the flagged (n, J) cells of (T, N) values, from each unit's start on."""
    positions = (start * values.shape[1] + units)[:, None]
    return values.take(positions + values.shape[1] * np.arange(kept.shape[1]), mode="clip") * kept


def _match_controls(
    history: History, clusters: Array, units: Array, start: Array
) -> tuple[Array, Array]:
    """Give each control the date, gaps and dose of a treated unit; a cluster's all get one's.

    Both sides are put in order by their outcomes, so that the units' ids play no part.
    """
    controls = np.flatnonzero(history.is_control[start.min() :].any(axis=0))
    controls = controls[spread_evenly(len(controls), MAX_CONTROLS)]
    block = np.unique(clusters[controls], return_inverse=True)[1]
    position = np.bincount(block, history.key[controls]).argsort().argsort()
    some = spread_evenly(len(units), MAX_CONTROLS)
    some = some[np.lexsort((history.key[units[some]], start[some]))]
    golden_ratio = (np.sqrt(5) - 1) / 2  # its multiples spread evenly over the unit interval
    return controls, some[(position * golden_ratio % 1 * len(some)).astype(np.intp)][block]
