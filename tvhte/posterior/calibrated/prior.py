"""The covariance of the effects' paths, averaged over shapes and sizes.

A single best estimate is often zero, and intervals would collapse with it. So each of several
shapes gets a posterior over its size, and the shapes are weighted by their marginal likelihoods.

The likelihood takes the noise as known and the members as independent. It is tempered by how much
the clusters, the weights and the error of the learned noise add to the variance of its score.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array, ratio
from tvhte.posterior.calibrated.evidence import Evidence, Update

KNOTS = np.array([0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89])  # of a free shape, in event time
# Differences are reported if they are more likely than not, and the heterogeneity test, which does
# not trust the model of the noise, is below this p-value. It has little power in small samples, so
# differences that are very likely and larger than the noise need only the second.
GATE, PLAIN_GATE, PLAIN_ODDS = 0.1, 0.3, 20


@dataclass(frozen=True)
class Training:
    """The treated members that the prior is fitted to."""

    evidence: Evidence
    weights: Array  # (n,) they sum to their effective number
    inflation: float  # of the score's variance, where the noise dominates


@dataclass(frozen=True)
class Prior:
    covariance: Array  # (J, J) the posterior mean, given that the effects differ
    estimate: Array  # (J, J) the posterior median, with even prior odds that they do not
    temper: float

    @property
    def found(self) -> bool:
        return bool(self.estimate.any())


class Profile:
    """The likelihood of one shape's size.

    It is smooth in x = log(1 + size / noise), so a spline through a few values will do. The prior
    exp(-x) is uniform on the shrinkage that a size implies.
    """

    def __init__(self, training: Training, root: Array, n_fitted: int = 0) -> None:
        self.shape, self.n_fitted = root @ root.T, n_fitted
        evidence, update = training.evidence, Update(training.evidence, root)
        typical = np.exp(evidence.shares @ np.log(evidence.scales))
        strength = update.strength / typical
        precision = ratio((strength**2).sum(axis=0), strength.sum(axis=0))
        self.noise = 1 / float(np.median(precision[precision > 0])) if precision.any() else 1.0

        nodes, values = [0.0], [float(training.weights @ update.weigh(0.0)[1])]
        far_down = 10 * training.inflation
        while len(nodes) < 4 or (values[-1] > max(values) - far_down and nodes[-1] < 25):
            nodes.append(nodes[-1] + min(0.15 * 1.7 ** (len(nodes) - 1), 1.0))
            logliks = update.weigh(self.noise * np.expm1(nodes[-1]))[1]
            values.append(float(training.weights @ logliks))
        edges = nodes[-1] * np.linspace(0, 1, 601) ** 2
        self._points, self._widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        self._gains = CubicSpline(nodes, values)(self._points) - values[0]
        self.sizes = self.noise * np.expm1(self._points)
        self.peak = values[0] + self._gains.max()
        self.best = float(self.sizes[self._gains.argmax()])

    def log_posterior(self, temper: float) -> Array:
        """Unnormalised, so that its sum is the Bayes factor against no differences."""
        return temper * self._gains - self._points + np.log(self._widths)


class Shapes:
    """The candidates: the usual ones, and the `suggested` (J, r) roots."""

    def __init__(self, training: Training, suggested: list[Array]) -> None:
        self.training, self.n_times = training, training.evidence.score.shape[1]
        roots = [*_usual_roots(self.n_times), *suggested] if self.n_times > 1 else [np.eye(1)]
        self.profiles = [Profile(training, each) for each in roots if np.abs(each).max() > 1e-9]
        self.leader = max(self.profiles, key=lambda each: each.peak)
        self.noise_share = self.leader.noise / (self.leader.noise + self.leader.best)
        self.temper = 1 / (1 + self.noise_share**2 * (training.inflation - 1))

    def average(self, p_value: float, *, free: bool) -> Prior:
        """Weigh the candidates, with `free` shapes beside them if asked."""
        profiles = self.profiles
        if free and self.n_times > 1:
            profiles = profiles + _free_profiles(self.training, self.leader)
        logs = np.array([each.log_posterior(self.temper) for each in profiles])
        fitted = np.array([each.n_fitted for each in profiles])[:, None]
        cautious = logs - fitted * np.log(np.log(max(self.training.weights.sum(), 16)))
        log_odds = logsumexp(cautious) - np.log(len(self.profiles))  # by Hannan and Quinn's rule
        plain = log_odds > np.log(PLAIN_ODDS) and self.noise_share < 0.5
        found = log_odds > 0 and not p_value > (PLAIN_GATE if plain else GATE)

        sizes = np.array([each.sizes for each in profiles])
        shapes = np.array([each.shape for each in profiles])
        weights = softmax(cautious)
        covariance = np.tensordot((weights * sizes).sum(axis=1), shapes, 1)
        estimate = np.zeros_like(covariance)
        if found:
            traces = (sizes * np.trace(shapes, axis1=1, axis2=2)[:, None]).ravel()
            order = np.argsort(traces)
            below = np.searchsorted(weights.ravel()[order].cumsum(), (1 - np.exp(-log_odds)) / 2)
            estimate = covariance * traces[order[below]] / np.trace(covariance)
            # To the units' intervals, too simple a shape does more harm than too rich a one. So
            # here a free shape pays only what its parameters gain by chance.
            weights = softmax(logs - fitted * self.temper / 2)
            covariance = np.tensordot((weights * sizes).sum(axis=1), shapes, 1)
        if self.n_times > 1:
            covariance = covariance + _remainder(self.training, covariance, self.temper)
        return Prior(covariance, estimate, self.temper)


def best_rescaling(training: Training, leeway: float) -> float:
    """Within the leeway, put down to noise what no shape of rank one explains."""
    if not leeway:
        return 0.0
    simple = _usual_roots(training.evidence.score.shape[1])[:3]

    def peak(log_factor: float) -> float:
        noisier = replace(training, evidence=training.evidence.noisier(log_factor))
        return max(Profile(noisier, each).peak for each in simple)

    return max(np.linspace(-leeway, leeway, 5), key=peak)


def root_of(covariance: Array) -> Array:
    """Return a (J, r) root without the directions that are null."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values >= min(1e-6 * values[-1], values[-1])
    return vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0))


