"""A free distribution for the leading factor of the effects, where a Gaussian plainly fits worse.

    tau = path * z + the Gaussian rest,    z on a grid, with probabilities of its own.

That covers effects with two modes, a skew or heavy tails, and effects that only a few units have.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from tvhte.arrays import Array, apply_by_group
from tvhte.posterior.calibrated.evidence import Evidence, Update
from tvhte.posterior.calibrated.prior import Prior, Training, root_of
from tvhte.posterior.calibrated.scales import normalise

GRID = 2 * np.sinh(np.linspace(-2.1, 2.1, 29))  # in standard deviations; closer near zero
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
        """Return the (n, k) posterior means and variances of (k, J) functions of the effects."""
        given = _GivenFactor(self, evidence)
        joint = given.joint + np.log(self.shares)[:, None, None]
        beliefs = normalise(joint.reshape(-1, joint.shape[-1]))[0].reshape(joint.shape)
        by_scale = beliefs.sum(axis=0)
        first, second = (np.tensordot(GRID**power, beliefs, 1) / by_scale for power in (1, 2))

        update, outputs = given.update, maps @ given.update.directions
        pull = given.kept * (evidence.gain / evidence.scales[:, None])[:, None]
        start, lost = (
            apply_by_group(outputs, evidence.pattern, (pull * each).transpose(2, 0, 1))
            for each in (update.signal, given.overlap)
        )
        slope = maps @ self.path - lost  # (n, M, k) of the mean in z
        means = start + slope * first.T[..., None]
        mean = np.einsum("mn,nmk->nk", by_scale, means)
        apart = (means - mean[:, None]) ** 2 + slope**2 * (second - first**2).clip(0).T[..., None]
        left = np.einsum("mn,mrn->nr", by_scale, given.kept)
        variance = np.einsum("mn,nmk->nk", by_scale, apart)
        return mean, variance + apply_by_group(outputs**2, evidence.pattern, left)


class _GivenFactor:
    """The log-likelihood is quadratic in z, so `joint` is cheap for all (grid, M, n) at once."""

    def __init__(self, factor: Factor, evidence: Evidence) -> None:
        self.update = update = Update(evidence, factor.rest)
        at_zero, self.kept = update.joint(1.0)
        moved, gain = evidence.information @ factor.path, evidence.gain
        self.overlap = np.einsum("pj,pjr->rp", moved, update.directions)[:, evidence.pattern] * gain
        scales = evidence.scales[:, None]
        shrunk = self.kept * self.overlap * (gain**2 / scales)[:, None]
        linear = gain * (evidence.score @ factor.path) - (shrunk * update.signal).sum(axis=1)
        curvature = gain**2 * (moved @ factor.path)[evidence.pattern]
        curvature = curvature - (shrunk * self.overlap).sum(axis=1)
        z = GRID[:, None, None]
        self.joint = at_zero + z * (linear / scales) - 0.5 * z**2 * (curvature / scales)


def fit_factor(training: Training, prior: Prior) -> Factor | None:
    """Estimate the grid's probabilities by EM; return None if they do not earn their place."""
    if not prior.found:
        return None
    variances, vectors = np.linalg.eigh(prior.covariance)
    path = vectors[:, -1] * np.sqrt(variances[-1])
    rest = root_of(prior.covariance - (1 - SMOOTHING) * np.outer(path, path))
    factor, weights = Factor(path, rest, GAUSSIAN), prior.temper * training.weights
    by_point = normalise(_GivenFactor(factor, training.evidence).joint.swapaxes(0, 1))[1]
    likelihood, shares = normalise(by_point)[0], GAUSSIAN
    for _ in range(200):
        counts = shares * (likelihood @ (weights / (shares @ likelihood)))
        shares = (counts + GAUSSIAN_COUNT * GAUSSIAN) / (counts.sum() + GAUSSIAN_COUNT)
    gain = weights @ np.log((shares @ likelihood) / (GAUSSIAN @ likelihood))
    threshold = N_PARAMETERS / 2 * np.log(max(weights.sum(), 20))
    return replace(factor, shares=shares) if gain > threshold else None
