"""The calibrated posterior: a group's mean, plus a cell's deviation, plus the unit's."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks, lag_polynomial, ratio, spread_evenly
from tvhte.estimators.qmle.averages import average, effect_outputs, has_effect
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.calibrated.calibration import Calibration
from tvhte.posterior.calibrated.deviations import Deviations
from tvhte.posterior.calibrated.means import group_means, pool
from tvhte.posterior.calibrated.prior import root_of
from tvhte.posterior.calibrated.series import CHUNK
from tvhte.posterior.marginals import (
    MAX_POOLED,
    Marginals,
    Spread,
    Totals,
    total_weights,
    variance_among,
)
from tvhte.posterior.model_based.coefficients import unit_coefficients
from tvhte.posterior.model_based.posteriors import ModelPosteriors
from tvhte.posterior.quantiles import mixture_quantile


class CalibratedPosteriors:
    """Each unit's posterior, as the Gaussian with its mean and variance.

    Means are of the total effects at J event times. Variances are of the direct effects and then
    of the total ones. Both are standardised, and `unit` turns them into the user's units.

    Attributes:
        differ: Whether the data show any differences between the units' effects.
    """

    has_intervals = True

    def __init__(self, calibration: Calibration) -> None:
        self.estimate = estimate = calibration.estimate
        design, self._cell = estimate.design, calibration.cell
        self.unit = design.scale / design.dose_scale
        rho = estimate.values[estimate.layout.rho_y]
        to_direct = lag_polynomial(np.r_[1, -rho], design.horizon + 1)
        self._maps = np.concatenate([to_direct, np.eye(len(to_direct))])
        self._n_columns = design.spec.leads + len(to_direct)
        self._treated = treated = np.flatnonzero(design.sample.treated)

        shapes, self._p_value = _suggested_shapes(estimate), calibration.p_value
        self._levels = levels = [
            Deviations(noise, shapes, p_value)
            for noise, p_value in zip(calibration.noises, calibration.p_values, strict=True)
        ]
        group = levels[-1].noise.series.group
        group = np.where(
            design.sample.treated, group if self._cell is None else group[self._cell], -1
        )
        groups = group_means(estimate, levels[-1].noise, group, levels[-1].possible, to_direct)
        pooled = pool(groups)
        self._group, self._pooled, self._further = group[treated], pooled, groups.further_error

        self._spread, self._spread_errors = np.zeros((2, len(self._maps)))
        if pooled.found:
            shares = np.tile(groups.shares, 2)
            values = pooled.values @ self._maps.T
            apart = values - (shares * values).sum(axis=0)
            self._spread += (shares * apart**2).sum(axis=0)
            errors = self._variances_of(groups.errors)
            self._spread_errors += ((2 * shares * apart) ** 2 * errors).sum(axis=0)
        for level in levels:
            kept = 1.0 if level is levels[-1] else float(np.mean(1 - 1 / level.sizes))
            self._spread += kept * self._variances_of(level.covariance)
            self._spread_errors += level.variance_errors(self._maps) ** 2
        self.differ = bool(self._spread.any())

        self._means, self._variances = self._deviations(self._maps)
        self._given_up = np.zeros((1, len(to_direct)))
        self._add_groups((groups.shares * groups.values).sum(axis=0))

    def means(self, *, total: bool) -> Array:
        found = np.empty((self.estimate.design.n_units, self._n_columns))
        for part in chunks(len(found), CHUNK):
            found[part] = self._means_of(part, total)
        return found

    def marginals(self, cells: Array, *, total: bool) -> Iterator[Marginals]:
        leads = self._leads[1, int(total)]
        for part in chunks(len(cells), CHUNK):
            means = self._means_of(part, total)[cells[part]]
            variances = self._rows_of(part, leads, self._half(self._variances, total), self.unit**2)
            sds = np.sqrt(np.maximum(variances[cells[part]], (1e-10 * self.unit) ** 2))
            yield Marginals(*(each[None, :, None] for each in (np.ones(len(sds)), means, sds)))

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        """Give the estimates the variance that they lack, and pool them for the quantiles."""
        design, found = self.estimate.design, []
        means = self.means(total=total)[self._treated, design.spec.leads :]
        identified = has_effect(self.estimate, self._treated, total=total)
        errors = critical * np.sqrt(self._half(self._spread_errors, total)) * self.unit**2
        for j, variance in enumerate(self._half(self._spread, total) * self.unit**2):
            if not (reached := identified[:, j]).any():
                found.append(Spread.unknown(len(probabilities)))
                continue
            own, weights = means[reached, j], design.sample.weights[self._treated[reached]]
            mean = np.average(own, weights=weights)
            between = np.average((own - mean) ** 2, weights=weights) * self.differ
            variance = max(variance, between)
            some = spread_evenly(len(own), MAX_POOLED)
            sds = np.full(len(some), np.sqrt(max(variance - between, (1e-10 * self.unit) ** 2)))
            parts = weights[some, None] / weights[some].sum(), own[some, None], sds[:, None]
            quantiles = [mixture_quantile(*parts, each)[0] for each in probabilities]
            ends = np.sqrt([max(variance - errors[j], 0.0), variance + errors[j]])
            found.append(Spread(mean, np.sqrt(variance), np.sqrt(between), quantiles, *ends))
        return found

    def totals(self, event_time: int | None) -> Totals:
        units, maps, row = total_weights(self.estimate, event_time)
        at = np.searchsorted(self._treated, units), row
        means = (self._means @ maps.T)[at]
        own = (self._deviations(maps)[1] + (self._given_up @ maps.T) ** 2)[at]
        shared = ((maps @ self._pooled.errors) * maps).sum(axis=-1)
        shared += (np.sqrt(self._half(self._further, total=True)) @ maps.T) ** 2
        sds = np.sqrt(np.maximum(own + shared[self._group[at[0]], row], 1e-20))
        parts = (np.ones(len(units)), self.unit * means, self.unit * sds)
        # Where the effects are alike, `own` holds only differences that could go unseen.
        spread = variance_among(
            self.estimate.design.sample.weights[units], means, own * self.differ
        )
        posteriors = Marginals(*(each[None, :, None] for each in parts))
        classes = self._group[at[0]] * len(maps) + row
        return Totals(
            units, posteriors, spread * self.unit**2 * self.differ, self._p_value, classes
        )

    def coefficients(self) -> dict[str, Array]:
        """The first effects are these; alpha and any slopes or variances are the model's."""
        estimate = self.estimate
        columns = unit_coefficients(estimate, ModelPosteriors(estimate, "parametric"))
        direct = self.means(total=False)[:, estimate.design.spec.leads :]
        for j in range(estimate.design.n_free_effects):
            columns[f"delta{j}"] = np.where(estimate.design.sample.treated, direct[:, j], np.nan)
        return columns

    def _deviations(self, maps: Array) -> tuple[Array, Array]:
        """Return the treated units' mean deviations from their groups, and variances of maps."""
        units, cells = self._levels[0], self._levels[-1]
        means, variances = units.posterior(maps)
        if self._cell is not None:  # the cells' prior is that of a large cell
            possible = ((maps @ units.possible) * maps).sum(axis=-1)
            cell_means, cell_variances = cells.posterior(maps)
            rows = np.searchsorted(cells.noise.series.treated, self._cell[self._treated])
            for part in chunks(len(rows), CHUNK):
                means[part] += cell_means[rows[part]]
                variances[part] += cell_variances[rows[part]] + possible / units.sizes[part, None]
        return means, variances

    def _add_groups(self, target: Array) -> None:
        """Add the groups' means and errors. The total effects must average to `target`."""
        design = self.estimate.design
        variances = self._variances_of(self._pooled.errors) + self._further
        total, mass = np.zeros((2, len(target)))
        for part in chunks(len(self._group), CHUNK):
            self._means[part] += self._pooled.values.take(self._group[part], axis=0)
            self._variances[part] += variances.take(self._group[part], axis=0)
            units = self._treated[part]
            weights, reached = (
                design.sample.weights[units],
                has_effect(self.estimate, units, total=True),
            )
            total += weights @ (reached * self._means[part])
            mass += weights @ reached
        # Shrinking members by different amounts moves their mean a little, so move it back.
        self._means += target - ratio(total, mass)
        if not self.differ:  # what is left between the groups is their members' sampling
            self._given_up = self._means - target
            self._means = np.broadcast_to(target, self._means.shape)
            for part in chunks(len(self._group), CHUNK):
                self._variances[part] += (self._given_up[part] @ self._maps.T) ** 2

    def _means_of(self, units: slice, total: bool) -> Array:
        totals = self._rows_of(units, self._leads[0, 1], self._means, self.unit)
        if total:
            return totals
        direct, leads = totals.copy(), self._leads[0, 0]
        for lag, rho in enumerate(self.estimate.values[self.estimate.layout.rho_y], start=1):
            direct[:, lag:] -= rho * totals[:, :-lag]  # the leads echo too
        direct[:, : len(leads)] = leads
        return direct

    @cached_property
    def _leads(self) -> Array:
        """(2, 2, leads) Means and variances of the direct and total effects before the event."""
        estimate, leads = self.estimate, self.estimate.design.spec.leads
        if not leads:
            return np.zeros((2, 2, 0))
        group = np.where(estimate.design.sample.treated, 0, -1)
        found = average(estimate, effect_outputs(estimate), group)
        return np.reshape([found.values[0], found.covariance.diagonal()], (2, 2, -1))[..., :leads]

    def _rows_of(self, units: slice, leads: Array, values: Array, factor: float) -> Array:
        """Rescale the treated units' values, put the leads first, and give the others rows too."""
        own = slice(*np.searchsorted(self._treated, [units.start, units.stop]))
        full = np.zeros((units.stop - units.start, self._n_columns))
        full[:, : len(leads)] = leads
        full[self._treated[own] - units.start, len(leads) :] = factor * values[own]
        return full

    def _variances_of(self, covariance: Array) -> Array:
        return ((self._maps @ covariance) * self._maps).sum(axis=-1)

    @staticmethod
    def _half(values: Array, total: bool) -> Array:
        return np.split(values, 2, axis=-1)[int(total)]


def _suggested_shapes(estimate: QmleEstimate) -> list[Array]:
    """Return roots for effects that differ as in the fitted model, and in the size of the mean."""
    design, moments = estimate.design, estimate.moments[0]
    totals = (
        effect_outputs(estimate).matrix[-design.horizon - 1 :] * design.dose_scale / design.scale
    )
    features = design.unit_features(np.flatnonzero(design.sample.treated)[:50_000])
    mean, random = totals @ moments.mean @ features.mean(axis=0), totals[:, moments.random]
    return [root_of(random @ moments.effects @ random.T), mean[:, None]]
