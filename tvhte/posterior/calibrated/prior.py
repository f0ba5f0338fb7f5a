"""The covariance of the effects' paths, averaged over shapes and sizes.

A single best estimate is often zero, and intervals would collapse with it. So each of several
shapes gets a posterior over its size, and the shapes are weighted by their marginal likelihoods.
The same weights say whether the effects differ at all.

The likelihood takes the noise as known and the members as independent. It is tempered by how much
the clusters, the weights and the error of the learned noise add to the variance of its score.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array
from tvhte.posterior.calibrated.evidence import Evidence, Update

N_SIZES = 8  # at which the likelihood is computed; it is smooth in log(noise + size)
KNOTS = np.array([0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89])  # of a free shape, in event time


@dataclass(frozen=True)
class Training:
    """The treated members that the prior is fitted to."""

    evidence: Evidence
    weights: Array  # (n,) they sum to their effective number
    inflation: float  # of the score's variance, where the noise dominates

    def loglik(self, update: Update, size: float) -> float:
        return float(self.weights @ update.weigh(size)[1])


@dataclass(frozen=True)
class Prior:
    covariance: Array  # (J, J) the posterior mean, given that the effects differ
    estimate: Array  # (J, J) the posterior median; zero unless they more likely differ than not
    temper: float

    @property
    def found(self) -> bool:
        return bool(self.estimate.any())


class Profile:
    """The likelihood of one shape's size. The prior is uniform on the shrinkage that it implies."""

    def __init__(self, training: Training, root: Array, penalty: float = 0.0) -> None:
        self.shape, self.penalty = root @ root.T, penalty
        evidence, update = training.evidence, Update(training.evidence, root)
        typical = np.exp(evidence.shares @ np.log(evidence.scales))
        strength = update.strength * evidence.gain**2 / typical
        strength = np.exp(
            np.log((strength**2).sum(axis=0) / strength.sum(axis=0).clip(1e-300) + 1e-300)
        )
        self.noise = (
            1 / max(float(np.median(strength[strength > 1e-200])), 1e-12)
            if (strength > 1e-200).any()
            else 1.0
        )
        nodes, values = [0.0], [training.loglik(update, 0.0)]
        step = 0.15
        while len(nodes) < 4 or (
            values[-1] > max(values) - 10 * training.inflation and nodes[-1] < 25
        ):
            nodes.append(nodes[-1] + step)
            values.append(training.loglik(update, self.noise * np.expm1(nodes[-1])))
            step = min(1.7 * step, 1.0)
        self.points = (np.arange(600) + 0.5) / 600
        self.widths, self.points = 2 * self.points * nodes[-1] / 600, self.points**2 * nodes[-1]
        self.gains = CubicSpline(nodes, values)(self.points) - values[0]
        self.peak = values[0] + self.gains.max()
        self.sizes = self.noise * np.expm1(self.points)

    @property
    def best(self) -> float:
        return float(self.sizes[self.gains.argmax()])

    def log_posterior(self, temper: float) -> Array:
        """Unnormalised, so that its sum is the Bayes factor against no differences."""
        return temper * self.gains - self.points + np.log(self.widths) - self.penalty


def fit_prior(training: Training, suggested: list[Array], p_value: float) -> Prior:
    """`suggested` holds further (J, r) roots of shapes, beside the usual ones."""
    n_times = training.evidence.score.shape[1]
    roots = [*usual_shapes(n_times), *suggested] if n_times > 1 else [np.ones((1, 1))]
    profiles = [Profile(training, each) for each in roots if np.abs(each).max() > 1e-9]
    leader = max(profiles, key=lambda each: each.gains.max())
    noise_share = leader.noise / (leader.noise + leader.best)
    temper = 1 / (1 + noise_share**2 * (training.inflation - 1))
    if n_times > 1:
        profiles += _free_profiles(training, leader)

    logs = np.array([each.log_posterior(temper) for each in profiles])
    weights = softmax(logs)
    sizes = np.array([each.sizes for each in profiles])
    shapes = np.array([each.shape for each in profiles])
    covariance = np.tensordot((weights * sizes).sum(axis=1), shapes, 1)

    # The median, with even prior odds that the effects are all alike.
    log_odds = logsumexp(logs) - np.log(len(roots))
    estimate = np.zeros_like(covariance)
    plain = log_odds > np.log(20) and noise_share < 0.5
    if log_odds > 0 and not p_value > (0.3 if plain else 0.1):
        traces = (sizes * np.trace(shapes, axis1=1, axis2=2)[:, None]).ravel()
        order = np.argsort(traces)
        below = np.searchsorted(weights.ravel()[order].cumsum(), (1 - np.exp(-log_odds)) / 2)
        estimate = covariance * traces[order[below]] / np.trace(covariance)
    if n_times > 1:
        covariance = covariance + _remainder(training, covariance, temper)
    return Prior(covariance, estimate, temper)


