"""The components of the effects' distribution, (9), and the units' likelihoods under them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, matrix_power, ratio
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.likelihood import Normal
from tvhte.posterior.calibrated.paths import ErrorPaths

N_NORMALS, N_ZEROS = 6, 5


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
    def beside(cls, normal: Normal, path: Array) -> Self:
        """The deviations have a normal rest."""
        precisions, logs = normal.given(normal.paths.noise(noise.with_spikes()[0]))
        loadings = normal.rotated(path)
        information, score = (
            np.einsum("mjn,jn->mn", precisions, loadings * x) for x in (loadings, normal.errors)
        )
        return cls._of(normal.paths, (loadings**2).sum(axis=0), information, score, logs)

    @classmethod
    def alone(cls, paths: ErrorPaths, path: Array) -> Self:
        loadings = (paths.whiteners @ path).take(paths.pattern, axis=0)
        variances = paths.noise(noise.with_spikes()[0])
        squares, score = (np.einsum("nj,nj->n", loadings, x) for x in (loadings, paths.whitened))
        logs = noise.log_likelihoods(paths, variances)
        return cls._of(paths, squares, squares / variances, score / variances, logs)

    @classmethod
    def _of(
        cls, paths: ErrorPaths, squares: Array, information: Array, score: Array, logs: Array
    ) -> Self:
        variances = 1 / np.maximum(information, 1e-12)
        spikes = np.outer(noise.with_spikes()[1], paths.scale / np.maximum(squares, 1e-12))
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
    """In order: single normals, the grid, the points at zero, and the wide components."""

    path: Array  # (J,) lambda
    centres: Array  # of f, for the first three kinds
    variances: Array
    kappa: Array  # for the last
    counts: Array  # the prior's, for all
    distinct: Array  # flags of the wide components, and of the grid beyond the points at zero

    @classmethod
    def of(cls, normal: Normal, factor: Factor, zero: float, zero_error: float) -> Self:
        """Span the errors. An effect is nil where f is `zero`, which has that standard error."""
        halvings, variance = 0.5 ** np.arange(N_NORMALS), factor.variance
        # Beside these shares of zeros, each normal gives f the same mean and variance.
        unaffected = (1 - halvings) * ratio(variance, np.array(variance + zero**2))
        centres = -zero * unaffected / (1 - unaffected)
        variances = np.maximum(variance + zero * centres, 0.0) / (1 - unaffected)

        paths, estimates = normal.paths, FactorEstimates.beside(normal, factor.path)
        informative = estimates.values[estimates.variances < 1e6]
        ends = np.arcsinh(np.array([informative.min(initial=-2), informative.max(initial=2)]) / 3)
        grid = 3 * np.sinh(np.linspace(*ends, int(constants.N_POINTS)))
        zeros = np.linspace(-1, 1, N_ZEROS) * constants.ZERO_MARGIN * zero_error
        largest = (paths.squares / paths.counts.clip(1)).max() / paths.typical
        kappa = 4.0 ** np.arange(2, np.log(max(largest, 16)) / np.log(4) + 1)

        outlying = 1 / (1 + np.r_[grid**2, kappa * len(factor.path)])
        of_grid, of_wide = np.split(constants.OTHER_COUNT * outlying / outlying.sum(), [len(grid)])
        of_normals = constants.NORMAL_COUNT * halvings / halvings.sum()
        return cls(
            factor.path,
            np.r_[centres, grid, zeros],
            np.r_[variances, np.gradient(grid) ** 2 / 4, np.gradient(zeros) ** 2 / 4],
            kappa * paths.typical,
            np.r_[of_normals, of_grid, np.full(N_ZEROS, 1 / N_ZEROS), of_wide],
            np.r_[0 * centres, np.abs(grid - zero) > zeros[-1] + np.gradient(grid) / 2, 0 * zeros, kappa] > 0,
        )

    @property
    def with_factor(self) -> slice:
        return slice(len(self.centres) - N_ZEROS)

    @property
    def grid(self) -> slice:
        return slice(N_NORMALS, self.zeros.start)

    @property
    def zeros(self) -> slice:
        return slice(len(self.centres) - N_ZEROS, len(self.centres))

    @property
    def wide(self) -> slice:
        return slice(len(self.centres), None)

    def flags(self, kind: slice) -> Array:
        flags = np.zeros(len(self.counts), dtype=bool)
        flags[kind] = True
        return flags

    def likelihoods(
        self, normal: Normal, from_zero: ErrorPaths, noise_shares: Array | float = 1.0
    ) -> Likelihoods:
        """`from_zero` are the errors less an effect of zero. The values are weighted by q."""
        paths = normal.paths
        variances = paths.noise(noise.with_spikes()[0]) + self.kappa[:, None, None]
        of_wide = noise.log_likelihoods(paths, variances)
        kinds = [
            (self.with_factor, FactorEstimates.beside(normal, self.path)),
            (self.zeros, FactorEstimates.alone(from_zero, self.path)),
        ]
        # Single precision needs the logarithms that matter to be near zero.
        largest = np.maximum(of_wide.max(axis=0), kinds[0][1].logs).max(axis=0)
        offset = np.reshape(np.log(noise_shares), (-1, 1)) - largest

        logs = np.empty((len(self.counts), *of_wide.shape[1:]), dtype=np.float32)
        precisions, scores = np.empty((2, len(self.centres), *logs.shape[1:]), dtype=np.float32)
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
        logs[self.wide] = of_wide + offset
        logs -= (top := logs.max(axis=(0, 1)))
        values = np.exp(np.maximum(logs, -60, out=logs), out=logs)
        return Likelihoods(values, largest + top, precisions, scores)
