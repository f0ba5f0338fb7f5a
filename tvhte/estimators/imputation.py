"""The imputation estimator of Borusyak, Jaravel and Spiess, for comparison.

Unit effects, time effects and any covariates' slopes are fitted to the untreated outcomes alone. An
effect is a treated outcome minus its fitted value. In a balanced panel, this equals the paper's
model with no lagged outcome and a free mean path.
"""

from collections.abc import Iterator

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import EffectPath, path_of
from tvhte.inference.small_samples import FEW_CLUSTERS
from tvhte.sample.outcomes import Outcomes


class Imputation:
    """The estimator. Its parameters are the time effects, followed by the covariates' slopes."""

    few_treated = FEW_CLUSTERS

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes, n_periods = outcomes, outcomes.values.shape[1]
        series = np.array([outcomes.values, *outcomes.covariates])
        observed = ~np.isnan(series).any(axis=0)
        untreated = observed & outcomes.untreated
        self._share = ratio(untreated, untreated.sum(axis=1, keepdims=True))
        series = np.where(observed, series, 0.0)
        self._series = series - (series * self._share).sum(axis=2, keepdims=True)

        weighted = outcomes.weights[:, None] * untreated
        moments = [
            self._regressors_times(weighted * variable).sum(axis=0) for variable in self._series
        ]
        gram = np.zeros((len(moments[0]),) * 2)
        gram[:n_periods, :n_periods] = np.diag(weighted.sum(axis=0)) - weighted.T @ self._share
        for k, column in enumerate(moments[1:], start=n_periods):
            gram[k], gram[:, k] = column, column
        informative = gram.diagonal() > 1e-12 * np.r_[weighted.sum(axis=0), [0] * len(series[1:])]
        scale = np.where(informative, gram.diagonal(), 1.0) ** -0.5
        standardised = gram * scale * scale[:, None]
        inverse = np.linalg.pinv(standardised, 1e-11, hermitian=True)
        self._residuals = self._series[0] - self._fitted(scale * (inverse @ (scale * moments[0])))
        self._scores = self._regressors_times(untreated * self._residuals) * scale @ inverse * scale

        # An outcome can be imputed only if its fitted value is identified. We check that it does
        # not change along a random direction in the null space of the untreated observations'
        # regression.
        direction = np.random.default_rng(0).uniform(1, 2, len(gram))
        unidentified_part = self._fitted(scale * (direction - inverse @ standardised @ direction))
        identified = np.abs(unidentified_part) < 1e-6 * scale[:n_periods].min()
        imputable = identified & untreated.any(axis=1)[:, None]
        self._imputed = observed & ~untreated & imputable

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        yield np.arange(len(self._scores)), self._scores @ gradient

    def totals(self, units: Array) -> EffectPath:
        return self._path(units, np.arange(self.outcomes.values.shape[1]))

    def pre_event(self, units: Array) -> EffectPath:
        """Return an empty path, because every untreated outcome was used in the fit."""
        return self._path(units, np.arange(0))

    def _path(self, units: Array, event_times: Array) -> EffectPath:
        """Return the mean residual of these units' imputed cells at each event time."""
        weights, relative_time = self.outcomes.weights, self.outcomes.event_times
        event_times = event_times[event_times <= relative_time.max()]
        values = np.zeros(len(event_times))
        gradient = np.zeros((self._scores.shape[1], len(event_times)))
        influence, counted = np.zeros((2, len(weights), len(event_times)))
        for j in event_times:
            cells = self._imputed & (relative_time == j) & units[:, None]
            counted[:, j] = cells.sum(axis=1)
            portion = ratio(cells, np.array(weights @ counted[:, j]))
            values[j] = weights @ (portion * self._residuals).sum(axis=1)
            influence[:, j] = (portion * (self._residuals - values[j])).sum(axis=1)
            gradient[:, j] = -weights @ self._regressors_times(portion)
        return path_of(self.outcomes, event_times, values, gradient, influence, counted)

    def _fitted(self, parameters: Array) -> Array:
        """Return the (N, T) fitted values, net of each unit's untreated mean."""
        time_effects, slopes = np.split(parameters, [self._share.shape[1]])
        demeaned = time_effects - (self._share @ time_effects)[:, None]
        return demeaned + np.tensordot(slopes, self._series[1:], 1)

    def _regressors_times(self, cells: Array) -> Array:
        """Return each unit's sums of the (N, T) values times each of the demeaned regressors."""
        dummies = cells - cells.sum(axis=1, keepdims=True) * self._share
        return np.hstack([dummies, np.einsum("knt,nt->nk", self._series[1:], cells)])
