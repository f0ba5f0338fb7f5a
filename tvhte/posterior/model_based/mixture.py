"""The posterior under a Gaussian mixture prior, which is estimated by deconvolution.

A mixture fitted to lambda_hat would need the same error variance for all units, and could imply
negative prior variances. Here the components belong to the prior, and the likelihood convolves them
with each unit's errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from tvhte.arrays import Array, chunks, invert, matrix_power, spread_evenly
from tvhte.posterior.model_based.statistics import CoefficientLikelihood, CoefficientPosterior

MAX_COMPONENTS = 6
MAX_FITTED = 20_000
SHAPE_PRIOR = 10.0  # the weight, in units, of the hyperprior that components share a shape


@dataclass(frozen=True)
class MixturePrior:
    """a | c has the density sum_m weight[m] N(means[m] + slopes c, roots[m] roots[m]')."""

    logits: Array  # (M,)
    means: Array  # (M, k)
    roots: Array  # (M, k, k)
    slopes: Array  # (k, C)
    shape: Array  # (k, k) the inverse root of the common shape towards which components shrink

    @property
    def log_weights(self) -> Array:
        return self.logits - np.logaddexp.reduce(self.logits)

    @property
    def mean_variances(self) -> Array:
        """Each component's mean variance."""
        return (self.roots**2).sum(axis=(1, 2)) / self.means.shape[1]

    def vector(self) -> Array:
        """Return all parameters as one vector, for the optimiser."""
        return np.concatenate(list(vars(self).values()), axis=None)

    def with_parameters(self, vector: Array) -> "MixturePrior":
        """Return the mixture of the same dimensions whose parameters are `vector`."""
        parts, start = [], 0
        for array in vars(self).values():
            parts.append(vector[start : start + array.size].reshape(array.shape))
            start += array.size
        return MixturePrior(*parts)


class _Update:
    """The posterior and the likelihood under one mixture prior.

    Units are on the last axis, which makes NumPy's inner loops long and so fast.
    """

    def __init__(self, prior: MixturePrior, signal: CoefficientLikelihood, features: Array) -> None:
        self.prior, self.signal, self.features = prior, signal, features
        roots, information = prior.roots[:, None], signal.information
        inner, log_det = invert(np.eye(prior.means.shape[1]) + roots.mT @ information @ roots)
        self.covariances = roots @ inner @ roots.mT  # (M, G, k, k)
        score = signal.score.T
        self.centre = prior.means[..., None] + prior.slopes @ features.T  # (M, k, N)
        self.centred_score = score - self._apply(information[None], self.centre)
        self.shift = self._apply(self.covariances, self.centred_score)
        exponent = (
            self.centre * (score + self.centred_score) + self.centred_score * self.shift
        ).sum(axis=1)
        log_det = log_det if len(information) == 1 else log_det[:, signal.group]
        joint = prior.log_weights[:, None] + 0.5 * (exponent - log_det)
        top = joint.max(axis=0)
        self.shares = np.exp(joint - top)
        total = self.shares.sum(axis=0)
        self.shares /= total
        self.loglik = float(signal.weights @ (top + np.log(total)))

    def gradient(self) -> MixturePrior:
        """Return the derivatives of the log-likelihood, arranged like the prior's parameters."""
        signal, information = self.signal, self.signal.information
        weights = self.shares * signal.weights
        residual = self.centred_score - self._apply(information[None], self.shift)
        weighted = residual * weights[:, None]
        mass = np.array(
            [
                np.bincount(signal.group, component_weights, len(information))
                for component_weights in weights
            ]
        )
        marginal = information - information @ self.covariances @ information
        by_covariance = weighted @ residual.mT - np.einsum("mg,mgij->mij", mass, marginal)
        totals = mass.sum(axis=1)
        return MixturePrior(
            totals - totals.sum() * np.exp(self.prior.log_weights),
            weighted.sum(axis=2),
            by_covariance @ self.prior.roots,
            weighted.sum(axis=0) @ self.features,
            np.zeros_like(self.prior.shape),
        )

    def _apply(self, matrices: Array, vectors: Array) -> Array:
        if matrices.shape[1] == 1:
            return matrices[:, 0] @ vectors
        per_unit = np.moveaxis(matrices, 1, -1)[..., self.signal.group]
        return (per_unit * vectors[:, None]).sum(axis=2)


def mixture(signal: CoefficientLikelihood, features: Array, seed: int) -> CoefficientPosterior:
    """Grow the mixture by splitting components while Akaike's criterion improves.

    It starts from the standard normal, which is the QMLE's prior. The slopes on `features` are
    refitted, since a better prior estimates them more precisely.
    """
    size, generator = signal.score.shape[1], np.random.default_rng(seed)
    fitted = spread_evenly(len(features), MAX_FITTED)
    training = signal.take(fitted)
    weights = training.weights  # scaled to their effective number, for the criterion
    training = replace(training, weights=weights * weights.sum() / (weights**2).sum())
    features = features - features.mean(axis=0)
    covariance = features[fitted].T @ features[fitted] / len(fitted)
    features = features @ matrix_power(covariance, -0.5, 1e-10)

    identity, slopes = np.eye(size), np.zeros((size, features.shape[1]))
    prior = MixturePrior(np.zeros(1), np.zeros((1, size)), identity[None], slopes, identity)
    best = _Update(prior, training, features[fitted])
    while len(best.prior.logits) < MAX_COMPONENTS:
        trials = (_Update(split, training, best.features) for split in _splits(best, generator))
        grown = _maximise(max(trials, key=lambda trial: trial.loglik))
        if not grown.loglik - best.loglik > (size + 1) * (size + 2) / 2:
            break
        best = grown

    count = len(best.prior.logits)
    shares, means = np.empty((len(features), count)), np.empty((len(features), count, size))
    covariances = np.empty((len(signal.information), count, size, size))
    for part in chunks(len(features), 16_384):
        units = np.arange(part.start, part.stop)
        update = _Update(best.prior, signal.take(units), features[part])
        shares[part] = update.shares.T
        means[part] = (update.centre + update.shift).transpose(2, 0, 1)
        covariances[np.unique(signal.group[part])] = update.covariances.swapaxes(0, 1)
    return CoefficientPosterior(shares, means, covariances)


def _splits(update: _Update, generator: np.random.Generator) -> Iterator[MixturePrior]:
    """Yield ways to split one component in two that preserve its mean and variance."""
    prior, size = update.prior, update.prior.means.shape[1]
    identity, centred = np.eye(size), np.zeros((2, size))
    for m, root in enumerate(prior.roots):
        weights = update.shares[m] * update.signal.weights
        points = np.linalg.solve(root, update.shift[m])
        points = matrix_power((points * weights) @ points.T, -0.5, 1e-8) @ points
        # Two modes show as the direction of least kurtosis, and a heavy tail as that of most.
        kurtosis, axes = np.linalg.eigh((points * weights * (points**2).sum(axis=0)) @ points.T)
        flattest = axes[:, np.argmax(kurtosis > 1e-8 * kurtosis[-1])]
        halves = []
        for direction in (flattest, *generator.standard_normal((2, size))):
            unit = direction / np.linalg.norm(direction)
            narrow = identity - 0.5 * np.outer(unit, unit)
            halves.append(([0.5, 0.5], np.outer([0.866, -0.866], root @ unit), [narrow, narrow]))
        for along in (identity, np.outer(axes[:, -1], axes[:, -1])):
            halves.append(
                ([0.85, 0.15], centred, [identity - 0.4 * along, identity + 1.15 * along])
            )
        unsplit = np.arange(len(prior.logits)) != m
        for shares, offsets, factors in halves:
            yield replace(
                prior,
                logits=np.concatenate([prior.logits[unsplit], prior.logits[m] + np.log(shares)]),
                means=np.concatenate([prior.means[unsplit], prior.means[m] + offsets]),
                roots=np.concatenate([prior.roots[unsplit], root @ np.array(factors)]),
            )


def _maximise(start: _Update) -> _Update:
    """Maximise the penalised likelihood, with parameters scaled to about one standard error."""
    prior, signal, features = start.prior, start.signal, start.features
    size = prior.means.shape[1]
    counts = np.exp(prior.log_weights) * signal.weights.sum()
    noise = np.trace(np.linalg.inv(np.eye(size) + signal.information.mean(axis=0))) / size
    precision = counts / (prior.mean_variances + noise)
    curvature = MixturePrior(
        counts / 2,
        np.broadcast_to(precision[:, None], prior.means.shape),
        np.broadcast_to(precision[:, None, None], prior.roots.shape),
        np.full_like(prior.slopes, precision.sum()),
        np.full_like(prior.shape, SHAPE_PRIOR * len(counts) * size / (prior.shape**2).sum()),
    )
    scale = curvature.vector() ** -0.5

    def loss(vector: Array) -> tuple[float, Array]:
        update = _Update(prior.with_parameters(vector * scale), signal, features)
        log_prior, slope = _log_hyperprior(update.prior)
        return -update.loglik - log_prior, -(update.gradient().vector() + slope.vector()) * scale

    options = {"ftol": 0.0, "gtol": 0.05, "maxiter": 150}
    optimum = minimize(loss, prior.vector() / scale, jac=True, method="L-BFGS-B", options=options)
    return _Update(prior.with_parameters(optimum.x * scale), signal, features)


def _log_hyperprior(prior: MixturePrior) -> tuple[float, MixturePrior]:
    """Return a weak log hyperprior, and its gradient.

    It penalises components whose covariances differ in shape, and those whose weight or variance
    approaches zero.
    """
    size, mean_variances = prior.means.shape[1], prior.mean_variances
    relative = prior.shape @ prior.roots
    mean_square = (relative**2).sum(axis=(1, 2)) / size
    sphericity = np.linalg.slogdet(relative)[1] - size / 2 * np.log(mean_square)
    value = (
        SHAPE_PRIOR * sphericity
        + prior.log_weights
        + (np.log(mean_variances) - mean_variances / 10) / 2
    )
    by_relative = SHAPE_PRIOR * (np.linalg.inv(relative).mT - relative / mean_square[:, None, None])
    by_spread = prior.roots * (1 / mean_variances - 0.1)[:, None, None] / size
    return float(value.sum()), MixturePrior(
        1 - len(mean_variances) * np.exp(prior.log_weights),
        np.zeros_like(prior.means),
        prior.shape.T @ by_relative + by_spread,
        np.zeros_like(prior.slopes),
        (by_relative @ prior.roots.mT).sum(axis=0),
    )
