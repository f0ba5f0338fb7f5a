"""The distributions of unit coefficients that simulations draw from.

The paper does not give its own, so these are ours. Each is a Gaussian mixture, which gives the
oracle a closed form.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import SpecificationError
from tvhte.options import check_choice

PRIORS = ("normal", "bimodal", "heavy_tailed")
# The entries of these arrays belong to (alpha, delta0, delta1).
MEANS = np.array([0.0, 3.0, 1.5])
SLOPES = np.array([0.5, 0.3, 0.2])
MODE = np.array([0.5, 1.0, 0.7])
CORRELATION = np.array([[1.0, 0.4, 0.3], [0.4, 1.0, 0.5], [0.3, 0.5, 1.0]])


@dataclass(frozen=True)
class Prior:
    """lambda | Y0 has the density sum_k weights[k] N(means[k] + slopes Y0, covariances[k])."""

    weights: Array
    means: Array
    covariances: Array
    slopes: Array

    def draw(self, initial: Array, generator: np.random.Generator) -> Array:
        """Draw the unit coefficients, lambda, for each of these initial outcomes."""
        component = generator.choice(len(self.weights), size=len(initial), p=self.weights)
        noise = generator.standard_normal((len(initial), len(self.slopes)))
        noise = np.einsum("nij,nj->ni", np.linalg.cholesky(self.covariances)[component], noise)
        return self.means[component] + np.outer(initial, self.slopes) + noise


def make_prior(
    name: str, order: int, *, correlated: bool, independent_alpha: bool, scale: float
) -> Prior:
    """Return a named prior for alpha and the first `order` effects, its variance times `scale`."""
    check_choice("prior", name, PRIORS)
    if order not in (1, 2):
        raise SpecificationError(f"simulate takes one or two rho_delta values, not {order}.")
    components = {  # Each has a weight, a shift of its mean in multiples of MODE, and a variance.
        "normal": [(1.0, 0, 0.25)],
        "bimodal": [(0.5, -1, 0.06), (0.5, 1, 0.06)],
        "heavy_tailed": [(0.9, 0, 0.06), (0.1, 0, 1.96)],
    }[name]
    parts = [
        (weight, MEANS + sign * MODE * np.sqrt(scale), scale * variance * CORRELATION)
        for weight, sign, variance in components
    ]
    if independent_alpha:  # pair each component of alpha with each component of the effects
        alpha = np.arange(3) == 0
        parts = [
            (
                first[0] * second[0],
                np.where(alpha, first[1], second[1]),
                first[2] * np.outer(alpha, alpha) + second[2] * np.outer(~alpha, ~alpha),
            )
            for first, second in product(parts, parts)
        ]
    weights, means, covariances = (np.array(field) for field in zip(*parts, strict=True))
    leading = slice(1 + order)
    return Prior(
        weights, means[:, leading], covariances[:, leading, leading], SLOPES[leading] * correlated
    )
