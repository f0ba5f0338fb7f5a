"""Average effects and their standard errors, by equations (9) and (10).

An average is the mean of E[delta_ij | c_i] over the treated units whose series reach event time j,
and for which the data identify it. It is consistent whatever the true prior. Its error has two
parts, which come from the estimated parameters and from the sampling of the c_i.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, chunks, flat, lag_polynomial, ratio
from tvhte.estimators.effects import Linearised
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.inference.errors import Errors, errors_of


@dataclass(frozen=True)
class Outputs:
    """The n linear functions of xi to be averaged, such as effects, in the user's units."""

    matrix: Array  # (n, K)
    d_rho: Array  # (lags, n, K) the derivatives of `matrix` in rho_y
    event_times: Array  # (n,) a unit is averaged if its series reaches this event time


@dataclass(frozen=True)
class Averages:
    """The averages of n outputs within groups of units, and their joint sampling error."""

    values: Array  # (groups, n), NaN where no unit is averaged
    counts: Array  # (groups, n)
    mass: Array  # (groups, n) the total weight of the units that are averaged
    estimable: Array  # (groups, n) flags of the means that have over one unit and cluster
    errors: Errors  # of the groups * n values

    @property
    def covariance(self) -> Array:
        return self.errors.covariance

    @property
    def std_errors(self) -> Array:
        return np.where(self.estimable, self.errors.std_errors.reshape(self.values.shape), np.nan)


def effect_outputs(estimate: QmleEstimate) -> Outputs:
    """Return the direct effects for event times -leads..J, and then the total effects of (9)."""
    design, rho = estimate.design, estimate.values[estimate.layout.rho_y]
    times = np.arange(-design.spec.leads, design.horizon + 1)
    direct = np.eye(design.n_latent)[np.r_[design.leads, design.effects]]
    direct *= design.scale / design.dose_scale
    impulse_response = np.linalg.inv(lag_polynomial(np.r_[1, -rho], len(times)))
    d_rho = np.zeros((len(rho), 2 * len(times), design.n_latent))
    for k in range(len(rho)):
        d_rho[k, len(times) :] = (
            impulse_response @ np.eye(len(times), k=-1 - k) @ impulse_response @ direct
        )
    return Outputs(np.concatenate([direct, impulse_response @ direct]), d_rho, np.tile(times, 2))


def has_effect(estimate: QmleEstimate, units: Array, *, total: bool) -> Array:
    """Return (units, J + 1) flags of the effects that a unit reaches and are identified."""
    design = estimate.design
    reached = design.reaches(units, np.arange(design.horizon + 1))
    if estimate.flat_mean_directions is None:
        return reached
    outputs = np.split(effect_outputs(estimate).matrix, 2)[int(total)][design.spec.leads :]
    return reached & estimate.identified(units, outputs)


def slope_outputs(estimate: QmleEstimate) -> Outputs:
    """Return the random slopes, as linear functions of xi."""
    design = estimate.design
    scales = [design.features.origin_and_scale[name][1] for name in design.spec.random_slopes]
    matrix = np.eye(design.n_latent)[design.slopes] * design.scale / np.array(scales)[:, None]
    d_rho = np.zeros((design.spec.outcome_order, *matrix.shape))
    return Outputs(matrix, d_rho, np.full(len(matrix), -np.inf))


