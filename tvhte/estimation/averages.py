"""Average effects, with standard errors.

An average is that of E[delta_ij | c_i] over the treated units whose series reach event time j. It
is consistent whatever the true prior. Its error has two parts, both in each unit's influence: the
estimated parameters, and which c_i were drawn.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, chunks, flat, lag_polynomial
from tvhte.estimation.qmle import Estimate
from tvhte.estimation.sandwich import outer_products


@dataclass(frozen=True)
class Outputs:
    """Linear functions of xi, in the user's units."""

    matrix: Array  # (n, K)
    d_rho: Array  # (lags, n, K)
    event_times: Array  # (n,) a unit counts if its series reaches this


@dataclass(frozen=True)
class Averages:
    values: Array  # (groups, n), NaN where no unit counts
    counts: Array  # (groups, n)
    estimable: Array  # (groups, n) one unit or cluster alone says nothing about a mean's variance
    covariance: Array  # (groups * n, groups * n)

    @property
    def std_errors(self) -> Array:
        errors = np.sqrt(self.covariance.diagonal()).reshape(self.values.shape)
        return np.where(self.estimable, errors, np.nan)


def effect_outputs(estimate: Estimate) -> Outputs:
    """Return the direct effects for event times -leads..J, and then the total effects."""
    design, rho = estimate.design, estimate.values[estimate.layout.rho_y]
    times = np.arange(-design.spec.leads, design.horizon + 1)
    direct = np.eye(design.n_latent)[np.r_[design.leads, design.effects]]
    direct *= design.scale / design.dose_scale
    carry = np.linalg.inv(lag_polynomial(np.r_[1, -rho], len(times)))
    d_rho = np.zeros((len(rho), 2 * len(times), design.n_latent))
    for k in range(len(rho)):
        d_rho[k, len(times) :] = carry @ np.eye(len(times), k=-1 - k) @ carry @ direct
    return Outputs(np.concatenate([direct, carry @ direct]), d_rho, np.tile(times, 2))


def slope_outputs(estimate: Estimate) -> Outputs:
    design = estimate.design
    scales = [design.features.units_of[name][1] for name in design.spec.random_slopes]
    matrix = np.eye(design.n_latent)[design.slopes] * design.scale / np.array(scales)[:, None]
    d_rho = np.zeros((design.spec.outcome_order, *matrix.shape))
    return Outputs(matrix, d_rho, np.full(len(matrix), -np.inf))


def average(
    estimate: Estimate, outputs: Outputs, group: Array, multiplier: Array | None = None
) -> Averages:
    """Average `multiplier` times the outputs within groups of units; group -1 is left out."""
    design, layout, weights = estimate.design, estimate.layout, estimate.design.sample.weights
    shape = int(group.max()) + 1, len(outputs.matrix)
    timed = np.isfinite(outputs.event_times).all()

    def cells(units: Array) -> tuple[Array, Array]:
        """Return (units, n) flags of who counts, and the multiplied features."""
        reached = design.reaches(units, outputs.event_times) if timed else np.ones(shape[1], bool)
        features = design.unit_features(units)
        features = features if multiplier is None else features * multiplier[units, None]
        return reached & (group[units, None] >= 0), features

    counts, mass = np.zeros(shape), np.zeros(shape)
    sums = np.zeros((design.n_strata, *shape, len(design.features.names)))
    for stratum, code in np.ndindex(design.n_strata, shape[0]):
        members = np.flatnonzero((group == code) & (design.stratum == stratum))
        for part in chunks(len(members), 16_384):
            counted, features = cells(members[part])
            weighted = counted * weights[members[part], None]
            counts[code] += counted.sum(axis=0)
            mass[code] += weighted.sum(axis=0)
            sums[stratum, code] += weighted.T @ features
    mass[counts == 0] = 1.0

    values, gradient = np.zeros(shape), np.zeros((layout.size, mass.size))
    for moments, centre in zip(estimate.moments, sums / mass[..., None], strict=True):
        values += np.einsum("nc,gnc->gn", outputs.matrix @ moments.mean, centre)
        d_mean = moments.d_response @ moments.coefficients
        tangents = np.concatenate([outputs.d_rho @ moments.mean, outputs.matrix @ d_mean])
        dynamics = np.concatenate([layout.rho_y, layout.rho_delta])
        gradient[dynamics] += flat(np.einsum("anc,gnc->agn", tangents, centre))
        table = np.einsum("nk,gnc->gnkc", outputs.matrix @ moments.response, centre)
        gradient[layout.of_mean[moments.stratum]] += moments.of_terms(table).T
    bread = estimate.bread @ gradient

    def influences() -> Iterator[tuple[Array, Array]]:
        for units, local, scores in estimate.likelihood.unit_scores(estimate.values):
            influence = (scores @ bread[local]).reshape(len(units), *shape)
            counted, features = cells(units)
            own = features @ (outputs.matrix @ estimate.moments[design.stratum[units[0]]].mean).T
            code = group[units]
            influence[np.arange(len(units)), code] += counted * (own - values[code]) / mass[code]
            yield units, flat(influence)

    covariance = outer_products(influences(), weights, design.sample.clusters)
    estimable = (counts > 1) & (design.sample.clusters_within(group) > 1)[:, None]
    return Averages(np.where(counts > 0, values, np.nan), counts.astype(int), estimable, covariance)
