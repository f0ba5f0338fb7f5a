"""The average effects (9), the pre-event estimates (10), and their variance (11)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from tvhte.arrays import Array, chunks, flat, ratio
from tvhte.estimators.effects import EffectPath, Linearised
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.estimation import ForecastFit
from tvhte.estimators.forecast.held_out import MAX_LEVERAGE, group_leverage, within_means
from tvhte.inference import pre_trends
from tvhte.inference.sandwich import Statistic
from tvhte.inference.small_samples import MANY_CLUSTERS
from tvhte.sample.outcomes import Outcomes
from tvhte.sample.spells import NEVER


@dataclass(frozen=True)
class ForecastEffects:
    """The forecast estimator's effects, through the interface that all estimators share.

    Its parameters are all periods' slopes, then all periods' intercepts, and then beta.
    """

    forecasts: ForecastFit
    few_clusters = MANY_CLUSTERS

    @property
    def outcomes(self) -> Outcomes:
        return self.forecasts.design.outcomes

    def totals(self, units: Array, doses: Array | None = None) -> EffectPath:
        """Return the averages (9): per unit of dose, or with `doses` for the doses received."""
        dose = self.forecasts.sample.dose if doses is None else None
        return _MeanErrors(self, units, dose, self.forecasts.design.patterns.treated).path()

    def of_first_spells(self) -> EffectPath:
        """Return `totals` for all treated units, using only each unit's first spell."""
        sample = self.forecasts.sample
        return _MeanErrors(self, sample.treated, sample.dose, self.first_spells).path()

    @cached_property
    def first_spells(self) -> Array:
        """(T, P) flags of the treated cells in a unit's first spell, or in its leads."""
        patterns = self.forecasts.design.patterns
        onset = np.empty(patterns.units.size)
        onset[patterns.units.codes] = self.outcomes.onset
        periods = np.arange(len(patterns.treated))[:, None]
        return patterns.treated & (patterns.event_times == periods - onset)

    def pre_event(self, units: Array) -> EffectPath:
        """Return the pre-event estimates, which are the held-out mean errors of (10)."""
        patterns = self.forecasts.design.patterns
        cells = patterns.controls & (patterns.event_times > NEVER)
        return _MeanErrors(self, units, self.forecasts.sample.dose, cells, held_out=True).path()

    def gradient_of_sum(self, weights: Array, cells: Array) -> Array:
        """Return the gradient in the parameters of a weighted sum of the (T, P) cells' errors."""
        means = _MeanErrors(self, weights != 0, None, cells)
        return means.gradient(weights).sum(axis=1) * self.forecasts.design.scales[0]

    def slopes(self) -> Linearised:
        """Return the covariates' slopes beta of (8), in the user's units."""
        fit, beta, scales = self.forecasts.fit, self.forecasts.beta, self.forecasts.design.scales
        factors, n_periods = scales[0] / scales[1:], len(fit.variances)
        other_parameters = np.zeros(
            (n_periods * (len(fit.regressors) + fit.design.strata.size), len(beta))
        )

        def no_influence(units: Array) -> Array:
            return np.zeros((len(units), len(beta)))

        gradient = np.concatenate([other_parameters, np.diag(factors)])
        return Linearised(
            beta * factors, gradient, no_influence, no_influence, np.full(len(beta), np.nan)
        )

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield units, and their unweighted sums of c_it times the held-out errors in (11)."""
        fit, design = self.forecasts.fit, self.forecasts.design
        strata, (by_slopes, by_intercepts, by_beta) = design.strata, self._split(gradient)
        starts, precision = np.cumsum([0, *map(len, by_slopes)]), fit.weights.precision
        # The regressors must be centred within strata. It is quicker to subtract the strata's means
        # after multiplying by the coefficients.
        centres = np.concatenate([fit.means[1, t, : len(x)].T @ x for t, x in enumerate(by_slopes)])
        stacked = np.concatenate(by_slopes).T
        for part in chunks(len(precision), max(100_000 // starts[-1], 512)):
            errors = self.forecasts.held_out[:, part] * fit.intercept_weights_of(part)
            errors /= self.outcomes.weights[part]
            weighted, moments = errors * precision[part], np.empty((starts[-1], errors.shape[1]))
            for t, (start, stop) in enumerate(pairwise(starts)):
                np.multiply(
                    fit.regressors[: stop - start, part], weighted[t], out=moments[start:stop]
                )
            scores = _in_strata(errors, strata, part) @ by_intercepts + (stacked @ moments).T
            scores -= _in_strata(weighted, strata, part) @ centres
            if len(by_beta):
                scores += self.forecasts.beta_scores[:, part].T @ by_beta
            yield np.arange(part.start, part.stop), scores

    @property
    def slope_shares(self) -> Array:
        return self.forecasts.slope_shares

    @cached_property
    def within_means(self) -> "ForecastEffects":
        errors = within_means(self.forecasts.fit, self.forecasts.held_out)
        return ForecastEffects(replace(self.forecasts, held_out=errors))

    def control_weights(self) -> Array:
        return self.forecasts.fit.intercept_weights_of(slice(None)).T

    def of_period_effects(self, gradient: Array) -> Array:
        fit, kept = self.forecasts.fit, np.zeros(gradient.shape)
        rows = slice(*len(fit.roots) * np.cumsum([len(fit.regressors), fit.design.strata.size]))
        kept[rows] = gradient[rows]
        return kept

    def prior_error(self, gradient: Array) -> Array:
        """Return the second sum of (11), which is the error from shrinking the slopes."""
        fit, slopes = self.forecasts.fit, self._split(gradient)[0]
        weighted = [
            d * fit.psi[: len(x), : len(x)] @ x for d, x in zip(fit.variances, slopes, strict=True)
        ]
        return np.concatenate(slopes).T @ np.concatenate(weighted)

    def _split(self, gradient: Array) -> tuple[list[Array], Array, Array]:
        """Return the derivatives in the normal equations of the slopes, the intercepts and beta."""
        fit = self.forecasts.fit
        ends = len(fit.roots) * np.cumsum([len(fit.regressors), fit.design.strata.size])
        by_slopes, by_intercepts, by_beta = np.split(gradient, ends)
        by_period = zip(fit.roots, np.split(by_slopes, len(fit.roots)), strict=True)
        slopes = [root @ (root.T @ rows[: len(root)]) for root, rows in by_period]
        return slopes, ratio(by_intercepts, fit.mass.reshape(-1, 1)), by_beta

    @cached_property
    def pre_trends(self) -> Statistic:
        return pre_trends.pre_trends(self)


class _MeanErrors:
    """The mean forecast errors of some units by event time, over the (T, P) flagged cells."""

    def __init__(
        self,
        effects: ForecastEffects,
        units: Array,
        dose: Array | None,
        cells: Array,
        *,
        held_out: bool = False,
    ) -> None:
        self.effects, self.fit = effects, effects.forecasts.fit
        fit, patterns = self.fit, self.fit.design.patterns
        dose = units * (1.0 if dose is None else dose)
        self.sign, self.size = np.sign(dose), np.abs(dose)
        self.signed = effects.outcomes.weights * self.sign
        cells = cells & (patterns.units.total(self.size) > 0)
        self.periods, self.patterns = np.nonzero(cells)
        self.event_times, self.column = np.unique(patterns.event_times[cells], return_inverse=True)
        self.columns = np.full(cells.shape, -1)
        self.columns[cells] = self.column

        self.mass = self._sum(patterns.units.total(self.signed * dose)[self.patterns])
        # This is the change in the sum of the errors if the effect rose by one.
        self.response = self.mass
        if held_out and cells.any():
            self.response = self.mass - group_leverage(fit, self.signed, dose, self.columns)
        self.identified = self.response > (1 - MAX_LEVERAGE) * self.mass
        self.factors = ratio(fit.design.scales[0] * self.identified, self.response)
        self.sums = self._error_sums(fit.errors[0], self.signed)

    def path(self) -> EffectPath:
        patterns = self.fit.design.patterns
        statistics = Linearised(
            self.sums * self.factors,
            self.gradient(self.signed) * self.factors,
            self._influence,
            self._counted,
            self.event_times,
            ratio(self.sign, self.size),
        )
        counts = patterns.units.total(1.0 * (self.size > 0)) @ (self._cells > 0)
        return EffectPath(statistics, counts, self.mass).take(self.identified)

    def _sum(self, by_cell: Array) -> Array:
        return np.bincount(self.column, by_cell, len(self.event_times))

    @cached_property
    def _cells(self) -> Array:
        """(P, n) the number of cells that each pattern has at each event time."""
        cells = np.zeros((self.fit.design.patterns.units.size, len(self.event_times)))
        np.add.at(cells, (self.patterns, self.column), 1.0)
        return cells

    def _error_sums(self, errors: Array, weights: Array) -> Array:
        totals = self.fit.design.patterns.units.totals(errors, weights)
        return self._sum(totals[self.periods, self.patterns])

    def gradient(self, weights: Array) -> Array:
        """Return the (parameters, n) derivatives of the weighted sums of the errors."""
        fit, patterns = self.fit, self.fit.design.patterns
        n_periods, n_strata, size = len(fit.roots), fit.design.strata.size, len(self.event_times)
        mass, sums = (
            patterns.units.total(weights),
            patterns.units.totals(fit.regressors, weights),
        )
        by_slopes = np.zeros((n_periods, len(sums), size))
        by_intercepts: Array = np.zeros((n_strata, n_periods, size))
        for j in range(size):
            cell_patterns = self.patterns[self.column == j]
            loadings = fit.loadings[
                self.periods[self.column == j], fit.loading_index[cell_patterns]
            ].T
            by_slopes[..., j] = loadings @ sums[:, cell_patterns].T
            by_intercepts[..., j] = (
                Partition(patterns.stratum[cell_patterns], n_strata)
                .totals(loadings, mass[cell_patterns])
                .T
            )
        # An intercept is the controls' mean error. It therefore offsets any change in the slopes,
        # and in the earlier intercepts with which the controls' gaps were filled.
        by_slopes -= fit.means[0] @ by_intercepts.swapaxes(0, 1)
        by_intercepts = np.linalg.solve(fit.control_loadings.mT, by_intercepts).swapaxes(0, 1)
        parts = (
            flat(by_slopes, 2),
            flat(by_intercepts, 2),
            *(self._error_sums(errors, weights)[None] for errors in fit.errors[1:]),
        )
        return -np.concatenate(parts)

    def _counted(self, units: Array) -> Array:
        counted = self._cells.take(self.fit.design.patterns.units.codes[units], axis=0)
        counted *= self.size[units, None]
        return counted

    @cached_property
    def _positions(self) -> Array:
        """(spells, P, n) the offsets of those cells' periods in the flattened array of errors.

        Where there is no such cell, the offset points to period 0, whose errors are all zero.
        """
        periods = np.zeros((int(self._cells.max(initial=1)), *self._cells.shape), dtype=np.intp)
        order = np.lexsort((self.column, self.patterns))
        keys = (self.patterns * len(self.event_times) + self.column)[order]
        spell = np.arange(len(keys)) - np.searchsorted(keys, keys)
        periods[spell, self.patterns[order], self.column[order]] = self.periods[order]
        return periods * len(self.sign)

    def _influence(self, units: Array) -> Array:
        """Return the treated units' centred terms in (11), before weighting."""
        errors, pattern = self.fit.errors[0], self.fit.design.patterns.units.codes[units]
        sums = np.zeros((len(units), len(self.event_times)))
        for positions in self._positions:
            sums += errors.take(positions.take(pattern, axis=0) + units[:, None])
        sums *= self.sign[units, None]
        sums -= self._counted(units) * (self.sums / self.mass)
        return sums * self.factors


def _in_strata(errors: Array, strata: Partition, units: slice) -> Array:
    """Turn (T, n) errors into an (n, T x strata) matrix, with each in its stratum's column."""
    if strata.size == 1:
        return errors.T
    n_periods, n_units = errors.shape
    columns = strata.codes[units, None] + strata.size * np.arange(n_periods)
    entries = errors.T.ravel(), columns.ravel(), n_periods * np.arange(n_units + 1)
    return sparse.csr_array(entries, (n_units, n_periods * strata.size))
