"""Each unit's posterior of any linear function of its coefficients and effects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, chunks, flat, spread_evenly
from tvhte.estimation.averages import effect_outputs, mean_effect_variances, mean_values
from tvhte.estimation.qmle import Estimate
from tvhte.model.design import Design
from tvhte.posterior.evidence import Belief, Evidence, gather_evidence
from tvhte.posterior.kernel import kernel, silverman
from tvhte.posterior.parametric import parametric
from tvhte.posterior.quantiles import mixture_quantile

METHODS = ("parametric", "kernel", "kernel_silverman", "mixture")
MAX_REFITTED_FEATURES = 12
MAX_POOLED = 50_000


@dataclass(frozen=True)
class Marginals:
    """The posteriors of n outputs for some units, as mixtures of M Gaussians."""

    shares: Array  # (M, units, n)
    means: Array
    sds: Array

    def quantile(self, probability: float) -> Array:
        found = mixture_quantile(flat(self.shares), flat(self.means), flat(self.sds), probability)
        return found.reshape(self.means.shape[1:])

    def probability_positive(self) -> Array:
        return self.probability_above(0.0)

    def probability_above(self, threshold: Array | float) -> Array:
        return (self.shares * ndtr((self.means - threshold) / self.sds)).sum(axis=0)

    def mean(self) -> Array:
        return (self.shares * self.means).sum(axis=0)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Return (count, units, n) independent draws."""
        shape = (count, *self.means.shape[1:])
        component = (generator.random(shape)[:, None] > self.shares.cumsum(axis=0)[:-1]).sum(axis=1)
        means, sds = (np.take_along_axis(x, component, axis=0) for x in (self.means, self.sds))
        return means + sds * generator.standard_normal(shape)

    def variance(self) -> Array:
        centred = self.means - (self.shares * self.means).sum(axis=0)
        return (self.shares * (centred**2 + self.sds**2)).sum(axis=0)


class Totals(NamedTuple):
    """One total effect for each of some units."""

    units: Array
    posteriors: Marginals  # with the error of the mean effect
    variance: float  # of the true effects among them
    p_value: float = 0.0  # of the hypothesis that the units of each class have one effect
    classes: Array | None = None


def total_weights(design: Design, event_time: int | None) -> tuple[Array, Array, Array]:
    """Return the units that have this effect, rows of weights on event times, and each one's row.

    With no event time, a unit's effect is its mean over those that it reaches.
    """
    sample, size = design.sample, design.horizon + 1
    units = np.flatnonzero(sample.event + (event_time or 0) <= sample.end)
    if event_time is not None:
        return units, np.eye(size)[[event_time]], np.zeros(len(units), dtype=np.intp)
    reach, row = np.unique((sample.end - sample.event)[units].astype(int), return_inverse=True)
    return units, np.tri(size)[reach] / (reach[:, None] + 1), row


def variance_among(weights: Array, means: Array, variances: Array) -> float:
    centred = means - np.average(means, weights=weights)
    return float(np.average(centred**2 + variances, weights=weights))


class Spread(NamedTuple):
    """The distribution of the true effects at one event time."""

    mean: float
    sd: float
    sd_of_estimates: float
    quantiles: Sequence[float]
    sd_lower: float = np.nan
    sd_upper: float = np.nan


class UnitPosteriors(Protocol):
    """The result of an empirical Bayes method, for event times -leads..J, in the user's units."""

    @property
    def has_intervals(self) -> bool: ...

    def means(self, *, total: bool) -> Array:
        """Return the (N, n) direct or total effects."""

    def marginals(self, cells: Array, *, total: bool) -> Iterator[Marginals]:
        """Yield the flagged (N, n) effects in order, allowing for the error of the mean effect."""

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        """Describe event times 0..J. An interval reaches `critical` standard errors."""

    def totals(self, event_time: int | None) -> Totals:
        """Return the treated units' total effects, as `total_weights` defines them."""


def summarise(
    posteriors: UnitPosteriors, cells: Array, *statistics: Callable[[Marginals], Array], total: bool
) -> Array:
    """Return (statistics, cells) for the flagged (N, n) effects; NaN if only means are known."""
    found, start = np.empty((len(statistics), np.count_nonzero(cells))), 0
    if not posteriors.has_intervals:
        found.fill(np.nan)
        return found
    for each in posteriors.marginals(cells, total=total):
        stop = start + each.means.shape[1]
        for row, statistic in zip(found, statistics, strict=True):
            row[start:stop] = statistic(each)[:, 0]
        start = stop
    return found


