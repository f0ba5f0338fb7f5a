"""The units' effects: the estimator's average, plus the deviations at each level. Equation (13)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit

from tvhte.arrays import Array, chunks, flat, ratio, spread_evenly
from tvhte.posterior.calibrated.calibration import Calibration
from tvhte.posterior.calibrated.covariance import usual_shapes
from tvhte.posterior.calibrated.deviations import Deviations, Parts
from tvhte.posterior.calibrated.inputs import AverageEffects
from tvhte.posterior.calibrated import constants
from tvhte.posterior.marginals import MAX_POOLED, Marginals, Spread, Totals, variance_among
from tvhte.posterior.quantiles import mixture_quantile

CELLS = 30_000  # that are worked on at once


class CalibratedPosteriors:
    """Rows here are the treated units, in order.

    Attributes:
        differ: Whether the test finds differences. If not, each unit's estimate is the average.
    """

    has_intervals = True

    def __init__(self, calibration: Calibration) -> None:
        self._inputs, self._rows = calibration.inputs, calibration.rows
        self._reach, self.differ = self._inputs.reach, calibration.differ
        total, self._size = self._inputs.total, len(calibration.times)
        self._weights = self._inputs.weights[self._reach.treated]
        top = calibration.errors[-1]
        # With one treated cluster the estimator may give no error, and the noise implies one.
        self._implied = np.linalg.pinv(top.treated.paths.precision, hermitian=True)
        self._implied *= 1 / len(top.treated.paths) + 1 / top.n_controls
        known = np.nan_to_num(total.values), self._error(total)
        shapes = usual_shapes(calibration.times, total.values)

        differ = self.differ & (calibration.p_values < constants.TEST_SIZE)
        self._levels = [Deviations(top, differ[-1], shapes, *known)]
        if len(calibration.errors) > 1:
            cells = self._levels[0].parts(np.arange(len(top.treated.paths)), np.eye(self._size)).mean()
            units = Deviations(calibration.errors[0], differ[0], shapes, *known, cells[self._rows[1]])
            self._levels.insert(0, units)
        # The posterior keeps the shape of the level that varies most. The other adds a normal.
        self._main = int(np.argmax([np.trace(level.covariance) * level.differ for level in self._levels]))
        self._deviations = np.empty((len(self._weights), self._size))
        for rows in self._chunks():
            self._deviations[rows] = self._parts(rows, np.eye(self._size)).mean()

    def means(self, *, total: bool) -> Array:
        outputs, shift = self._outputs(total)
        means = np.zeros((len(self._reach.last), self._size))
        means[self._reach.treated] = self._estimates(slice(None), outputs, shift)
        return means

    def marginals(self, cells: Array, *, total: bool) -> Iterator[Marginals]:
        (outputs, shift), error = self._outputs(total), self._error(self._average(total))
        for rows in self._chunks():
            own = self._marginals(rows, outputs, shift, error.diagonal())
            yield own.cells(np.flatnonzero(cells[self._reach.treated[rows]]))

    def totals(self, event_time: int | None) -> Totals:
        units, maps, row = self._reach.total_weights(event_time)
        maps, rows = np.pad(maps, ((0, 0), (self._reach.leads, 0))), np.searchsorted(self._reach.treated, units)
        shift = maps @ self._outputs(True)[1]
        error = ((maps @ self._error(self._inputs.total)) * maps).sum(axis=1)
        pieces, variances = [], np.empty(len(rows))
        for part in chunks(len(rows), CELLS // max(len(maps), self._size)):
            kept = np.arange(part.stop - part.start) * len(maps) + row[part]
            pieces.append(self._marginals(rows[part], maps, shift, error).cells(kept))
            variances[part] = self._parts(rows[part], maps).variance().ravel()[kept]
        posteriors = Marginals.joined(pieces)
        variance = variance_among(self._weights[rows], posteriors.mean()[:, 0], variances)
        return Totals(units, posteriors, variance * self.differ, tied=not self.differ)

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        (outputs, shift), leads = self._outputs(total), self._reach.leads
        flags = self._reach.has_effect(total=total)[self._reach.treated]
        estimates = self._estimates(slice(None), outputs, shift)
        variances = self._true_variances(outputs)
        errors = critical * np.sqrt(self._errors_of_variances(outputs, variances))
        some = spread_evenly(len(flags), MAX_POOLED)
        parts, rows = self._parts(some, outputs) if self.differ and len(probabilities) else None, []
        for j, reached in enumerate(flags.T, start=leads):
            if not reached.any():
                rows.append(Spread.unknown(len(probabilities)))
                continue
            weights = self._weights * reached
            mean = np.average(estimates[:, j], weights=weights)
            between = np.average((estimates[:, j] - mean) ** 2, weights=weights) * self.differ
            quantiles, variance = [mean] * len(probabilities), variances[j] * self.differ
            if parts is not None and (mass := weights[some].sum()):
                shares = parts.shares[..., 0] * weights[some] / mass
                sds = np.sqrt(parts.variances[..., j] + 1e-12 * variance)
                pooled = [x.reshape(-1, 1) for x in (shares, parts.means[..., j] + shift[j], sds)]
                quantiles = [mixture_quantile(*pooled, p)[0] for p in probabilities]
            ends = np.sqrt([max(variance - errors[j], 0.0), variances[j] + errors[j]])
            rows.append(Spread(mean, np.sqrt(variance), np.sqrt(between), quantiles, *ends))
        return rows

    @cached_property
    def probability_zero(self) -> Array:
        """(n,) That a unit's effects are exactly zero."""
        own = self._levels[self._main].summaries.probability_zero[self._rows[self._main]]
        if self._levels[self._main].differ:
            return own
        if self.differ:
            return np.full(len(own), own.mean())
        # All units may have one effect, and that may be zero: even odds, and a prior worth one unit.
        after = 1.0 * (np.arange(self._size) >= self._reach.leads) * ~np.isnan(self._inputs.total.values)
        error = after @ self._error(self._inputs.total) @ after
        prior = sum(after @ level.noise_covariance @ after for level in self._levels)
        squared = (after @ np.nan_to_num(self._inputs.total.values)) ** 2
        log_odds = (np.log1p(prior / error) - squared / error * prior / (prior + error)) / 2
        return np.full(len(own), max(own.mean(), expit(log_odds)))

    def _average(self, total: bool) -> AverageEffects:
        return self._inputs.total if total else self._inputs.direct

    def _error(self, average: AverageEffects) -> Array:
        implied = average.of_totals @ self._implied @ average.of_totals.T
        known = average.covariance.diagonal() > 0
        return np.where(known & known[:, None], average.covariance, implied * ~(known | known[:, None]))

    def _outputs(self, total: bool) -> tuple[Array, Array]:
        """Return the map from the deviations, and what to add for the estimator's averages."""
        average = self._average(total)
        weights = self._counted(total)
        outputs = average.of_totals
        means = ratio(np.einsum("nk,nk->k", weights, self._deviations @ outputs.T), weights.sum(axis=0))
        return outputs, np.nan_to_num(average.values) - means * self.differ

    def _counted(self, total: bool) -> Array:
        flags = self._reach.has_effect(total=total)[self._reach.treated]
        return np.pad(flags, ((0, 0), (self._reach.leads, 0)), constant_values=True) * self._weights[:, None]

    def _estimates(self, rows: slice, outputs: Array, shift: Array) -> Array:
        return self._deviations[rows] @ (outputs.T * self.differ) + shift

    def _parts(self, rows: Array, outputs: Array) -> Parts:
        parts = [x.parts(own[rows], outputs) for x, own in zip(self._levels, self._rows, strict=True)]
        main = parts[self._main]
        if len(parts) == 1:
            return main
        # A cell's mean holds its units' mean deviation, which is large in a small cell.
        units, other = self._levels[0], parts[1 - self._main]
        of_mean = np.outer(1 - units.errors.free_share[rows], ((outputs @ units.covariance) * outputs).sum(axis=1))
        return Parts(main.shares, main.means + other.mean(), main.variances + other.variance() + of_mean)

    def _marginals(self, rows: Array, outputs: Array, shift: Array, error: Array) -> Marginals:
        error = error + sum(
            level.estimation_variances(own[rows], outputs)
            for level, own in zip(self._levels, self._rows, strict=True)
        )
        further = sum(x.unresolved for x in self._levels)
        error += ((outputs @ further) * outputs).sum(axis=1)
        if self.differ:
            parts = self._parts(rows, outputs)
            shares, means, variances = parts.shares, parts.means + shift, parts.variances + error
        else:
            shares, means, variances = 1.0, np.tile(shift, (1, len(rows), 1)), error[None]
        return Marginals(np.broadcast_to(shares, means.shape), means, np.sqrt(variances), np.broadcast_to(self.probability_zero[rows, None], means.shape[1:]))

    def _true_variances(self, outputs: Array) -> Array:
        """Return (K,) the expected variance of the effects among the units that have them."""
        key = outputs.tobytes()
        if key not in (known := self.__dict__.setdefault("_known", {})):
            last = self._size - 1 - (outputs[:, ::-1] != 0).argmax(axis=1) - self._reach.leads
            sums = np.zeros((3, len(outputs)))
            for rows in self._chunks():
                parts = self._parts(rows, outputs)
                weights = (self._reach.last[self._reach.treated[rows], None] >= last) * self._weights[rows, None]
                mean = parts.mean()
                sums += [(weights * x).sum(axis=0) for x in (1, mean, mean**2 + parts.variance())]
            known[key] = np.maximum(ratio(sums[2], sums[0]) - ratio(sums[1], sums[0]) ** 2, 0.0)
        return known[key]

    def _errors_of_variances(self, outputs: Array, variances: Array) -> Array:
        """Return the sampling variances of moment estimates, which assume no shape."""
        total = np.zeros(len(outputs))
        for level in self._levels:
            paths = level.errors.treated.paths
            some = spread_evenly(len(paths), MAX_POOLED)
            noise = ((outputs @ paths.covariances) * outputs).sum(axis=2)[paths.pattern[some]]
            noise *= (paths.scale + paths.floor)[some, None]
            signal = ((outputs @ level.covariance) * outputs).sum(axis=1)
            signal = signal if len(self._levels) > 1 else variances
            information = (noise > 0) / ((signal + noise) ** 2 + level.excess * noise**2 + 1e-300)
            total += ratio(2 * len(some), len(paths) * information.sum(axis=0))
        return total

    def _chunks(self) -> list[Array]:
        rows = np.arange(len(self._weights))
        return [rows[part] for part in chunks(len(rows), CELLS // self._size)]
