"""The periods' regressions, (5) and (6), and the forecast errors that they leave."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from tvhte import memory
from tvhte.arrays import Array
from tvhte.estimators.forecast.design import Design, Partition
from tvhte.estimators.forecast.gaps import Gaps
from tvhte.estimators.forecast.prior import Prior
from tvhte.estimators.forecast.weights import Weights
from tvhte.progress import counted
from tvhte.sample.spells import NEVER


@dataclass(frozen=True)
class Regression:
    """One period's. Its k regressors are the traits, and then the earlier outcomes."""

    slopes: Array  # (k,)
    root: Array  # (k, k - 1) R, such that R R' is the inverse in (5)
    squares: float  # the residual sum of squares


class Regressions:
    """Goes through the periods up to `stop`, for the outcome less `beta` times the covariates.

    Attributes:
        regressors: (K + T, N) The traits and the outcomes, with expectations for those not seen.
        filled: Those outcomes, and the covariates likewise, each as (T, N).
        errors: (1 + covariates, T, N) The forecast errors of controls and treated cells, or 0.
        trends: (1 + covariates, N) The slopes of `filled` on time, before the first event.
        variances: (T,) The d of (7).
        reliability: (T, P) The r of (7) for controls, and 0 for other cells.
        loadings: (T, P', T) The G of (7), for the patterns that have an event.
        of_controls: (strata, T, T) The controls' mean G.
        mass: (T, strata) The controls' weight in (6).
        psi: The prior's part of (5), with that of the traits.
        roots: Each period's `Regression.root`.
        means: (2, T, K + T, strata) The controls' mean regressors, as weighted in (6) and in (5).
    """

    def __init__(
        self, design: Design, weights: Weights, prior: Prior, beta: Array, stop: int | None = None
    ) -> None:
        self.design, self.weights = design, weights
        patterns, (_, n_periods, _) = design.patterns, design.series.shape
        has_event = (patterns.event_times > NEVER).any(axis=0)
        self.slot, self._with_event = has_event.cumsum() - 1, np.flatnonzero(has_event)
        memory.require(
            8.0 * n_periods * (n_periods * has_event.sum() + (~patterns.untreated).sum()),
            f"Forecasts for {patterns.units.size:,} patterns of gaps over {n_periods:,} periods",
        )
        self.n_traits = len(design.traits)
        self.regressors = np.concatenate([design.traits, design.series[0]])
        self.filled = [self.regressors[self.n_traits :], *design.series[1:].copy()]
        for slope, covariate in zip(beta, design.series[1:], strict=True):
            self.filled[0] -= slope * covariate
        self.gaps, self.errors = Gaps(patterns), np.zeros(design.series.shape)
        # The cells whose expectations a later outcome will move, as periods and units.
        revised = patterns.still_untreated & ~patterns.untreated
        self._revised = np.array(np.nonzero(design.by_unit(revised)))
        self.variances, self.reliability = np.ones(n_periods), patterns.controls.astype(float)
        self.loadings = np.zeros((n_periods, has_event.sum(), n_periods))
        self.of_controls = np.tile(np.eye(n_periods), (design.strata.size, 1, 1))
        self.mass = np.zeros((n_periods, design.strata.size))
        self.roots = [np.zeros((self.n_traits, 0))]
        self.means = np.zeros((2, n_periods, len(self.regressors), design.strata.size))

        self.psi, self._delta = block_diag(np.eye(self.n_traits), prior.psi), prior.delta
        stop, first = stop or n_periods, weights.first_event
        self._unbroken = [*self._shared_products(weights.before, first)]
        if stop > first:
            self._unbroken += [*self._shared_products(weights.after, stop)[first:]]
        self.trends = np.zeros(design.series[:, 0].shape)
        for t in counted("period", range(1, stop)):
            self._forecast(t, *self._regress(t))
            if t == first - 1:  # before later outcomes move the expectations
                time = np.arange(first) - t / 2
                self.trends = np.array([time @ x[:first] for x in self.filled]) / (time @ time)

    def intercept_weights(self, t: int) -> Array:
        """Return (N,) the o of (6), which is 0 for all but the controls."""
        return self.weights.at(t) * self.design.by_unit(self.reliability[t])

    def intercept_weights_of(self, units: slice) -> Array:
        """Return those of some units in all periods."""
        weights = self.reliability.take(self.design.patterns.units.codes[units], axis=1)
        weights[: self.weights.first_event] *= self.weights.before[units]
        weights[self.weights.first_event :] *= self.weights.after[units]
        return weights

    def _shared_products(self, weights: Array, stop: int) -> Array:
        """Return each period's cross-product of the controls with no gap so far, up to `stop`.

        A unit enters one product, that of its last such period, and the rest are running sums.
        """
        lengths, weights = (
            self.design.patterns.unbroken.clip(max=stop),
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
        """Fit (5). Return the slopes, the matrix that it inverts, and the intercept's weights."""
        design, patterns, k = self.design, self.design.patterns, self.n_traits + t
        psi, values = self.psi[: k + 1, : k + 1], self.regressors[: k + 1]
        products = psi + self._unbroken[t][: k + 1, : k + 1]
        if (broken := patterns.controls[t] & (patterns.unbroken <= t)).any():
            plain = regression(psi, self.n_traits)
            variances = np.append(self.variances[:t], plain.squares / self._delta)
            loadings = self.gaps.loadings(plain.slopes[self.n_traits :])
            self.reliability[t] *= variances[t] / (loadings**2 @ variances)
        in_intercept = self.intercept_weights(t)
        in_slopes = in_intercept * self.weights.precision
        if broken.any():
            units = np.flatnonzero(design.by_unit(broken))
            own = values.take(units, axis=1)
            products += (own * in_slopes[units]) @ own.T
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
        """Take the errors (6), and update the expectations of the cells that are not seen."""
        design, patterns, n_traits = self.design, self.design.patterns, self.n_traits
        loadings = self.gaps.loadings(slopes[n_traits:])
        self.loadings[t, :, : t + 1] = loadings[self._with_event]
        if (patterns.controls[t] & (patterns.unbroken <= t)).any():
            mass, strata = patterns.units.total(weights), design.strata.size
            by_stratum = Partition(patterns.stratum, strata)
            self.of_controls[:, t, :t] = by_stratum.means(loadings[:, :t].T, mass).T
        gains = self.gaps.update(loadings, self.variances[: t + 1])
        periods, units = self._revised[:, : np.searchsorted(self._revised[0], t)]
        gains = gains[periods, patterns.units.codes[units]]
        unseen, reported = (
            design.by_unit(flags[t].astype(float))
            for flags in (~patterns.untreated, patterns.controls | patterns.treated)
        )
        for filled, errors in zip(self.filled, self.errors, strict=True):
            error = filled[t] - slopes[n_traits:] @ filled[:t]
            if n_traits:  # for the outcome this repeats (5), and each covariate needs its own
                in_slopes = weights * self.weights.precision
                moments = design.traits @ (
                    design.strata.centred(error[None], in_slopes)[0] * in_slopes
                )
                error -= np.linalg.solve(products[:n_traits, :n_traits], moments) @ design.traits
            error = design.strata.centred(error[None], weights)[0]
            filled[t] -= error * unseen
            filled[periods, units] += gains * error[units]
            np.multiply(error, reported, out=errors[t])


def regression(products: Array, n_traits: int) -> Regression:
    """Regress the last variable on the others, such that the outcomes' slopes sum to one."""
    k = len(products) - 1
    contrasts = np.eye(k, k - 1)  # each earlier outcome, less the latest
    contrasts[-1, n_traits:] = -1.0
    inner = contrasts.T @ products[:k, :k] @ contrasts
    inner += 1e-13 * np.diag(products.diagonal()[: k - 1] + products[k, k])  # for rounding
    root = np.linalg.solve(np.linalg.cholesky(inner), contrasts.T).T
    slopes = root @ (root.T @ (products[:k, k] - products[:k, k - 1]))
    slopes[-1] += 1.0
    residual = np.append(-slopes, 1.0)
    return Regression(slopes, root, max(residual @ products @ residual, 1e-13 * products[k, k]))
