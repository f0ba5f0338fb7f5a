"""A log-normal error variance for each unit, and the likelihood that integrates it out.

sigma2_u,i = sigma2_u exp(tau x_i) / E[exp(tau x)], where x takes the Gauss-Hermite nodes. Each node
is the Gaussian likelihood at another sigma2_u.

Only tau is estimated from this likelihood. Its scores for a mean weight each unit down by the size
of its own residuals, so under skewed errors they find a mode, and a different one for the treated,
whose large residuals can pass for effects. The Gaussian scores need only the first two moments,
which unit variances leave as they are, so all other parameters come from those.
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
MAX_DISPERSION = 4.0  # beyond this, the last node holds nearly all of the mean variance
STEP = 1e-4  # in tau, for central differences


def _ratios(tau: float) -> Array:
    """Return each node's variance over their mean."""
    return np.exp(tau * NODES) / (PROBABILITIES @ np.exp(tau * NODES))


class UnitVarianceLikelihood:
    """A function of tau, at given values of the rest. Not being quadratic, it needs each unit."""

    def __init__(self, layout: Layout, values: Array) -> None:
        self.layout, self.values = layout, values
        self.batches, moments = list(unit_batches(layout.design)), moments_at(layout, values)
        self.residuals = [residuals(batch, moments[batch.stratum]) for batch in self.batches]

    def logliks(self, tau: float) -> Array:
        """Return each unit's log-likelihood."""
        found = np.empty(self.layout.design.n_units)
        for models, loglik, _ in self._evaluate(tau):
            units, own = models[0].batch.real(loglik)
            found[units] = own
        return found

    def gradient(self, tau: float) -> Array:
        """Return it in the other parameters: the nodes' own, weighted by their probabilities."""
        layout, gradient = self.layout, np.zeros(self.layout.size)
        for models, _, shares in self._evaluate(tau):
            for model, share, ratio in zip(models, shares, _ratios(tau), strict=True):
                local = layout.local[model.batch.stratum]
                slope = Derivatives(model, model.batch.weight * share).gradient
                gradient[local] += slope * np.where(local == layout.sigma2_u, ratio, 1.0)
        return gradient

    def mean_ratios(self, tau: float) -> Array:
        """Return each unit's posterior mean of sigma2_u,i / sigma2_u."""
        found = np.empty(self.layout.design.n_units)
        for models, _, shares in self._evaluate(tau):
            units, own = models[0].batch.real(np.tensordot(_ratios(tau), shares, 1))
            found[units] = own
        return found

    def _evaluate(self, tau: float) -> Iterator[tuple[list[Gaussian], Array, Array]]:
        """Yield each batch's model at each node, its log-likelihoods and node probabilities."""
        layout, nodes = self.layout, []
        for ratio in _ratios(tau):
            values = self.values.copy()
            # The floor keeps the covariance positive definite in floating point.
            values[layout.sigma2_u] = np.maximum(values[layout.sigma2_u] * ratio, 1e-8)
            nodes.append(moments_at(layout, values))
        for batch, residual in zip(self.batches, self.residuals, strict=True):
            models = [Gaussian(batch, each[batch.stratum], residual=residual) for each in nodes]
            logliks = np.array([model.loglik() for model in models])
            largest = logliks.max(axis=0)
            joint = np.exp(logliks - largest) * PROBABILITIES[:, None, None]
            total = joint.sum(axis=0)
            yield models, largest + np.log(total), joint / total


class UnitVariances:
    """The second step: the dispersion tau that fits best, given the Gaussian estimates."""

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
        """Return tau's standard error, with the error that the first step passes on to it."""
        sample, likelihood, tau = self.layout.design.sample, self.likelihood, self.tau
        if not 1e-3 < tau < MAX_DISPERSION - 1e-3:
            return np.nan
        below, at, above = (likelihood.logliks(tau + each) for each in (-STEP, 0, STEP))
        curvature = sample.weights @ (above - 2 * at + below) / STEP**2
        cross = (likelihood.gradient(tau + STEP) - likelihood.gradient(tau - STEP)) / (2 * STEP)
        scores = (above - below)[:, None] / (2 * STEP)
        rows = (
            (units, (scores[units] + passed_on) / curvature)
            for units, passed_on in first_step.unit_scores(self.values, bread @ cross[:, None])
        )
        return float(np.sqrt(outer_products(rows, sample.weights, sample.clusters)[0, 0]))

    def ratios(self) -> Array:
        """Return each unit's posterior mean of sigma2_u,i / sigma2_u, under a flat prior of lambda.

        Otherwise an unusual lambda would pass for noise, and the mixture would come out too narrow.
        """
        layout, values = self.layout, self.values.copy()
        for block in layout.prior_covariance:
            values[block] += 1e4 * np.eye(layout.n_lambda)[layout.vech]
        return UnitVarianceLikelihood(layout, values).mean_ratios(self.tau)
