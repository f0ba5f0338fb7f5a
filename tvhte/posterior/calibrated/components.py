"""The components of the effects' distribution, (9), and the units' likelihoods under them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, matrix_power, ratio
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.likelihood import NormalModel
from tvhte.posterior.calibrated.paths import ErrorPaths

NORMAL, GRID, NULL, DIFFUSE = range(4)  # the families of components in (9)
N_NULLS = 5


@dataclass(frozen=True)
class Factor:
    """The split of the deviations into `path` times a scalar factor f, and a normal remainder.

    The path is scaled so that a typical unit's estimate of f has an error variance of one.
    """

    path: Array  # (J,) lambda
    variance: float  # v, the variance of f
    remainder: Array  # (J, J) R, the covariance of the remainder

    @classmethod
    def leading(cls, covariance: Array, precision: Array) -> Self:
        """Split off the direction in which `covariance` is largest relative to the noise."""
        root = matrix_power(covariance, 0.5)
        values, vectors = np.linalg.eigh(root @ precision @ root)
        path, remainder_root = root @ vectors[:, -1], root @ vectors[:, :-1]
        if not values[-1] > 0:
            return cls(0 * path, 0.0, covariance)
        path *= np.sign(path[np.abs(path).argmax()]) / np.sqrt(values[-1])
        return cls(path, float(values[-1]), remainder_root @ remainder_root.T)


@dataclass(frozen=True)
class FactorEstimates:
    """Each unit's GLS estimate of its factor f under each noise component, as (M, n) arrays."""

    values: Array
    variances: Array
    logs: Array  # the log-likelihood of the errors minus the log density of the estimate

    @classmethod
    def with_remainder(cls, normal: NormalModel, components: "Components") -> Self:
        """Estimate f where the deviations also have a normal remainder."""
        precisions, logs = normal.given(normal.paths.noise(components.multipliers))
        loadings = normal.rotated(components.path)
        information, score = (
            np.einsum("mjn,jn->mn", precisions, loadings * x) for x in (loadings, normal.errors)
        )
        scale = normal.paths.scale
        base_variances = scale / np.maximum((loadings**2).sum(axis=0), 1e-12 * scale)
        outlier_variances = np.outer(components.outlier_variances, base_variances)
        return cls._of(information, score, logs, outlier_variances)

    @classmethod
    def without_remainder(cls, paths: ErrorPaths, components: "Components") -> Self:
        """Estimate f where the errors consist only of the factor and the noise."""
        loadings = (paths.whiteners @ components.path).take(paths.pattern, axis=0)
        variances = paths.noise(components.multipliers)
        squares, score = (np.einsum("nj,nj->n", loadings, x) for x in (loadings, paths.whitened))
        outlier_variances = np.outer(
            components.outlier_variances, paths.scale / np.maximum(squares, 1e-12 * paths.scale)
        )
        logs = noise.log_likelihoods(paths, variances)
        return cls._of(squares / variances, score / variances, logs, outlier_variances)

    @classmethod
    def _of(cls, information: Array, score: Array, logs: Array, outlier_variances: Array) -> Self:
        variances = 1 / np.maximum(information, 1e-12)
        logs = logs + 0.5 * (score**2 * variances + np.log(variances))
        return cls(score * variances, variances + outlier_variances, logs)

    def logs_at_zero(self) -> Array:
        """Return the (M, n) log-likelihoods of the errors if f is zero."""
        return self.logs - 0.5 * (self.values**2 / self.variances + np.log(self.variances))


@dataclass(frozen=True)
class ComponentLikelihoods:
    """The likelihoods L_icm of (10), as (C, M, n) arrays in single precision."""

    values: Array
    log_scales: Array  # (n,) the log of the number by which each unit's values were divided
    precisions: Array  # of the estimate of f, in all but the diffuse components
    scores: Array  # the estimate minus the component's centre, times that precision