class GroupMeans:
    """The means of `multiplier` times the outputs within groups of units. Group -1 is left out."""

    def __init__(
        self,
        estimate: QmleEstimate,
        outputs: Outputs,
        group: Array,
        multiplier: Array | None = None,
    ) -> None:
        design = self.design = estimate.design
        self.outputs, self.group, self.multiplier = outputs, group, multiplier
        self._identified = None
        if estimate.flat_mean_directions is not None:
            self._identified = estimate.identified(np.arange(design.n_units), outputs.matrix)
        # Whether a unit is averaged depends only on its last event time, so we store one row of
        # flags for each possible last event time.
        first, times = -design.spec.leads - 1, outputs.event_times
        last_time = np.maximum(design.sample.end - design.sample.event, first).astype(np.intp)
        self._flag_row = np.where(group >= 0, last_time - first, -1)
        last_times = np.append(np.arange(first, design.horizon + 1), np.nan)
        self._counted = (last_times[:, None] >= times).astype(float)

        shape = int(group.max()) + 1, len(outputs.matrix)
        self.counts, self.mass = np.zeros(shape), np.zeros(shape)
        sums = np.zeros((design.n_strata, *shape, len(design.features.names)))
        for stratum, code in np.ndindex(design.n_strata, shape[0]):
            units = np.flatnonzero((group == code) & (design.stratum == stratum))
            for part in chunks(len(units), 16_384):
                counted, features = self.cells(units[part])
                weights = design.sample.weights[units[part]]
                self.counts[code] += np.ones(len(weights)) @ counted
                self.mass[code] += weights @ counted
                sums[stratum, code] += (counted.T * weights) @ features
        self.mass[self.counts == 0] = 1.0
        self.centres = sums / self.mass[..., None]

    def of(self, outputs: Outputs) -> "GroupMeans":
        """Return the same averages of other outputs with the same event times."""
        means = copy(self)
        means.outputs = outputs
        return means

    def cells(self, units: Array) -> tuple[Array, Array]:
        """Return (units, n) ones where a unit is averaged, and the multiplied features."""
        features = self.design.unit_features(units)
        if self.multiplier is not None:
            features *= self.multiplier[units, None]
        return self.counted(units), features

    def counted(self, units: Array) -> Array:
        reached = self._counted.take(self._flag_row[units], axis=0)
        return reached if self._identified is None else reached * self._identified[units]

    def values(self, estimate: QmleEstimate) -> Array:
        slopes = [self.outputs.matrix @ moments.mean for moments in estimate.moments]
        return np.einsum("snc,sgnc->gn", slopes, self.centres)

    def gradient(self, estimate: QmleEstimate) -> Array:
        """Return the values' derivatives as (parameters, groups * n)."""
        layout, outputs = estimate.layout, self.outputs
        gradient = np.zeros((layout.size, self.mass.size))
        for moments, centre in zip(estimate.moments, self.centres, strict=True):
            tangents = np.concatenate(
                [outputs.d_rho @ moments.mean, outputs.matrix @ moments.d_mean]
            )
            dynamics = np.concatenate([layout.rho_y, layout.rho_delta])
            gradient[dynamics] += flat(np.einsum("anc,gnc->agn", tangents, centre))
            table = np.einsum("nk,gnc->gnkc", outputs.matrix @ moments.response, centre)
            gradient[layout.of_mean[moments.stratum]] += moments.of_terms(table).T
        return gradient

    def linearised(self, estimate: QmleEstimate) -> Linearised:
        """Return the means, with the two parts of their error in (10)."""
        values, design = self.values(estimate), self.design

        def in_groups(units: Array, rows: Array) -> Array:
            if len(values) == 1:
                return rows
            placed = np.zeros((len(units), *values.shape))
            placed[np.arange(len(units)), self.group[units]] = rows
            return flat(placed)

        def influence(units: Array) -> Array:
            (counted, features), code = self.cells(units), self.group[units]
            slopes = self.outputs.matrix @ estimate.moments[design.stratum[units[0]]].mean
            deviations = features @ slopes.T - values.take(code, axis=0)
            return in_groups(units, deviations * counted / self.mass.take(code, axis=0))

        def counted(units: Array) -> Array:
            return in_groups(units, self.counted(units))

        times = np.tile(self.outputs.event_times, len(values))
        plain = design.sample.dose is None and np.isfinite(times).all()
        exposure, gradient = np.ones(design.n_units) if plain else None, self.gradient(estimate)
        return Linearised(values.ravel(), gradient, influence, counted, times, exposure)


def mean_values(estimate: QmleEstimate, outputs: Outputs, group: Array) -> Array:
    """Return the values of `average`, without the pass over the units that standard errors need."""
    means = GroupMeans(estimate, outputs, group)
    return np.where(means.counts > 0, means.values(estimate), np.nan)


def average(
    estimate: QmleEstimate,
    outputs: Outputs,
    group: Array,
    multiplier: Array | None = None,
    *,
    corrected: bool = False,
    parameters: Array | None = None,
) -> Averages:
    """Average `multiplier` times the outputs within groups of units. Group -1 is left out.

    With `corrected`, the standard errors get the correction for few clusters if they need it. The
    variances of any `parameters` are computed in the same pass over the units.
    """
    sample, means = estimate.design.sample, GroupMeans(estimate, outputs, group, multiplier)
    statistics, counts = means.linearised(estimate), means.counts
    errors = errors_of(estimate, statistics, corrected=corrected, parameters=parameters)
    estimable = (counts > 1) & (sample.clusters_within(group) > 1)[:, None]
    return Averages(
        np.where(counts > 0, statistics.values.reshape(counts.shape), np.nan),
        counts.astype(int),
        means.mass * (counts > 0),
        estimable,
        errors,
    )


def mean_effect_variances(estimate: QmleEstimate) -> tuple[Array, Array]:
    """Return each unit's group, and the (groups, n) variances of their mean `effect_outputs`.

    A cohort's intercept absorbs one cluster's share of the variance of its mean, and all of that
    variance if the cohort has only one cluster. We restore that part from the variance of the
    average over all cohorts.
    """
    design, sample = estimate.design, estimate.design.sample
    cohort = design.cohort if design.features.n_cohorts else np.zeros_like(design.cohort)
    group = np.where(sample.treated, cohort, -1)
    averages = average(estimate, effect_outputs(estimate), group)
    blocks = np.einsum("gnhn->ghn", averages.covariance.reshape(averages.values.shape * 2))
    variances, clusters = np.einsum("ggn->gn", blocks), sample.clusters_within(group)
    if (clusters > 0).sum() > 1:
        shares = ratio(averages.mass, averages.mass.sum(axis=0))
        per_cluster = np.einsum("gn,ghn,hn->n", shares, blocks, shares) * clusters.sum()
        variances = variances + ratio(per_cluster, clusters[:, None] ** 2)
    return np.maximum(group, 0), variances
