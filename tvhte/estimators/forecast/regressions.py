"""The regressions (5) and (6) of all periods, and the forecast errors that they leave."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from tvhte import memory
from tvhte.arrays import Array
from tvhte.estimators.forecast.design import ForecastDesign, Partition
from tvhte.estimators.forecast.kalman_filter import KalmanFilter
from tvhte.estimators.forecast.prior import CovariancePrior
from tvhte.estimators.forecast.weights import ControlWeights
from tvhte.progress import counted
from tvhte.sample.spells import NEVER


@dataclass(frozen=True)
class PeriodFit:
    """One period's regression (5). Its k regressors are the traits and the earlier outcomes."""

    slopes: Array  # (k,)
    root: Array  # (k, k - 1) a square root R of the restricted inverse: R R' = A^-
    squares: float  # the residual sum of squares


class SequentialRegressions:
    """The regressions of the periods before `stop`, for the outcome net of `beta` x covariates.

    Attributes:
        regressors: (K + T, N) The traits and the outcomes. An untreated outcome that is not
            observed is replaced by its expectation.
        filled: Those outcomes, and the covariates filled in likewise, each as (T, N).
        errors: (1 + covariates, T, N) The forecast errors of controls' and treated cells, else 0.
        trends: (1 + covariates, N) The slopes of `filled` on time, before the first event.
        variances: (T,) The innovation variances d of (7).
        reliability: (T, P) The weight r of (7) for controls, and 0 for other cells.
        loadings: (T, P', T) The loadings G of (7), for the P' patterns that have an event.
        loading_index: (P,) The position of each such pattern in `loadings`.
        control_loadings: (strata, T, T) The controls' mean of G.
        mass: (T, strata) The controls' total weight in (6).
        psi: The prior's Psi in (5), extended by an identity matrix for the traits.
        roots: Each period's `PeriodFit.root`.
        means: (2, T, K + T, strata) The controls' mean regressors, as weighted in (6) and in (5).
    """

    def __init__(
        self,
        design: ForecastDesign,
        weights: ControlWeights,
        prior: CovariancePrior,
        beta: Array,
        stop: int | None = None,
    ) -> None:
        self.design, self.weights = design, weights
        patterns, (_, n_periods, _) = design.patterns, design.series.shape
        has_event = (patterns.event_times > NEVER).any(axis=0)
        self.loading_index = has_event.cumsum() - 1
        memory.require(
            8.0 * n_periods * (n_periods * has_event.sum() + (~patterns.untreated).sum()),
            f"Forecasts for {patterns.units.size:,} patterns of gaps over {n_periods:,} periods",
        )
        self.n_traits = len(design.traits)
        self.regressors = np.concatenate([design.traits, design.series[0]])
        self.filled = [self.regressors[self.n_traits :], *design.series[1:].copy()]
        for slope, covariate in zip(beta, design.series[1:], strict=True):
            self.filled[0] -= slope * covariate
        self.kalman_filter = KalmanFilter(patterns, np.flatnonzero(has_event))
        self.loadings, self.errors = self.kalman_filter.history, np.zeros(design.series.shape)
        # These are the periods and units of the cells whose expectations a later outcome revises.
        revised = patterns.still_untreated & ~patterns.untreated
        self._revised = np.array(np.nonzero(design.by_unit(revised)))
        self.variances, self.reliability = np.ones(n_periods), patterns.controls.astype(float)
        self.control_loadings = np.tile(np.eye(n_periods), (design.strata.size, 1, 1))
        self.mass = np.zeros((n_periods, design.strata.size))
        self.roots = [np.zeros((self.n_traits, 0))]
        self.means = np.zeros((2, n_periods, len(self.regressors), design.strata.size))

        self.psi, self._delta = block_diag(np.eye(self.n_traits), prior.psi), prior.delta
        stop, first = stop or n_periods, weights.first_event
        self._gapless_products = [*self._shared_products(weights.before, first)]
        if stop > first:
            self._gapless_products += [*self._shared_products(weights.after, stop)[first:]]
        self.trends = np.zeros(design.series[:, 0].shape)
        for t in counted("period", range(1, stop)):
            self._forecast(t, *self._regress(t))
            # Take the trends now, before later outcomes revise the expectations.
            if t == first - 1:
                time = np.arange(first) - t / 2
                self.trends = np.array([time @ x[:first] for x in self.filled]) / (time @ time)
        del self._gapless_products  # to free memory: 128 MB for 200 periods

    def intercept_weights(self, t: int) -> Array:
        """Return the (N,) weights o of (6), which are 0 for all but the controls."""
        return self.weights.at(t) * self.design.by_unit(self.reliability[t])

    def intercept_weights_of(self, units: slice) -> Array:
        """Return the weights o of these units in all periods, as (T, units)."""
        weights = self.reliability.take(self.design.patterns.units.codes[units], axis=1)
        weights[: self.weights.first_event] *= self.weights.before[units]
        weights[self.weights.first_event :] *= self.weights.after[units]
        return weights

    def _shared_products(self, weights: Array, stop: int) -> Array:
        """Return, for each period before `stop`, the cross-product of the controls with no gap yet.

        Each unit is added only to the product of its last such period. A cumulative sum backwards
        over the periods then gives all the products.
        """
        lengths, weights = (
            self.design.patterns.n_before_gap.clip(max=stop),
            weights * self.weights.precision,
        )
        products, by_unit = (
            np.zeros((stop, *(self.n_traits + stop,) * 2)),
            self.design.by_unit(lengths),
        )
        for length in set(lengths[lengths > 1]):
            units, size = np.flatnonzero(by_unit == length), self.n_traits + length
            values = self.regressors[:size].take(units, axis=1)
            products[length - 1, :size, :size] = (values * weights[units]) @ values.T
        return products[::-1].cumsum(axis=0)[::-1]

    def _regress(self, t: int) -> tuple[Array, Array, Array]:
        """Solve (5). Return the slopes, the cross-products with the prior's, and the weights o."""
        design, patterns, k = self.design, self.design.patterns, self.n_traits + t
        psi, values = self.psi[: k + 1, : k + 1], self.regressors[: k + 1]
        products = psi + self._gapless_products[t][: k + 1, : k + 1]
        if (has_gaps := patterns.controls[t] & (patterns.n_before_gap <= t)).any():
            prior_only = regression(psi, self.n_traits)
            variances = np.append(self.variances[:t], prior_only.squares / self._delta)
            loadings = self.kalman_filter.control_loadings(prior_only.slopes[self.n_traits :])
            self.reliability[t] *= variances[t] / (loadings**2 @ variances)
        in_intercept = self.intercept_weights(t)
        in_slopes = in_intercept * self.weights.precision
        if has_gaps.any():
            units = np.flatnonzero(design.by_unit(has_gaps))
            gapped_values = values.take(units, axis=1)
            products += (gapped_values * in_slopes[units]) @ gapped_values.T
        means, mass = design.strata.means(values, in_slopes), design.strata.total(in_slopes)
        products -= (means * mass) @ means.T
        self.means[:, t, :k] = design.strata.means(values[:k], in_intercept), means[:k]

        self.mass[t] = design.strata.total(in_intercept)

        fitted = regression(products, self.n_traits)
        count = design.by_unit(patterns.controls[t]) @ self.weights.at(t)
        df = max(count - np.count_nonzero(mass), 0.0)
        self.variances[t] = fitted.squares / (self._delta + df)
        self.roots.append(fitted.root)
        return fitted.slopes, products, in_intercept

    def _forecast(self, t: int, slopes: Array, products: Array, weights: Array) -> None:
        """Compute the errors (6), and update the expectations of the unobserved cells."""
        design, patterns, n_traits = self.design, self.design.patterns, self.n_traits
        loadings = self.kalman_filter.loadings(slopes[n_traits:])
        if (patterns.controls[t] & (patterns.n_before_gap <= t)).any():
            mass, strata = patterns.units.total(weights), design.strata.size
            by_stratum = Partition(patterns.stratum, strata)
            self.control_loadings[:, t, :t] = by_stratum.means(loadings[:, :t].T, mass).T
        gains = self.kalman_filter.update(loadings, self.variances[: t + 1])
        periods, units = self._revised[:, : np.searchsorted(self._revised[0], t)]
        gains = gains[periods, patterns.units.codes[units]]
        unobserved, reported = (
            design.by_unit(flags[t].astype(float))
            for flags in (~patterns.untreated, patterns.controls | patterns.treated)
        )
        for filled, errors in zip(self.filled, self.errors, strict=True):
            error = filled[t] - slopes[n_traits:] @ filled[:t]
            # Each covariate needs its own slopes on the traits. For the outcome, this repeats (5).
            if n_traits:
                in_slopes = weights * self.weights.precision
                moments = design.traits @ (
                    design.strata.centred(error[None], in_slopes)[0] * in_slopes
                )
                error -= np.linalg.solve(products[:n_traits, :n_traits], moments) @ design.traits
            error = design.strata.centred(error[None], weights)[0]
            filled[t] -= error * unobserved
            filled[periods, units] += gains * error[units]
            np.multiply(error, reported, out=errors[t])


def regression(products: Array, n_traits: int) -> PeriodFit:
    """Regress the last variable on the others, with the outcomes' slopes summing to one."""
    k = len(products) - 1
    contrasts = np.eye(k, k - 1)  # The contrasts are each earlier outcome minus the latest one.
    contrasts[-1, n_traits:] = -1.0
    inner = contrasts.T @ products[:k, :k] @ contrasts
    # A tiny ridge keeps the matrix positive definite despite rounding.
    inner += 1e-13 * np.diag(products.diagonal()[: k - 1] + products[k, k])
    root = np.linalg.solve(np.linalg.cholesky(inner), contrasts.T).T
    slopes = root @ (root.T @ (products[:k, k] - products[:k, k - 1]))
    slopes[-1] += 1.0
    residual = np.append(-slopes, 1.0)
    return PeriodFit(slopes, root, max(residual @ products @ residual, 1e-13 * products[k, k]))
