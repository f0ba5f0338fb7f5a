"""The positions of the outcomes that a batch's rows are missing between their first and last."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvhte.arrays import Array


@dataclass(frozen=True)
class GapBlock:
    """The n rows that have m gaps each, in p patterns. Positions are in flattened arrays."""

    rows: Array  # (n,) in (G, R)
    cells: Array  # (m, n) in (G, R, columns)
    pattern: Array  # (n,)
    pairs: Array  # (p, m, m) in (G, columns, columns)


class GapPatterns:
    """The gaps of a batch, arranged for `missing`.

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
