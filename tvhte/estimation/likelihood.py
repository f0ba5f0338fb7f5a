"""The likelihood of the whole sample: the sum over batches."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from tvhte.arrays import Array
from tvhte.estimation import derivatives
from tvhte.estimation.gaussian import Gaussian
from tvhte.model.design import Batch, real_rows
from tvhte.model.parameters import Layout


class Likelihood:
    """The quasi-log-likelihood of the standardised data, in the natural parameters."""

    def __init__(self, layout: Layout, batches: list[Batch]) -> None:
        self.layout, self.batches = layout, batches

    @property
    def linear(self) -> Array:
        """The parameters that `concentrate` solves for."""
        return self.layout.linear

    def relaid(self, layout: Layout) -> "Likelihood":
        """Return the likelihood of the same data under other parameters."""
        other = copy(self)
        other.layout = layout
        return other

    def models(self, values: Array) -> Iterator[Gaussian]:
        moments = self.layout.moments(values)
        return (Gaussian(batch, moments[batch.stratum]) for batch in self.batches)

    def normal_equations(self, values: Array) -> tuple[float, Array, Array]:
        """Return the value, and the gradient and information of the regression and B."""
        layout = self.layout
        value, gradient, information = 0.0, np.zeros(layout.size), np.zeros((layout.size,) * 2)
        for model in self.models(values):
            local = np.concatenate([layout.regression, layout.of_mean[model.batch.stratum]])
            slope, gram = derivatives.normal_equations(model)
            value += np.vdot(model.batch.weight, model.loglik())
            gradient[local] += slope
            information[local[:, None], local] += gram
        return float(value), gradient, information

    def concentrate(self, values: Array) -> tuple[Array, float]:
        """Set the linear parameters to their GLS values; return all values and the likelihood."""
        value, gradient, information = self.normal_equations(values)
        linear = self.linear
        step = solve_information(information[linear[:, None], linear], gradient[linear])
        values = values.copy()
        values[linear] += step
        return values, value + 0.5 * float(step @ gradient[linear])

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian."""
        layout = self.layout
        gradient, hessian = np.zeros(layout.size), np.zeros((layout.size,) * 2)
        for model in self.models(values):
            local = layout.local[model.batch.stratum]
            slope, curvature = derivatives.gradient_and_hessian(model, model.batch.weight)
            gradient[local] += slope
            hessian[local[:, None], local] += curvature
        return gradient, hessian

    def unit_scores(self, values: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield units, the parameters that they inform, and their unweighted scores in those."""
        moments = self.layout.moments(values)
        for batch in self.layout.design.unit_batches():
            units, scores = real_rows(
                batch, derivatives.scores(Gaussian(batch, moments[batch.stratum]))
            )
            yield units, self.layout.local[batch.stratum], scores


def solve_information(information: Array, right: Array) -> Array:
    """Solve normal equations; a parameter on which the data are silent does not move."""
    diagonal = information.diagonal()
    damped = information.copy()
    damped.flat[:: len(damped) + 1] = np.where(diagonal > 0, diagonal * (1 + 1e-13), 1.0)
    return np.linalg.solve(damped, right)
