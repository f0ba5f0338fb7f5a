"""The units' effects: the estimator's average, plus the deviations at each level. Equation (15)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit

from tvhte.arrays import Array, chunks, ratio, variances_of
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.calibration import Calibration
from tvhte.posterior.calibrated.covariance import usual_shapes
from tvhte.posterior.calibrated.deviations import Deviations, Parts
from tvhte.posterior.calibrated.inputs import AverageEffects
from tvhte.posterior.calibrated.spread import errors_of_variances, pooled_quantiles, smoothing
from tvhte.posterior.marginals import Marginals, Spread, Totals, variance_among

CELLS = 20_000  # that are worked on at once


class CalibratedPosteriors:
    """Rows here are the treated units, in order. K outputs are linear in a path of deviations.

    Attributes:
        differ: Whether the test finds differences. If not, each unit's estimate is the average.
    """

    has_intervals = True

    def __init__(self, calibration: Calibration) -> None:
        self._inputs = inputs = calibration.inputs
        self._reach, self._rows, self.differ = inputs.reach, calibration.rows, calibration.differ
        self._weights, self._top = inputs.weights[inputs.reach.treated], calibration.errors[-1]
        self._size = len(inputs.total.values)
        differ = self.differ & (calibration.p_values < constants.TEST_SIZE)
        identity = np.eye(self._size)
        times = np.arange(self._size) - inputs.reach.leads
        shapes = usual_shapes(times, inputs.total.values, (times >= 0) | inputs.leads_vary)
        known = shapes, np.nan_to_num(inputs.total.values), self._error(inputs.total)
        self._levels = [Deviations(self._top, differ[-1], *known)]
        if len(differ) > 1:
            cells = self._levels[0].parts(np.arange(len(self._top.cohort)), identity).mean().T
            units = Deviations(calibration.errors[0], differ[0], *known, cells[self._rows[1]])
            self._levels.insert(0, units)
        # The posterior keeps the shape of the level that varies most. The other adds a normal.
        self._main = int(np.argmax([np.trace(x.first.covariance) * x.differ for x in self._levels]))
        self._deviations = np.zeros((len(self._weights), self._size))
        for some in self._chunks() if self.differ else ():
            self._deviations[some] = self._parts(some, identity).mean().T

    def means(self, *, total: bool) -> Array:
        outputs, shift = self._outputs(total)
        means = np.zeros((len(self._reach.last), self._size))
        means[self._reach.treated] = self._deviations @ outputs.T + shift
        return means

    def marginals(self, cells: Array, *, total: bool) -> Iterator[Marginals]:
        (outputs, shift), error = self._outputs(total), self._error(self._average(total))
        for rows in self._chunks():
            unit, time = np.nonzero(cells[self._reach.treated[rows.min() : rows.max() + 1]])
            kept = time * len(rows) + rows.argsort()[unit]
            yield self._marginals(rows, outputs, shift, error.diagonal()).cells(kept)

    def totals(self, event_time: int | None) -> Totals:
        units, maps, choice = self._reach.total_weights(event_time)
        maps, pieces = np.pad(maps, ((0, 0), (self._reach.leads, 0))), []
        rows, shift = np.searchsorted(self._reach.treated, units), maps @ self._outputs(True)[1]
        error = variances_of(maps, self._error(self._inputs.total))
        variances = np.empty(len(rows))
        for part in chunks(len(rows), CELLS // max(maps.shape)):
            kept = choice[part] * len(rows[part]) + np.arange(len(rows[part]))
            parts = self._parts(rows[part], maps)
            pieces.append(self._marginals(rows[part], maps, shift, error, parts).cells(kept))
            variances[part] = parts.variance().take(kept)
        posteriors = Marginals.joined(pieces)
        variance = variance_among(self._weights[rows], posteriors.mean()[:, 0], variances)
        return Totals(units, posteriors, variance * self.differ)

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        (outputs, shift), weights = self._outputs(total), self._counted(total)
        shares = ratio(weights, weights.sum(axis=0))
        deviations = self._deviations @ outputs.T
        between = (shares * (deviations - (shares * deviations).sum(axis=0)) ** 2).sum(axis=0)
        variances = between.copy()
        for rows in self._chunks() if self.differ else ():
            variances += (shares[rows].T * self._parts(rows, outputs).variance()).sum(axis=1)
        unseen = sum(
            variances_of(outputs, x.first.covariance) * (not x.differ) for x in self._levels
        )
        errors = critical * np.sqrt(errors_of_variances(self._levels, outputs, variances + unseen))
        least = variances - errors - smoothing(self._levels, outputs)
        ends = np.sqrt([np.maximum(least, 0.0), variances + unseen + errors])
        means = np.nan_to_num(self._average(total).values)
        quantiles = np.tile(means, (len(probabilities), 1))
        if self.differ and len(probabilities):
            quantiles = shift + pooled_quantiles(
                lambda rows: self._parts(rows, outputs), shares, probabilities
            )
        sds, of_estimates = np.sqrt([variances, between])
        return [
            Spread(means[j], sds[j], of_estimates[j], list(quantiles[:, j]), *ends[:, j])
            if weights[:, j].any()
            else Spread.unknown(len(probabilities))
            for j in range(self._reach.leads, self._size)
        ]

    @cached_property
    def probability_zero(self) -> Array:
        """(n,) That a unit's effects are exactly zero."""
        level = self._levels[self._main]
        own = level.probability_zero[self._rows[self._main]]
        if level.differ:
            return own
        if self.differ:
            cohort = self._levels[0].errors.cohort
            return (np.bincount(cohort, own) / np.bincount(cohort))[cohort]
        return np.full(len(own), self._common_probability_zero(float(own.mean())))

    def _common_probability_zero(self, share: float) -> float:
        """Return (18). `share` is the largest share of zeros that the units' errors allow."""
        average = self._inputs.total
        after = (np.arange(self._size) >= self._reach.leads) * ~np.isnan(average.values) * 1.0
        squared, error = (
            np.nansum(after * average.values) ** 2,
            after @ self._error(average) @ after,
        )
        noise = unseen = 0.0
        for level in self._levels:
            noise += (own := after @ level.noise_covariance @ after)
            unseen += after @ level.first.covariance @ after
            unseen += constants.MARGIN * level.first.resolution * own
        none = expit((np.log1p(noise / error) - squared / error * noise / (noise + error)) / 2)
        return float(none + (1 - none) * min(share, unseen / (unseen + squared)))

    def _average(self, total: bool) -> AverageEffects:
        return self._inputs.total if total else self._inputs.direct

    def _error(self, average: AverageEffects) -> Array:
        """Where one treated cluster leaves the estimator no error, take what the noise implies."""
        known, paths = average.covariance.diagonal() > 0, self._top.treated.paths
        if known.all():
            return average.covariance
        implied = average.of_totals @ np.linalg.pinv(paths.precision) @ average.of_totals.T
        implied *= (1 / len(paths) + 1 / self._top.n_controls) * ~(known | known[:, None])
        return np.where(known & known[:, None], average.covariance, implied)

    def _outputs(self, total: bool) -> tuple[Array, Array]:
        """Return the (K, J) outputs, and what to add so that they have the estimator's averages."""
        average, weights = self._average(total), self._counted(total)
        sums = np.einsum("kj,kj->k", average.of_totals, weights.T @ self._deviations)
        return average.of_totals, np.nan_to_num(average.values) - ratio(sums, weights.sum(axis=0))

    def _counted(self, total: bool) -> Array:
        """Return (n, K) the units' weights in the averages."""
        flags = self._reach.has_effect(total=total)[self._reach.treated]
        flags = np.pad(flags, ((0, 0), (self._reach.leads, 0)), constant_values=True)
        return flags * self._weights[:, None]

    def _parts(self, rows: Array, outputs: Array) -> Parts:
        if not self.differ:
            return Parts(np.ones((1, 1, len(rows))), *np.zeros((2, 1, len(outputs), len(rows))))
        parts = [
            x.parts(own[rows], outputs) for x, own in zip(self._levels, self._rows, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        # A cell's mean holds its units' mean deviation, which is large in a small cell.
        units, main, other = self._levels[0], parts[self._main], parts[1 - self._main]
        of_units = variances_of(outputs, units.first.covariance) * units.differ
        variances = other.variance() + np.outer(of_units, 1 - units.errors.free_share[rows])
        return Parts(main.shares, main.means + other.mean(), main.variances + variances)

    def _marginals(
        self, rows: Array, outputs: Array, shift: Array, error: Array, parts: Parts | None = None
    ) -> Marginals:
        """Its arrays have the outputs before the units."""
        parts, added = parts or self._parts(rows, outputs), error[:, None]
        for level, own in zip(self._levels, self._rows, strict=True):
            added = added + level.estimation_variances(own[rows], outputs)
        return Marginals(
            np.broadcast_to(parts.shares, parts.means.shape),
            parts.means + shift[:, None],
            np.sqrt(parts.variances + added),
            np.broadcast_to(self.probability_zero[rows], added.shape),
        )

    def _chunks(self) -> Iterator[Array]:
        """Yield runs of rows, each sorted by pattern."""
        pattern = self._levels[0].errors.treated.paths.pattern
        for part in chunks(len(pattern), CELLS // self._size):
            yield part.start + np.argsort(pattern[part], kind="stable")
