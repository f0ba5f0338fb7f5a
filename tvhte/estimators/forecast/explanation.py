"""A regression of the total effects on unit characteristics, from the forecast errors."""

from dataclasses import replace

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import Linearised
from tvhte.estimators.forecast.effects import ForecastEffects
from tvhte.estimators.forecast.estimation import ForecastFit, forecast
from tvhte.estimators.trait_regression import TraitRegression


def explanation(
    forecasts: ForecastFit, traits: Array, shared: Array, event_time: int | None
) -> tuple[ForecastEffects, Linearised, Array]:
    """Return the refitted estimator, the regression's slopes, and flags of the units that enter.

    `traits` is (N, K), with a constant first. Its `shared` columns, which the untreated units have
    too, are added to the forecasts' regressors. That removes the shocks which are associated with
    those characteristics among the untreated units.
    """
    sample, known = forecasts.sample, np.nan_to_num(traits)
    extra_traits = {f"trait {k}": known[:, k] for k in np.flatnonzero(shared)[1:]}
    sample = replace(sample, traits=sample.traits | extra_traits)
    effects = ForecastEffects(forecast(sample, forecasts.leads))
    design, times = effects.forecasts.design, effects.forecasts.design.patterns.event_times
    cells = effects.first_spells & (times >= 0 if event_time is None else times == event_time)
    counts = design.by_unit(cells.sum(axis=0)) * ~np.isnan(traits).any(axis=1)
    regression = TraitRegression(known, sample.weights, counts > 0)
    portion = ratio(1.0, counts if sample.dose is None else counts * sample.dose)
    sums = np.einsum("tn,tn->n", effects.forecasts.fit.errors[0], design.by_unit(cells))
    gradient = np.array(
        [effects.gradient_of_sum(portion * x, cells) for x in regression.loadings.T]
    )
    slopes = regression.linearised(design.scales[0] * portion * sums, gradient.T, event_time)
    return effects, slopes, regression.used
