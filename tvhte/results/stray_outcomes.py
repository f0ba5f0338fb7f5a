"""Find an outcome that is far from all others, as a typing error is; see docs/data_checks.md."""

import numpy as np
import pandas as pd

from tvhte.arrays import Array, chunks, spread_evenly
from tvhte.errors import Caution, as_known
from tvhte.sample.selection import Sample

SIZE = 0.01  # In ordinary data, at most this share of fits should get the warning.
TAIL_DF = 4  # Ordinary data have tails no heavier than Student's t with these degrees of freedom.
MAX_POOLED = 2000  # The outcome's variance within units is taken from at most this many of them.


def extremes(values: Array) -> tuple[Array, Array]:
    """Return the smallest and the largest value in each row, ignoring missing ones."""
    lowest, highest = np.empty((2, len(values)))
    for part in chunks(len(values), 4096):  # NumPy is slow to reduce many short rows.
        block = values[part].T.copy()
        lowest[part], highest[part] = np.fmin.reduce(block), np.fmax.reduce(block)
    return lowest, highest


def stray_outcomes(sample: Sample, lowest: int, highest: int) -> dict[int, str]:
    """Test the extreme outcomes of these two units, and return a warning for each that strays."""
    from scipy.special import stdtrit

    values, warnings = sample.given_outcome, dict[int, str]()
    critical = -stdtrit(TAIL_DF, SIZE / values.size / 2)
    pooled = spread_evenly(len(values), MAX_POOLED)
    variances = pd.DataFrame(values[pooled]).var(axis=1)
    for unit, choose in ((lowest, np.nanargmin), (highest, np.nanargmax)):
        period = choose(values[unit])
        value, others = values[unit, period], pd.Series(np.delete(values[unit], period))
        std = np.sqrt(np.fmax(variances[pooled != unit].mean(), others.var()))
        if abs(value - others.mean()) > critical * std > 0:
            warnings[unit] = Caution.of(
                "outlier",
                f"One unit, {as_known(sample.units[unit])}, has the outcome {value:,.6g} in "
                f"{as_known(sample.periods[period])}, and its others average {others.mean():,.6g}. "
                "Check that value: one so far from the rest can distort the estimates and their "
                "standard errors.",
            )
    return warnings
