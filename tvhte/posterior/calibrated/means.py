"""The groups' mean effects, which come from the fit, and their errors.

A cohort of a few clusters has a sandwich variance that is itself mostly error, and one of a single
cluster has none. So the sandwich is drawn towards the variance that the learned noise implies. The
cohorts' means are then pooled, unless the data show that they differ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array, ratio
from tvhte.estimation.averages import average, effect_outputs
from tvhte.estimation.qmle import Estimate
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
    estimate: Estimate, noise: Noise, member: Array, deviations: Array, to_direct: Array
) -> GroupMeans:
    """`member` is each unit's row in the noise's series, and `deviations` their covariance."""
    design, series, n_times = estimate.design, noise.series, len(deviations)
    group = np.where(design.sample.treated, series.group[member], -1)
    found = average(estimate, effect_outputs(estimate), group)
    n_groups, unit = len(found.values), design.scale / design.dose_scale
    values = np.nan_to_num(found.values[:, -n_times:]) / unit
    sandwich = found.covariance.reshape((n_groups, 2, design.spec.leads + n_times) * 2)
    sandwich = sandwich[:, :, -n_times:, :, :, -n_times:] / unit**2
    direct, total = (np.einsum("gjhj->ghj", sandwich[:, k, :, :, k]) for k in (0, 1))

    errors, sampling = np.zeros((2, n_groups, n_times, n_times))
    mass, freedom = np.zeros((2, n_groups, n_times))
    for code in range(n_groups):
        members = series.treated[series.group[series.treated] == code]
        errors[code], mass[code], overlap, freedom[code] = _implied(noise, members)
        sampling[code] = overlap * deviations
    implied = np.einsum("gjj->gj", errors + sampling)
    factor = freedom * ratio(np.einsum("ggj->gj", total), implied) + NOISE_COUNT
    factor /= freedom + NOISE_COUNT - 2  # as for the variance of a t distribution
    errors *= np.sqrt(factor[:, None] * factor[..., None])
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


def _implied(noise: Noise, members: Array) -> tuple[Array, Array, Array, Array]:
    """Return the covariance of these members' mean forecast error, and facts about that mean.

    They are its weight, the (J, J) sums of products of the members' shares in it, and its
    degrees of freedom.
    """
    series, n_times = noise.series, noise.series.n_times
    last = series.n_periods - 1 - series.observed[members, ::-1].argmax(axis=1)
    reached = series.event[members, None] + np.arange(n_times) <= last[:, None]
    weights = series.weights[members, None] * reached
    shares = ratio(weights, weights.sum(axis=0))
    dose = series.dose[members]
    leverage = ratio(weights * dose[:, None], dose**2 @ weights)
    controls = series.weights[:, None] * series.untreated
    control_share = ratio((controls**2).sum(axis=0), controls.sum(axis=0) ** 2)

    covariance = np.zeros((n_times, n_times))
    for date in np.unique(series.event[members]):
        own, root = series.event[members] == date, noise.root_from(date)
        part, period = leverage[own], np.minimum(date + np.arange(n_times), series.n_periods - 1)
        covariance += (part.T * noise.scale[members[own]] @ part) * (root @ root.T)
        total = part.sum(axis=0)
        covariance += np.outer(total, total) * (root * control_share[period] @ root.T)
    covariance *= noise.scales.mean
    clusters = np.unique(series.clusters[members], return_inverse=True)[1]
    concentration = [(np.bincount(clusters, each) ** 2).sum() for each in shares.T]
    freedom = ratio(1.0, np.array(concentration) + control_share[series.event[members]].mean())
    return covariance, weights.sum(axis=0), shares.T @ shares, np.maximum(freedom - 1, 0.0)
