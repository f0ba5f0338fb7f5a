"""A free distribution for the leading factor of the effects, where a Gaussian plainly fits worse.

    tau = path * z + the Gaussian rest,    z on a grid, with probabilities of its own.

That covers effects with two modes, a skew or heavy tails, and effects that only a few units have.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from tvhte.arrays import Array, chunks, flat
from tvhte.posterior.calibrated.evidence import Evidence, Update, apply_by_pattern
from tvhte.posterior.calibrated.prior import Prior, Training, root_of
from tvhte.posterior.calibrated.scales import normalise

GRID = 2 * np.sinh(np.linspace(-2.1, 2.1, 29))  # in standard deviations; closer near zero
POWERS = GRID[:, None] ** np.arange(3)
SMOOTHING = 0.04  # the share of the factor's variance that stays Gaussian
GAUSSIAN = softmax(np.log(np.gradient(GRID)) - 0.5 * GRID**2 / (1 - SMOOTHING))
GAUSSIAN_COUNT = 5.0  # the belief that it is Gaussian counts as this many members
N_PARAMETERS = 3  # about what a smooth departure from the Gaussian costs, for Schwarz's criterion


@dataclass(frozen=True)
class Factor:
    path: Array  # (J,)
    rest: Array  # (J, r) the root of the remaining covariance
    shares: Array  # the probability of each point of the grid

    @property
    def covariance(self) -> Array:
        variance = self.shares @ GRID**2 - (self.shares @ GRID) ** 2
        return variance * np.outer(self.path, self.path) + self.rest @ self.rest.T

    def moments(self, evidence: Evidence, maps: Array) -> tuple[Array, Array]:
        """Return the (n, J) posterior mean paths, and (n, k) variances of (k, J) maps of them."""
        given = _GivenFactor(self, evidence)
        by_scale, first, second = given.weigh(self.shares)
        update, outputs, pattern = given.update, maps @ given.update.directions, evidence.pattern
        pull = given.kept * (evidence.gain / evidence.scales[:, None])[:, None]
        # Given the scale, the rest's mean falls with z, which explains part of the signal.
        rest = pull * (update.signal - given.overlap * first[:, None])
        path = (maps @ self.path)[:, None]
        means = apply_by_pattern(outputs, pattern, rest) + path * first[:, None]
        slopes = path - apply_by_pattern(outputs, pattern, pull * given.overlap)
        mean = apply_by_pattern(update.directions, pattern, np.einsum("mn,mrn->rn", by_scale, rest))
        mean += np.outer(self.path, (by_scale * first).sum(axis=0))
        means -= maps @ mean
        left = np.einsum("mn,mrn->rn", by_scale, given.kept)
        variance = apply_by_pattern(outputs**2, pattern, left)
        for weights, apart in ((by_scale, means), (by_scale * (second - first**2).clip(0), slopes)):
            variance += np.einsum("mn,mkn->kn", weights, np.square(apart, out=apart))
        return mean.T, variance.T


class _GivenFactor:
    """The log-likelihood is quadratic in z, so its three (M, n) coefficients serve the grid."""

    def __init__(self, factor: Factor, evidence: Evidence) -> None:
        self.update = update = Update(evidence, factor.rest)
        at_zero, self.kept = update.joint(1.0)
        moved, gain = evidence.information @ factor.path, evidence.gain
        self.overlap = (
            np.einsum("pj,pjr->rp", moved, update.directions).take(evidence.pattern, 1) * gain
        )
        scales = evidence.scales[:, None]
        shrunk = self.kept * self.overlap * (gain**2 / scales)[:, None]
        linear = gain * (evidence.score @ factor.path) - np.einsum(
            "mrn,rn->mn", shrunk, update.signal
        )
        curvature = gain**2 * (moved @ factor.path)[evidence.pattern]
        curvature = curvature - np.einsum("mrn,rn->mn", shrunk, self.overlap)
        self._coefficients = np.array([at_zero, linear / scales, -0.5 * curvature / scales])

    def joint(self, members: slice = slice(None)) -> Array:
        """Return the (grid, M, n) log densities of the scales and the surprises, given z."""
        return np.tensordot(POWERS, self._coefficients[..., members], 1)

    def weigh(self, shares: Array) -> tuple[Array, Array, Array]:
        """Return the scales' (M, n) probabilities, and the means of z and z^2 given each."""
        sums = np.empty_like(self._coefficients)
        for part in chunks(sums.shape[-1], 256):
            joint = self.joint(part)
            joint += np.log(shares)[:, None, None]
            beliefs = normalise(flat(joint, 2))[0].reshape(joint.shape)
            sums[..., part] = np.tensordot(POWERS.T, beliefs, 1)
        return sums[0], sums[1] / sums[0], sums[2] / sums[0]


def fit_factor(training: Training, prior: Prior) -> Factor | None:
    """Estimate the grid's probabilities by EM; return None if they do not earn their place."""
    if not prior.found:
        return None
    variances, vectors = np.linalg.eigh(prior.covariance)
    path = vectors[:, -1] * np.sqrt(variances[-1])
    rest = root_of(prior.covariance - (1 - SMOOTHING) * np.outer(path, path))
    factor, weights = Factor(path, rest, GAUSSIAN), prior.temper * training.weights
    by_point = normalise(_GivenFactor(factor, training.evidence).joint().swapaxes(0, 1))[1]
    likelihood, shares = normalise(by_point)[0], GAUSSIAN
    for _ in range(200):
        counts = shares * (likelihood @ (weights / (shares @ likelihood)))
        shares = (counts + GAUSSIAN_COUNT * GAUSSIAN) / (counts.sum() + GAUSSIAN_COUNT)
    gain = weights @ np.log((shares @ likelihood) / (GAUSSIAN @ likelihood))
    threshold = N_PARAMETERS / 2 * np.log(max(weights.sum(), 20))
    return replace(factor, shares=shares) if gain > threshold else None
