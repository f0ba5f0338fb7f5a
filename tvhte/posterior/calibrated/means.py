"""The groups' mean effects, which come from the fit, and their errors.

A cohort of a few clusters has a sandwich variance that is itself mostly error, and one of a single
cluster has none. So the sandwich is drawn towards the variance that the learned noise implies. The
cohorts' means are then pooled, unless the data show that they differ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array, ratio
from tvhte.estimators.qmle.averages import average, effect_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.calibrated.noise import Noise
from tvhte.posterior.calibrated.prior import random_walk

NOISE_COUNT = 10  # the implied variance is worth this many clusters
# Values of log(1 + variance between cohorts / noise); their prior is that of `prior.Profile`.
GRID = np.r_[0.125:2:0.25, 2.125:14:0.75]
ODDS = 3  # that the cohorts differ, beyond which they are reported to


@dataclass(frozen=True)
class GroupMeans:
    """Total effects of G groups at J event times, in standardised units."""

    values: Array  # (G, J)
    errors: Array  # (G, J, J) covariance of the noise in them
    sampling: Array  # (G, J, J) covariance of their members' mean deviation
    shares: Array  # (G, J) of the weight at each event time
    # (G, 2 J) For direct and total effects, the variance from errors that the groups share, and
    # from that of rho_y.
    further_error: Array


@dataclass(frozen=True)
class Pooled:
    values: Array  # (G, J)
    errors: Array  # (G, J, J) mean squared
    found: bool  # whether the groups differ


def group_means(
    estimate: QmleEstimate, noise: Noise, group: Array, deviations: Array, to_direct: Array
) -> GroupMeans:
    """`group` is -1 for an untreated unit, and `deviations` the covariance of the members'."""
    design, series, n_times = estimate.design, noise.series, len(deviations)
    found = average(estimate, effect_outputs(estimate), group)
    n_groups, unit = len(found.values), design.scale / design.dose_scale
    values = np.nan_to_num(found.values[:, -n_times:]) / unit
    sandwich = found.covariance.reshape((n_groups, 2, design.spec.leads + n_times) * 2)
    sandwich = sandwich[:, :, -n_times:, :, :, -n_times:] / unit**2
    direct, total = (np.einsum("gjhj->ghj", sandwich[:, k, :, :, k]) for k in (0, 1))

    errors, sampling = np.zeros((2, n_groups, n_times, n_times))
    mass, freedom = np.zeros((2, n_groups, n_times))
    first, second = (np.einsum("n,nt->t", series.weights**k, series.untreated) for k in (1, 2))
    control_share = ratio(second, first**2)
    for code in range(n_groups):
        members = series.treated[series.group[series.treated] == code]
        errors[code], mass[code], overlap, freedom[code] = _implied(noise, members, control_share)
        sampling[code] = overlap * deviations
    implied = np.einsum("gjj->gj", errors + sampling)
    factor = freedom * ratio(np.einsum("ggj->gj", total), implied) + NOISE_COUNT
    factor /= freedom + NOISE_COUNT - 2  # as for the variance of a t distribution
    errors *= np.sqrt(factor[:, None] * factor[..., None])
    mass *= found.counts[:, -n_times:] > 0  # a mean that is not identified says nothing
    shares = ratio(mass, mass.sum(axis=0))
    together = np.einsum("gj,ghj,hj->j", shares, total * (1 - np.eye(n_groups))[..., None], shares)
    implied_direct = np.einsum("kj,gji,ki->gk", to_direct, errors + sampling, to_direct)
    direct_error = np.maximum(np.einsum("ggj->gj", direct) - implied_direct, 0.0)
    further = np.hstack([direct_error, np.zeros_like(direct_error)]) + np.tile(together.clip(0), 2)
    return GroupMeans(values, errors, sampling, shares, further)


