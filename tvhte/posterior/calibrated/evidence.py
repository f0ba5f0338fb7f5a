"""What treated members' surprises say about their effects, under a Gaussian prior.

    surprises = dose A tau + noise of variance s,    tau = R z,    z ~ N(0, size I).

In the eigenvectors of R'A'A R, with eigenvalues `strength`, the directions are independent. So one
decomposition for each pattern serves every dose, noise scale s and size of the prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from tvhte.arrays import Array, apply_by_group
from tvhte.posterior.calibrated.noise import Noise
from tvhte.posterior.calibrated.scales import SCALES, normalise


@dataclass(frozen=True)
class Evidence:
    """The information form, for n members in P patterns, with J event times."""

    pattern: Array  # (n,)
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
        surprises = series.from_event(noise.surprises[members], members) / sd[:, None]
        kept = noise.scales.shares > 1e-5
        return cls(
            pattern=pattern,
            information=loadings.mT @ loadings,
            score=apply_by_group(loadings.mT, pattern, surprises),
            squares=(surprises**2).sum(axis=1),
            counts=series.from_event(noise.usable[members], members).sum(axis=1),
            gain=series.dose[members] / sd,
            scales=SCALES[kept],
            shares=noise.scales.shares[kept],
        )

    def noisier(self, log_factor: float) -> "Evidence":
        return replace(self, scales=self.scales * np.exp(log_factor))

    def less(self, means: Array) -> "Evidence":
        """Return the evidence on the effects' deviations from these (n, J) prior means."""
        means = means * self.gain[:, None]
        moved = apply_by_group(self.information, self.pattern, means)
        squares = self.squares + (means * (moved - 2 * self.score)).sum(axis=1)
        return replace(self, score=self.score - moved, squares=squares)


class Update:
    """Bayes's rule for priors of one shape R R'. Members are on the last axis."""

    def __init__(self, evidence: Evidence, root: Array) -> None:
        self.evidence = evidence
        strength, vectors = np.linalg.eigh(root.T @ evidence.information @ root)
        self.directions = root @ vectors  # (P, J, r)
        self.strength = np.maximum(strength, 0.0).T[:, evidence.pattern]  # (r, n)
        self.signal = apply_by_group(self.directions.mT, evidence.pattern, evidence.score).T.copy()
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
        signal_to_noise = size * self.evidence.gain**2 / scales
        kept = 1 / (1 + signal_to_noise[:, None] * self.strength)
        explained = np.einsum("mrn,rn->mn", kept, self.signal**2) * signal_to_noise / scales
        determinant = np.log(np.maximum(kept.prod(axis=1), 1e-300))
        return self.noise_only + 0.5 * (explained + determinant), kept

    def moments(self, size: float, maps: Array) -> tuple[Array, Array]:
        """Return the (n, k) posterior means and variances of (k, J) functions of the effects."""
        evidence, (beliefs, _, kept) = self.evidence, self.weigh(size)
        pull = size * evidence.gain / evidence.scales[:, None]
        means = kept * self.signal * pull[:, None]
        mean = np.einsum("mn,mrn->rn", beliefs, means)
        outputs = maps @ self.directions
        apart = ((means - mean) * np.sqrt(beliefs)[:, None]).transpose(2, 0, 1)
        between = (apply_by_group(outputs, evidence.pattern, apart) ** 2).sum(axis=1)
        left = size * np.einsum("mn,mrn->nr", beliefs, kept)
        within = apply_by_group(outputs**2, evidence.pattern, left)
        return apply_by_group(outputs, evidence.pattern, mean.T), within + between

    def derivatives(self, size: float) -> "Derivatives":
        evidence, (beliefs, loglik, kept) = self.evidence, self.weigh(size)
        precision = 1 / evidence.scales[:, None]
        shrunk = kept * (size * evidence.gain**2 * precision)[:, None]
        pulled = evidence.information @ self.directions
        fitted = apply_by_group(pulled, evidence.pattern, (shrunk * self.signal).transpose(2, 0, 1))
        residual = (evidence.score[:, None] - fitted) * (precision * evidence.gain).T[..., None]
        weight = beliefs * precision * evidence.gain**2
        lost = np.einsum("mn,mrn->nr", weight, shrunk)
        return Derivatives(evidence, loglik, beliefs.T, residual, weight.sum(axis=0), lost, pulled)


@dataclass(frozen=True)
class Derivatives:
    """Of the log-likelihood, in the prior's mean and covariance."""

    evidence: Evidence
    loglik: Array  # (n,)
    beliefs: Array  # (n, M)
    residual: Array  # (n, M, J) the score for the mean, given the scale
    precision: Array  # (n,)
    lost: Array  # (n, r)
    pulled: Array  # (P, J, r)

    def by_mean(self) -> Array:
        return np.einsum("nm,nmj->nj", self.beliefs, self.residual)

    def information(self, weights: Array) -> Array:
        """Return the weighted sum of the members' (J, J) information on the prior's mean."""
        pattern, count = self.evidence.pattern, len(self.pulled)
        total = np.tensordot(
            np.bincount(pattern, weights * self.precision, count), self.evidence.information, 1
        )
        lost = np.array([np.bincount(pattern, weights * each, count) for each in self.lost.T]).T
        return total - ((self.pulled * lost[:, None]) @ self.pulled.mT).sum(axis=0)

    def by_covariance(self, weights: Array) -> Array:
        rows = self.residual * np.sqrt(self.beliefs * weights[:, None])[..., None]
        rows = rows.reshape(-1, rows.shape[-1])
        return 0.5 * (rows.T @ rows - self.information(weights))
