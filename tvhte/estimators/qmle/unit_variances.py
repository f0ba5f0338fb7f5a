"""A log-normal error variance for each unit, and the likelihood that integrates it out.

    sigma2_u,i = sigma2_u exp(tau x_i) / E[exp(tau x)],

where x ranges over the Gauss-Hermite nodes. At each node, the likelihood is the Gaussian one with a
different sigma2_u.

Only the dispersion tau is estimated from this likelihood. Its scores for a mean give less weight to
units with large residuals, so under skewed errors they estimate a mode. That mode is different for
the treated units, whose large residuals can be mistaken for effects. The Gaussian scores rely only
on the first two moments, which unit variances do not change, so all other parameters are estimated
from those.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from tvhte.arrays import Array
from tvhte.estimators.qmle.batches import unit_batches
from tvhte.estimators.qmle.derivatives import Derivatives
from tvhte.estimators.qmle.gaussian import Gaussian, residuals
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.moments import moments_at
from tvhte.estimators.qmle.parameters import Layout
from tvhte.inference.sandwich import outer_products
from tvhte.progress import Task

NODES, _WEIGHTS = hermegauss(15)
PROBABILITIES = _WEIGHTS / _WEIGHTS.sum()
MAX_DISPERSION = 4.0  # Beyond this, the last node would hold nearly all of the mean variance.
STEP = 1e-4  # This is the step in tau for central differences.


def _ratios(tau: float) -> Array:
    """Return each node's variance over their mean."""
    return np.exp(tau * NODES) / (PROBABILITIES @ np.exp(tau * NODES))


class UnitVarianceLikelihood:
    """The likelihood as a function of tau, with the other parameters fixed.

    It is not quadratic in the data, so it cannot use the compressed rows.
    """

    def __init__(self, layout: Layout, values: Array) -> None:
        self.layout, self.values = layout, values
        self.batches, moments = list(unit_batches(layout.design)), moments_at(layout, values)
        self.residuals = [residuals(batch, moments[batch.stratum]) for batch in self.batches]

    def logliks(self, tau: float) -> Array:
        """Return each unit's log-likelihood."""
        logliks = np.empty(self.layout.design.n_units)
        for models, loglik, _ in self._evaluate(tau):
            units, unit_values = models[0].batch.real(loglik)
            logliks[units] = unit_values
        return logliks

    def gradient(self, tau: float) -> Array:
        """Return the gradient in the other parameters: the nodes' gradients' posterior mean."""
        layout, gradient = self.layout, np.zeros(self.layout.size)
        for models, _, shares in self._evaluate(tau):
            for model, share, ratio in zip(models, shares, _ratios(tau), strict=True):
                local = layout.local[model.batch.stratum]
                slope = Derivatives(model, model.batch.weight * share).gradient
                gradient[local] += slope * np.where(local == layout.sigma2_u, ratio, 1.0)
        return gradient

    def mean_ratios(self, tau: float) -> Array:
        """Return each unit's posterior mean of sigma2_u,i / sigma2_u."""
        ratios = np.empty(self.layout.design.n_units)
        for models, _, shares in self._evaluate(tau):
            units, unit_values = models[0].batch.real(np.tensordot(_ratios(tau), shares, 1))
            ratios[units] = unit_values
        return ratios

    def _evaluate(self, tau: float) -> Iterator[tuple[list[Gaussian], Array, Array]]:
        """Yield each batch's model at each node, its log-likelihoods and node probabilities."""
        layout, nodes = self.layout, []
        for ratio in _ratios(tau):
            values = self.values.copy()
            # The floor keeps the covariance positive definite in floating point.
            values[layout.sigma2_u] = np.maximum(values[layout.sigma2_u] * ratio, 1e-8)
            nodes.append(moments_at(layout, values))
        for batch, residual in zip(self.batches, self.residuals, strict=True):
            models = [
                Gaussian(batch, moments[batch.stratum], residual=residual) for moments in nodes
            ]
            logliks = np.array([model.loglik() for model in models])
            largest = logliks.max(axis=0)
            joint = np.exp(logliks - largest) * PROBABILITIES[:, None, None]
            total = joint.sum(axis=0)
            yield models, largest + np.log(total), joint / total


class UnitVariances:
    """The estimate of the dispersion tau, given the Gaussian estimates of the other parameters."""

    @Task("unit variances")
    def __init__(self, layout: Layout, gaussian: Array) -> None:
        from scipy.optimize import minimize_scalar  # slow to import

        self.layout, self.likelihood = layout, UnitVarianceLikelihood(layout, gaussian)

        def loss(tau: float) -> float:
            return -float(layout.design.sample.weights @ self.likelihood.logliks(tau))

        best = minimize_scalar(loss, bounds=(0, MAX_DISPERSION), options={"xatol": 1e-5})
        least, self.tau = min((loss(0.0), 0.0), (float(best.fun), float(best.x)))
        self.loglik, self.values = -least, gaussian.copy()
        self.values[layout.dispersion] = self.tau

    @Task("unit variances")
    def std_error(self, first_step: Likelihood, bread: Array) -> float:
        """Return tau's standard error, allowing for the error in the other parameters."""
        sample, likelihood, tau = self.layout.design.sample, self.likelihood, self.tau
        if not 1e-3 < tau < MAX_DISPERSION - 1e-3:
            return np.nan
        below, at, above = (likelihood.logliks(tau + step) for step in (-STEP, 0, STEP))
        curvature = sample.weights @ (above - 2 * at + below) / STEP**2
        cross = (likelihood.gradient(tau + STEP) - likelihood.gradient(tau - STEP)) / (2 * STEP)
        scores = (above - below)[:, None] / (2 * STEP)
        rows = (
            (units, (scores[units] + first_step_influence) / curvature)
            for units, first_step_influence in first_step.unit_scores(
                self.values, bread @ cross[:, None]
            )
        )
        return float(np.sqrt(outer_products(rows, sample.weights, sample.clusters)[0, 0]))

    def ratios(self) -> Array:
        """Return each unit's posterior mean of sigma2_u,i / sigma2_u, under a flat prior of lambda.

        Otherwise an unusual lambda would be mistaken for noise, and the mixture be too narrow.
        """
        layout, values = self.layout, self.values.copy()
        for block in layout.prior_covariance:
            values[block] += 1e4 * np.eye(layout.n_lambda)[layout.vech]
        return UnitVarianceLikelihood(layout, values).mean_ratios(self.tau)
