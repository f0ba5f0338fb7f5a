"""Outcomes that are missing inside a series, integrated out of the likelihood.

A row's m missing outcomes y enter its residual as r + M y, where M holds columns of the lag filter.
With A = Omega^-1 and N = A M,

    y | r  ~  N(-V N' r, V),    V = (M' A M)^-1.

Integrating y out puts its mean into r, and adds log|M' A M| to the determinant. The row's precision
is then P = A - N V N'. So the rows of a covariance group share one T x T inverse, and each pattern
of gaps needs only an m x m inverse.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvhte.arrays import Array, flat, invert


@dataclass(frozen=True)
class GapBlock:
    """The n rows that have m gaps each, in p patterns. Positions are in flattened arrays."""

    rows: Array  # (n,) in (G, R)
    cells: Array  # (m, n) in (G, R, columns)
    pattern: Array  # (n,)
    pairs: Array  # (p, m, m) in (G, columns, columns)


class GapPatterns:
    """The gaps of a batch, arranged for `MissingOutcomes`.

    Each covariance group has one column for every equation in which any of its rows has a gap.
    """

    def __init__(self, missing: Array, patterns: Array) -> None:
        """Take (G, R, T) flags of the gaps, and (G, R) codes that are equal for equal flags."""
        self.missing = missing
        n_groups, n_rows, size = missing.shape
        row, equation = np.divmod(np.flatnonzero(missing), size)
        used = np.zeros((n_groups, size), dtype=bool)
        used[row // n_rows, equation] = True
        number = used.cumsum(axis=1) * used - 1
        width = int(number.max()) + 1
        self.selector = (number[..., None] == np.arange(width)).astype(float)  # (G, T, columns)
        self.count = np.bincount(row, minlength=patterns.size).reshape(patterns.shape)

        column, count = number[row // n_rows, equation], self.count.ravel()[row]
        self.blocks = []
        for n_gaps in np.flatnonzero(np.bincount(count)):
            rows = row[count == n_gaps][::n_gaps]
            columns = column[count == n_gaps].reshape(-1, n_gaps)
            group = rows // n_rows
            pattern, distinct = pd.factorize(patterns.take(rows) * n_groups + group)
            representative = np.empty(len(distinct), dtype=np.intp)
            representative[pattern] = np.arange(len(rows))
            starts = (group[representative, None] * width + columns[representative]) * width
            pairs = starts[..., None] + columns[representative, None]
            self.blocks.append(GapBlock(rows, rows * width + columns.T, pattern, pairs))

    @property
    def n_patterns(self) -> int:
        return sum(len(block.pairs) for block in self.blocks)


class MissingOutcomes:
    """The matrices M, N and V of a batch.

    They have a column for each gap in any row of the group. A row's V is zero outside its own gaps.
    """

    def __init__(self, gaps: GapPatterns, lag_filter: Array, inverse: Array) -> None:
        self.gaps = gaps
        self.columns = lag_filter @ gaps.selector  # (G, T, columns) M
        self.weighted = inverse @ self.columns  # N
        information = self.columns.mT @ self.weighted
        self.log_det = np.zeros(gaps.count.shape)
        self._covariances = []  # V for each block's patterns
        for block in gaps.blocks:
            covariance, log_det = invert(information.take(block.pairs))
            self.log_det.ravel()[block.rows] = log_det[block.pattern]
            self._covariances.append(covariance)

    def solve(self, vectors: Array) -> Array:
        """Multiply (..., G, R, columns) vectors by their rows' V."""
        stacked = flat(vectors, vectors.ndim - 3)
        products = np.zeros(stacked.shape)
        for block, covariance in zip(self.gaps.blocks, self._covariances, strict=True):
            by_row = covariance.transpose(1, 2, 0).take(block.pattern, axis=2)
            at_gaps = stacked.take(block.cells, axis=1)
            products[:, block.cells] = np.einsum("abr,nbr->nar", by_row, at_gaps)
        return products.reshape(vectors.shape)

    def total(self, count: Array) -> Array:
        """Return the (G, columns, columns) sum of the rows' V, each taken `count` times."""
        n_groups, _, width = self.columns.shape
        pairs = np.concatenate([block.pairs.ravel() for block in self.gaps.blocks])
        counted = zip(self._covariances, self._by_pattern(count), strict=True)
        terms = np.concatenate(
            [(covariance * counts[:, None, None]).ravel() for covariance, counts in counted]
        )
        return np.bincount(pairs, terms, n_groups * width**2).reshape(n_groups, width, width)

    def lagged(self, lags: int) -> Array:
        """Return (lags, G, T, columns) flags of the equations whose k-th lag is each gap."""
        lagged = np.zeros((lags, *self.columns.shape))
        for k in range(lags):
            lagged[k, :, k + 1 :] = self.gaps.selector[:, : -k - 1]
        return lagged

    def _by_pattern(self, count: Array) -> list[Array]:
        return [np.bincount(block.pattern, count.take(block.rows)) for block in self.gaps.blocks]

    def determinant_scores(self, lags: int, d_omega: Array) -> Array:
        """Return the (n, G, R) derivatives of -log|M' A M| / 2 in rho_y and Omega's parameters."""
        changes = flat(self._changes(lags, d_omega)[1])
        scores = np.zeros((len(changes), self.log_det.size))
        for block, covariance in zip(self.gaps.blocks, self._covariances, strict=True):
            traces = np.einsum("pab,npab->np", covariance, changes.take(block.pairs, axis=1))
            scores[:, block.rows] = traces[:, block.pattern] / -2
        return scores.reshape(-1, *self.log_det.shape)

    def determinant_hessian(self, lags: int, d_omega: Array, inverse: Array, count: Array) -> Array:
        """Return the second derivatives of -log|M' A M| / 2, summed over the rows.

        They are tr(V H_a V H_b) / 2 - tr(V Q_a' A Q_b), with Q and H as in `_changes`. The terms in
        the second derivatives of Omega are left to `Moments.curvature`.
        """
        q, changes = self._changes(lags, d_omega)
        hessian = -flat(inverse @ q) @ flat(q @ self.total(count)).T
        for block, covariance, counts in zip(
            self.gaps.blocks, self._covariances, self._by_pattern(count), strict=True
        ):
            relative = covariance @ flat(changes).take(block.pairs, axis=1)
            hessian += flat(relative) @ flat(relative.mT * counts[:, None, None]).T / 2
        return hessian

    def _changes(self, lags: int, d_omega: Array) -> tuple[Array, Array]:
        """Return Q_a = M_a - Omega_a N, and H_a = N' Q_a + M_a' N, the derivative of M' A M."""
        q = -np.concatenate([self.lagged(lags), d_omega @ self.weighted])
        changes = self.weighted.mT @ q
        changes[:lags] += changes[:lags].mT
        return q, changes
