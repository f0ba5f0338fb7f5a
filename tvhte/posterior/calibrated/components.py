"""The components of the effects' distribution, (9), and the units' likelihoods under them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, matrix_power, ratio
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.paths import ErrorPaths

NORMAL, GRID, ZERO, WIDE = range(4)  # the kinds
N_ZEROS = 5


@dataclass(frozen=True)
class Factor:
    """Deviations are `path` times f, plus a normal rest. A typical unit's noise in f is N(0, 1)."""

    path: Array  # (J,) lambda
    variance: float  # of f
    rest: Array  # (J, J)

    @classmethod
    def leading(cls, covariance: Array, precision: Array) -> Self:
        """Take the direction in which a covariance is largest, beside the noise."""
        root = matrix_power(covariance, 0.5)
        values, vectors = np.linalg.eigh(root @ precision @ root)
        path, others = root @ vectors[:, -1], root @ vectors[:, :-1]
        if not values[-1] > 0:
            return cls(0 * path, 0.0, covariance)
        path *= np.sign(path[np.abs(path).argmax()]) / np.sqrt(values[-1])
        return cls(path, float(values[-1]), others @ others.T)


@dataclass(frozen=True)
class FactorEstimates:
    """What each unit's errors say of its f, under each part of the noise. Arrays are (M, n)."""

    values: Array
    variances: Array
    logs: Array  # the log-likelihood, less the log density of the estimate

    @classmethod
    def beside(cls, normal: Normal, components: "Components") -> Self:
        """The deviations have a normal rest."""
        precisions, logs = normal.given(normal.paths.noise(components.factors))
        loadings = normal.rotated(components.path)
        information, score = (
            np.einsum("mjn,jn->mn", precisions, loadings * x) for x in (loadings, normal.errors)
        )
        spikes = normal.paths.scale / np.maximum(
            (loadings**2).sum(axis=0), 1e-12 * normal.paths.scale
        )
        return cls._of(information, score, logs, np.outer(components.spikes, spikes))

    @classmethod
    def alone(cls, paths: ErrorPaths, components: "Components") -> Self:
        loadings = (paths.whiteners @ components.path).take(paths.pattern, axis=0)
        variances = paths.noise(components.factors)
        squares, score = (np.einsum("nj,nj->n", loadings, x) for x in (loadings, paths.whitened))
        spikes = np.outer(components.spikes, paths.scale / np.maximum(squares, 1e-12 * paths.scale))
        logs = noise.log_likelihoods(paths, variances)
        return cls._of(squares / variances, score / variances, logs, spikes)

    @classmethod
    def _of(cls, information: Array, score: Array, logs: Array, spikes: Array) -> Self:
        variances = 1 / np.maximum(information, 1e-12)
        logs = logs + 0.5 * (score**2 * variances + np.log(variances))
        return cls(score * variances, variances + spikes, logs)

    def logs_at_zero(self) -> Array:
        return self.logs - 0.5 * (self.values**2 / self.variances + np.log(self.variances))


@dataclass(frozen=True)
class Likelihoods:
    """Arrays are (components, M, n), in single precision."""

    values: Array
    log_scales: Array  # (n,) the logarithm of what each unit's values were divided by
    precisions: Array  # of the estimate of f, in the components that have one
    scores: Array  # the estimate less the component's centre, times that precision


