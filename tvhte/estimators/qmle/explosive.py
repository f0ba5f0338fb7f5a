"""Searches among explosive autoregressions of the effects, in the coordinates of equation (2a).

They check the ordinary search, and never change an estimate.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import Caution
from tvhte.estimators.qmle.compression import pilot
from tvhte.estimators.qmle.derivatives import Derivatives
from tvhte.estimators.qmle.likelihood import Likelihood, LikelihoodPoint
from tvhte.estimators.qmle.moments import moments_at
from tvhte.estimators.qmle.optimiser import SHORT_CUT, Newton, Optimum
from tvhte.estimators.qmle.parameters import Layout
from tvhte.model.specification import Specification

SCREENING_SIZE = 0.05  # of all the scores (2b) together
SIZE = 0.001  # of the comparison (2c)


@dataclass(frozen=True)
class Point:
    """Coefficients at which the log-likelihood exceeds that of a fit by `gain`."""

    rho_delta: Array
    gain: float

    @property
    def explosive(self) -> bool:
        return bool(np.abs(np.roots([1.0, *-self.rho_delta])).max() > 1)

    def __str__(self) -> str:
        return f"rho_delta = ({', '.join(f'{value:.3g}' for value in self.rho_delta)})"


def cause_of_failure(likelihood: Likelihood, failed: Optimum) -> Caution | None:
    """Say why a search failed, if it was on its way to an infinite or an explosive rho_delta."""
    layout = likelihood.layout
    recursion = _recursion(layout, failed.values)
    if not np.isfinite(failed.loglik) or not (lag := int(np.abs(recursion).argmax())):
        return None
    solved = _solved_for(layout, lag)
    start = _carried_over(layout, failed.values, solved)
    start[solved.rho_delta] = -np.delete(recursion, lag) / recursion[lag]
    end = _newton(Likelihood(solved, likelihood.batches)).maximise(start)
    if not (end.converged and end.loglik > failed.loglik - 0.01):
        return None
    reached = _recursion(solved, end.values)
    if reached[0] * recursion[lag] <= 0:
        return Caution.of(
            "unbounded",
            "the likelihood keeps rising as rho_delta grows without bound, so it has no finite "
            "maximum in that direction",
        )
    point = Point(-reached[1:] / reached[0], end.loglik - failed.loglik)
    # A search that the user cut short might yet have turned back.
    if point.explosive and layout.design.spec.max_iterations >= Specification.max_iterations:
        return Caution.of(
            "explosive",
            f"the likelihood keeps rising, ever more slowly, out to the explosive {point}",
        )
    return None


def higher_point(likelihood: Likelihood, values: Array) -> Point | None:
    """Return the highest point that the searches reach, if it is far above these estimates."""
    from scipy.special import chdtri

    layout = likelihood.layout
    if not layout.order or not layout.free[layout.rho_delta].all():
        return None
    fitted = likelihood.at(values)
    if not _misfits(fitted):
        return None
    trial = pilot(layout.design, likelihood.batches)
    to_beat = fitted if trial is likelihood.batches else Likelihood(layout, trial).at(values)
    points = []
    for lag in range(1, layout.order + 1):
        solved = _solved_for(layout, lag)
        start = _carried_over(layout, values, solved)
        start[solved.rho_delta] = 0.0
        first = _newton(Likelihood(solved, trial), trial=True).maximise(start)
        if first.loglik > to_beat.loglik + 1:
            end = _newton(Likelihood(solved, likelihood.batches)).maximise(first.values)
            recursion = _recursion(solved, end.values)
            if recursion[0]:
                points.append(Point(-recursion[1:] / recursion[0], end.loglik - fitted.loglik))
    best = max(points, key=lambda point: point.gain, default=None)
    return best if best and 2 * best.gain > chdtri(_n_effect_parameters(layout), SIZE) else None


def _misfits(point: LikelihoodPoint) -> bool:
    """Tell whether any of the scores (2b) is significant, in the effects' means or covariances."""
    design = point.layout.design
    rows, size = design.effects, design.horizon + 1
    scores, variances = np.zeros((2, size, point.layout.terms[0].n_features + design.n_random))
    for model in point.models:
        by_mean, by_effects, _ = Derivatives(model).by_moments
        scores += np.column_stack([by_mean[rows], 2 * by_effects[rows]])
        loadings, products = model.batch.design[..., : design.n_random], model.batch.products
        information = loadings.mT @ model.precision.matrix @ loadings
        own, counts = information.diagonal(axis1=1, axis2=2), products[:, 0, 0]
        of_covariances = (own[:, rows].T * counts) @ own
        of_covariances += np.tensordot(counts, information[:, rows] ** 2, 1)
        variances += np.column_stack(
            [own[:, rows].T @ products.diagonal(axis1=1, axis2=2), of_covariances]
        )
    informative = variances > 1e-9 * variances.max()
    critical = NormalDist().inv_cdf(1 - SCREENING_SIZE / 2 / informative.sum())
    return bool((scores[informative] ** 2 > critical**2 * variances[informative]).any())


def _solved_for(layout: Layout, lag: int) -> Layout:
    solved = Layout(layout.design, solved_for=lag)
    solved.free = layout.free.copy()
    solved.free[solved.sigma2_eps] &= layout.design.spec.effect_shocks == "transitory"
    return solved


def _recursion(layout: Layout, values: Array) -> Array:
    """Return the coefficients a of (2a)."""
    return np.insert(-values[layout.rho_delta], layout.solved_for, 1.0)


def _carried_over(layout: Layout, values: Array, solved: Layout) -> Array:
    """Return the values with the covariance that they imply for the effects in the new lambda.

    The means need no such care, since each search begins by concentrating them out.
    """
    start, chosen = values * solved.free, solved.determined[: solved.n_lambda]
    for moments, block in zip(moments_at(layout, values), solved.prior_covariance, strict=True):
        start[block] = moments.effects[np.ix_(chosen, chosen)][solved.vech] * solved.free[block]
    start[np.concatenate(solved.of_mean)] = 0.0
    return start


def _newton(likelihood: Likelihood, *, trial: bool = False) -> Newton:
    """Return the maximiser. A trial is short, and leaves the priors of absent strata alone."""
    layout = likelihood.layout
    present = np.concatenate([layout.local[batch.stratum] for batch in likelihood.batches])
    free = layout.gaussian & np.isin(np.arange(layout.size), present)
    return Newton(likelihood, free, SHORT_CUT if trial else layout.design.spec.max_iterations)


def _n_effect_parameters(layout: Layout) -> int:
    """Return the q of (2c)."""
    first = layout.design.first_effect
    means, covariances = layout.means[0][0][first:], layout.prior_covariance[0]
    return layout.order + int(
        layout.free[means].sum() + layout.free[covariances[layout.vech[0] >= first]].sum()
    )
