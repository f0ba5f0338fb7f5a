"""The unit-level effects: the estimator's average plus each level's deviations. Equation (15)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit

from tvhte.arrays import Array, chunks, ratio, variances_of
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.calibration import Calibration
from tvhte.posterior.calibrated.covariance import fixed_shapes
from tvhte.posterior.calibrated.deviations import Deviations, OutputPosteriors
from tvhte.posterior.calibrated.inputs import AveragePath
from tvhte.posterior.calibrated.spread import (
    pooled_quantiles,
    sampling_variances,
    smoothing_variances,
)
from tvhte.posterior.marginals import EffectSpread, Marginals, Totals, variance_among

CHUNK_SIZE = 20_000  # effects that are computed at once


class CalibratedPosteriors:
    """Each treated unit's posterior under the calibrated method.

    Row numbers here count the treated units only. An output is a linear function of a path of
    deviations, and K of them are given as a (K, J) matrix.

    Attributes:
        differ: Whether the heterogeneity test rejects. If not, each unit's estimate is the average.
    """

    has_intervals = True

    def __init__(self, calibration: Calibration) -> None:
        self._inputs = inputs = calibration.inputs
        self._effect_index = inputs.effect_index
        self._rows = calibration.rows
        self.differ = calibration.differ
        self._weights = inputs.weights[inputs.effect_index.treated]
        self._top_errors = calibration.errors[-1]
        self._n_times = len(inputs.total.values)
        differ = self.differ & (calibration.p_values < constants.TEST_SIZE)
        identity = np.eye(self._n_times)
        times = np.arange(self._n_times) - inputs.effect_index.leads
        shapes = fixed_shapes(times, inputs.total.values, (times >= 0) | inputs.leads_vary)
        shared = shapes, np.nan_to_num(inputs.total.values), self._average_covariance(inputs.total)
        self._levels = [Deviations(self._top_errors, differ[-1], *shared)]
        if len(differ) > 1:
            cell_deviations = (
                self._levels[0].parts(np.arange(len(self._top_errors.cohort)), identity).mean().T
            )
            units = Deviations(
                calibration.errors[0], differ[0], *shared, cell_deviations[self._rows[1]]
            )
            self._levels.insert(0, units)
        # The level with the larger variance keeps its six parts. The other is added as one normal.
        self._main = int(
            np.argmax([np.trace(x.normal_fit.covariance) * x.differ for x in self._levels])
        )
        self._deviations = np.zeros((len(self._weights), self._n_times))
        for rows in self._chunks() if self.differ else ():
            self._deviations[rows] = self._parts(rows, identity).mean().T

    def means(self, *, total: bool) -> Array:
        outputs, shift = self._outputs(total)
        means = np.zeros((len(self._effect_index.last), self._n_times))
        means[self._effect_index.treated] = self._deviations @ outputs.T + shift
        return means

    def marginals(self, mask: Array, *, total: bool) -> Iterator[Marginals]:
        outputs, shift = self._outputs(total)
        error = self._average_covariance(self._average(total))
        for rows in self._chunks():
            unit, time = np.nonzero(mask[self._effect_index.treated[rows.min() : rows.max() + 1]])
            positions = time * len(rows) + rows.argsort()[unit]
            yield self._marginals(rows, outputs, shift, error.diagonal()).select(positions)

    def totals(self, event_time: int | None) -> Totals:
        units, outputs, output_of_unit = self._effect_index.total_weights(event_time)
        outputs, pieces = np.pad(outputs, ((0, 0), (self._effect_index.leads, 0))), []
        rows = np.searchsorted(self._effect_index.treated, units)
        shift = outputs @ self._outputs(True)[1]
        error = variances_of(outputs, self._average_covariance(self._inputs.total))
        variances = np.empty(len(rows))
        for part in chunks(len(rows), CHUNK_SIZE // max(outputs.shape)):
            positions = output_of_unit[part] * len(rows[part]) + np.arange(len(rows[part]))
            parts = self._parts(rows[part], outputs)
            pieces.append(
                self._marginals(rows[part], outputs, shift, error, parts).select(positions)
            )
            variances[part] = parts.variance().take(positions)
        posteriors = Marginals.joined(pieces)
        variance = variance_among(self._weights[rows], posteriors.mean()[:, 0], variances)
        return Totals(units, posteriors, variance * self.differ)

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[EffectSpread]:
        """Return the distribution of the true effects, with the interval from (19) for its SD."""
        (outputs, shift), weights = self._outputs(total), self._average_weights(total)
        shares = ratio(weights, weights.sum(axis=0))
        deviations = self._deviations @ outputs.T
        between = (shares * (deviations - (shares * deviations).sum(axis=0)) ** 2).sum(axis=0)
        variances = between.copy()
        for rows in self._chunks() if self.differ else ():
            variances += (shares[rows].T * self._parts(rows, outputs).variance()).sum(axis=1)
        undetected = sum(
            variances_of(outputs, x.normal_fit.covariance) * (not x.differ) for x in self._levels
        )
        errors = critical * np.sqrt(
            sampling_variances(self._levels, outputs, variances + undetected)
        )
        lower_variances = variances - errors - smoothing_variances(self._levels, outputs)
        ends = np.sqrt([np.maximum(lower_variances, 0.0), variances + undetected + errors])
        means = np.nan_to_num(self._average(total).values)
        quantiles = np.tile(means, (len(probabilities), 1))
        if self.differ and len(probabilities):
            quantiles = shift + pooled_quantiles(
                lambda rows: self._parts(rows, outputs), shares, probabilities
            )
        sds, sds_of_estimates = np.sqrt([variances, between])
        return [
            EffectSpread(means[j], sds[j], sds_of_estimates[j], list(quantiles[:, j]), *ends[:, j])
            if weights[:, j].any()
            else EffectSpread.unknown(len(probabilities))
            for j in range(self._effect_index.leads, self._n_times)
        ]

    @cached_property
    def probability_zero(self) -> Array:
        """(n,) The probability that a unit has no effect, by (13) or (18)."""
        level = self._levels[self._main]
        probabilities = level.probability_zero[self._rows[self._main]]
        if level.differ:
            return probabilities
        if self.differ:
            cohort = self._levels[0].errors.cohort
            return (np.bincount(cohort, probabilities) / np.bincount(cohort))[cohort]
        return np.full(
            len(probabilities), self._common_probability_zero(float(probabilities.mean()))
        )

    def _common_probability_zero(self, share: float) -> float:
        """Return (18), where `share` is the mean of (13) over the units."""
        average = self._inputs.total
        after = (
            (np.arange(self._n_times) >= self._effect_index.leads) * ~np.isnan(average.values) * 1.0
        )
        squared = np.nansum(after * average.values) ** 2
        error = after @ self._average_covariance(average) @ after
        noise = undetected = 0.0
        for level in self._levels:
            noise += (level_noise := after @ level.noise_covariance @ after)
            undetected += after @ level.normal_fit.covariance @ after
            undetected += (
                constants.CRITICAL_VALUE * level.normal_fit.variance_std_error * level_noise
            )
        p_0 = expit((np.log1p(noise / error) - squared / error * noise / (noise + error)) / 2)
        return float(p_0 + (1 - p_0) * min(share, undetected / (undetected + squared)))

    def _average(self, total: bool) -> AveragePath:
        return self._inputs.total if total else self._inputs.direct

    def _average_covariance(self, average: AveragePath) -> Array:
        """Return the covariance of the average effects.

        Where the estimator has none, because only one cluster is treated, use the covariance that
        the distribution of the noise implies.
        """
        known, paths = average.covariance.diagonal() > 0, self._top_errors.treated.paths
        if known.all():
            return average.covariance
        implied = average.of_totals @ np.linalg.pinv(paths.precision) @ average.of_totals.T
        implied *= (1 / len(paths) + 1 / self._top_errors.n_controls) * ~(known | known[:, None])
        return np.where(known & known[:, None], average.covariance, implied)

    def _outputs(self, total: bool) -> tuple[Array, Array]:
        """Return the (K, J) outputs, and the shift that makes their means equal the estimator's."""
        average, weights = self._average(total), self._average_weights(total)
        sums = np.einsum("kj,kj->k", average.of_totals, weights.T @ self._deviations)
        return average.of_totals, np.nan_to_num(average.values) - ratio(sums, weights.sum(axis=0))

    def _average_weights(self, total: bool) -> Array:
        """Return the (n, K) weights of the units in the average effects."""
        flags = self._effect_index.has_effect(total=total)[self._effect_index.treated]
        flags = np.pad(flags, ((0, 0), (self._effect_index.leads, 0)), constant_values=True)
        return flags * self._weights[:, None]

    def _parts(self, rows: Array, outputs: Array) -> OutputPosteriors:
        """Return the posteriors of these rows' outputs, summed over the levels."""
        if not self.differ:
            return OutputPosteriors(
                np.ones((1, 1, len(rows))), *np.zeros((2, 1, len(outputs), len(rows)))
            )
        parts = [
            level.parts(level_rows[rows], outputs)
            for level, level_rows in zip(self._levels, self._rows, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        # A cell's mean includes the mean deviation of its units, which matters in a small cell.
        units, main, minor = self._levels[0], parts[self._main], parts[1 - self._main]
        unit_variances = variances_of(outputs, units.normal_fit.covariance) * units.differ
        variances = minor.variance() + np.outer(
            unit_variances, 1 - units.errors.retained_share[rows]
        )
        return OutputPosteriors(main.shares, main.means + minor.mean(), main.variances + variances)

    def _marginals(
        self,
        rows: Array,
        outputs: Array,
        shift: Array,
        error: Array,
        parts: OutputPosteriors | None = None,
    ) -> Marginals:
        """Return the posteriors (15), as arrays in which the outputs come before the units."""
        parts, added = parts or self._parts(rows, outputs), error[:, None]
        for level, level_rows in zip(self._levels, self._rows, strict=True):
            added = added + level.estimation_variances(level_rows[rows], outputs)
        return Marginals(
            np.broadcast_to(parts.shares, parts.means.shape),
            parts.means + shift[:, None],
            np.sqrt(parts.variances + added),
            np.broadcast_to(self.probability_zero[rows], added.shape),
        )

    def _chunks(self) -> Iterator[Array]:
        """Yield consecutive blocks of rows, each sorted by pattern."""
        pattern = self._levels[0].errors.treated.paths.pattern
        for part in chunks(len(pattern), CHUNK_SIZE // self._n_times):
            yield part.start + np.argsort(pattern[part], kind="stable")