def random_walk(n_times: int) -> Array:
    return np.tri(n_times) @ np.tri(n_times).T


def _usual_roots(n_times: int) -> list[Array]:
    """Of differences that last, fade, build up, wander, and pass."""
    fading = 0.6 ** np.arange(n_times)[:, None]
    return [np.ones_like(fading), fading, 1 - 0.6 * fading, np.tri(n_times), np.eye(n_times)]


def _free_profiles(training: Training, leader: Profile) -> list[Profile]:
    """Fit one and two free factors, with shocks that last and shocks that pass."""
    n_times, count = len(leader.shape), training.weights.sum()
    knots = np.append(KNOTS[n_times - 1 > KNOTS], n_times - 1)
    basis = np.column_stack([np.interp(range(n_times), knots, each) for each in np.eye(len(knots))])
    shocks = np.array([random_walk(n_times), np.eye(n_times)])
    variances, vectors = np.linalg.eigh(leader.shape * max(leader.best, 0.1 * leader.noise))
    step = 3 * np.sqrt(variances[-1] / n_times / count)  # about a standard error
    starts = vectors[knots] * np.sqrt(variances.clip(0.01 * variances[-1])) / step

    def covariance(vector: Array) -> tuple[Array, Array, Array]:
        factors, sds = basis @ vector[2:].reshape(-1, len(knots)).T * step, vector[:2] * step
        return factors @ factors.T + np.tensordot(sds**2, shocks, 1), factors, sds

    def loss(vector: Array) -> tuple[float, Array]:
        matrix, factors, sds = covariance(vector)
        found = Update(training.evidence, root_of(matrix)).derivatives(1.0)
        slope = 2 * step * found.by_covariance(training.weights)
        gradient = np.append(sds * np.tensordot(shocks, slope), factors.T @ slope @ basis)
        # The constant turns the optimiser's relative tolerance into one in log-likelihood.
        return 1e6 + leader.peak - float(training.weights @ found.loglik), -gradient

    profiles, vector = [], np.full(2, np.sqrt(count) / 30)
    for rank in (1, 2):
        options = {"ftol": 3e-8, "gtol": 0.1, "maxiter": 15}
        start = np.append(vector, starts[:, -rank])
        vector = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        n_parameters = min(len(vector) - rank, n_times * (n_times + 1) // 2 - 1)
        profiles.append(Profile(training, root_of(covariance(vector)[0]), n_parameters))
    return profiles


def _remainder(training: Training, covariance: Array, temper: float) -> Array:
    """Return the variance in other directions than the prior's that the data leave possible."""
    shape = random_walk(len(covariance))
    found = Update(training.evidence, root_of(covariance)).derivatives(1.0)
    slope = float(np.vdot(found.by_covariance(training.weights), shape))
    relative = found.information(training.weights) @ shape
    curvature = 0.5 * np.vdot(relative, relative.T) / training.weights.sum()
    if not curvature > 0:
        return 0 * shape
    sizes = (temper * curvature) ** -0.5 * np.linspace(0, 6, 200)
    return softmax(temper * (slope * sizes - 0.5 * curvature * sizes**2)) @ sizes * shape
