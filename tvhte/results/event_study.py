"""The event study with its placebos, and the overall effect."""

from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError
from tvhte.estimators.qmle.averages import Means, effect_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.placebos import Placebos
from tvhte.inference.errors import Errors, Linearised, errors_of, join
from tvhte.inference.sandwich import Z_95
from tvhte.kinds import fits_type
from tvhte.options import check_choice


def with_errors(values: Array, errors: Errors, index: pd.Index) -> pd.DataFrame:
    reach = Z_95 * errors.std_errors
    columns = {"estimate": values, "std_error": errors.std_errors}
    columns |= {"lower": values - reach, "upper": values + reach}
    return pd.DataFrame({**columns, "p_value": errors.p_values(values)}, index=index)


def event_study(
    estimate: QmleEstimate, span: Any, balanced: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table, and the covariance of its estimates."""
    check_choice("balanced", balanced, (True, False))
    first, last = _ends(span, estimate.design.horizon)
    group = estimate.design.sample.treated
    if balanced:
        group, first = _balanced(estimate, first, last)
    placebos, (after, means) = Placebos(estimate, group), _totals(estimate, group)
    times = np.r_[placebos.event_times, np.split(means.outputs.event_times, 2)[1]]
    counts = np.r_[placebos.counts, np.split(means.counts[0], 2)[1]].astype(int)
    kept = np.flatnonzero((times >= first) & (times <= last) & (counts > 0))
    statistics = join([placebos.linearised(), after]).take(kept)
    errors, index = errors_of(estimate, statistics), pd.Index(times[kept], name="event_time")
    table, band = with_errors(statistics.values, errors, index), errors.band()
    table.insert(4, "band_lower", statistics.values - band)
    table.insert(5, "band_upper", statistics.values + band)
    return table.assign(n_units=counts[kept]), pd.DataFrame(errors.covariance, index, index)


def overall_effect(estimate: QmleEstimate) -> pd.Series:
    """Weight each event time by its treated units. Those weights are drawn too."""
    totals, means = _totals(estimate, estimate.design.sample.treated)
    totals = totals.take(slice(estimate.design.spec.leads, None))
    mass = means.mass[0, -len(totals.values) :]
    shares = mass[:, None] / mass.sum()
    value = totals.values @ shares
    apart = (totals.values[:, None] - value) / mass.sum()
    overall = Linearised(
        value,
        totals.gradient @ shares,
        lambda units: totals.own(units) @ shares + totals.counted(units) @ apart,
        lambda units: totals.counted(units).sum(axis=1, keepdims=True),
    )
    return with_errors(value, errors_of(estimate, overall), pd.Index(["overall"])).iloc[0]


def _totals(estimate: QmleEstimate, group: Array) -> tuple[Linearised, Means]:
    means = Means(estimate.design, effect_outputs(estimate), np.where(group, 0, -1))
    return means.linearised(estimate).take(slice(means.mass.size // 2, None)), means


def _ends(span: Any, horizon: int) -> tuple[float, int]:
    span = (None, None) if span is None else span
    if (
        isinstance(span, tuple | list)
        and len(span) == 2
        and all(fits_type(x, int | None) for x in span)
    ):
        first, last = (
            -np.inf if span[0] is None else span[0],
            horizon if span[1] is None else span[1],
        )
        if first <= 0 <= last <= horizon:
            return first, last
    raise SpecificationError(
        f"event_times must be (first, last), whole numbers with first <= 0 <= last <= {horizon}, "
        f"not {span!r}."
    )


def _balanced(estimate: QmleEstimate, first: float, last: int) -> tuple[Array, float]:
    """Return the units whose series span these event times, and the first that they all have."""
    sample, spec = estimate.design.sample, estimate.design.spec
    earliest = sample.start + spec.ma_order - sample.event
    group = sample.event + last <= sample.end
    if np.isfinite(first) and first < -1 - spec.leads:
        group &= earliest <= first
    if not group.any():
        raise IdentificationError(
            f"No treated unit has all event times from {first:g} to {last}. Narrow event_times."
        )
    return group, max(first, earliest[group].max())
