"""The likelihood of the whole sample: the sum over batches."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle import least_squares
from tvhte.estimators.qmle.batches import Batch, unit_batches
from tvhte.estimators.qmle.derivatives import Derivatives
from tvhte.estimators.qmle.gaussian import Gaussian
from tvhte.estimators.qmle.moments import Moments, moments_at
from tvhte.estimators.qmle.parameters import Layout
from tvhte.estimators.qmle.scores import scores_along


class Likelihood:
    """The quasi-log-likelihood of the standardised data, in the natural parameters."""

    def __init__(self, layout: Layout, batches: list[Batch]) -> None:
        self.layout, self.batches = layout, batches

    @property
    def linear(self) -> Array:
        """The free parameters in which it is quadratic. With gaps, rho_y is not among them."""
        layout, mask = self.layout, np.zeros(self.layout.size, dtype=bool)
        mask[np.concatenate([layout.beta, *layout.of_mean])] = True
        mask[layout.rho_y] = all(batch.gaps is None for batch in self.batches)
        return np.flatnonzero(mask & layout.free)

    def relaid(self, layout: Layout) -> "Likelihood":
        """Return the likelihood of the same data under other parameters."""
        return Likelihood(layout, self.batches)

    def at(self, values: Array) -> "Point":
        moments = moments_at(self.layout, values)
        return Point(values, moments, [Gaussian(x, moments[x.stratum]) for x in self.batches])

    def unit_scores(self, values: Array, directions: Array) -> Iterator[tuple[Array, Array]]:
        """Yield units of one stratum, and their unweighted scores times (parameters, n) columns."""
        moments = moments_at(self.layout, values)
        along = [directions[local] for local in self.layout.local]
        for batch in unit_batches(self.layout.design):
            model = Gaussian(batch, moments[batch.stratum])
            yield batch.real(scores_along(model, along[batch.stratum]))


class Point:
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

    def concentrated(self, linear: Array) -> "Point":
        """Return the point with these parameters at their GLS values. The precision stays."""
        gradient, information = self.normal_equations()
        values = self.values.copy()
        values[linear] += solve_information(information[linear][:, linear], gradient[linear])
        moments = [each.with_means(values) for each in self.moments]
        models = [
            Gaussian(each.batch, moments[each.batch.stratum], precision=each.precision)
            for each in self.models
        ]
        point = Point(values, moments, models)
        point._mean_information = self._mean_information
        return point

    def derivatives(self, *, expected: bool = False) -> tuple[Array, Array]:
        """Return the gradient, and the Hessian or its expectation."""
        gradient, hessian = np.zeros(self.layout.size), -self._mean_information
        for model in self.models:
            local, own = self.layout.local[model.batch.stratum], Derivatives(model)
            gradient[local] += own.gradient
            _add_rows(hessian, local, own.expected_rows() if expected else own.hessian_rows())
        return gradient, hessian

    @cached_property
    def _mean_information(self) -> Array:
        information = np.zeros((self.layout.size,) * 2)
        for stratum, models in groupby(self.models, lambda model: model.batch.stratum):
            own = self.layout.of_mean[stratum]
            information[own[:, None], own] += sum(map(least_squares.mean_products, models))
        return information


def _add_rows(matrix: Array, local: Array, rows: Array) -> None:
    """Add the first rows of a symmetric matrix over the `local` parameters, and their mirror."""
    own, others = local[: len(rows)], local[len(rows) :]
    matrix[own[:, None], local] += rows
    matrix[others[:, None], own] += rows[:, len(rows) :].T


def solve_information(information: Array, right: Array) -> Array:
    """Solve normal equations; a parameter on which the data are silent does not move."""
    diagonal = information.diagonal()
    damped = information.copy()
    damped.flat[:: len(damped) + 1] = np.where(diagonal > 0, diagonal * (1 + 1e-13), 1.0)
    return np.linalg.solve(damped, right)
