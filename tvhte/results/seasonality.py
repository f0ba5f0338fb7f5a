"""Warn of seasonal patterns in the untreated outcomes, by (3) of docs/data_checks.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.arrays import Array, ratio, spread_evenly
from tvhte.errors import Caution
from tvhte.panel.calendar import Calendar
from tvhte.sample.selection import Sample
from tvhte.spelling import setting

NULL_SHARE = 0.03  # A stationary AR(1) with no seasons has a share of up to about this.
SIZE = 0.005  # the significance level of each test that the share is no larger than that
LEAST_SHARE = 0.1  # A smaller share gets no warning, however precisely it is estimated.
MAX_TESTED = 2000  # The test uses at most this many units.
USUAL_SEASONS = (4, 12)  # These are tried if the periods are numbered, and not dated.


def seasonal_warnings(calendar: Calendar, estimation: Estimation) -> Iterator[str]:
    sample, spec = estimation.sample, estimation.spec
    lengths = [x for x in _year_lengths(calendar) if x + 3 <= len(sample.periods)]
    if spec.seasons > 1 or not lengths:
        return
    own, common = _untreated_paths(sample, spec.leads)
    shares = {length: _own_share(own, length) for length in lengths}
    what = "The units' untreated outcomes have their own seasonal patterns, which make"
    if not sample.time_effects and not any(shares.values()):
        shares = {length: _common_share(common, length) for length in lengths}
        what = "The untreated outcomes have a common seasonal pattern, which makes"
    # A pattern that repeats every 4 periods also does so every 12, so prefer the shorter year.
    length = next(x for x in lengths if shares[x] >= max(shares.values()) - LEAST_SHARE / 2)
    if shares[length]:
        yield Caution.of(
            "seasons",
            f"{what} up about {min(shares[length], 1):.0%} of the variance of their changes. "
            "Seasons can then pass for effects, above all in the units' effects and their ranking. "
            f"Set {setting('seasons', length)} to remove each unit's pattern, or use annual data.",
        )


def _year_lengths(calendar: Calendar) -> tuple[int, ...]:
    """Return the numbers of periods that a year may have."""
    per_year = calendar.grid.per_year
    if per_year is None or (calendar.waves is not None and np.ptp(np.diff(calendar.waves))):
        return USUAL_SEASONS
    return (round(per_year),) if round(per_year) > 1 else ()


def _untreated_paths(sample: Sample, leads: int) -> tuple[Array, Array]:
    """Return some units' (n, T) untreated outcomes net of time effects, and those (1, T) effects.

    The time effects are sums of median changes. A mean would pass the noise of a few volatile units
    on to all the quiet ones, which would then not be independent.
    """
    units = spread_evenly(len(sample.units), MAX_TESTED)
    periods = np.arange(len(sample.periods))
    times = periods - sample.event[units, None] if sample.spells is None else sample.spells[units]
    values = np.where(times < -leads, sample.outcome[units], np.nan)
    changes = np.diff(values, axis=1, prepend=np.nan)
    stratum = np.zeros(len(units), np.intp) if sample.strata is None else sample.strata[units]
    stratum = np.unique(stratum, return_inverse=True)[1]
    effects = pd.DataFrame(changes).groupby(stratum).median().fillna(0.0).to_numpy().cumsum(axis=1)
    common = np.where(np.isnan(values).all(axis=0), np.nan, effects[:1])
    return values - effects[stratum], common


def _terms(values: Array, length: int) -> tuple[Array, Array]:
    """Return the terms in the numerator and the denominator of (3), or 0 where one is missing."""

    def lag(k: int) -> Array:
        return values[:, length + 2 - k : values.shape[1] - k]

    change = lag(0) - lag(1)
    products = change * (lag(length) - lag(length + 1) - (lag(2) - lag(length + 2)) / length)
    known = ~np.isnan(products)
    return np.where(known, products, 0.0), np.where(known, change**2, 0.0)


def _own_share(values: Array, length: int) -> float:
    """Return the share (3), with the units as they are or at equal variances, if it is notable."""
    products, squares = _terms(values, length)
    variances = (np.nan_to_num(np.diff(values)) ** 2).sum(axis=1, keepdims=True)
    return _without_largest_period(products, squares) or _without_largest_period(
        ratio(products, variances), ratio(squares, variances)
    )


def _without_largest_period(products: Array, squares: Array) -> float:
    """Return the share from these (n, T) terms if it is notable without the period t* of (3)."""
    kept = np.arange(products.shape[1]) != products.sum(axis=0).argmax()
    return _notable(products[:, kept].sum(axis=1), squares[:, kept].sum(axis=1))


def _common_share(values: Array, length: int) -> float:
    """Return the share (3) of one series if it is notable, with each period as an observation."""
    changes = np.diff(values)
    slope = np.nansum(changes) / max(np.count_nonzero(~np.isnan(changes)), 1)
    products, squares = _terms(values - slope * np.arange(values.shape[1]), length)
    return _notable(products[0], squares[0])


def _notable(products: Array, squares: Array) -> float:
    """Return the ratio of these sums if it is large and significant, and otherwise 0."""
    from scipy.special import stdtrit

    excess = (products - NULL_SHARE * squares)[squares > 0]
    if len(excess) < 3 or (share := products.sum() / squares.sum()) < LEAST_SHARE:
        return 0.0
    std_error = np.sqrt(len(excess) * excess.var(ddof=1))
    return float(share) if excess.sum() > stdtrit(len(excess) - 1, 1 - SIZE) * std_error else 0.0
