"""Counts of units by the posterior probability that their effect is positive."""

import numpy as np
import pandas as pd

# Each range of probabilities is given by its upper end.
BANDS = {"below 5%": 0.05, "5 to 50%": 0.5, "50 to 95%": 0.95, "above 95%": 1.0}


def count_by_probability(table: pd.DataFrame) -> pd.DataFrame:
    """Return the numbers of units, with a row for each event time and a column for each range."""
    n_times, table = table["event_time"].max() + 1, table.dropna(subset="probability")
    times = table["event_time"].to_numpy()
    cells = times * len(BANDS) + np.digitize(table["probability"], list(BANDS.values())[:-1])
    counts = np.bincount(cells, minlength=n_times * len(BANDS))
    return pd.DataFrame(counts.reshape(-1, len(BANDS)), columns=list(BANDS))
