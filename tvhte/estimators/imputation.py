"""The imputation estimator of Borusyak, Jaravel and Spiess, for comparison.

Unit and time effects, and any slopes, are fitted to the untreated outcomes alone. In a balanced
panel that is our model with no lag and a free mean path.
"""

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.inference.sandwich import outer_products


def imputation(
    outcome: Array, onset: Array, covariates: list[Array], weights: Array, clusters: Array | None
) -> tuple[Array, Array, Array]:
    """Return the effects, their standard errors and the units behind them, by event time from 0."""
    n_units, n_periods = outcome.shape
    periods, series = np.arange(n_periods), np.array([outcome, *covariates])
    seen = ~np.isnan(series).any(axis=0)
    untreated = seen & (periods < onset[:, None])
    treated = seen & ~untreated & untreated.any(axis=0) & untreated.any(axis=1)[:, None]
    share = ratio(untreated, untreated.sum(axis=1, keepdims=True))
    series = np.where(seen, series, 0.0)
    series -= (series * share).sum(axis=2, keepdims=True)

    def regressors_times(cells: Array) -> Array:
        """Return each unit's sum of (N, T) values times the demeaned period dummies and slopes."""
        dummies = cells - cells.sum(axis=1, keepdims=True) * share
        return np.hstack([dummies, np.einsum("knt,nt->nk", series[1:], cells)])

    weighted = weights[:, None] * untreated
    columns = [regressors_times(weighted * each).sum(axis=0) for each in series]
    gram = np.zeros((len(columns[0]),) * 2)
    gram[:n_periods, :n_periods] = np.diag(weighted.sum(axis=0)) - weighted.T @ share
    for k, column in enumerate(columns[1:], start=n_periods):
        gram[k], gram[:, k] = column, column
    scale = ratio(1.0, np.sqrt(gram.diagonal().clip(0)))
    inverse = (
        np.linalg.pinv(gram * scale * scale[:, None], 1e-11, hermitian=True)
        * scale
        * scale[:, None]
    )
    time_effects, slopes = np.split(inverse @ columns[0], [n_periods])
    residual = (
        series[0]
        - np.tensordot(slopes, series[1:], 1)
        - time_effects
        + (share @ time_effects)[:, None]
    )
    scores, event_time = regressors_times(untreated * residual) @ inverse, periods - onset[:, None]

    rows = []
    for j in range(int(event_time[treated].max(initial=-1)) + 1):
        cells = treated & (event_time == j)
        portion = ratio(cells, np.array(weights @ cells.sum(axis=1)))
        effect = weights @ (portion * residual).sum(axis=1)
        influence = (portion * (residual - effect)).sum(axis=1) - scores @ (
            weights @ regressors_times(portion)
        )
        variance = outer_products([(np.arange(n_units), influence[:, None])], weights, clusters)
        rows.append((effect, np.sqrt(variance[0, 0]), cells.sum()))
    effects, errors, counts = np.reshape(rows, (-1, 3)).T
    return effects, errors, counts.astype(int)
