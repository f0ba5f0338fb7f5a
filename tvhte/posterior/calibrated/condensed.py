"""Each unit's posterior, condensed to six normal parts. Equation (14).

Four parts hold the normal and the grid components. They are split at the posterior mean of the
factor f and at one standard deviation to either side, which preserves skewness or two modes. The
fifth part holds the diffuse components, and the sixth the null components.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, variances_of
from tvhte.posterior.calibrated.components import ComponentLikelihoods, Components, Factor
from tvhte.posterior.calibrated.likelihood import NormalModel
from tvhte.posterior.calibrated.mixture import FittedMixture
from tvhte.posterior.calibrated.paths import ErrorPaths

N_PARTS, DIFFUSE_PART, NULL_PART = 6, 4, 5


@dataclass(frozen=True)
class CondensedPosteriors:
    """The six parts of n units' posteriors, as (parts, n) arrays.

    In the diffuse part, `means` and `variances` are those of the shrinkage factor and not of f.
    """

    shares: Array
    means: Array  # of f
    variances: Array  # of f
    # The posterior mean of the noise variance; in the diffuse part, of that times the shrinkage
    # factor.
    noise: Array

    @classmethod
    def of(
        cls, mixture: FittedMixture, normal: NormalModel, from_zero: ErrorPaths
    ) -> tuple[Self, Array]:
        """Return the condensed posteriors, and the probabilities (13) of no effect."""
        components = mixture.components
        likelihoods = components.likelihoods(normal, from_zero, mixture.noise_shares)
        moments = _component_moments(components, likelihoods, normal.paths)
        joint = moments[0] * mixture.conservative_shares.leave_one_out(moments[0])
        moments *= mixture.shares.leave_one_out(moments[0])

        parts = np.empty((4, N_PARTS, moments.shape[2]))
        parts[:, DIFFUSE_PART] = moments[:, components.diffuse].sum(axis=1)
        parts[:, NULL_PART] = moments[:, components.null].sum(axis=1)
        moments = moments[:, components.with_factor & (mixture.shares.values > 1e-9)]
        mass, first, second, _ = moments.sum(axis=1) + 1e-300
        sd = np.sqrt(np.maximum(second / mass - (first / mass) ** 2, 0.0))
        distance = moments[1] / (moments[0] + 1e-300) - first / mass
        part = (distance > -sd) * 1 + (distance > 0) + (distance > sd)
        for k in range(DIFFUSE_PART):
            parts[:, k] = np.einsum("kcn,cn->kn", moments, 1.0 * (part == k))

        mass = parts[0]
        means, squares, noise = parts[1:] / (mass + 1e-300)
        variances, noise = np.maximum(squares - means**2, 0.0), np.where(mass > 1e-100, noise, 1.0)
        condensed = cls(mass / mass.sum(axis=0), means, variances, noise)
        return condensed, joint[components.null].sum(axis=0) / joint.sum(axis=0)

    def moments(self, normal: NormalModel, factor: Factor, outputs: Array) -> tuple[Array, Array]:
        """Return the (parts, K, n) means and variances of the (K, J) outputs of the deviations.

        The null part's means are measured from an effect of zero, and the others' from the prior
        mean.
        """
        paths, factor_loadings = normal.paths, (outputs @ factor.path)[:, None]
        means, variances = np.empty((2, N_PARTS, len(outputs), len(paths)))
        means[NULL_PART] = self.means[NULL_PART] * factor_loadings
        variances[NULL_PART] = self.variances[NULL_PART] * factor_loadings**2

        gains = outputs @ factor.remainder @ normal.rotations.mT
        precisions = 1 / (normal.eigenvalues + self.noise[:DIFFUSE_PART, None])
        loadings = factor_loadings - paths.multiply(gains, precisions * normal.rotated(factor.path))
        np.multiply(self.means[:DIFFUSE_PART, None], loadings, out=means[:DIFFUSE_PART])
        means[:DIFFUSE_PART] += paths.multiply(gains, precisions * normal.errors)
        np.multiply(self.variances[:DIFFUSE_PART, None], loadings**2, out=variances[:DIFFUSE_PART])
        variances[:DIFFUSE_PART] -= paths.multiply(gains**2, precisions)
        variances[:DIFFUSE_PART] += variances_of(outputs, factor.remainder)[:, None]

        # A diffuse component's covariance is proportional to the noise's, so it shrinks the whole
        # path by one factor.
        colouring = outputs @ paths.covariances @ paths.whiteners.mT
        errors, explained = paths.multiply(colouring, paths.whitened.T), (colouring**2).sum(axis=2)
        unexplained = variances_of(outputs, paths.covariances) - explained
        explained, unexplained = (x.T.take(paths.pattern, axis=1) for x in (explained, unexplained))
        means[DIFFUSE_PART] = self.means[DIFFUSE_PART] * errors
        posterior_variances = self.noise[DIFFUSE_PART] * (
            explained + unexplained / np.maximum(1 - self.means[DIFFUSE_PART], 1e-6)
        )
        variances[DIFFUSE_PART] = self.variances[DIFFUSE_PART] * errors**2 + posterior_variances
        return means, np.maximum(variances, 0.0, out=variances)


def _component_moments(
    components: Components, likelihoods: ComponentLikelihoods, paths: ErrorPaths
) -> Array:
    """Return a (4, C, n) array of each component's likelihood and three weighted moments.

    The moments are the likelihood times the posterior means of f, of f^2 and of the noise variance.
    """
    values, not_diffuse = likelihoods.values, slice(len(likelihoods.scores))
    centres = components.centres[not_diffuse, None]
    variances = components.variances[not_diffuse, None]
    noise = paths.noise(components.multipliers)
    moments = np.empty((4, len(values), len(paths)))
    moments[0] = mass = values.sum(axis=1)
    weighted = values[not_diffuse] * likelihoods.scores
    first = weighted.sum(axis=1)
    second = np.einsum("cmn,cmn->cn", weighted, likelihoods.scores)
    second -= np.einsum("cmn,cmn->cn", values[not_diffuse], likelihoods.precisions)
    moments[1, not_diffuse] = centres * mass[not_diffuse] + variances * first
    moments[2, not_diffuse] = (centres**2 + variances) * mass[not_diffuse]
    moments[2, not_diffuse] += variances * (2 * centres * first + variances * second)
    relative = (noise / paths.typical_scale).astype(np.float32)
    weighted_noise = np.einsum("cmn,mn->cn", values[not_diffuse], relative)
    moments[3, not_diffuse] = weighted_noise * np.float64(paths.typical_scale)

    kappa, diffuse = components.variances[components.diffuse, None, None], components.diffuse
    shrinkage = kappa / (kappa + noise)
    moments[1:, diffuse] = [
        (values[diffuse] * x).sum(axis=1) for x in (shrinkage, shrinkage**2, shrinkage * noise)
    ]
    return moments
