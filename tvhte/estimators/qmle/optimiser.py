"""Newton's method on the concentrated likelihood, with Fisher scoring as a short cut.

Far from an optimum, the expected information gives better steps than the Hessian if the model fits,
and worse ones if it does not. Only the Hessian distinguishes a maximum from a saddle point, so
every search ends with Newton's steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.likelihood import Likelihood, LikelihoodPoint, solve_information
from tvhte.estimators.qmle.variances import VarianceMatrix
from tvhte.progress import counted

# The search stops when g' H^-1 g, the squared distance to the optimum in standard errors, is below
# this.
TOLERANCE = 1e-7
NEAR = 10.0  # Within this squared distance, Newton's method takes over from scoring.
SHORT_CUT = 12  # A search that began with scoring is abandoned after this many steps.


@dataclass(frozen=True)
class Optimum:
    """The end of one search. `failure` gives the reason if it did not converge."""

    values: Array
    loglik: float
    failure: str | None = None

    @property
    def converged(self) -> bool:
        return self.failure is None


@dataclass(frozen=True)
class _Step:
    to: Callable[[float], Array]  # maps a fraction of the step to the new parameter values
    gain: float  # twice the predicted increase in the log-likelihood
    concave: bool = True


class Newton:
    """Maximises one likelihood from any number of starting values."""

    def __init__(self, likelihood: Likelihood, free: Array, max_iterations: int) -> None:
        self.likelihood, self.max_iterations = likelihood, max_iterations
        self.linear = likelihood.linear
        self.searched = np.setdiff1d(np.flatnonzero(free), self.linear)
        self.variances = VarianceMatrix(likelihood.layout, self.searched)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def maximise(
        self, start: Array, known: Sequence[Optimum] = (), *, scoring: bool = False
    ) -> Optimum:
        """Find a local maximum, and stop early if the search is about to reach a `known` one."""
        if (point := self._concentrate(start)) is None:
            return Optimum(start, -np.inf, "the likelihood is not finite at the start")
        failure: str | None
        limit = min(self.max_iterations, SHORT_CUT) if scoring else self.max_iterations
        for _ in counted("step", range(limit), of_all=False):
            try:
                step = self._scoring_step(point) if scoring else self._newton_step(point)
            except np.linalg.LinAlgError:
                failure = "the derivatives overflowed"
                break
            if optimum := next((x for x in known if self._reaches(point, step, x)), None):
                return optimum
            trial = self._line_search(point, step, shortest=0.1 if scoring else 1e-9)
            point = trial or point
            if scoring and (trial is not None or step.gain < NEAR):
                scoring = step.gain > NEAR
            elif step.gain < TOLERANCE or (trial is None and step.gain < 1e3 * TOLERANCE):
                failure = None if step.concave else "the likelihood is flat in some direction"
                break
            elif trial is None:
                failure = "no step raised the likelihood"
                break
        else:
            failure = f"the gradient was not zero after {limit} iterations"
        return Optimum(point.values, point.loglik, failure)

    def _reaches(self, point: LikelihoodPoint, step: _Step, optimum: Optimum) -> bool:
        """Tell whether the full step would land on this optimum."""
        if not step.concave or not abs(point.loglik + step.gain / 2 - optimum.loglik) < 1:
            return False
        return bool(np.abs(optimum.values - step.to(1.0))[self.searched].max() < 0.01)

    def _line_search(
        self, point: LikelihoodPoint, step: _Step, shortest: float
    ) -> LikelihoodPoint | None:
        # This tolerance keeps rounding errors from blocking the last steps.
        least = point.loglik - 1e-11 * abs(point.loglik)
        length = 1.0
        while length > shortest:
            trial = self._concentrate(step.to(length))
            if trial is not None and trial.loglik >= least + 1e-4 * length * step.gain:
                return trial
            length /= 3
        return None

    def _scoring_step(self, point: LikelihoodPoint) -> _Step:
        gradient, hessian = self._profiled(*point.derivatives(expected=True))
        step = solve_information(-hessian, gradient)
        if not np.isfinite(step).all():
            raise np.linalg.LinAlgError

        def to(length: float) -> Array:
            moved = point.values.copy()
            moved[self.searched] += length * step
            self.variances.restrain(moved, point.values)
            return moved

        return _Step(to, abs(float(gradient @ step)))

    def _newton_step(self, point: LikelihoodPoint) -> _Step:
        root = self.variances.root(point.values)
        gradient, hessian = self.variances.to_root(root, *self._profiled(*point.derivatives()))

        # Where the likelihood curves upwards, absolute eigenvalues still point the step uphill.
        scale = np.sqrt(np.abs(hessian.diagonal())) + 1e-8
        eigenvalues, vectors = np.linalg.eigh(-hessian / scale / scale[:, None])
        along = (gradient / scale) @ vectors / np.maximum(np.abs(eigenvalues), 1e-10)
        gain = float(gradient / scale @ vectors @ along)
        # Step away from a saddle point, such as a variance that is wrongly at zero.
        if eigenvalues[0] < -1e-6 and gain < 1:
            along[0] = np.copysign((-eigenvalues[0]) ** -0.5, along[0])
            gain = 1.0
        step = vectors @ along / scale
        if not np.isfinite(gain):
            raise np.linalg.LinAlgError

        def to(length: float) -> Array:
            moved = point.values.copy()
            moved[self.searched] += length * step
            self.variances.move(moved, root, length * step)
            return moved

        return _Step(to, gain, bool(eigenvalues[0] > 1e-10))

    def _profiled(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Return the derivatives of the likelihood with the linear parameters concentrated out."""
        searched, linear = self.searched, self.linear
        rows = hessian[linear]
        cross = rows[:, searched]
        response = solve_information(-rows[:, linear], cross)
        searched_block = hessian[searched[:, None], searched]
        return gradient[searched] + gradient[linear] @ response, searched_block + cross.T @ response

    def _concentrate(self, values: Array) -> LikelihoodPoint | None:
        try:
            point = self.likelihood.at(values).concentrated(self.linear)
        except np.linalg.LinAlgError:
            return None
        return point if np.isfinite(point.loglik) else None
