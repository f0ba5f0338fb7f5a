"""Each unit's posterior, condensed to six normal parts. Equation (14).

Four hold the components with a normal f. They are split at f's posterior mean and one standard
deviation to either side, which keeps a skew or two modes. The fifth holds the wide components, and
the last the points at zero.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, variances_of
from tvhte.posterior.calibrated.components import Components, Factor, Likelihoods
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.mixture import Mixture
from tvhte.posterior.calibrated.paths import ErrorPaths

N_PARTS, WIDE, ZERO = 6, 4, 5


@dataclass(frozen=True)
class Summaries:
    """Arrays are (parts, n). The wide part has its shrinkage factor in the place of f."""

    shares: Array
    means: Array  # of f
    variances: Array  # of f
    noise: Array  # the whitened noise's mean variance; in the wide part, times the shrinkage

    @classmethod
    def of(cls, mixture: Mixture, normal: Normal, from_zero: ErrorPaths) -> tuple[Self, Array]:
        """Return also the probabilities of a zero effect."""
        components = mixture.components
        likelihoods = components.likelihoods(normal, from_zero, mixture.noise_shares)
        moments = _component_moments(components, likelihoods, normal.paths)
        joint = moments[0] * mixture.with_zeros.without_each(moments[0])
        moments *= mixture.shares.without_each(moments[0])

        parts = np.empty((4, N_PARTS, moments.shape[2]))
        parts[:, WIDE] = moments[:, components.wide].sum(axis=1)
        parts[:, ZERO] = moments[:, components.zeros].sum(axis=1)
        moments = moments[:, components.with_factor & (mixture.shares.values > 1e-9)]
        mass, first, second, _ = moments.sum(axis=1) + 1e-300
        sd = np.sqrt(np.maximum(second / mass - (first / mass) ** 2, 0.0))
        distance = moments[1] / (moments[0] + 1e-300) - first / mass
        side = (distance > -sd) * 1 + (distance > 0) + (distance > sd)
        for k in range(WIDE):
            parts[:, k] = np.einsum("kcn,cn->kn", moments, 1.0 * (side == k))

        mass = parts[0]
        means, squares, noise = parts[1:] / (mass + 1e-300)
        variances, noise = np.maximum(squares - means**2, 0.0), np.where(mass > 1e-100, noise, 1.0)
        summaries = cls(mass / mass.sum(axis=0), means, variances, noise)
        return summaries, joint[components.zeros].sum(axis=0) / joint.sum(axis=0)

    def moments(self, normal: Normal, factor: Factor, outputs: Array) -> tuple[Array, Array]:
        """Return (parts, K, n) the means and variances of (K, J) outputs of the deviations.

        The last part's are measured from an effect of zero, and the others' from the expected one.
        """
        paths, along = normal.paths, (outputs @ factor.path)[:, None]
        means, variances = np.empty((2, N_PARTS, len(outputs), len(paths)))
        means[ZERO], variances[ZERO] = self.means[ZERO] * along, self.variances[ZERO] * along**2

        gains = outputs @ factor.rest @ normal.rotations.mT
        precisions = 1 / (normal.eigenvalues + self.noise[:WIDE, None])
        loadings = along - paths.times(gains, precisions * normal.rotated(factor.path))
        np.multiply(self.means[:WIDE, None], loadings, out=means[:WIDE])
        means[:WIDE] += paths.times(gains, precisions * normal.errors)
        np.multiply(self.variances[:WIDE, None], loadings**2, out=variances[:WIDE])
        variances[:WIDE] -= paths.times(gains**2, precisions)
        variances[:WIDE] += variances_of(outputs, factor.rest)[:, None]

        # A wide component has the noise's own shape, so it shrinks all of a path by one factor.
        colouring = outputs @ paths.covariances @ paths.whiteners.mT
        errors, seen = paths.times(colouring, paths.whitened.T), (colouring**2).sum(axis=2)
        unseen = variances_of(outputs, paths.covariances) - seen
        seen, unseen = (x.T.take(paths.pattern, axis=1) for x in (seen, unseen))
        means[WIDE] = self.means[WIDE] * errors
        left = self.noise[WIDE] * (seen + unseen / np.maximum(1 - self.means[WIDE], 1e-6))
        variances[WIDE] = self.variances[WIDE] * errors**2 + left
        return means, np.maximum(variances, 0.0, out=variances)


def _component_moments(
    components: Components, likelihoods: Likelihoods, paths: ErrorPaths
) -> Array:
    """Return (4, C, n) each component's likelihood, and that times E f, E f^2 and E noise."""
    values, narrow = likelihoods.values, slice(len(likelihoods.scores))
    centres, variances = components.centres[narrow, None], components.variances[narrow, None]
    noise = paths.noise(components.factors)
    moments = np.empty((4, len(values), len(paths)))
    moments[0] = mass = values.sum(axis=1)
    weighted = values[narrow] * likelihoods.scores
    first = weighted.sum(axis=1)
    second = np.einsum("cmn,cmn->cn", weighted, likelihoods.scores)
    second -= np.einsum("cmn,cmn->cn", values[narrow], likelihoods.precisions)
    moments[1, narrow] = centres * mass[narrow] + variances * first
    moments[2, narrow] = (centres**2 + variances) * mass[narrow]
    moments[2, narrow] += variances * (2 * centres * first + variances * second)
    relative = (noise / paths.typical).astype(np.float32)
    moments[3, narrow] = np.einsum("cmn,mn->cn", values[narrow], relative) * np.float64(
        paths.typical
    )

    kappa, wide = components.variances[components.wide, None, None], components.wide
    shrinkage = kappa / (kappa + noise)
    moments[1:, wide] = [
        (values[wide] * x).sum(axis=1) for x in (shrinkage, shrinkage**2, shrinkage * noise)
    ]
    return moments
