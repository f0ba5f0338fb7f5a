"""Time-varying covariates as model columns: numbers or indicators of categories, and their lags."""

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, listing
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.spelling import named

MAX_LEVELS = 50
# This holds the `series`, `lags` and `indicators` of a `Sample`.
CovariateColumns = tuple[dict[str, Array], dict[str, tuple[str, int]], dict[str, tuple[str, ...]]]


class Covariate:
    """A covariate's (units, periods) values. A category is stored as its position in `levels`."""

    def __init__(self, panel: Panel, name: str) -> None:
        self.name, self.levels = name, None
        if not panel.table.holds_categories(name):
            self.values = panel.series(name)
            return
        codes, self.levels = panel.table.categories(name)
        self.values = panel.wide(np.where(codes < 0, np.nan, codes))

    def usable(self, lags: int, outcome_order: int) -> Array:
        """Flag the cells that have the covariate and its lags. Initial periods need no lags."""
        usable = ~np.isnan(self.values)
        for k in range(1, 1 + lags):
            usable[:, outcome_order:] &= ~np.isnan(lagged(self.values, k))[:, outcome_order:]
        return usable

    def columns(self, used: Array, notes: list[str]) -> dict[str, Array]:
        """Return the values, or an indicator for each category that the `used` cells identify."""
        # Usually the first units already show that a number varies.
        if self.levels is None and _varies(self.values[:100], used[:100]).any():
            return {self.name: self.values}
        if not (varies := _varies(self.values, used)).any():
            if pd.Series(self.values[used]).nunique() < 2:
                raise constant_column(self.name)
            raise IdentificationError(
                f"{self.name!r} is not identified: it does not vary within any unit, so it is "
                "collinear with the unit effects. Drop it, or move it to "
                f"{named('prior_covariates')}."
            )
        if self.levels is None:
            return {self.name: self.values}
        used_codes = np.where(used, self.values, np.nan)
        present, varying = (
            pd.unique(codes[~np.isnan(codes)]) for codes in (used_codes, used_codes[varies])
        )
        if len(varying) > MAX_LEVELS:
            raise SpecificationError(
                f"{self.name!r} has {len(varying):,} categories, and the limit for a covariate is "
                f"{MAX_LEVELS}. Merge them, or make it a number."
            )
        base, *other_levels = np.sort(varying).astype(int)
        note = (
            f"{self.name!r} holds categories: each has an indicator, against {self.levels[base]}."
        )
        if len(fixed := np.setdiff1d(present, varying).astype(int)):
            note += f" The unit effects absorb {listing(self.levels[fixed])}."
        notes.append(note)
        missing = np.isnan(self.values)
        return {
            f"{self.name}={self.levels[k]}": np.where(missing, np.nan, self.values == k)
            for k in other_levels
        }


def require_covariates(spec: Specification) -> None:
    if spec.covariate_lags and not spec.time_varying:
        raise SpecificationError(
            f"{named('covariate_lags')} has no covariate to lag. Name one in "
            f"{named('covariates')}, or drop it."
        )


def columns_with_lags(
    covariates: list[Covariate], used: Array, n_lags: int, notes: list[str]
) -> CovariateColumns:
    """Return the columns of all covariates, together with `n_lags` lags of each."""
    series = {covariate.name: covariate.columns(used, notes) for covariate in covariates}
    columns = {name: values for by_name in series.values() for name, values in by_name.items()}
    lags = {lag_name(x, k): (x, k) for x in columns for k in range(1, 1 + n_lags)}
    columns |= {name: lagged(columns[x], k) for name, (x, k) in lags.items()}
    return columns, lags, {name: tuple(by_name) for name, by_name in series.items()}


def constant_column(name: str) -> IdentificationError:
    return IdentificationError(
        f"Column {name!r} is constant, so it is collinear with the unit effects. Drop it."
    )


def lag_name(name: str, lag: int) -> str:
    return f"{name}_lag{lag}"


def lagged(values: Array, lag: int) -> Array:
    """Return (units, periods) values from `lag` periods earlier; NaN before the first."""
    earlier = np.full(values.shape, np.nan)
    earlier[:, lag:] = values[:, :-lag]
    return earlier


def _varies(values: Array, used: Array) -> Array:
    """Flag the units whose values are not constant over their `used` cells."""
    used_values = np.where(used, values, np.nan)
    return np.fmin.reduce(used_values, axis=1) < np.fmax.reduce(used_values, axis=1)
