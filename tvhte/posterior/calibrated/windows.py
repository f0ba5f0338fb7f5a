"""The forecast errors of a level's treated rows, from the first lead on. Equation (2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.paths import ErrorPaths, whiteners_of


@dataclass(frozen=True)
class Windows:
    rows: Array  # (n,) the level's treated ones
    start: Array  # (n,) the period of the first lead, or of the event
    dose: Array  # (n,)
    seen: Array  # (n, J) flags of the event times with an outcome
    errors: Array  # (n, J) per unit of dose; 0 in gaps
    pattern: Array  # (n,)
    whiteners: Array  # (P, J, J)
    covariances: Array  # (P, J, J)

    @classmethod
    def of(cls, forecasts: LevelForecasts) -> Self:
        fit, level = forecasts.forecasts.fit, forecasts.level
        design, sample = fit.design, level.sample
        rows = np.flatnonzero(level.last >= 0)
        start = (sample.event[rows] - level.leads).astype(np.intp)
        patterns = Partition.of(design.patterns.units.codes[rows])
        example = np.empty(patterns.size, dtype=np.intp)
        example[patterns.codes] = np.arange(len(rows))
        codes = design.patterns.units.codes[rows[example], None]
        steps = np.arange(level.n_times)
        reached = steps <= level.leads + level.last[rows[example], None]
        periods = np.where(reached, start[example, None] + steps, 0)
        loadings = fit.loadings[periods, fit.slot[codes]] * reached[..., None]
        loadings = loadings * np.sqrt(fit.variances) @ forecasts.root * design.scales[0]
        covariances = loadings @ loadings.mT
        seen = reached & design.patterns.treated[periods, codes]
        whiteners, seen = whiteners_of(covariances, seen), seen.take(patterns.codes, axis=0)

        dose = np.ones(len(rows)) if sample.dose is None else sample.dose[rows]
        dose = np.where(dose == 0, 1e-6 * np.abs(dose).max(), dose)  # a cell's doses may cancel
        errors = cells_from(fit.errors[0], rows, start, seen)
        errors *= design.scales[0] / dose[:, None]
        return cls(rows, start, dose, seen, errors, patterns.codes, whiteners, covariances)

    def mean(self, weights: Array) -> Array:
        return ratio(weights @ self.errors, weights @ self.seen)

    def centred(self, *groups: Array) -> Self:
        """Subtract the mean error at each event time, in groups that are given by their weights."""
        errors = self.errors.copy()
        for weights in groups:
            members = self.seen if weights.all() else self.seen & (weights > 0)[:, None]
            errors -= self.mean(weights) * members
        return replace(self, errors=errors)

    def paths(self, scale: Array, floor: float) -> ErrorPaths:
        whitened = apply_by_group(self.whiteners, self.pattern, self.errors)
        variances = scale / self.dose**2, floor / self.dose**2
        return ErrorPaths(whitened, self.pattern, self.whiteners, self.covariances, *variances)


def cells_from(values: Array, rows: Array, start: Array, kept: Array) -> Array:
    """Return the flagged (n, J) cells of (T, N) values, from each row's start on."""
    positions = (start * values.shape[1] + rows)[:, None]
    return values.take(positions + values.shape[1] * np.arange(kept.shape[1]), mode="clip") * kept
