"""A log-normal error variance for each unit, and the likelihood that integrates it out.

sigma2_u,i = sigma2_u exp(tau x_i) / E[exp(tau x)], where x takes the Gauss-Hermite nodes. Each node
is the Gaussian likelihood at another sigma2_u; Fisher's and Louis's identities give the
derivatives.

Only tau is estimated from this likelihood. Its scores for a mean weight each unit down by the size
of its own residuals, so under skewed errors they find a mode, and a different one for the treated,
whose large residuals can pass for effects. The Gaussian scores need only the first two moments,
which unit variances leave as they are, so all other parameters come from those.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from tvhte.arrays import Array, flat
from tvhte.estimation import derivatives
from tvhte.estimation.gaussian import Gaussian
from tvhte.estimation.likelihood import Likelihood
from tvhte.estimation.sandwich import outer_products
from tvhte.model.design import Batch, real_rows
from tvhte.model.parameters import Layout

NODES, _WEIGHTS = hermegauss(15)
PROBABILITIES = _WEIGHTS / _WEIGHTS.sum()
MAX_DISPERSION = 4.0  # beyond this, the last node holds nearly all of the mean variance


class _Nodes:
    """Each node's variance, with its derivatives in (sigma2_u, tau)."""

    def __init__(self, layout: Layout, values: Array) -> None:
        self.layout = layout
        mean, tau = values[layout.sigma2_u[0]], values[layout.dispersion[0]]
        self.ratio = np.exp(tau * NODES) / (PROBABILITIES @ np.exp(tau * NODES))
        centred = NODES - (PROBABILITIES * self.ratio) @ NODES
        self.by_tau = mean * self.ratio * centred
        self.by_both = self.ratio * centred
        self.by_tau_twice = (
            mean * self.ratio * (centred**2 - (PROBABILITIES * self.ratio) @ centred**2)
        )
        self.moments = []
        for ratio in self.ratio:
            at_node = values.copy()
            # The floor keeps the covariance positive definite in floating point.
            at_node[layout.sigma2_u] = max(mean * ratio, 1e-8)
            self.moments.append(layout.moments(at_node))

    def evaluate(self, batch: Batch) -> tuple[list[Gaussian], Array, Array]:
        """Return the model at each node, the rows' log-likelihoods and node probabilities."""
        models = [Gaussian(batch, moments[batch.stratum]) for moments in self.moments]
        joint = (
            np.array([model.loglik() for model in models]) + np.log(PROBABILITIES)[:, None, None]
        )
        loglik = np.logaddexp.reduce(joint, axis=0)
        return models, loglik, np.exp(joint - loglik)

    def columns(self, batch: Batch) -> tuple[Array, int]:
        """Return a batch's parameters, tau last, and the position of sigma2_u among them."""
        local = np.append(self.layout.local[batch.stratum], self.layout.dispersion)
        return local, int(np.flatnonzero(local == self.layout.sigma2_u[0])[0])

    def lift(self, node: int, at: int, by_variance: Array) -> Array:
        """Turn derivatives (last axis) in the node's variance into those in sigma2_u and tau."""
        lifted = np.append(by_variance, by_variance[..., at, None] * self.by_tau[node], axis=-1)
        lifted[..., at] *= self.ratio[node]
        return lifted


class UnitVarianceLikelihood(Likelihood):
    """Not quadratic in the data, so its batches hold units, and nothing is concentrated out."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, list(layout.design.unit_batches()))

    @property
    def linear(self) -> Array:
        return np.arange(0)

    def concentrate(self, values: Array) -> tuple[Array, float]:
        nodes = _Nodes(self.layout, values)
        total = sum(np.vdot(batch.weight, nodes.evaluate(batch)[1]) for batch in self.batches)
        return values, float(total)

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        nodes, size = _Nodes(self.layout, values), self.layout.size
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for batch in self.batches:
            local, at = nodes.columns(batch)
            models, _, shares = nodes.evaluate(batch)
            weight = batch.weight.reshape(-1, 1)
            total, mean = np.zeros((len(local),) * 2), np.zeros((len(weight), len(local)))
            for node, (model, share) in enumerate(zip(models, shares, strict=True)):
                if share.max(where=batch.weight > 0, initial=0) < 1e-14:
                    continue
                slope, curvature = derivatives.gradient_and_hessian(model, batch.weight * share)
                total += nodes.lift(node, at, nodes.lift(node, at, curvature).T)
                total[[at, -1], [-1, at]] += slope[at] * nodes.by_both[node]
                total[-1, -1] += slope[at] * nodes.by_tau_twice[node]
                scores = nodes.lift(node, at, flat(derivatives.scores(model), 2))
                shared = share.reshape(-1, 1) * scores
                total += (weight * shared).T @ scores
                mean += shared
            gradient[local] += (weight * mean).sum(axis=0)
            hessian[local[:, None], local] += total - (weight * mean).T @ mean
        return gradient, hessian

    def unit_scores(self, values: Array) -> Iterator[tuple[Array, Array, Array]]:
        nodes = _Nodes(self.layout, values)
        for batch in self.batches:
            local, at = nodes.columns(batch)
            models, _, shares = nodes.evaluate(batch)
            scores = np.zeros((*batch.weight.shape, len(local)))
            for node, model in enumerate(models):
                scores += shares[node, ..., None] * nodes.lift(node, at, derivatives.scores(model))
            units, scores = real_rows(batch, scores)
            yield units, local, scores


class UnitVariances:
    """The second step: the dispersion tau that fits best, given the Gaussian estimates."""

    def __init__(self, layout: Layout, gaussian: Array) -> None:
        from scipy.optimize import minimize_scalar  # slow to import

        self.layout, self.likelihood = layout, UnitVarianceLikelihood(layout)
        self.values = gaussian.copy()

        def loss(tau: float) -> float:
            self.values[layout.dispersion] = tau
            return -self.likelihood.concentrate(self.values)[1]

        best = minimize_scalar(loss, bounds=(0, MAX_DISPERSION), options={"xatol": 1e-5})
        self.loglik = -loss(best.x if best.fun < loss(0.0) else 0.0)

    def std_error(self, first_step: Likelihood, bread: Array) -> float:
        """Return tau's standard error, with the error that the first step passes on to it."""
        sample, tau = self.layout.design.sample, self.layout.dispersion[0]
        if not 1e-3 < self.values[tau] < MAX_DISPERSION - 1e-3:
            return np.nan
        curvature = self.likelihood.derivatives(self.values)[1][tau]
        passed_on, influence = bread @ curvature, np.zeros(len(sample.units))
        for units, local, scores in first_step.unit_scores(self.values):
            influence[units] += scores @ passed_on[local]
        for units, _, scores in self.likelihood.unit_scores(self.values):
            influence[units] += scores[:, -1]
        rows = [(np.arange(len(influence)), influence[:, None] / curvature[tau])]
        return float(np.sqrt(outer_products(rows, sample.weights, sample.clusters)[0, 0]))

    def ratios(self) -> Array:
        """Return each unit's posterior mean of sigma2_u,i / sigma2_u, under a flat prior of lambda.

        Otherwise an unusual lambda would pass for noise, and the mixture would come out too narrow.
        """
        layout, values = self.layout, self.values.copy()
        for block in layout.prior_covariance:
            values[block] += 1e4 * np.eye(layout.n_lambda)[layout.vech]
        nodes, ratios = _Nodes(layout, values), np.empty(layout.design.n_units)
        for batch in self.likelihood.batches:
            units, means = real_rows(batch, np.tensordot(nodes.ratio, nodes.evaluate(batch)[2], 1))
            ratios[units] = means
        return ratios