def pool(means: GroupMeans) -> Pooled:
    """Shrink the groups towards a common path, but keep the fit's average over them."""
    n_groups, n_times = means.values.shape
    if n_groups == 1:
        return Pooled(means.values, means.errors, False)
    seen = means.shares > 0
    shape = 0.8 + 0.2 * random_walk(n_times)  # cohorts differ mostly by a lasting amount
    noise = np.einsum("gjj->gj", means.errors + means.sampling) / shape.diagonal()
    sizes = np.median(noise[seen]) * np.expm1(np.append(0.0, GRID))
    results = [_update(means, seen, size * shape) for size in sizes]
    logliks, values, errors = (np.array(each) for each in zip(*results, strict=True))
    logs = logliks[1:] - logliks[0] - GRID + np.log(np.gradient(GRID))
    found, weights = bool(logsumexp(logs) > np.log(ODDS)), softmax(logs)

    chosen = np.tensordot(weights, values[1:], 1) if found else values[0]
    chosen = chosen + (means.shares * (means.values - chosen)).sum(axis=0)
    apart = values[1:] - chosen
    squared = errors[1:] + apart[..., None] * apart[..., None, :]
    return Pooled(chosen, np.tensordot(weights, squared, 1), found)


def _update(means: GroupMeans, seen: Array, between: Array) -> tuple[float, Array, Array]:
    """Return the restricted log-likelihood, and the posterior of each group's mean path."""
    prior, both = between + means.sampling, seen[:, None] & seen[..., None]
    identity = np.eye(seen.shape[1])
    marginal = np.where(both, prior + means.errors, identity)
    precision = np.linalg.inv(marginal) * both
    total = precision.sum(axis=0) + identity * ~seen.any(axis=0)
    doubt = np.linalg.inv(total)
    common = doubt @ np.einsum("gij,gj->i", precision, means.values)
    weighted = np.einsum("gij,gj->gi", precision, means.values - common)
    loglik = -0.5 * (
        np.linalg.slogdet(marginal)[1].sum()
        + np.linalg.slogdet(total)[1]
        + np.vdot(weighted, means.values - common)
    )
    kept = identity - prior @ precision
    values = common + np.einsum("gij,gj->gi", prior, weighted)
    return float(loglik), values, kept @ prior + kept @ doubt @ kept.mT


def _implied(
    noise: Noise, members: Array, control_share: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the covariance of these members' mean forecast error, and facts about that mean.

    They are its weight, the (J, J) sums of products of the members' shares in it, and its
    degrees of freedom. `control_share` is one over each period's effective number of controls.
    """
    series, n_times = noise.series, noise.series.n_times
    event, weights, dose = series.event[members], series.weights[members], series.dose[members]
    last = series.n_periods - 1 - series.observed.take(members, axis=0)[:, ::-1].argmax(axis=1)
    reach, times = (last + 1 - event).clip(0, n_times), np.arange(n_times)
    both = np.maximum(times, times[:, None])

    def total(values: Array, own: Array | slice = slice(None)) -> Array:
        """Sum over the members that reach each event time."""
        return np.bincount(reach[own], values[own], n_times + 1)[:0:-1].cumsum()[::-1]

    mass, pull = total(weights), weights * dose
    per_mass, per_dose = ratio(1.0, mass), ratio(1.0, total(pull * dose))
    covariance, variances = np.zeros((n_times, n_times)), pull**2 * noise.scale[members]
    for date in np.flatnonzero(np.bincount(event)).tolist():
        own, root = event == date, noise.root_from(date)
        covariance += total(variances, own)[both] * (root @ root.T)
        pulled, period = total(pull, own), np.minimum(date + times, series.n_periods - 1)
        covariance += np.outer(pulled, pulled) * (root * control_share[period] @ root.T)
    covariance *= noise.scales.mean * np.outer(per_dose, per_dose)
    clusters = np.unique(series.clusters[members], return_inverse=True)[1]
    squares = np.array([(np.bincount(clusters, weights * (reach > j)) ** 2).sum() for j in times])
    freedom = ratio(1.0, squares * per_mass**2 + control_share[event].mean())
    overlap = total(weights**2)[both] * np.outer(per_mass, per_mass)
    return covariance, mass, overlap, np.maximum(freedom - 1, 0.0)
