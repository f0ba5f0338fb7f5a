"""Where the rows of a batch miss an outcome between their first and their last."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvhte.arrays import Array


@dataclass(frozen=True)
class Block:
    """The n rows that have m gaps each, in p patterns. Positions are in flattened arrays."""

    rows: Array  # (n,) in (G, R)
    cells: Array  # (m, n) in (G, R, columns)
    pattern: Array  # (n,)
    pairs: Array  # (p, m, m) in (G, columns, columns)


class Gaps:
    """Each line has a column for every equation in which one of its rows has a gap."""

    def __init__(self, missing: Array, patterns: Array) -> None:
        """Take (G, R, T) flags, and (G, R) codes that are equal where the flags are."""
        self.missing = missing
        n_lines, n_rows, size = missing.shape
        row, equation = np.divmod(np.flatnonzero(missing), size)
        used = np.zeros((n_lines, size), dtype=bool)
        used[row // n_rows, equation] = True
        number = used.cumsum(axis=1) * used - 1
        width = int(number.max()) + 1
        self.selector = (number[..., None] == np.arange(width)).astype(float)  # (G, T, columns)
        self.count = np.bincount(row, minlength=patterns.size).reshape(patterns.shape)

        column, count = number[row // n_rows, equation], self.count.ravel()[row]
        self.blocks = []
        for each in np.flatnonzero(np.bincount(count)):
            rows, columns = row[count == each][::each], column[count == each].reshape(-1, each)
            line = rows // n_rows
            pattern, distinct = pd.factorize(patterns.take(rows) * n_lines + line)
            like = np.empty(len(distinct), dtype=np.intp)
            like[pattern] = np.arange(len(rows))
            starts = (line[like, None] * width + columns[like]) * width
            pairs = starts[..., None] + columns[like, None]
            self.blocks.append(Block(rows, rows * width + columns.T, pattern, pairs))

    @property
    def n_patterns(self) -> int:
        return sum(len(block.pairs) for block in self.blocks)