class ModelPosteriors:
    """The methods that take the noise from the fitted model."""

    def __init__(
        self, estimate: Estimate, method: str, statistic: str = "gls", seed: int = 0
    ) -> None:
        self.estimate = estimate
        self.design = design = estimate.design
        self.evidence = gather_evidence(estimate, statistic)
        self.n_parametric = 0
        if method == "kernel_silverman":
            self.belief, self.n_parametric = silverman(estimate, self.evidence)
        else:
            whitened = _whitened_belief(estimate, self.evidence, method, seed)
            self.belief = whitened.mapped(self.evidence.signal, self.evidence.prior_root)
        mean = np.einsum("nm,nmk->nk", self.belief.shares, self.belief.means)
        self.latent = self.evidence.base + self.evidence.signal.apply(self.evidence.transfer, mean)
        self.offset = np.zeros(self.latent.shape[1])
        # Only deviations are identified if effects are relative, so they must average zero. With
        # unit variances, shrinkage depends on a unit's own errors, and their skew moves the mean.
        if design.sample.relative or estimate.unit_variances is not None:
            reached = design.reaches(slice(None), np.arange(design.horizon + 1))
            weights = reached * design.sample.weights[:, None]
            effects = self.latent[:, design.effects]
            self.offset[design.effects] = (weights * effects).sum(axis=0) / weights.sum(axis=0)
            if not design.sample.relative:
                self.offset[design.effects] -= _mean_effects(estimate)
            self.latent -= self.offset

    @property
    def has_intervals(self) -> bool:
        return self.belief.covariances is not None

    def means(self, *, total: bool) -> Array:
        return self.latent @ self._outputs(total)[:, : self.latent.shape[1]].T

    def marginals(self, cells: Array, *, total: bool) -> Iterator[Marginals]:
        group, errors = self._mean_errors
        errors, wanted = np.split(errors, 2, axis=1)[int(total)], np.flatnonzero(cells.any(axis=1))
        for units, known in self._marginals(self._outputs(total), wanted):
            parts = known.shares, known.means, np.sqrt(known.sds**2 + errors[group[units]])
            kept = np.flatnonzero(cells[units])
            yield Marginals(*(flat(each).take(kept, axis=1)[..., None] for each in parts))

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        """Leave the interval empty: one that took the model's noise as right would mislead."""
        design, found = self.design, []
        outputs = self._outputs(total)[design.spec.leads :]
        means = self.means(total=total)[:, design.spec.leads :]
        variances = np.full(means.shape, np.nan)
        if self.has_intervals:
            for units, marginals in self._marginals(outputs, np.arange(design.n_units)):
                variances[units] = marginals.variance()
        for j, reached in enumerate(design.reaches(slice(None), np.arange(len(outputs))).T):
            weights = design.sample.weights[reached]
            mean = np.average(means[reached, j], weights=weights)
            between = np.average((means[reached, j] - mean) ** 2, weights=weights)
            within = np.average(variances[reached, j], weights=weights)
            pooled = self._pooled_quantiles(outputs[j], np.flatnonzero(reached), probabilities)
            found.append(Spread(mean, np.sqrt(between + within), np.sqrt(between), list(pooled)))
        return found

    def totals(self, event_time: int | None) -> Totals:
        design, leads = self.design, self.design.spec.leads
        units, weights, row = total_weights(design, event_time)
        found = np.empty((3, self.belief.shares.shape[1], len(units), 1))
        for k, output in enumerate(weights @ self._outputs(True)[leads:]):
            for part, each in self._marginals(output[None], units[row == k]):
                found[:, :, np.searchsorted(units, part)] = each.shares, each.means, each.sds
        known, (group, errors) = Marginals(*found), self._mean_errors
        # As if the mean effect's errors at all event times moved together, which is the worst case.
        shared = np.sqrt(np.split(errors, 2, axis=1)[1][:, leads:]) @ weights.T
        sds = np.hypot(known.sds, shared[group[units], row, None])
        own = design.sample.weights[units], known.mean()[:, 0], known.variance()[:, 0]
        return Totals(units, replace(known, sds=sds), variance_among(*own))

    @cached_property
    def _mean_errors(self) -> tuple[Array, Array]:
        if self.design.sample.relative:  # deviations from the average unit hold no mean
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
            np.reshape([each.shares * weights[part, None], each.means, each.sds], (3, -1, 1))
            for part, each in self._marginals(output[None], units)
        ]
        shares, means, sds = np.concatenate(pieces, axis=1)
        return np.array([mixture_quantile(shares, means, sds, each)[0] for each in probabilities])

    def _marginals(self, outputs: Array, units: Array) -> Iterator[tuple[Array, Marginals]]:
        evidence, belief = self.evidence, self.belief
        assert belief.covariances is not None
        outputs = outputs[:, : self.latent.shape[1]]
        for piece in chunks(len(units), 24_000 // len(outputs)):
            part = units[piece]
            signal, present = evidence.signal.take(part), np.unique(evidence.signal.group[part])
            loadings = outputs @ evidence.transfer[present]
            variances = ((loadings[:, None] @ belief.covariances[present]) * loadings[:, None]).sum(
                -1
            )
            variances += ((outputs @ evidence.remainder[present]) * outputs).sum(-1)[:, None]
            floor = 1e-20 * (outputs**2).sum(axis=1)
            sds = np.sqrt(np.maximum(variances, floor))[signal.group]
            base = (evidence.base[part] - self.offset) @ outputs.T
            means = base[:, None] + signal.apply(loadings, belief.means[part])
            shares = np.broadcast_to(belief.shares[part, :, None], means.shape)
            yield part, Marginals(*(each.swapaxes(0, 1).copy() for each in (shares, means, sds)))


def _mean_effects(estimate: Estimate) -> Array:
    design = estimate.design
    outputs = effect_outputs(estimate)
    means = mean_values(estimate, outputs, np.where(design.sample.treated, 0, -1))[0]
    return np.split(means, 2)[0][design.spec.leads :] * design.dose_scale / design.scale


def _whitened_belief(estimate: Estimate, evidence: Evidence, method: str, seed: int) -> Belief:
    if method == "parametric":
        return parametric(evidence.whitened)
    if method == "kernel":
        return kernel(evidence.whitened)
    from tvhte.posterior.mixture import mixture  # SciPy's optimisers are slow to import

    design = estimate.design
    units = np.arange(design.n_units)
    kept = slice(1, 1 + min(MAX_REFITTED_FEATURES, design.n_units // 100))
    features = [design.unit_features(units[part])[:, kept] for part in chunks(len(units), 65_536)]
    return mixture(evidence.whitened, np.concatenate(features), seed)