def best_rescaling(training: Training, leeway: float) -> float:
    """Within the leeway, put down to noise what no simple shape of the effects explains."""
    if not leeway:
        return 0.0
    simple = usual_shapes(training.evidence.score.shape[1])[:3]

    def peak(log_factor: float) -> float:
        noisier = replace(training, evidence=training.evidence.noisier(log_factor))
        return max(Profile(noisier, each).peak for each in simple)

    return max(np.linspace(-leeway, leeway, 5), key=peak)


def usual_shapes(n_times: int) -> list[Array]:
    """Roots of the differences that last, fade, build up, wander, and pass."""
    times = np.arange(n_times)[:, None]
    return [
        np.ones((n_times, 1)),
        0.6**times,
        1 - 0.6 ** (times + 1.0),
        np.tri(n_times),
        np.eye(n_times),
    ]


def root_of(covariance: Array) -> Array:
    """Return a (J, r) root without the directions that are null."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values >= 1e-6 * values[-1]
    return vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0))


def _free_profiles(training: Training, leader: Profile) -> list[Profile]:
    """Fit two free factors, with lasting and passing shocks. Hannan and Quinn's penalty applies."""
    n_times = len(leader.shape)
    knots = np.append(KNOTS[KNOTS < n_times - 1], n_times - 1)
    basis = np.column_stack([np.interp(range(n_times), knots, each) for each in np.eye(len(knots))])
    shocks = np.array([np.tri(n_times) @ np.tri(n_times).T, np.eye(n_times)])
    per_parameter = max(np.log(np.log(max(training.weights.sum(), 3))), 1.0)
    variances, vectors = np.linalg.eigh(leader.shape * max(leader.best, 0.1 * leader.noise))
    unit = np.sqrt(variances[-1] / n_times)
    step = unit * 3 / np.sqrt(training.weights.sum())
    start = vectors[knots][:, :-3:-1] * np.sqrt(variances[:-3:-1].clip(0.01 * variances[-1]))

    def covariance(vector: Array) -> tuple[Array, Array, Array]:
        factors, sds = basis @ vector[2:].reshape(len(knots), -1) * step, vector[:2] * step
        return factors @ factors.T + np.tensordot(sds**2, shocks, 1), factors, sds

    def loss(vector: Array) -> tuple[float, Array]:
        matrix, factors, sds = covariance(vector)
        found = Update(training.evidence, root_of(matrix)).derivatives(1.0)
        slope = 2 * step * found.by_covariance(training.weights)
        gradient = np.append(sds * np.tensordot(shocks, slope), basis.T @ slope @ factors)
        return -float(training.weights @ found.loglik), -gradient

    profiles = []
    for rank in (1, 2):
        vector = np.append([0.1 * unit] * 2, start[:, :rank]) / step
        options = {"ftol": 0.0, "gtol": 0.15, "maxiter": 25}
        found = minimize(loss, vector, jac=True, method="L-BFGS-B", options=options)
        count = min(len(vector) - rank, n_times * (n_times + 1) // 2 - 1)
        profiles.append(Profile(training, root_of(covariance(found.x)[0]), per_parameter * count))
    return profiles


def _remainder(training: Training, covariance: Array, temper: float) -> Array:
    """Return the variance in other directions than the prior's that the data leave possible."""
    shape = np.tri(len(covariance)) @ np.tri(len(covariance)).T
    found = Update(training.evidence, root_of(covariance)).derivatives(1.0)
    slope = float(np.vdot(found.by_covariance(training.weights), shape))
    relative = found.information(training.weights) @ shape
    curvature = 0.5 * np.vdot(relative, relative.T) / training.weights.sum()
    if not curvature > 0:
        return 0 * shape
    error = (temper * curvature) ** -0.5
    sizes = error * np.linspace(0, 6, 200)
    return softmax(temper * (slope * sizes - 0.5 * curvature * sizes**2)) @ sizes * shape
