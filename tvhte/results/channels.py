"""The tables of `Fit.explain` and `Fit.feedback`; see docs/answers.md."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvhte.adapters.estimation import Estimation
from tvhte.arrays import Array
from tvhte.display.meanings import RELATIVE
from tvhte.errors import IdentificationError, SpecificationError, warn, with_count
from tvhte.estimators.effects import Linearised
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.inference.errors import errors_of
from tvhte.options import Names, check_count
from tvhte.panel.panel import Panel
from tvhte.sample.categories import MAX_LEVELS
from tvhte.sample.selection import Sample
from tvhte.spelling import named, setting

if TYPE_CHECKING:
    from tvhte.estimators.qmle.feedback import Feedback

PARTS = ("total", "indirect", "combined")


def check_event_time(event_time: int | None, horizon: int) -> int | None:
    if event_time is not None and check_count("event_time", event_time, 0) > horizon:
        raise SpecificationError(f"No unit reaches event time {event_time}. The last is {horizon}.")
    return event_time


def feedback_of(estimate: QmleEstimate) -> "Feedback":
    from tvhte.estimators.qmle.feedback import Feedback  # SciPy's sparse arrays are slow to import

    if not estimate.design.spec.predetermined:
        raise SpecificationError(
            "Feedback needs a covariate that may respond to the event. Name it in "
            f"{named('predetermined')}."
        )
    if estimate.design.sample.relative:
        raise IdentificationError(f"{RELATIVE} Set {setting('time_effects', False)} to get one.")
    return Feedback(estimate)


def explanation_table(
    estimation: Estimation, panel: Panel, columns: Names, event_time: int | None, variance: float
) -> pd.DataFrame:
    """Regress the true effects on unit characteristics, and return the coefficients.

    `variance` is the variance of the true effects, which is the denominator of `share_explained`.
    """
    sample = estimation.sample
    if not columns:
        raise SpecificationError("Name at least one unit characteristic to explain the effects by.")
    by_name = {name: x for column in columns for name, x in _traits(panel, column, sample).items()}
    raw = np.column_stack(list(by_name.values()))
    known = sample.treated & ~np.isnan(raw).any(axis=1)
    if not known.any():
        raise SpecificationError(f"No treated unit has all of {list(columns)}. Drop one.")
    centre, scale = raw[known].mean(axis=0), raw[known].std(axis=0)
    scale[scale == 0] = 1.0
    traits = np.column_stack([np.ones(len(raw)), (raw - centre) / scale])
    untreated = traits[~sample.treated]
    known_for_controls = 2 * np.isnan(untreated).sum(axis=0) <= len(untreated)
    if not known_for_controls.all():
        lacking = [
            name
            for name, is_known in zip(by_name, known_for_controls[1:], strict=True)
            if not is_known
        ]
        _warn(
            f"Most untreated units lack {lacking}, so any shocks that are related to those "
            "characteristics are counted as effects."
        )
    estimator, standardised, used = estimation.explanation(traits, known_for_controls, event_time)
    expected = estimation.effect_index.last >= (event_time or 0)
    if n_left_out := int((expected & ~used).sum()):
        left_out = f"{with_count(n_left_out, 'treated unit')} {'is' if n_left_out == 1 else 'are'}"
        _warn(f"{left_out} left out, for lack of a characteristic or an outcome.")

    # The characteristics were standardised, so convert the coefficients back to their units.
    to_original = np.diag(np.r_[1, 1 / scale])
    to_original[1:, 0] = -centre / scale
    slopes = replace(
        standardised.combined(to_original),
        counted=standardised.counted,
        event_times=standardised.event_times,
    )
    errors = errors_of(estimator, slopes)
    trait_covariance = np.atleast_2d(np.cov(raw[used].T, aweights=sample.weights[used], bias=True))
    # Subtract tr(S V), since sampling error in the slopes would otherwise inflate b' S b.
    explained = slopes.values[1:] @ trait_covariance @ slopes.values[1:] - np.vdot(
        trait_covariance, errors.sandwich[1:, 1:]
    )
    share = float(np.clip(explained / variance, 0, 1)) if variance > 0 else np.nan
    table = errors.table(slopes.values, pd.Index(["constant", *by_name], name="term"))
    df = table.pop("df")  # it goes after the columns that were released without it
    return table.assign(share_explained=share, n_units=int(used.sum()), df=df)


def feedback_table(estimate: QmleEstimate, parts: Linearised) -> pd.DataFrame:
    """Return the total, indirect and combined effects by event time, with standard errors."""
    design, joint = estimate.design, errors_of(estimate, parts)
    values, errors, df = (np.split(x, 3) for x in (parts.values, joint.std_errors, joint.df))
    columns: dict[str, Array] = {}
    for name, value, error in zip(PARTS, values, errors, strict=True):
        columns |= {name: value, f"{name}_se": error}
    columns |= {f"{name}_df": degrees for name, degrees in zip(PARTS, df, strict=True)}
    return pd.DataFrame(
        columns, pd.RangeIndex(-design.spec.leads, design.horizon + 1, name="event_time")
    )


def _traits(panel: Panel, column: str, sample: Sample) -> dict[str, Array]:
    """Return a column's numbers, or an indicator for each of its categories but the first.

    Only the categories that occur among the treated units count. Any other is taken as missing.
    """
    if not panel.table.holds_categories(column):
        return {column: panel.unit_numbers(column)[sample.rows]}
    by_row, levels = panel.table.categories(column)
    codes = panel.per_unit(column, by_row, by_row >= 0, -1)[sample.rows]
    present = np.unique(codes[sample.treated & (codes >= 0)])
    if not 1 < len(present) <= MAX_LEVELS:
        raise SpecificationError(
            f"{column!r} has {len(present):,} categories among the treated units, and needs 2 to "
            f"{MAX_LEVELS}. Merge them, or drop it."
        )
    known = np.isin(codes, present)
    return {f"{column}={levels[k]}": np.where(known, codes == k, np.nan) for k in present[1:]}


def _warn(message: str) -> None:
    warn(f"In the regression of the effects: {message}")
