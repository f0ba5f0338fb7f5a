"""The covariance U of the effects, as a posterior mean over shapes and sizes. Equation (7)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import softmax

from tvhte.arrays import Array
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.likelihood import MarginalLikelihood, NormalModel
from tvhte.posterior.calibrated.paths import ErrorPaths


@dataclass(frozen=True)
class TrainingSample:
    """The errors to which the effects' distribution is fitted, with that of their noise."""

    paths: ErrorPaths
    weights: Array  # (n,)
    multipliers: Array  # (M,) tau
    shares: Array  # (M,) q
    excess_variance: float = 0.0  # epsilon of (7), which allows for the estimation of the noise

    def marginal(self, normal: NormalModel, size: float = 1.0) -> MarginalLikelihood:
        return MarginalLikelihood(normal, self.paths.noise(self.multipliers), self.shares, size)

    def log_likelihood(self, normal: NormalModel, size: float) -> float:
        return float(self.weights @ self.marginal(normal, size).log_likelihoods)


@dataclass(frozen=True)
class EffectCovariance:
    matrix: Array  # (J, J) U
    power: float  # psi of (7), the power that tempers the likelihood


@dataclass(frozen=True)
class ProfileLikelihood:
    """The log-likelihood of one shape, on a fine grid of x = log(1 + size)."""

    shape: Array  # (J, J) S, scaled to equal the noise in its leading direction
    x: Array
    values: Array
    n_parameters: int

    @classmethod
    def of(
        cls, training: TrainingSample, shape: Array, n_parameters: int = 0
    ) -> "ProfileLikelihood":
        shape = training.paths.scaled_to_noise(shape)
        normal = NormalModel.of(training.paths, shape)
        nodes, values = [0.0], [training.log_likelihood(normal, 0.0)]
        # The log-likelihood is smooth in x, so it is evaluated at a few nodes and interpolated by a
        # spline. Nodes are added until it has fallen far below its maximum.
        drop = 10 * (1 + training.excess_variance)
        while len(nodes) < 4 or (values[-1] > max(values) - drop and nodes[-1] < 25):
            nodes.append(nodes[-1] + min(0.15 * 1.7 ** (len(nodes) - 1), 1.0))
            values.append(training.log_likelihood(normal, np.expm1(nodes[-1])))
        x = nodes[-1] * np.linspace(0.001, 1, 500) ** 2
        return cls(shape, x, CubicSpline(nodes, values)(x), n_parameters)

    @property
    def best_size(self) -> float:
        return float(np.expm1(self.x[self.values.argmax()]))


def fixed_shapes(times: Array, mean: Array, varying: Array) -> list[Array]:
    """Return the six fixed shapes of (7).

    They are those of permanent, decaying and growing effects, of effects proportional to `mean`, of
    a random walk and of white noise. `varying` flags the event times at which the units' effects
    may differ.
    """
    after, decaying = 1.0 * (times >= 0), constants.DECAY_RATE ** times.clip(0) * (times >= 0)
    paths = after, decaying, after - constants.DECAY_RATE * decaying, np.nan_to_num(mean)
    return [*(np.outer(path * varying, path * varying) for path in paths), *shocks(varying)]


def shocks(varying: Array) -> Array:
    """Return the covariances of a random walk and of white noise, over the flagged event times."""
    sums = np.tri(len(varying)) * varying
    return np.array([sums @ sums.T, np.diag(1.0 * varying)])


def fit_covariance(
    training: TrainingSample, shapes: list[Array], *, free: bool = True
) -> EffectCovariance:
    """Return the posterior mean (7) over these shapes and, if `free`, two estimated ones."""
    precision = training.paths.precision
    profiles = [
        ProfileLikelihood.of(training, shape) for shape in shapes if np.vdot(shape, precision) > 0
    ]
    if not profiles:  # no unit has a deviation that is observed
        return EffectCovariance(0 * precision, 1.0)
    best = max(profiles, key=lambda profile: profile.values.max())
    power = 1 / (1 + training.excess_variance / (1 + best.best_size) ** 2)
    if free and len(precision) > 1:
        profiles += _free_profiles(training, best, np.sum(shapes, axis=0).diagonal() > 0)
    # The prior density of x is exp(-x), which is uniform on the shrinkage factor 1 / (1 + size).
    logs = [
        power * p.values
        - p.x
        + np.log(np.gradient(p.x))
        - constants.PARAMETER_PENALTY * p.n_parameters
        for p in profiles
    ]
    sizes = (softmax(logs) * np.expm1([profile.x for profile in profiles])).sum(axis=1)
    return EffectCovariance(np.tensordot(sizes, [profile.shape for profile in profiles], 1), power)


def _free_profiles(
    training: TrainingSample, start: ProfileLikelihood, varying: Array
) -> list[ProfileLikelihood]:
    """Estimate shapes with one and two factors, each plus a random walk and white noise."""
    size, count = len(start.shape), training.weights.sum()
    knots = np.unique(np.geomspace(1, size, int(constants.N_KNOTS)).round().astype(int)) - 1
    knots = np.arange(size) if size <= constants.N_KNOTS else knots
    basis = np.array([np.interp(range(size), knots, row) for row in np.eye(len(knots))]).T
    basis, shock_covariances = basis * varying[:, None], shocks(varying)
    variances, vectors = np.linalg.eigh(start.shape * max(start.best_size, 0.1))
    step = 3 * np.sqrt(variances[-1] / size / count)  # about a standard error
    # The second factor starts as a trend in the first.
    first = vectors[:, -1] * np.sqrt(variances[-1]) / step
    starts = first[knots], 0.1 * (first * np.linspace(-1, 1, size))[knots]

    def covariance(vector: Array) -> tuple[Array, Array, Array]:
        loadings, sds = basis @ vector[2:].reshape(-1, len(knots)).T * step, vector[:2] * step
        return loadings @ loadings.T + np.tensordot(sds**2, shock_covariances, 1), loadings, sds

    def loss(vector: Array) -> tuple[float, Array]:
        matrix, loadings, sds = covariance(vector)
        marginal = training.marginal(NormalModel.of(training.paths, matrix))
        slope = 2 * step * marginal.covariance_gradient(training.weights)
        gradient = np.append(
            sds * np.tensordot(shock_covariances, slope), loadings.T @ slope @ basis
        )
        # The constant turns the optimiser's relative tolerance into one in log-likelihood.
        gain = training.weights @ marginal.log_likelihoods - start.values.max()
        return 1e6 - gain, -gradient

    profiles, vector = [], np.full(2, np.sqrt(count) / 30)
    for rank, factor in enumerate(starts, start=1):
        options = {"ftol": 3e-8, "gtol": 0.1, "maxiter": 20}
        vector = minimize(
            loss, np.append(vector, factor), jac=True, method="L-BFGS-B", options=options
        ).x
        n_parameters = min(len(vector) - rank, size * (size + 1) // 2 - 1)
        profiles.append(ProfileLikelihood.of(training, covariance(vector)[0], n_parameters))
    return profiles
