"""The forecast errors of a level's treated rows, from the first lead on. Equation (2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvhte.arrays import Array, apply_by_group, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated.forecasts import LevelForecasts
from tvhte.posterior.calibrated.paths import ErrorPaths, whiteners_of


@dataclass(frozen=True)
class ErrorWindows:
    """The forecast errors of the treated rows over their J event times, before any scaling."""

    rows: Array  # (n,) the level's treated rows
    start: Array  # (n,) the period of the first lead, or of the event
    dose: Array  # (n,)
    observed: Array  # (n, J) flags of the event times with an outcome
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
        in_window = steps <= level.leads + level.last[rows[example], None]
        periods = np.where(in_window, start[example, None] + steps, 0)
        loadings = fit.loadings[periods, fit.loading_index[codes]] * in_window[..., None]
        sds = np.sqrt(forecasts.variances.T[design.patterns.stratum[codes]]) * design.scales[0]
        loadings = loadings * sds @ forecasts.root
        covariances = loadings @ loadings.mT
        observed = in_window & design.patterns.treated[periods, codes]
        whiteners = whiteners_of(covariances, observed)
        observed = observed.take(patterns.codes, axis=0)

        dose = np.ones(len(rows)) if sample.dose is None else sample.dose[rows]
        dose = np.where(dose == 0, 1e-6 * np.abs(dose).max(), dose)  # a cell's doses may cancel
        errors = window_values(fit.errors[0], rows, start, observed)
        errors *= design.scales[0] / dose[:, None]
        return cls(rows, start, dose, observed, errors, patterns.codes, whiteners, covariances)

    def mean(self, weights: Array) -> Array:
        return ratio(weights @ self.errors, weights @ self.observed)

    def centred(self, *groups: Array) -> Self:
        """Subtract each group's weighted mean error at each event time.

        A group is given by its (n,) weights, which are zero for the rows outside it.
        """
        errors = self.errors.copy()
        for weights in groups:
            in_group = self.observed if weights.all() else self.observed & (weights > 0)[:, None]
            errors -= self.mean(weights) * in_group
        return replace(self, errors=errors)

    def paths(self, scale: Array, floor: float) -> ErrorPaths:
        """Return the whitened errors, with the scale s and the variance floor phi of (3)."""
        whitened = apply_by_group(self.whiteners, self.pattern, self.errors)
        variances = scale / self.dose**2, floor / self.dose**2
        return ErrorPaths(whitened, self.pattern, self.whiteners, self.covariances, *variances)


def window_values(values: Array, rows: Array, start: Array, mask: Array) -> Array:
    """Return the (n, J) entries of (T, N) `values` from each row's start on; 0 outside `mask`."""
    positions = (start * values.shape[1] + rows)[:, None]
    return values.take(positions + values.shape[1] * np.arange(mask.shape[1]), mode="clip") * mask
