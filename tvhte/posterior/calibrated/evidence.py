"""What treated members' surprises say about their effects, under a Gaussian prior.

    surprises = dose A tau + noise of variance s,    tau = R z,    z ~ N(0, size I).

In the eigenvectors of R'A'A R, with eigenvalues `strength`, the directions are independent. So one
decomposition for each pattern serves every dose, noise scale s and size of the prior.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tvhte.arrays import Array, apply_by_group, flat
from tvhte.posterior.calibrated.noise import Noise
from tvhte.posterior.calibrated.scales import SCALES, normalise


@dataclass(frozen=True)
class Evidence:
    """The information form, for n members in P patterns, with J event times."""

    pattern: Array  # (n,) codes from 0, in order
    information: Array  # (P, J, J) A'A
    score: Array  # (n, J) A' surprises, in units of the member's predicted noise
    squares: Array  # (n,) their sum of squares
    counts: Array  # (n,)
    gain: Array  # (n,) the dose, in units of the member's predicted noise
    scales: Array  # (M,) those with a probability that matters
    shares: Array  # (M,)

    @classmethod
    def of(cls, noise: Noise, members: Array, pattern: Array, like: Array) -> "Evidence":
        series, loadings, sd = noise.series, noise.loadings(like), np.sqrt(noise.scale[members])
        surprises = noise.since_event(members) / sd[:, None]
        kept = noise.scales.shares > 1e-5
        return cls(
            pattern=pattern,
            information=loadings.mT @ loadings,
            score=apply_by_pattern(loadings.mT, pattern, surprises.T).T,
            squares=(surprises**2).sum(axis=1),
            counts=series.from_event(noise.usable, members).sum(axis=1),
            gain=series.dose[members] / sd,
            scales=SCALES[kept],
            shares=noise.scales.shares[kept],
        )

    def noisier(self, log_factor: float) -> "Evidence":
        return replace(self, scales=self.scales * np.exp(log_factor))

    def less(self, means: Array) -> "Evidence":
        """Return the evidence on the effects' deviations from these (n, J) prior means."""
        means = means * self.gain[:, None]
        moved = apply_by_pattern(self.information, self.pattern, means.T).T
        squares = self.squares + (means * (moved - 2 * self.score)).sum(axis=1)
        return replace(self, score=self.score - moved, squares=squares)


class Update:
    """Bayes's rule for priors of one shape R R'. Members are on the last axis."""

    def __init__(self, evidence: Evidence, root: Array) -> None:
        self.evidence = evidence
        strength, self.directions = _decompose(evidence.information, root)  # (P, J, r)
        self.strength = strength.T.take(evidence.pattern, axis=1) * evidence.gain**2  # (r, n)
        self.signal = apply_by_pattern(self.directions.mT, evidence.pattern, evidence.score.T)
        scales = evidence.scales[:, None]
        self.noise_only = np.log(evidence.shares)[:, None] - 0.5 * (
            np.log(scales) * evidence.counts + evidence.squares / scales
        )

    def weigh(self, size: float) -> tuple[Array, Array, Array]:
        """Return the scales' (M, n) probabilities, the log-likelihoods, and `kept`."""
        joint, kept = self.joint(size)
        return *normalise(joint), kept

    def joint(self, size: float) -> tuple[Array, Array]:
        """Return the (M, n) log densities of the scales and the surprises, and `kept`.

        `kept` is (M, r, n): the share of the prior variance that is left in each direction.
        """
        scales = self.evidence.scales[:, None]
        kept = scales[..., None] + size * self.strength
        np.divide(scales[..., None], kept, out=kept)
        explained = np.einsum("mrn,rn->mn", kept, (self.signal * self.evidence.gain) ** 2)
        explained *= size / scales**2
        determinant = np.log(np.maximum(kept.prod(axis=1), 1e-300))
        return self.noise_only + 0.5 * (explained + determinant), kept

    def moments(self, size: float, maps: Array) -> tuple[Array, Array]:
        """Return the (n, J) posterior mean paths, and (n, k) variances of (k, J) maps of them."""
        evidence, (beliefs, _, kept) = self.evidence, self.weigh(size)
        outputs, pattern = maps @ self.directions, evidence.pattern
        left = size * np.einsum("mn,mrn->rn", beliefs, kept)
        variance = apply_by_pattern(outputs**2, pattern, left)
        means = kept  # in place, since these are the largest arrays
        means *= size * evidence.gain * self.signal
        means *= 1 / evidence.scales[:, None, None]
        mean = np.einsum("mn,mrn->rn", beliefs, means)
        means -= mean
        means *= np.sqrt(beliefs)[:, None]
        for each in means:
            apart = apply_by_pattern(outputs, pattern, each)
            variance += np.square(apart, out=apart)
        return apply_by_pattern(self.directions, pattern, mean).T, variance.T

    def derivatives(self, size: float) -> "Derivatives":
        evidence, (beliefs, loglik, kept) = self.evidence, self.weigh(size)
        precision = 1 / evidence.scales[:, None]
        shrunk = kept * (size * evidence.gain**2 * precision)[:, None]
        weight = beliefs * precision * evidence.gain**2
        lost = np.einsum("mn,mrn->rn", weight, shrunk)
        shrunk *= self.signal
        pulled = evidence.information @ self.directions
        residual = evidence.score.T - apply_by_pattern(pulled, evidence.pattern, shrunk)
        residual *= (precision * evidence.gain)[:, None]
        return Derivatives(evidence, loglik, beliefs, residual, weight.sum(axis=0), lost, pulled)


