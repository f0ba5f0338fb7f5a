"""Each unit's posterior of any linear function of its coefficients and effects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tvhte.arrays import Array, chunks, flat, spread_evenly
from tvhte.estimation.qmle import Estimate
from tvhte.model.specification import check_choice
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
        return (self.shares * ndtr(self.means / self.sds)).sum(axis=0)

    def variance(self) -> Array:
        centred = self.means - (self.shares * self.means).sum(axis=0)
        return (self.shares * (centred**2 + self.sds**2)).sum(axis=0)


class UnitPosteriors:
    """The result of one empirical Bayes method. Outputs are given as (n, K) matrices on xi."""

    def __init__(self, estimate: Estimate, method: str, statistic: str, seed: int) -> None:
        check_choice("method", method, METHODS)
        check_choice("statistic", statistic, ("gls", "ols"))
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
        if design.sample.relative:  # only deviations are identified, so make them average zero
            reached = design.reaches(slice(None), np.arange(design.horizon + 1))
            weights = reached * design.sample.weights[:, None]
            effects = self.latent[:, design.effects]
            self.offset[design.effects] = (weights * effects).sum(axis=0) / weights.sum(axis=0)
            self.latent -= self.offset

    @property
    def has_intervals(self) -> bool:
        return self.belief.covariances is not None

    def means(self, outputs: Array) -> Array:
        return self.latent @ outputs[:, : self.latent.shape[1]].T

    def summarise(self, outputs: Array, *statistics: Callable[[Marginals], Array]) -> Array:
        """Return (statistics, N, n); all NaN for a method that gives only means."""
        found = np.full((len(statistics), self.design.n_units, len(outputs)), np.nan)
        if self.has_intervals:
            for units, marginals in self._marginals(outputs, np.arange(self.design.n_units)):
                found[:, units] = [statistic(marginals) for statistic in statistics]
        return found

    def pooled_quantiles(self, output: Array, units: Array, probabilities: Array) -> Array:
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
