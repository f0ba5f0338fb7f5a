"""The calibrated posterior: a group's mean, plus a cell's deviation, plus the unit's."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks, lag_polynomial, spread_evenly
from tvhte.estimation.averages import average, effect_outputs
from tvhte.estimation.qmle import Estimate
from tvhte.posterior.calibrated.calibration import Calibration
from tvhte.posterior.calibrated.deviations import Deviations
from tvhte.posterior.calibrated.means import group_means, pool
from tvhte.posterior.calibrated.prior import root_of
from tvhte.posterior.coefficients import unit_coefficients
from tvhte.posterior.paths import (
    MAX_POOLED,
    Marginals,
    ModelPosteriors,
    Spread,
    Totals,
    total_weights,
    variance_among,
)
from tvhte.posterior.quantiles import mixture_quantile


class CalibratedPosteriors:
    """Each unit's posterior, as the Gaussian with its mean and variance.

    Arrays hold the direct effects at J event times and then the total effects, in the user's units.

    Attributes:
        differ: Whether the data show any differences between the units' effects.
    """

    has_intervals = True

    def __init__(self, calibration: Calibration) -> None:
        self.estimate = estimate = calibration.estimate
        design, top = estimate.design, calibration.split.between
        self.unit = design.scale / design.dose_scale
        rho = estimate.values[estimate.layout.rho_y]
        to_direct = lag_polynomial(np.r_[1, -rho], design.horizon + 1)
        self._maps = np.concatenate([to_direct, np.eye(len(to_direct))])
        self._treated = treated = np.flatnonzero(design.sample.treated)
        self._reached = design.reaches(treated, np.arange(len(to_direct)))

        shapes, self._p_value = _suggested_shapes(estimate), calibration.p_value
        levels = [
            Deviations(noise, shapes, p_value)
            for noise, p_value in zip(calibration.noises, calibration.p_values, strict=True)
        ]
        member = calibration.split.member
        groups = group_means(estimate, levels[-1].noise, member, levels[-1].possible, to_direct)
        pooled, group = pool(groups), top.group[member[treated]]
        self._means = (pooled.values @ self._maps.T)[group]
        self._variances = (self._variances_of(pooled.errors) + groups.further_error)[group]

        self._spread, self._spread_errors = np.zeros((2, len(self._maps)))
        if pooled.found:
            shares = np.tile(groups.shares, 2)
            values = pooled.values @ self._maps.T
            apart = values - (shares * values).sum(axis=0)
            self._spread += (shares * apart**2).sum(axis=0)
            errors = self._variances_of(groups.errors)
            self._spread_errors += ((2 * shares * apart) ** 2 * errors).sum(axis=0)
        self._levels = [(x, member[treated] if x is levels[-1] else None) for x in levels]
        self._group, self._pooled, self._further = group, pooled, groups.further_error
        for level, members in self._levels:
            self._add(level, members)
        self.differ = bool(self._spread.any())

        # Shrinking members by different amounts moves their mean a little, so move it back.
        weights = self._reached * design.sample.weights[treated, None]
        mean = np.einsum("nj,nj->j", weights, self._means[:, len(to_direct) :]) / weights.sum(
            axis=0
        )
        target = (groups.shares * groups.values).sum(axis=0)
        self._means += self._maps @ (target - mean)
        self._given_up = np.zeros((1, len(to_direct)))
        if not self.differ:  # what is left between the groups is their members' sampling
            self._given_up = self._half(self._means, total=True) - target
            self._variances += (self._means - self._maps @ target) ** 2
            self._means[:] = self._maps @ target

    def means(self, *, total: bool) -> Array:
        leads = self._leads[0, int(total)]
        means = self._for_all(leads, self.unit * self._half(self._means, total))
        if not total:  # a direct effect is net of the leads' echo too
            rho = self.estimate.values[self.estimate.layout.rho_y]
            echo = lag_polynomial(np.r_[0, rho], means.shape[1])[len(leads) :, : len(leads)]
            means[:, len(leads) :] -= echo @ self._leads[0, 1]
        return means

    def summarise(self, *statistics: Callable[[Marginals], Array], total: bool) -> Array:
        means, leads = self.means(total=total), self._leads[1, int(total)]
        sds = self._for_all(leads, self.unit**2 * self._half(self._variances, total))
        sds = np.sqrt(np.maximum(sds, (1e-10 * self.unit) ** 2), out=sds)
        found = np.empty((len(statistics), *means.shape))
        for part in chunks(len(means), 8192):
            marginals = Marginals(
                np.ones((1, *means[part].shape)), means[None, part], sds[None, part]
            )
            found[:, part] = [statistic(marginals) for statistic in statistics]
        return found

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        """Give the estimates the variance that they lack, and pool them for the quantiles."""
        design, found = self.estimate.design, []
        means = self.means(total=total)[self._treated, design.spec.leads :]
        errors = critical * np.sqrt(self._half(self._spread_errors, total)) * self.unit**2
        for j, variance in enumerate(self._half(self._spread, total) * self.unit**2):
            own = means[self._reached[:, j], j]
            weights = design.sample.weights[self._treated[self._reached[:, j]]]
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
        units, maps, row = total_weights(self.estimate.design, event_time)
        at = np.searchsorted(self._treated, units), row
        means = (self._half(self._means, total=True) @ maps.T)[at]
        own = sum(self._moments(level, members, maps)[1] for level, members in self._levels)
        own = (own + (self._given_up @ maps.T) ** 2)[at]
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

    def _moments(
        self, level: Deviations, members: Array | None, maps: Array
    ) -> tuple[Array, Array]:
        """Return one series' deviations. `members` holds the treated units' rows in the top one."""
        means, variances = level.posterior(maps)
        if members is None:  # the units within cells; the cells' prior is that of a large cell
            possible = ((maps @ level.possible) * maps).sum(axis=-1)
            return means, variances + possible / level.sizes[:, None]
        rows = np.searchsorted(level.noise.series.treated, members)
        return means[rows], variances[rows]

    def _add(self, level: Deviations, members: Array | None) -> None:
        means, variances = self._moments(level, members, self._maps)
        kept = float(np.mean(1 - 1 / level.sizes)) if members is None else 1.0
        self._means += means
        self._variances += variances
        self._spread += kept * self._variances_of(level.covariance)
        self._spread_errors += level.variance_errors(self._maps) ** 2

    @cached_property
    def _leads(self) -> Array:
        """(2, 2, leads) Means and variances of the direct and total effects before the event."""
        estimate, leads = self.estimate, self.estimate.design.spec.leads
        if not leads:
            return np.zeros((2, 2, 0))
        group = np.where(estimate.design.sample.treated, 0, -1)
        found = average(estimate, effect_outputs(estimate), group)
        return np.reshape([found.values[0], found.covariance.diagonal()], (2, 2, -1))[..., :leads]

    def _for_all(self, leads: Array, values: Array) -> Array:
        """Put the leads first, and give the untreated units rows too."""
        full = np.zeros((self.estimate.design.n_units, len(leads) + values.shape[1]))
        full[:, : len(leads)], full[self._treated, len(leads) :] = leads, values
        return full

    def _variances_of(self, covariance: Array) -> Array:
        return ((self._maps @ covariance) * self._maps).sum(axis=-1)

    @staticmethod
    def _half(values: Array, total: bool) -> Array:
        return np.split(values, 2, axis=-1)[int(total)]


def _suggested_shapes(estimate: Estimate) -> list[Array]:
    """Return roots for effects that differ as in the fitted model, and in the size of the mean."""
    design, moments = estimate.design, estimate.moments[0]
    totals = (
        effect_outputs(estimate).matrix[-design.horizon - 1 :] * design.dose_scale / design.scale
    )
    features = design.unit_features(np.flatnonzero(design.sample.treated)[:50_000])
    mean, random = totals @ moments.mean @ features.mean(axis=0), totals[:, moments.random]
    return [root_of(random @ moments.effects @ random.T), mean[:, None]]
