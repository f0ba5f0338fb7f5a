"""Each unit's score, projected on the directions that a standard error needs.

The formula is that of `derivatives`. Rows are on the last axis here, where NumPy is fastest.
"""

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimators.qmle.gaussian import Gaussian


def scores_along(model: Gaussian, directions: Array) -> Array:
    """Return the rows' scores times (`Layout.local`, n) directions, as (G, R, n)."""
    batch, terms = model.batch, model.moments.layout.terms
    weighted, features = model.weighted.mT.copy(), batch.features.mT.copy()
    loaded = model.loadings[0].mT @ weighted
    of_means = (loaded[:, :, None] * features[:, None]).reshape(len(loaded), -1, loaded.shape[2])
    scores = np.concatenate([_of_moments(model, weighted, features), of_means], axis=1)

    # The other blocks of B have scores that are linear in u, with one matrix for each group.
    done, by_group = scores.shape[1], np.zeros((*batch.active.shape, directions.shape[1]))
    projected = scores.mT @ directions[:done]
    for term, loadings in zip(terms[1:], model.loadings[1:], strict=True):
        block = directions[done : (done := done + term.shape[0] * term.shape[1])]
        by_feature = block.reshape(*term.shape, -1)
        by_group += loadings @ (batch.intercepts[:, : term.n_features] @ by_feature).swapaxes(0, 1)
    if len(terms) > 1:
        projected += model.weighted @ by_group
    return projected


def _of_moments(model: Gaussian, weighted: Array, features: Array) -> Array:
    """Return the (G, parameters, R) scores of the regression, the effects and the errors."""
    batch, moments, precision = model.batch, model.moments, model.precision
    design, first = batch.design[..., moments.random], len(batch.regressors)
    latent = design.mT @ weighted
    parts = (
        (latent, design.mT @ precision.matrix @ design, moments.d_effects),
        (weighted, precision.matrix, moments.d_errors),
    )
    scores = list(np.einsum("agrt,grt->agr", model.regressors, model.weighted))
    for vectors, information, derivatives in parts:
        traces = flat(derivatives) @ flat(information).T
        for derivative, trace in zip(derivatives, traces, strict=True):
            scores.append(
                (np.einsum("gkr,gkr->gr", derivative @ vectors, vectors) - trace[:, None]) / 2
            )
    for k, d_mean in enumerate(moments.d_mean):
        scores[first + k] += np.einsum("gkr,gkr->gr", d_mean[moments.random] @ features, latent)
    stacked = np.array(scores)
    if precision.missing is not None:
        lags = moments.lags
        added = precision.missing.determinant_scores(lags, model.d_omega())
        stacked[:lags] += added[:lags]
        stacked[first:] += added[lags:]
    return stacked.swapaxes(0, 1)
