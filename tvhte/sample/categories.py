"""A covariate as the model takes it: numbers, or indicators of its categories, and their lags."""

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, listing
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel

MAX_LEVELS = 50
# A sample's `series`, `lags` and `indicators`.
CovariateColumns = tuple[dict[str, Array], dict[str, tuple[str, int]], dict[str, tuple[str, ...]]]


class Covariate:
    """Holds (units, periods) values, which for categories are their positions among `levels`."""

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
        """Return the values, or an indicator for each level that the `used` cells tell apart."""
        if self.levels is None and _varies(self.values[:100], used[:100]).any():  # the usual case
            return {self.name: self.values}
        if not (moves := _varies(self.values, used)).any():
            if pd.Series(self.values[used]).nunique() < 2:
                raise constant_column(self.name)
            raise IdentificationError(
                f"{self.name!r} is not identified: it does not vary within any unit, so it is "
                "collinear with the unit effects. Drop it, or move it to prior_covariates."
            )
        if self.levels is None:
            return {self.name: self.values}
        seen = np.where(used, self.values, np.nan)
        present, moving = (pd.unique(each[~np.isnan(each)]) for each in (seen, seen[moves]))
        if len(moving) > MAX_LEVELS:
            raise SpecificationError(
                f"{self.name!r} has {len(moving):,} categories, and the limit for a covariate is "
                f"{MAX_LEVELS}. Merge them, or make it a number."
            )
        base, *others = np.sort(moving).astype(int)
        note = (
            f"{self.name!r} holds categories: each has an indicator, against {self.levels[base]}."
        )
        if len(fixed := np.setdiff1d(present, moving).astype(int)):
            note += f" The unit effects absorb {listing(self.levels[fixed])}."
        notes.append(note)
        missing = np.isnan(self.values)
        return {
            f"{self.name}={self.levels[k]}": np.where(missing, np.nan, self.values == k)
            for k in others
        }


def require_covariates(spec: Specification) -> None:
    if spec.covariate_lags and not spec.time_varying:
        raise SpecificationError(
            "covariate_lags has no covariate to lag. Name one in `covariates`, or drop it."
        )


def columns_with_lags(
    covariates: list[Covariate], used: Array, n_lags: int, notes: list[str]
) -> CovariateColumns:
    series = {each.name: each.columns(used, notes) for each in covariates}
    columns = {name: values for each in series.values() for name, values in each.items()}
    lags = {lag_name(x, k): (x, k) for x in columns for k in range(1, 1 + n_lags)}
    columns |= {name: lagged(columns[x], k) for name, (x, k) in lags.items()}
    return columns, lags, {name: tuple(own) for name, own in series.items()}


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
    seen = np.where(used, values, np.nan)
    return np.fmin.reduce(seen, axis=1) < np.fmax.reduce(seen, axis=1)