@dataclass(frozen=True)
class Components:
    """The C components (9) of the effects, sorted by family, and the M of the noise (3)."""

    path: Array  # (J,) lambda
    families: Array  # (C,) NORMAL, GRID, NULL or DIFFUSE
    centres: Array  # f_c
    variances: Array  # v_c; for a diffuse component, kappa times the typical scale
    counts: Array  # alpha_c, the prior counts
    distinct: Array  # flags of the components that cannot be mistaken for the null ones
    multipliers: Array  # (M,) tau
    outlier_variances: Array  # (M,) omega

    @classmethod
    def of(cls, normal: NormalModel, factor: Factor, zero: float, zero_error: float) -> Self:
        """Choose components that cover the range of the errors.

        `zero` is f_0, the value of f at which an effect is zero, and `zero_error` is its standard
        error.
        """
        halvings, variance = 0.5 ** np.arange(constants.N_NORMALS), factor.variance
        # Mixed with its share of unaffected units, each normal gives f mean 0 and variance v.
        unaffected = (1 - halvings) * ratio(variance, np.array(variance + zero**2))
        centres = -zero * unaffected / (1 - unaffected)
        variances = np.maximum(variance + zero * centres, 0.0) / (1 - unaffected)

        paths, loadings = normal.paths, normal.rotated(factor.path)
        estimates = ratio((loadings * normal.errors).sum(axis=0), (loadings**2).sum(axis=0))
        ends = np.arcsinh(
            np.array([estimates.min(initial=-2), estimates.max(initial=2)]) / constants.GRID_SCALE
        )
        grid = constants.GRID_SCALE * np.sinh(
            np.linspace(ends[0], ends[1], int(constants.N_GRID_POINTS))
        )
        null_centres = np.linspace(-1, 1, N_NULLS) * constants.CRITICAL_VALUE * zero_error
        largest = (paths.squares / paths.counts.clip(1)).max() / paths.typical_scale
        kappa = 4.0 ** np.arange(np.log(max(largest, constants.OUTLIER_VARIANCE)) / np.log(4) + 1)

        relative_counts = 1 / (1 + np.r_[grid**2, kappa * len(factor.path)])
        grid_counts, diffuse_counts = np.split(
            constants.GRID_PRIOR_COUNT * relative_counts / relative_counts.sum(), [len(grid)]
        )
        normal_counts = constants.NORMAL_PRIOR_COUNT * halvings / halvings.sum()
        sds = np.gradient(grid) / 2
        return cls(
            factor.path,
            np.repeat(
                [NORMAL, GRID, NULL, DIFFUSE], [len(centres), len(grid), N_NULLS, len(kappa)]
            ),
            np.r_[centres, grid, null_centres, 0 * kappa],
            np.r_[
                variances, sds**2, np.gradient(null_centres) ** 2 / 4, kappa * paths.typical_scale
            ],
            np.r_[normal_counts, grid_counts, np.full(N_NULLS, 1 / N_NULLS), diffuse_counts],
            np.r_[
                0 * centres,
                np.abs(grid - zero) > null_centres[-1] + sds,
                0 * null_centres,
                kappa >= constants.OUTLIER_VARIANCE,
            ]
            > 0,
            *noise.with_outliers(),
        )

    def take(self, effect_components: Array, noise_components: Array) -> Self:
        """Return a subset of the components of the effects and of the noise."""
        effects = self.families, self.centres, self.variances, self.counts, self.distinct
        subsets = [values[effect_components] for values in effects]
        return type(self)(
            self.path,
            *subsets,
            *(x[noise_components] for x in (self.multipliers, self.outlier_variances)),
        )

    @property
    def with_factor(self) -> Array:
        """Flags of the normal and the grid components."""
        return self.families < NULL

    @property
    def null(self) -> Array:
        return self.families == NULL

    @property
    def diffuse(self) -> Array:
        return self.families == DIFFUSE

    def likelihoods(
        self, normal: NormalModel, from_zero: ErrorPaths, noise_shares: Array | float = 1.0
    ) -> ComponentLikelihoods:
        """Return every unit's likelihood under every pair of components, times `noise_shares`.

        `normal` holds the errors minus their prior means. `from_zero` holds the errors minus d_0,
        the deviation at which an effect is zero.
        """
        paths = normal.paths
        first_null, first_diffuse = np.searchsorted(self.families, [NULL, DIFFUSE])
        variances = paths.noise(self.multipliers) + self.variances[self.diffuse, None, None]
        diffuse_logs = noise.log_likelihoods(paths, variances)
        blocks = [
            (slice(first_null), FactorEstimates.with_remainder(normal, self)),
            (slice(first_null, first_diffuse), FactorEstimates.without_remainder(from_zero, self)),
        ]
        # Subtract each unit's largest log-likelihood, since single precision is accurate only near
        # zero.
        largest_diffuse = diffuse_logs.max(axis=0, initial=-np.inf)
        largest = np.maximum(largest_diffuse, blocks[0][1].logs).max(axis=0)
        offset = np.reshape(np.log(noise_shares), (-1, 1)) - largest

        logs = np.empty((len(self.families), *diffuse_logs.shape[1:]), dtype=np.float32)
        precisions, scores = np.empty((2, first_diffuse, *logs.shape[1:]), dtype=np.float32)
        centres = self.centres.astype(np.float32)[:, None, None]
        factor_variances = self.variances.astype(np.float32)[:, None, None]
        for block, estimates in blocks:
            np.add(
                factor_variances[block],
                estimates.variances.astype(np.float32),
                out=precisions[block],
            )
            np.reciprocal(precisions[block], out=precisions[block])
            np.subtract(estimates.values.astype(np.float32), centres[block], out=logs[block])
            np.multiply(logs[block], precisions[block], out=scores[block])
            logs[block] *= scores[block]
            logs[block] -= np.log(precisions[block])
            logs[block] *= -0.5
            logs[block] += (estimates.logs + offset).astype(np.float32)
        logs[first_diffuse:] = diffuse_logs + offset
        logs -= (top := logs.max(axis=(0, 1)))
        values = np.exp(np.maximum(logs, -60, out=logs), out=logs)
        return ComponentLikelihoods(values, largest + top, precisions, scores)
