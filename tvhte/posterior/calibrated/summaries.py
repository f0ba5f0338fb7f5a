"""Each unit's posterior, condensed to six normal parts. Equation (12).

Four hold the components with a normal f, split at its posterior mean and one standard deviation to
either side, which keeps a skew or two modes. The fifth holds the wide components, and the last zero.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group
from tvhte.posterior.calibrated import noise
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.mixture import Mixture, Shares
from tvhte.posterior.calibrated.paths import ErrorPaths

N_PARTS, WIDE, ZERO = 6, 4, 5


@dataclass(frozen=True)
class Summaries:
    """Arrays are (parts, n). A wide part has a shrinkage factor in the place of f."""

    shares: Array
    means: Array  # of f
    variances: Array  # of f
    noise: Array  # the mean variance of the noise; in the wide part, the mean kappa
    probability_zero: Array  # (n,) under the shares that favour zero

    @classmethod
    def of(cls, mixture: Mixture, with_zeros: Shares, normal: Normal, from_zero: ErrorPaths) -> Self:
        components = mixture.components
        likelihoods = components.likelihoods(normal, from_zero, mixture.noise_shares)
        values = likelihoods.values
        factor, zero, wide = components.with_factor, components.zeros, components.wide
        noises = np.float32(normal.paths.noise(noise.with_spikes()[0]) / normal.paths.scale)

        # Each component's likelihood, and that times its first and second moment and its noise.
        moments = np.zeros((4, len(values), values.shape[2]))
        moments[0] = values.sum(axis=1)
        pulled = values[factor] * likelihoods.scores[factor]
        first = pulled.sum(axis=1)
        second = np.einsum("cmn,cmn->cn", pulled, likelihoods.scores[factor]) - np.einsum(
            "cmn,cmn->cn", values[factor], likelihoods.precisions[factor]
        )
        centres, spreads = components.centres[:, None], components.variances[:, None]
        moments[1, : zero.stop] = centres * moments[0, : zero.stop]
        moments[2, : zero.stop] = (centres**2 + spreads) * moments[0, : zero.stop]
        moments[1, factor] += spreads[factor] * first
        moments[2, factor] += spreads[factor] * (2 * centres[factor] * first + spreads[factor] * second)
        moments[3, factor] = np.einsum("cmn,mn->cn", values[factor], noises) * normal.paths.scale
        kappa = components.kappa[:, None, None]
        shrinkage = kappa / (kappa + noises * normal.paths.scale)
        moments[1:3, wide] = [(values[wide] * shrinkage**k).sum(axis=1) for k in (1, 2)]
        moments[3, wide] = kappa[:, 0] * (moments[0, wide] - moments[1, wide])
        joint = moments[0] * with_zeros.without_each(moments[0])
        moments *= mixture.shares.without_each(moments[0])

        parts = np.empty((4, N_PARTS, values.shape[2]))
        parts[:, WIDE], parts[:, ZERO] = moments[:, wide].sum(axis=1), moments[:, zero].sum(axis=1)
        moments = moments[:, factor]
        total = moments.sum(axis=1)
        mean = total[1] / total[0]
        sd, own = np.sqrt(np.maximum(total[2] / total[0] - mean**2, 0)), moments[1] / (moments[0] + 1e-300)
        side = (own > mean - sd) * 1 + (own > mean) + (own > mean + sd)
        for k in range(WIDE):
            parts[:, k] = np.einsum("kcn,cn->kn", moments, 1.0 * (side == k))
        mass = np.maximum(parts[0], 1e-300)
        means = parts[1] / mass
        variances = np.maximum(parts[2] / mass - means**2, 0.0)
        noises = np.where(parts[0] > 0, parts[3] / mass, normal.paths.scale)
        return cls(parts[0] / parts[0].sum(axis=0), means, variances, noises, joint[zero].sum(axis=0) / joint.sum(axis=0))

    def take(self, rows: Array) -> Self:
        parts = self.shares, self.means, self.variances, self.noise, self.probability_zero
        return type(self)(*(values.take(rows, axis=-1) for values in parts))

    def moments(
        self, normal: Normal, path: Array, rest: Array, outputs: Array
    ) -> tuple[Array, Array]:
        """Return (parts, n, K) means and variances of (K, J) outputs; the last is less zero."""
        paths, along = normal.paths, outputs @ path
        means = self.means[..., None] * along
        variances = np.empty(means.shape)
        variances[ZERO] = self.variances[ZERO, :, None] * along**2

        def apply(matrices: Array, vectors: Array) -> Array:
            return apply_by_group(matrices, paths.pattern, vectors.transpose(2, 0, 1)).swapaxes(0, 1)

        gains = outputs @ rest @ normal.rotations.mT
        precisions = 1 / (normal.eigenvalues + self.noise[:WIDE, None])
        loadings = along - apply(gains, precisions * normal.rotated(path))
        means[:WIDE] = self.means[:WIDE, :, None] * loadings + apply(gains, precisions * normal.errors)
        variances[:WIDE] = self.variances[:WIDE, :, None] * loadings**2
        variances[:WIDE] += ((outputs @ rest) * outputs).sum(axis=1) - apply(gains**2, precisions)

        colouring = outputs @ paths.covariances @ paths.whiteners.mT
        errors = apply_by_group(colouring, paths.pattern, paths.whitened)
        seen = (colouring**2).sum(axis=2)
        unseen = ((outputs @ paths.covariances) * outputs).sum(axis=2) - seen
        shrinkage, left = self.means[WIDE, :, None], self.noise[WIDE, :, None]
        means[WIDE] = shrinkage * errors
        variances[WIDE] = self.variances[WIDE, :, None] * errors**2 + left * (
            seen.take(paths.pattern, axis=0)
            + unseen.take(paths.pattern, axis=0) / np.maximum(1 - shrinkage, 1e-6)
        )
        return means, np.maximum(variances, 0.0, out=variances)
