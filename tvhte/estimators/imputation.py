"""The imputation estimator of Borusyak, Jaravel and Spiess, for comparison.

Unit effects, each stratum's time effects and any covariates' slopes are fitted to the untreated
outcomes alone. An effect is a treated outcome minus its fitted value. In a balanced panel, this
equals the paper's model with no lagged outcome and a free mean path.
"""

from collections.abc import Iterator

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import EffectPath, path_of
from tvhte.estimators.fixed_effects import FixedEffects, generalised_inverse
from tvhte.inference.small_samples import FEW_CLUSTERS
from tvhte.sample.outcomes import Outcomes


class Imputation:
    """The estimator. An estimate is a weighted sum of outcomes, from which its error follows."""

    few_clusters = FEW_CLUSTERS

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes = outcomes
        series = np.array([outcomes.values, *outcomes.covariates])
        observed = ~np.isnan(series).any(axis=0)
        untreated, series = observed & outcomes.untreated, np.where(observed, series, 0.0)
        self._weighted = outcomes.weights[:, None] * untreated
        self._effects = FixedEffects(untreated, outcomes.weights, outcomes.stratum)

        # The slopes come from the variables net of the fixed effects, by Frisch and Waugh.
        net = np.array([self._effects.residuals(variable) for variable in series])
        products = np.tensordot(net * self._weighted, net, ((1, 2), (1, 2)))
        variation = [np.sum(self._weighted * self._effects.within(x) ** 2) for x in series[1:]]
        self._covariates = net[1:]
        self._inverse, flat = generalised_inverse(products[1:, 1:], np.array(variation))
        self._residuals = net[0] - np.tensordot(self._inverse @ products[1:, 0], net[1:], 1)

        identified = np.abs(np.tensordot(flat, net[1:], 1)) < 1e-6
        self._imputed = observed & ~untreated & identified & self._effects.identified

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield scores of zero, because a path's influence includes that of the regression."""
        n_units = len(self.outcomes.onset)
        yield np.arange(n_units), np.zeros((n_units, gradient.shape[1]))

    def totals(self, units: Array) -> EffectPath:
        return self._path(units, np.arange(self.outcomes.values.shape[1]))

    def pre_event(self, units: Array) -> EffectPath:
        """Return an empty path, because every untreated outcome was used in the fit."""
        return self._path(units, np.arange(0))

    def outcome_weights(self, event_times: Array) -> Array:
        """Return the (N, T) weights of the outcomes in the sum of the effects at these times."""
        return self._weights_in_sum(self._imputed & np.isin(self.outcomes.event_times, event_times))

    def _weights_in_sum(self, cells: Array) -> Array:
        """Return the (N, T) weights of the outcomes in the sum of these cells' effects."""
        treated = self.outcomes.weights[:, None] * cells
        slopes = self._inverse @ np.tensordot(self._covariates, treated, 2)
        through_slopes = self._weighted * np.tensordot(slopes, self._covariates, 1)
        return treated - self._effects.fitted_weights(treated) - through_slopes

    def _path(self, units: Array, event_times: Array) -> EffectPath:
        """Return the mean residual of these units' imputed cells at each event time."""
        weights, relative_time = self.outcomes.weights, self.outcomes.event_times
        event_times = event_times[event_times <= relative_time.max()]
        values = np.zeros(len(event_times))
        influence, counted = np.zeros((2, len(weights), len(event_times)))
        for j in event_times:
            cells = self._imputed & (relative_time == j) & units[:, None]
            counted[:, j] = cells.sum(axis=1)
            shares = ratio(self._weights_in_sum(cells), np.array(weights @ counted[:, j]))
            values[j] = np.sum(shares * self._residuals, where=cells)
            errors = self._residuals - values[j] * cells
            influence[:, j] = ratio((shares * errors).sum(axis=1), weights)
        no_gradient = np.zeros((0, len(values)))
        return path_of(self.outcomes, event_times, values, no_gradient, influence, counted)