@dataclass(frozen=True)
class Derivatives:
    """Of the log-likelihood, in the prior's mean and covariance."""

    evidence: Evidence
    loglik: Array  # (n,)
    beliefs: Array  # (M, n)
    residual: Array  # (M, J, n) the score for the mean, given the scale
    precision: Array  # (n,)
    lost: Array  # (r, n)
    pulled: Array  # (P, J, r)

    def by_mean(self) -> Array:
        return np.einsum("mn,mjn->nj", self.beliefs, self.residual)

    def information(self, weights: Array) -> Array:
        """Return the weighted sum of the members' (J, J) information on the prior's mean."""
        pattern, count = self.evidence.pattern, len(self.pulled)
        total = np.tensordot(
            np.bincount(pattern, weights * self.precision, count), self.evidence.information, 1
        )
        lost = np.add.reduceat(weights * self.lost, np.searchsorted(pattern, range(count)), axis=1)
        columns = flat(self.pulled.mT * np.sqrt(lost.T)[..., None], 2)
        return total - columns.T @ columns

    def by_covariance(self, weights: Array) -> Array:
        columns = self.residual * np.sqrt(self.beliefs * weights)[:, None]
        return 0.5 * ((columns @ columns.mT).sum(axis=0) - self.information(weights))


def apply_by_pattern(matrices: Array, pattern: Array, columns: Array) -> Array:
    """Multiply each member's (r, n) or (M, r, n) columns by its pattern's (P, k, r) matrix."""
    if len(pattern) < 50 * len(matrices):
        found = apply_by_group(matrices, pattern, np.moveaxis(columns, -1, 0))
        return np.ascontiguousarray(np.moveaxis(found, 0, -1))
    found = np.empty((*columns.shape[:-2], matrices.shape[1], len(pattern)))
    edges = np.searchsorted(pattern, range(len(matrices) + 1))
    for matrix, (start, stop) in zip(matrices, pairwise(edges), strict=True):
        np.matmul(matrix, columns[..., start:stop], out=found[..., start:stop])
    return found


def _decompose(information: Array, root: Array) -> tuple[Array, Array]:
    """Return each pattern's (P, r) strengths and (P, J, r) directions.

    With a triangular root, a pattern that ends after j event times informs only the first j
    columns. That leaves a smaller matrix to decompose.
    """
    root = np.linalg.qr(root.T).R.T
    seen = np.einsum("pjj->pj", information) > 0
    reach = len(root) - seen[:, ::-1].argmax(axis=1)
    ranks = np.minimum(reach, root.shape[1])
    strength, directions = np.zeros((len(seen), root.shape[1])), np.tile(root, (len(seen), 1, 1))
    for rank in np.unique(ranks):
        own, size = ranks == rank, reach[ranks == rank].max()
        block = root[:size, :rank]
        values, vectors = np.linalg.eigh(block.T @ information[own, :size, :size] @ block)
        strength[own, :rank], directions[own, :, :rank] = values.clip(0), root[:, :rank] @ vectors
    return strength, directions
