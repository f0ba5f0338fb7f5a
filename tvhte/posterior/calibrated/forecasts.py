"""A forecast of each period from the earlier ones, learned among the members still untreated.

The regressions form a lower-triangular filter that turns outcomes into uncorrelated surprises. Each
is shrunk towards the fitted model's, as far as cross-validation finds best, so that few controls or
many periods do no harm. The controls' own surprises are out of sample, like those of the treated:
otherwise the overfitting would pass for effects.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from tvhte.arrays import Array, apply_by_group, flat, ratio, spread_evenly
from tvhte.posterior.calibrated.filters import Filter, Filters
from tvhte.posterior.calibrated.history import History
from tvhte.posterior.calibrated.series import MAX_CELLS, Series

N_FOLDS = 10
N_CHANGES = 12  # earlier changes that are regressors, beside the last level and the mean
# Ridge penalties, in members, on the two levels and on the changes. The first is the model itself.
PENALTIES = np.array([[1e12, 1e12], [30, 1e12], *([1, 10.0**k] for k in (12, 4, 3, 2, 1))])
DISCOUNTS, MEMORY_SD = (
    np.array([0.0, 0.5, 0.8, 1.0]),
    0.5,
)  # of moving averages; their slopes' prior
PRIOR_COUNT = 4  # a variance's prior guess is worth this many observations
MAX_MEMBERS = 20_000


def learn(series: Series, values: Array, model: Filter) -> Filters:
    """Return the filters, and overwrite the (N, T) values with their surprises; zero if missing."""
    training = _training_members(series)
    start = _with_memory(series, training, values[training], model)
    learned, held_out = _regress(series, training, values[training], start)
    for members, codes, like in series.by_pattern(np.arange(len(values))):
        centred = values.take(members, axis=0) - learned.means.take(series.kind[members], axis=0)
        centred[np.isnan(centred)] = 0.0
        values[members] = apply_by_group(learned.whiteners(series, like), codes, centred)
    values[training] = np.where(series.untreated[training], held_out, values[training])
    return learned


def _training_members(series: Series) -> Array:
    """Take the members that stay untreated longest first, since late periods need them."""
    most = MAX_MEMBERS
    if series.patterns.max() * series.n_periods**2 > MAX_CELLS:
        most = max(MAX_CELLS // series.n_periods**2, 500)
    if len(series.event) <= most:
        return np.arange(len(series.event))
    late = series.event == series.event.max()
    n_late = min(late.sum(), max(most // 2, most - (~late).sum()))
    halves = ((np.flatnonzero(late), n_late), (np.flatnonzero(~late), most - n_late))
    return np.sort(np.concatenate([each[spread_evenly(len(each), n)] for each, n in halves]))


def _with_memory(series: Series, members: Array, values: Array, model: Filter) -> Filter:
    """Correct the model's filter by moving averages of the past, with slopes common to all periods.

    Real outcomes drift, where the model's return to a fixed level. One period's regression hardly
    sees that, but over a long panel it adds up, and would pass for a lasting effect.
    """
    some = spread_evenly(len(members), MAX_MEMBERS // 4)
    seen = _informative(series, members[some])
    filled = pd.DataFrame(np.where(seen, values[some], np.nan)).ffill(axis=1).bfill(axis=1)
    values, size = np.nan_to_num(filled.to_numpy()), series.n_periods
    lag = np.arange(size)[:, None] - np.arange(size)
    averages = np.where(lag > 0, DISCOUNTS[:, None, None] ** np.maximum(lag - 1, 0), 0.0)
    averages = ratio(averages, averages.sum(axis=2, keepdims=True))
    filters = averages[:-1] - averages[1:]

    usable = seen & (seen.cumsum(axis=1) > 2) & np.roll(seen, 1, axis=1)
    columns = (
        np.concatenate([values @ filters.mT, (values - values @ model.slopes.T)[None]]) * usable
    )
    columns -= ratio(columns.sum(axis=1), usable.sum(axis=0))[:, None] * usable
    squares = columns[-1] ** 2
    weights = ratio(usable.sum(axis=0), squares.sum(axis=0))  # of the periods, and then the members
    weights = weights * ((usable.sum(axis=1) + 1) / (squares @ weights + 1))[:, None]
    products = flat(columns * weights) @ flat(columns).T
    change = np.linalg.solve(
        products[:-1, :-1] + np.eye(len(filters)) / MEMORY_SD**2, products[:-1, -1]
    )
    return replace(model, slopes=model.slopes + np.tensordot(change, filters, 1))


def _regress(series: Series, members: Array, values: Array, model: Filter) -> tuple[Filters, Array]:
    """Go through the periods in turn, with each member weighted by its precision so far."""
    history, informative = History(series, members, values), _informative(series, members)
    fold, kind = _folds(series, members), series.kind[members]
    has_past = series.observed[members].cumsum(axis=1) > 1
    n_filters = series.kind.max() + 2  # the last is common to the kinds
    intercepts = np.zeros((n_filters, series.n_periods))
    slopes, variances = np.tile(model.slopes, (n_filters, 1, 1)), model.variances.copy()
    held_out, (squares, counts) = np.zeros(informative.shape), np.zeros((2, len(members)))
    excess = 1.0  # of the variances so far over the model's

    for t in range(series.n_periods):
        rows, basis, guess = np.flatnonzero(informative[:, t]), _basis(t), excess * variances[t]
        past = history.values[rows, :t]
        weights = (PRIOR_COUNT + counts[rows]) / (PRIOR_COUNT + squares[rows])
        weights /= 1 + history.added_variance(model.slopes[t, :t])[rows] / guess
        errors = history.values[rows, t] - past @ model.slopes[t, :t]
        steps = [(slice(None), np.arange(len(rows)))]
        if n_filters > 2 and t >= series.dates[0]:  # earlier outcomes decided the kinds
            steps += [
                (slice(k, k + 1), np.flatnonzero(kind[rows] == k)) for k in range(n_filters - 1)
            ]
        for filters, own in steps:
            if len(np.unique(fold[rows[own]])) > 2:
                change, errors[own] = _ridge(
                    past[own] @ basis, errors[own], weights[own], fold[rows[own]]
                )
                intercepts[filters, t] += change[0]
                slopes[filters, t, :t] += basis @ change[1:]
        variances[t] = _variance(weights * errors**2, guess)
        if t:
            excess = np.sqrt(excess * variances[t] / model.variances[t])

        total = variances[t] + history.added_variance(slopes[-1, t, :t])[rows]
        held_out[rows, t] = errors / np.sqrt(total)
        squares += has_past[:, t] * held_out[:, t] ** 2
        counts += has_past[:, t] & informative[:, t]
        history.advance(t, intercepts[:, t], slopes[:, t, :t], variances[t])
    *kinds, common = (Filter(*each, variances) for each in zip(intercepts, slopes, strict=True))
    return Filters(model, common, kinds), held_out


def _informative(series: Series, members: Array) -> Array:
    """Flag the untreated outcomes, but for a member that is alone in its group and so all zero."""
    if series.pooled:
        return series.untreated[members]
    return series.untreated[members] & (np.bincount(series.group)[series.group[members], None] > 1)


def _folds(series: Series, members: Array) -> Array:
    """Deal out whole clusters by their distance from the mean, so that no id or seed matters."""
    clusters = np.unique(series.clusters[members], return_inverse=True)[1]
    if len(np.unique(clusters[series.event[members] > series.dates[0]])) < 3:
        clusters = np.arange(len(members))
    untreated = series.untreated[members]
    totals = np.where(untreated, series.levels(members), 0.0).sum(axis=1)
    level = ratio(np.bincount(clusters, totals), np.bincount(clusters, untreated.sum(axis=1)))
    date = np.bincount(clusters, series.event[members]) / np.bincount(clusters)
    fold = np.empty(len(level), dtype=np.intp)
    fold[np.lexsort((np.abs(level - level.mean()).round(9), date))] = (
        np.arange(len(level)) % N_FOLDS
    )
    return fold[clusters]


def _basis(n_past: int) -> Array:
    """Map earlier outcomes to the last one, its distance from their mean, and recent changes."""
    if not n_past:
        return np.zeros((0, 0))
    latest = np.eye(n_past)[:, ::-1]
    levels = np.column_stack([latest[:, 0], latest[:, 0] - 1 / n_past])
    changes = (latest[:, :-1] - latest[:, 1:])[:, : min(N_CHANGES, max(n_past - 2, 0))]
    return np.hstack([levels[:, : min(n_past, 2)], changes])


def _ridge(regressors: Array, target: Array, weights: Array, fold: Array) -> tuple[Array, Array]:
    """Return the intercept and slopes under the best penalty, and the out-of-fold errors."""
    weights = weights / weights.mean()
    centre = weights @ regressors / len(weights)
    scale = np.sqrt(weights @ (regressors - centre) ** 2 / len(weights)) + 1e-9
    design = np.column_stack([np.ones(len(target)), (regressors - centre) / scale])
    size = design.shape[1]
    penalties = np.insert(PENALTIES[:, (np.arange(size - 1) >= 2).astype(int)], 0, 0.0, axis=1)

    folds = [np.flatnonzero(fold == each) for each in np.unique(fold)]
    augmented = np.column_stack([design, target])
    products = np.array([(design[rows].T * weights[rows]) @ augmented[rows] for rows in folds])
    products = products.sum(axis=0) - np.concatenate([products, 0 * products[:1]])
    normal = products[:, None, :, :size] + penalties[..., None] * np.eye(size)
    solutions = np.linalg.solve(normal, products[:, None, :, size:])[..., 0]
    errors = np.empty((len(target), len(penalties)))
    for rows, solution in zip(folds, solutions, strict=False):
        errors[rows] = target[rows, None] - design[rows] @ solution.T

    squares = weights[:, None] * errors**2  # the loss is that of a t distribution
    best = np.argmin(np.log1p(squares / (4 * squares[:, 0].mean() + 1e-300)).sum(axis=0))
    slopes = solutions[-1, best, 1:] / scale
    return np.append(solutions[-1, best, 0] - centre @ slopes, slopes), errors[:, best]


def _variance(squares: Array, guess: float) -> float:
    """Average squared errors, with outliers cut back and a prior guess for the case of few."""
    if len(squares):
        squares = np.minimum(squares, 25 * np.minimum(squares, 25 * squares.mean()).mean())
    return float((squares.sum() + PRIOR_COUNT * guess) / (len(squares) + PRIOR_COUNT))
