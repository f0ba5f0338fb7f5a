"""Each unit's posterior of any linear function of its coefficients and effects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks, lag_polynomial, ratio, spread_evenly
from tvhte.estimators.qmle.averages import (
    effect_outputs,
    has_effect,
    mean_effect_variances,
    mean_values,
)
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.model.specification import MethodName
from tvhte.posterior.effect_index import EffectIndex
from tvhte.posterior.marginals import EffectSpread, Marginals, Totals, variance_among
from tvhte.posterior.model_based.kernel import kernel, silverman
from tvhte.posterior.model_based.outcomes import model_covariance
from tvhte.posterior.model_based.statistics import (
    CoefficientPosterior,
    SufficientStatistics,
    parametric,
    sufficient_statistics,
)
from tvhte.posterior.quantiles import mixture_quantile

METHODS: tuple[MethodName, ...] = ("parametric", "kernel", "kernel_silverman", "mixture")
MAX_REFITTED_FEATURES = 12
MAX_POOLED = 50_000  # units whose posteriors are pooled for the quantiles of the effects


def effect_index_of(estimate: QmleEstimate) -> EffectIndex:
    """Return the event times at which each unit of a QMLE fit has an identified effect."""
    sample, identified = estimate.design.sample, None
    if estimate.flat_mean_directions is not None:
        units = np.arange(len(sample.event))
        identified = np.array([has_effect(estimate, units, total=x) for x in (False, True)])
    last = np.maximum(sample.end - sample.event, -1).astype(np.intp)
    return EffectIndex(sample, estimate.design.spec.leads, last, identified)


class ModelPosteriors:
    """The posteriors of the methods that take the error variances from the fitted model.

    Attributes:
        latent: (N, K) The posterior means of each unit's coefficients and effects, standardised.
        n_parametric: The number of units for which the paper's kernel could not be used.
    """

    def __init__(
        self, estimate: QmleEstimate, method: str, statistic: str = "gls", seed: int = 0
    ) -> None:
        self.estimate = estimate
        self.design = design = estimate.design
        self.statistics = sufficient_statistics(estimate, statistic)
        self.n_parametric = 0
        if method == "kernel_silverman":
            self.posterior, self.n_parametric = silverman(estimate, self.statistics)
        else:
            whitened = _whitened_posterior(estimate, self.statistics, method, seed)
            self.posterior = whitened.mapped(self.statistics.signal, self.statistics.prior_root)
        mean = np.einsum("nm,nmk->nk", self.posterior.shares, self.posterior.means)
        self.latent = self.statistics.base + self.statistics.signal.apply(
            self.statistics.transfer, mean
        )
        self.offset = np.zeros(self.latent.shape[1])
        # If effects are relative, only deviations are identified, so they are centred on zero. With
        # unit-specific variances, shrinkage depends on a unit's own errors, and skewed errors would
        # bias the mean. The effects are then centred on the estimated average.
        if design.sample.relative or estimate.unit_variances is not None:
            identified = self._effect_index.has_effect(total=False)
            weights = identified * design.sample.weights[:, None]
            effects = self.latent[:, design.effects]
            self.offset[design.effects] = ratio(
                (weights * effects).sum(axis=0), weights.sum(axis=0)
            )
            if not design.sample.relative:
                self.offset[design.effects] -= np.nan_to_num(_mean_effects(estimate))
            self.latent -= self.offset

    @property
    def has_intervals(self) -> bool:
        return self.posterior.covariances is not None

    def means(self, *, total: bool) -> Array:
        return self.latent @ self._outputs(total)[:, : self.latent.shape[1]].T

    def marginals(self, mask: Array, *, total: bool) -> Iterator[Marginals]:
        group, errors = self._mean_errors
        errors, selected = np.split(errors, 2, axis=1)[int(total)], np.flatnonzero(mask.any(axis=1))
        for units, conditional in self._marginals(self._outputs(total), selected):
            sds = np.sqrt(conditional.sds**2 + errors[group[units]])
            yield replace(conditional, sds=sds).select(np.flatnonzero(mask[units]))

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[EffectSpread]:
        """Return the distribution of the true effects, with no interval for its SD.

        An interval that took the model's error variances as correct would be misleading.
        """
        design, spreads = self.design, []
        outputs = self._outputs(total)[design.spec.leads :]
        means = self.means(total=total)[:, design.spec.leads :]
        variances = np.full(means.shape, np.nan)
        if self.has_intervals:
            for units, marginals in self._marginals(outputs, np.arange(design.n_units)):
                variances[units] = marginals.variance()
        for j, identified in enumerate(self._effect_index.has_effect(total=total).T):
            if not identified.any():
                spreads.append(EffectSpread.unknown(len(probabilities)))
                continue
            weights = design.sample.weights[identified]
            mean = np.average(means[identified, j], weights=weights)
            between = np.average((means[identified, j] - mean) ** 2, weights=weights)
            within = np.average(variances[identified, j], weights=weights)
            pooled = self._pooled_quantiles(outputs[j], np.flatnonzero(identified), probabilities)
            spreads.append(
                EffectSpread(mean, np.sqrt(between + within), np.sqrt(between), list(pooled))
            )
        return spreads

    def totals(self, event_time: int | None) -> Totals:
        design, leads = self.design, self.design.spec.leads
        units, weights, row = self._effect_index.total_weights(event_time)
        arrays = np.empty((3, self.posterior.shares.shape[1], len(units), 1))
        for k, output in enumerate(weights @ self._outputs(True)[leads:]):
            for part, marginals in self._marginals(output[None], units[row == k]):
                arrays[:, :, np.searchsorted(units, part)] = (
                    marginals.shares,
                    marginals.means,
                    marginals.sds,
                )
        conditional, (group, errors) = Marginals(*arrays), self._mean_errors
        # The errors of the average effects are taken as perfectly correlated over event times,
        # which gives an upper bound.
        shared = np.sqrt(np.split(errors, 2, axis=1)[1][:, leads:]) @ weights.T
        sds = np.hypot(conditional.sds, shared[group[units], row, None])
        moments = (
            design.sample.weights[units],
            conditional.mean()[:, 0],
            conditional.variance()[:, 0],
        )
        return Totals(units, replace(conditional, sds=sds), variance_among(*moments))

    @cached_property
    def _effect_index(self) -> EffectIndex:
        return effect_index_of(self.estimate)

    @cached_property
    def _mean_errors(self) -> tuple[Array, Array]:
        """Each unit's group, and the sampling variances of each group's average effects."""
        if self.design.sample.relative:  # deviations from the average unit do not include a mean
            count = len(effect_outputs(self.estimate).matrix)
            return np.zeros(self.design.n_units, dtype=np.intp), np.zeros((1, count))
        return mean_effect_variances(self.estimate)

    def _outputs(self, total: bool) -> Array:
        return np.split(effect_outputs(self.estimate).matrix, 2)[int(total)]

    def _pooled_quantiles(self, output: Array, units: Array, probabilities: Array) -> Array:
        """Return quantiles of the weighted average of these units' posteriors of one output."""
        if not self.has_intervals:
            return np.full(len(probabilities), np.nan)
        units = units[spread_evenly(len(units), MAX_POOLED)]
        weights = self.design.sample.weights / self.design.sample.weights[units].sum()
        pieces = [
            np.reshape(
                [marginals.shares * weights[part, None], marginals.means, marginals.sds], (3, -1, 1)
            )
            for part, marginals in self._marginals(output[None], units)
        ]
        shares, means, sds = np.concatenate(pieces, axis=1)
        return np.array([mixture_quantile(shares, means, sds, p)[0] for p in probabilities])

    def _marginals(self, outputs: Array, units: Array) -> Iterator[tuple[Array, Marginals]]:
        """Yield blocks of units and their outputs' posteriors, given the common parameters."""
        statistics, posterior = self.statistics, self.posterior
        assert posterior.covariances is not None
        outputs = outputs[:, : self.latent.shape[1]]
        for piece in chunks(len(units), 24_000 // len(outputs)):
            part = units[piece]
            signal, present = statistics.signal.take(part), np.unique(statistics.signal.group[part])
            loadings = outputs @ statistics.transfer[present]
            variances = (
                (loadings[:, None] @ posterior.covariances[present]) * loadings[:, None]
            ).sum(-1)
            variances += ((outputs @ statistics.remainder[present]) * outputs).sum(-1)[:, None]
            floor = 1e-20 * (outputs**2).sum(axis=1)
            sds = np.sqrt(np.maximum(variances, floor))[signal.group]
            base = (statistics.base[part] - self.offset) @ outputs.T
            means = base[:, None] + signal.apply(loadings, posterior.means[part])
            shares = np.broadcast_to(posterior.shares[part, :, None], means.shape)
            yield (
                part,
                Marginals(*(values.swapaxes(0, 1).copy() for values in (shares, means, sds))),
            )


def _mean_effects(estimate: QmleEstimate) -> Array:
    """Return the standardised average direct effects from event time 0 on."""
    design = estimate.design
    outputs = effect_outputs(estimate)
    means = mean_values(estimate, outputs, np.where(design.sample.treated, 0, -1))[0]
    return np.split(means, 2)[0][design.spec.leads :] * design.dose_scale / design.scale


def _whitened_posterior(
    estimate: QmleEstimate, statistics: SufficientStatistics, method: str, seed: int
) -> CoefficientPosterior:
    if method == "parametric":
        return parametric(statistics.whitened)
    if method == "kernel":
        return kernel(statistics.whitened)
    from tvhte.posterior.model_based.mixture import mixture  # SciPy's optimisers are slow to import

    design = estimate.design
    units = np.arange(design.n_units)
    refitted = slice(1, 1 + min(MAX_REFITTED_FEATURES, design.n_units // 100))
    features = [
        design.unit_features(units[part])[:, refitted] for part in chunks(len(units), 65_536)
    ]
    return mixture(statistics.whitened, np.concatenate(features), seed)


class Uncalibrated(ModelPosteriors):
    """A model-based posterior, with bounds on the effects' SD that hold for any error variance."""

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[EffectSpread]:
        """Bound the SD below by zero, and above by that of the effects and the errors together."""
        design, estimate = self.design, self.estimate
        date, n_times = int(design.sample.event.min()), design.horizon + 1
        root = np.linalg.cholesky(model_covariance(estimate))[date:, date:][:n_times]
        if not total:
            root = lag_polynomial(np.r_[1, -estimate.values[estimate.layout.rho_y]], n_times) @ root
        noise = (root**2).sum(axis=1) * (design.scale / design.dose_scale) ** 2
        counts = design.reaches(slice(None), np.arange(n_times)).sum(axis=0)
        margins = 1 + critical / np.sqrt(2 * counts)
        rows = zip(
            super().spread(probabilities, critical, total=total), noise, margins, strict=True
        )
        return [
            row._replace(sd_lower=0.0, sd_upper=margin * np.sqrt(row.sd**2 + variance))
            for row, variance, margin in rows
        ]


def unit_coefficients(estimate: QmleEstimate, posteriors: ModelPosteriors) -> dict[str, Array]:
    """Undo the standardisation of the posterior means. An untreated unit's effects are NaN."""
    design, layout, latent = estimate.design, estimate.layout, posteriors.latent
    spec, sample, origin_and_scale = design.spec, design.sample, design.features.origin_and_scale
    coefficients = [*estimate.values[layout.beta], *latent[:, design.slopes].T]
    slopes = {
        name: coefficient * design.scale / origin_and_scale[name][1]
        for name, coefficient in zip(spec.time_varying, coefficients, strict=True)
    }
    alpha = latent[:, 0] * design.scale + design.origin * (1 - estimate.values[layout.rho_y].sum())
    columns = {
        "alpha": alpha - sum(slope * origin_and_scale[name][0] for name, slope in slopes.items())
    }

    for j, has_time in enumerate(design.reaches(slice(None), np.arange(design.n_free_effects)).T):
        effect = latent[:, design.first_effect + j] * design.scale / design.dose_scale
        if not has_time.all():
            effect = _impute_cohort_means(effect, has_time, estimate)
        columns[f"delta{j}"] = np.where(np.isfinite(sample.event), effect, np.nan)
    columns |= {name: slopes[name] for name in spec.random_slopes}
    if (ratios := posteriors.statistics.variance_ratios) is not None:
        columns["sigma2_u"] = ratios * estimate.values[layout.sigma2_u[0]] * design.scale**2
    return columns


def _impute_cohort_means(effect: Array, has_time: Array, estimate: QmleEstimate) -> Array:
    """Give a cohort whose series end before an event time the mean effect of the other units.

    The data say nothing about that cohort's mean there, since the likelihood does not depend on it.
    """
    design = estimate.design
    cell = design.stratum * len(design.cohort_dates) + design.cohort * design.spec.cohort_prior
    means = np.bincount(cell, effect) / np.maximum(np.bincount(cell), 1)
    unobserved = np.bincount(cell, has_time) == 0
    return effect + (unobserved * (effect[has_time].mean() - means))[cell]
