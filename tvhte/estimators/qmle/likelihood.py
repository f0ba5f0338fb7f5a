"""The log-likelihood of the whole sample, which is the sum over its batches."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle import least_squares
from tvhte.estimators.qmle.batches import Batch, unit_batches
from tvhte.estimators.qmle.derivatives import Derivatives, scores_along
from tvhte.estimators.qmle.gaussian import Gaussian
from tvhte.estimators.qmle.moments import Moments, moments_at
from tvhte.estimators.qmle.parameters import Layout


class Likelihood:
    """The quasi-log-likelihood of the standardised data, in the natural parameters."""

    def __init__(self, layout: Layout, batches: list[Batch]) -> None:
        self.layout, self.batches = layout, batches

    @property
    def linear(self) -> Array:
        """The free parameters in which the log-likelihood is quadratic.

        With gaps, rho_y is not among them.
        """
        layout, mask = self.layout, np.zeros(self.layout.size, dtype=bool)
        mask[np.concatenate([layout.beta, *layout.of_mean])] = True
        mask[layout.rho_y] = all(batch.gaps is None for batch in self.batches)
        return np.flatnonzero(mask & layout.free)

    def at(self, values: Array) -> "LikelihoodPoint":
        moments = moments_at(self.layout, values)
        return LikelihoodPoint(
            values, moments, [Gaussian(x, moments[x.stratum]) for x in self.batches]
        )

    def unit_scores(self, values: Array, directions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield units of one stratum at a time, with their unweighted scores times `directions`.

        `directions` has the shape (parameters, n).
        """
        moments = moments_at(self.layout, values)
        along = [directions[local] for local in self.layout.local]
        for batch in unit_batches(self.layout.design):
            model = Gaussian(batch, moments[batch.stratum])
            yield batch.real(scores_along(model, along[batch.stratum]))


class LikelihoodPoint:
    """The likelihood at one value of the parameters."""

    def __init__(self, values: Array, moments: list[Moments], models: list[Gaussian]) -> None:
        self.values, self.moments, self.models = values, moments, models
        self.layout = moments[0].layout

    @cached_property
    def loglik(self) -> float:
        return float(sum(np.vdot(model.batch.weight, model.loglik()) for model in self.models))

    def normal_equations(self) -> tuple[Array, Array]:
        """Return the gradient and information of the regression and B, for a fixed precision."""
        layout = self.layout
        gradient, information = np.zeros(layout.size), self._mean_information.copy()
        for model in self.models:
            batch = model.batch
            local = np.concatenate([layout.regression, layout.of_mean[batch.stratum]])
            vectors = np.concatenate([model.residual[None], batch.regressors])
            rows = least_squares.regressor_products(model, vectors)
            gradient[local] += rows[0, 1:]
            _add_rows(information, local, rows[1:, 1:])
        return gradient, information

    def concentrated(self, linear: Array) -> "LikelihoodPoint":
        """Return the point with these parameters at their GLS values, for a fixed precision."""
        gradient, information = self.normal_equations()
        values = self.values.copy()
        values[linear] += solve_information(information[linear][:, linear], gradient[linear])
        moments = [stratum_moments.with_means(values) for stratum_moments in self.moments]
        models = [
            Gaussian(model.batch, moments[model.batch.stratum], precision=model.precision)
            for model in self.models
        ]
        point = LikelihoodPoint(values, moments, models)
        point._mean_information = self._mean_information
        return point

    def derivatives(self, *, expected: bool = False) -> tuple[Array, Array]:
        """Return the gradient, and the Hessian or its expectation."""
        gradient, hessian = np.zeros(self.layout.size), -self._mean_information
        for model in self.models:
            local, of_batch = self.layout.local[model.batch.stratum], Derivatives(model)
            gradient[local] += of_batch.gradient
            _add_rows(
                hessian, local, of_batch.expected_rows() if expected else of_batch.hessian_rows()
            )
        return gradient, hessian

    @cached_property
    def _mean_information(self) -> Array:
        information = np.zeros((self.layout.size,) * 2)
        for stratum, models in groupby(self.models, lambda model: model.batch.stratum):
            of_mean = self.layout.of_mean[stratum]
            information[of_mean[:, None], of_mean] += sum(map(least_squares.mean_products, models))
        return information


def _add_rows(matrix: Array, local: Array, rows: Array) -> None:
    """Add the first rows of a symmetric matrix over the `local` parameters, and their transpose."""
    leading, remaining = local[: len(rows)], local[len(rows) :]
    matrix[leading[:, None], local] += rows
    matrix[remaining[:, None], leading] += rows[:, len(rows) :].T


def solve_information(information: Array, right: Array) -> Array:
    """Solve normal equations, with no change in a parameter that has no information."""
    diagonal = information.diagonal()
    damped = information.copy()
    damped.flat[:: len(damped) + 1] = np.where(diagonal > 0, diagonal * (1 + 1e-13), 1.0)
    return np.linalg.solve(damped, right)
