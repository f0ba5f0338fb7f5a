"""A covariate of categories, as indicators."""

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, listing
from tvhte.panel.panel import Panel

MAX_LEVELS = 50


class Covariate:
    """Holds (units, periods) values, which for categories are their positions among `levels`."""

    def __init__(self, panel: Panel, name: str) -> None:
        self.name, self.levels = name, None
        if not panel.table.holds_categories(name):
            self.values = panel.series(name)
            return
        codes, self.levels = panel.table.categories(name)
        self.values = panel.wide(np.where(codes < 0, np.nan, codes))

    def columns(self, used: Array, notes: list[str]) -> dict[str, Array]:
        """Return the values, or an indicator for each level that the `used` cells tell apart."""
        if self.levels is None:
            return {self.name: self.values}
        seen = np.where(used, self.values, np.nan)
        moves = np.fmin.reduce(seen, axis=1) < np.fmax.reduce(seen, axis=1)
        present, moving = (pd.unique(each[~np.isnan(each)]) for each in (seen, seen[moves]))
        if not len(moving):
            raise IdentificationError(
                f"{self.name!r} does not vary within any unit, so it is collinear with the unit "
                "effects. Drop it, or move it to prior_covariates."
            )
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
