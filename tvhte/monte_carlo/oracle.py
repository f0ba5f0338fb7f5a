"""The oracle: the posterior means under the true parameters and prior.

It is written directly from the paper's equations, and shares no code with the estimators.
"""

from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array
from tvhte.model.simulation import Simulation


@dataclass(frozen=True)
class Oracle:
    coefficients: Array  # (N, 1 + p)
    paths: Array  # (N, J + 1)


def oracle(simulation: Simulation) -> Oracle:
    """Return the oracle for a balanced panel with one date, persistent shocks and no covariates."""
    data, truth = simulation
    outcome = data["outcome"].to_numpy().reshape(len(truth.units), -1)
    params, prior, event = truth.params, truth.prior, int(data["event"].iloc[0])
    rho_delta = params.filter(like="rho_delta").to_numpy()
    order, length = len(rho_delta), outcome.shape[1] - event

    recursion = np.eye(length)
    for j in range(order, length):
        recursion[j, j - order : j] = -rho_delta[::-1]
    response = np.vstack([np.zeros((event - 1, length)), np.linalg.inv(recursion)])
    loadings = np.column_stack([np.ones(len(response)), response[:, :order]])
    shocks = params["sigma2_eps"] * response[:, order:] @ response[:, order:].T
    noise = shocks + params["sigma2_u"] * np.eye(len(response))
    quasi_differences = outcome[:, 1:] - params["rho_y"] * outcome[:, :-1]

    densities, means = [], []
    for weight, mean, covariance in zip(prior.weights, prior.means, prior.covariances, strict=True):
        centre = mean + np.outer(outcome[:, 0], prior.slopes)
        marginal = loadings @ covariance @ loadings.T + noise
        residual = quasi_differences - centre @ loadings.T
        weighted = residual @ np.linalg.inv(marginal)
        quadratic = (weighted * residual).sum(axis=1)
        densities.append(np.log(weight) - (np.linalg.slogdet(marginal)[1] + quadratic) / 2)
        means.append(centre + weighted @ loadings @ covariance)
    shares = np.exp(densities - np.logaddexp.reduce(densities, axis=0))
    coefficients = np.einsum("mn,mnk->nk", shares, means)
    paths = coefficients[:, 1:] @ loadings[:, 1:].T
    paths += (quasi_differences - coefficients @ loadings.T) @ np.linalg.solve(noise, shocks)
    return Oracle(coefficients, paths[:, event - 1 :])
