"""The cross-products q' P q of generalised least squares, for the regressors and for B.

The regressor that belongs to B[k, c] is loading k times feature c, so the blocks for B are
Kronecker products. Only B's first block has features that differ within a covariance group. The
other blocks have only the intercepts. P, A, N and V are defined in `missing`.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from tvhte.arrays import Array, flat
from tvhte.estimators.qmle.gaussian import Gaussian


def regressor_products(model: Gaussian, vectors: Array, shifts: Array | None = None) -> Array:
    """Return the products of (n, G, R, T) regressors with themselves and then with B's columns.

    With gaps, q' P q = q' A q - s' V s, where s = N' q. `shifts` are added to the first few s.
    """
    weight, missing = model.batch.weight[..., None], model.precision.missing
    weighted = vectors @ model.precision.matrix
    if missing is not None:
        at_gaps = vectors @ missing.weighted
        if shifts is not None:
            at_gaps[: len(shifts)] += shifts
        correction = missing.solve(at_gaps)
        weighted -= correction @ missing.weighted.mT
    weighted *= weight
    products = flat(weighted) @ flat(vectors).T
    if missing is not None and shifts is not None:
        products[:, : len(shifts)] -= flat(correction) @ flat(shifts * weight).T
    return np.concatenate([products, against_means(model, weighted)], axis=1)


def against_means(model: Gaussian, vectors: Array) -> Array:
    """Return the inner products of (n, G, R, T) vectors with the columns for B."""
    batch, (first, *shared) = model.batch, model.loadings
    loaded = (vectors @ first).reshape(-1, batch.weight.size, first.shape[2])
    blocks = [loaded.mT @ flat(batch.features, 2)]
    totals = batch.features[:, None, :, 0] @ vectors if shared else vectors
    for term, loadings in zip(model.moments.layout.terms[1:], shared, strict=True):
        blocks.append((totals @ loadings)[:, :, 0].mT @ batch.intercepts[:, : term.n_features])
    return np.concatenate([flat(block) for block in blocks], axis=1)


def mean_products(model: Gaussian) -> Array:
    """Return the products of the columns for B with each other."""
    batch, terms, loadings = model.batch, model.moments.layout.terms, model.loadings
    edges = np.cumsum([0, *(term.shape[0] * term.shape[1] for term in terms)])
    parts = [slice(*pair) for pair in pairwise(edges)]
    gram = np.empty((edges[-1], edges[-1]))
    correction = None if model.precision.missing is None else _GapCorrection(model)
    for i, a in enumerate(terms):
        half = loadings[i].mT @ model.precision.matrix
        for j, b in enumerate(terms[i:], start=i):
            block = _kronecker(
                half @ loadings[j], batch.products[:, : a.n_features, : b.n_features]
            )
            if correction is not None:
                block -= correction.between(i, j)
            gram[parts[i], parts[j]], gram[parts[j], parts[i]] = block, block.T
    return gram


def _kronecker(left: Array, right: Array) -> Array:
    """Return the sum over groups of the Kronecker products of two (G, ., .) stacks."""
    block = (flat(left).T @ flat(right)).reshape(left.shape[1:] + right.shape[1:])
    return flat(block.transpose(0, 2, 1, 3), 2)


class _GapCorrection:
    """The term that gaps subtract from `mean_products`: the sum of s' V s over the rows."""

    def __init__(self, model: Gaussian) -> None:
        batch, missing = model.batch, model.precision.missing
        assert missing is not None
        self.batch, self.terms = batch, model.moments.layout.terms
        # This holds one (G, columns, k) array for each block of B.
        self.at_gaps = [missing.weighted.mT @ loadings for loadings in model.loadings]
        self.missing_covariance = missing.total(batch.weight * batch.mass)
        first = self.at_gaps[0].transpose(2, 0, 1)[:, :, None]
        self.solved = missing.solve(first * batch.weight[..., None])  # (k, G, R, columns)

    def between(self, i: int, j: int) -> Array:
        """Return the term for blocks i and j of B, where i <= j."""
        features = self.batch.features
        if j == 0:
            rows = flat(features, 2)
            amounts = (self.solved @ self.at_gaps[0]).reshape(len(self.solved), len(rows), -1)
            size, width = len(amounts), rows.shape[1]
            blocks = np.empty((size, width, size, width))
            for k in range(size):  # By symmetry, each pair of loadings is computed once.
                block = rows.T @ flat(amounts[k, :, k:, None] * rows[:, None])
                blocks[k, :, k:] = block.reshape(width, -1, width)
                blocks[k:, :, k] = block.T.reshape(-1, width, width)
            return flat(blocks, 2)
        left, right = (self.batch.intercepts[:, : self.terms[k].n_features] for k in (i, j))
        if i > 0:
            amounts = self.at_gaps[i].mT @ self.missing_covariance @ self.at_gaps[j]
            return _kronecker(amounts, left[..., None] * right[:, None])
        totals = (self._by_feature @ self.at_gaps[j]).transpose(0, 2, 3, 1)
        return flat(totals @ right, 2)

    @cached_property
    def _by_feature(self) -> Array:
        """The (k, G, C, columns) sums over rows of `solved` times each feature."""
        features = self.batch.features
        return features.mT @ (self.solved * features[..., :1])