@dataclass(frozen=True)
class Components:
    """The C components of the effects, in the order of their kinds, and the M of the noise."""

    path: Array  # (J,) lambda
    kinds: Array  # (C,)
    centres: Array  # of f
    variances: Array  # of f; for a wide component, its kappa
    counts: Array  # the prior's
    distinct: Array  # flags of those that the data could not mistake for the points at zero
    factors: Array  # (M,) tau
    spikes: Array  # (M,) omega

    @classmethod
    def of(cls, normal: Normal, factor: Factor, zero: float, zero_error: float) -> Self:
        """Span the errors. An effect is nil where f is `zero`, which has that standard error."""
        halvings, variance = 0.5 ** np.arange(constants.N_NORMALS), factor.variance
        # Beside these shares of zeros, each normal gives f the same mean and variance.
        unaffected = (1 - halvings) * ratio(variance, np.array(variance + zero**2))
        centres = -zero * unaffected / (1 - unaffected)
        variances = np.maximum(variance + zero * centres, 0.0) / (1 - unaffected)

        paths, loadings = normal.paths, normal.rotated(factor.path)
        estimates = ratio((loadings * normal.errors).sum(axis=0), (loadings**2).sum(axis=0))
        ends = np.arcsinh(
            np.array([estimates.min(initial=-2), estimates.max(initial=2)]) / constants.GRID_CORE
        )
        grid = constants.GRID_CORE * np.sinh(np.linspace(ends[0], ends[1], int(constants.N_POINTS)))
        zeros = np.linspace(-1, 1, N_ZEROS) * constants.MARGIN * zero_error
        largest = (paths.squares / paths.counts.clip(1)).max() / paths.typical
        kappa = 4.0 ** np.arange(np.log(max(largest, constants.OUTLYING)) / np.log(4) + 1)

        outlying = 1 / (1 + np.r_[grid**2, kappa * len(factor.path)])
        of_grid, of_wide = np.split(constants.OTHER_COUNT * outlying / outlying.sum(), [len(grid)])
        of_normals, sds = constants.NORMAL_COUNT * halvings / halvings.sum(), np.gradient(grid) / 2
        return cls(
            factor.path,
            np.repeat([NORMAL, GRID, ZERO, WIDE], [len(centres), len(grid), N_ZEROS, len(kappa)]),
            np.r_[centres, grid, zeros, 0 * kappa],
            np.r_[variances, sds**2, np.gradient(zeros) ** 2 / 4, kappa * paths.typical],
            np.r_[of_normals, of_grid, np.full(N_ZEROS, 1 / N_ZEROS), of_wide],
            np.r_[
                0 * centres,
                np.abs(grid - zero) > zeros[-1] + sds,
                0 * zeros,
                kappa >= constants.OUTLYING,
            ]
            > 0,
            *noise.with_spikes(),
        )

    def take(self, of_effects: Array, of_noise: Array) -> Self:
        effects = self.kinds, self.centres, self.variances, self.counts, self.distinct
        kept = [values[of_effects] for values in effects]
        return type(self)(self.path, *kept, *(x[of_noise] for x in (self.factors, self.spikes)))

    @property
    def with_factor(self) -> Array:
        return self.kinds < ZERO

    @property
    def zeros(self) -> Array:
        return self.kinds == ZERO

    @property
    def wide(self) -> Array:
        return self.kinds == WIDE

    def likelihoods(
        self, normal: Normal, from_zero: ErrorPaths, noise_shares: Array | float = 1.0
    ) -> Likelihoods:
        """`from_zero` are the errors less an effect of zero. The values are weighted by q."""
        paths, (first_zero, first_wide) = normal.paths, np.searchsorted(self.kinds, [ZERO, WIDE])
        variances = paths.noise(self.factors) + self.variances[self.wide, None, None]
        of_wide = noise.log_likelihoods(paths, variances)
        kinds = [
            (slice(first_zero), FactorEstimates.beside(normal, self)),
            (slice(first_zero, first_wide), FactorEstimates.alone(from_zero, self)),
        ]
        # Single precision needs the logarithms that matter to be near zero.
        largest = np.maximum(of_wide.max(axis=0, initial=-np.inf), kinds[0][1].logs).max(axis=0)
        offset = np.reshape(np.log(noise_shares), (-1, 1)) - largest

        logs = np.empty((len(self.kinds), *of_wide.shape[1:]), dtype=np.float32)
        precisions, scores = np.empty((2, first_wide, *logs.shape[1:]), dtype=np.float32)
        centres, spreads = np.array([self.centres, self.variances], np.float32)[..., None, None]
        for kind, estimates in kinds:
            np.add(spreads[kind], estimates.variances.astype(np.float32), out=precisions[kind])
            np.reciprocal(precisions[kind], out=precisions[kind])
            np.subtract(estimates.values.astype(np.float32), centres[kind], out=logs[kind])
            np.multiply(logs[kind], precisions[kind], out=scores[kind])
            logs[kind] *= scores[kind]
            logs[kind] -= np.log(precisions[kind])
            logs[kind] *= -0.5
            logs[kind] += (estimates.logs + offset).astype(np.float32)
        logs[first_wide:] = of_wide + offset
        logs -= (top := logs.max(axis=(0, 1)))
        values = np.exp(np.maximum(logs, -60, out=logs), out=logs)
        return Likelihoods(values, largest + top, precisions, scores)
