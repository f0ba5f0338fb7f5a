"""Each treated member's deviation from its group's mean effect."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array, chunks, ratio, spread_evenly, sum_by_group
from tvhte.posterior.calibrated.evidence import Evidence, Update
from tvhte.posterior.calibrated.factor import SMOOTHING, fit_factor
from tvhte.posterior.calibrated.forecasts import PRIOR_COUNT
from tvhte.posterior.calibrated.noise import Noise
from tvhte.posterior.calibrated.prior import (
    Prior,
    Shapes,
    Training,
    best_rescaling,
    random_walk,
    root_of,
)
from tvhte.posterior.calibrated.series import CHUNK

# A forecast and its scale rest on about this many coefficients, each of which adds 1 / controls to
# the relative variance of a new member's error.
N_LEARNED = 10
# A slope needs the heterogeneity test at this p-value, or least squares at these standard errors.
PLAIN_DIFFERENCES, PLAIN_SLOPE = 0.01, 3.0
MAX_FITTED = 5_000
MAX_FITTED_CELLS = 300_000  # in their patterns' (J, J) matrices


@dataclass(frozen=True)
class Slopes:
    """The prior mean's dependence on features that are uncorrelated and have variance one."""

    means: Array  # (F, J) zero for a feature that the data do not call for
    covariances: Array  # (F, J, J)


class Deviations:
    """The prior of one series' deviations, and the posteriors of its treated members.

    Attributes:
        covariance: (J, J) the estimated covariance of the true deviations.
        possible: The same, allowing for differences that the data cannot rule out.
        sizes: The number of members in each treated member's group.
    """

    def __init__(self, noise: Noise, suggested: list[Array], p_value: float) -> None:
        self.noise, series = noise, noise.series
        treated = series.treated
        self.sizes = np.bincount(series.group[treated])[series.group[treated]]
        self.features = _features(noise)
        rows = _fitted_rows(noise)
        _, like, pattern = np.unique(series.patterns[treated[rows]], True, True)
        evidence = Evidence.of(noise, treated[rows], pattern, treated[rows[like]])
        weights = series.weights[treated[rows]] * (1 - 1 / self.sizes[rows]) + 1e-12
        weights *= weights.sum() / (weights**2).sum() * (1 - 1 / self.sizes[rows]).mean()
        training = Training(evidence, weights, _inflation(noise, weights.sum()))
        self.rescaling = best_rescaling(training, noise.leeway)
        evidence = evidence.noisier(self.rescaling)
        training = replace(training, evidence=evidence)

        shapes = Shapes(training, suggested)
        features = self.features[rows]
        if p_value > PLAIN_DIFFERENCES:
            features = features * _plainly_related(noise, training, treated[rows], features)
        self.slopes = _slopes(training, shapes.average(p_value, free=False), features)
        if self.slopes.means.any():
            evidence = evidence.less(self.features[rows] @ self.slopes.means)
            shapes = Shapes(replace(training, evidence=evidence), suggested)
        self.training, self.prior = shapes.training, shapes.average(p_value, free=True)
        self.factor = factor = fit_factor(self.training, self.prior)
        explained = self.slopes.means.T @ self.slopes.means
        self.covariance = explained + (factor.covariance if factor else self.prior.estimate)
        self.possible = explained + (factor.covariance if factor else self.prior.covariance)

    def posterior(self, maps: Array) -> tuple[Array, Array]:
        """Return the treated members' (n, J) mean paths, and variances of (k, J) maps of them.

        Where no differences were found, the means are the prior's, and the variances are the mean
        squared errors of that choice if there are some.
        """
        series, root = self.noise.series, root_of(self.prior.covariance)
        means, variances = (np.empty((len(series.treated), size)) for size in maps.shape[::-1])
        doubt = np.einsum("kj,fji,ki->fk", maps, self.slopes.covariances, maps)
        caution = 1 + N_LEARNED / np.maximum(self.noise.n_controls, PRIOR_COUNT)
        for rows, pattern, like in series.by_pattern(series.treated):
            members, features = series.treated[rows], self.features[rows].T
            evidence = Evidence.of(self.noise, members, pattern, like).noisier(self.rescaling)
            centre = self.slopes.means.T @ features
            evidence = evidence.less(centre.T)
            if self.factor:
                mean, variance = self.factor.moments(evidence, maps)
            else:
                mean, variance = Update(evidence, root).moments(1.0, maps)
            if not self.prior.found:
                mean, variance = 0 * mean, variance + (mean @ maps.T) ** 2
            left = 1 - 1 / self.sizes[rows]  # centring took the rest
            means[rows] = (np.sqrt(left) * (mean.T + centre)).T
            variance = left * caution[series.event[members]] * variance.T
            variances[rows] = (variance + doubt.T @ features**2).T
        return means, variances

    def variance_errors(self, maps: Array) -> Array:
        """Return standard errors of the outputs' variances that assume no shape."""
        noise, series, training = self.noise, self.noise.series, self.training
        typical = noise.scales.typical
        signal = np.einsum("kj,ji,ki->k", maps, self.possible, maps)
        last = series.n_times - 1 - (maps[:, ::-1] != 0).argmax(axis=1)
        information = np.zeros(len(maps))
        for date in series.dates:
            cohort = np.flatnonzero(series.event == date)
            unit_errors = typical * ((maps @ noise.root_from(date)) ** 2).sum(axis=1, keepdims=True)
            for part in chunks(len(cohort), CHUNK):
                members = cohort[part]
                scale = noise.scale[members] / np.maximum(series.dose[members] ** 2, 1e-12)
                errors, seen = unit_errors * scale, series.from_event(noise.usable, members).T[last]
                total = (signal[:, None] + errors) ** 2 + (training.inflation - 1) * errors**2
                information += ratio(seen, total) @ series.weights[members] / 2
        information *= training.weights.sum() / series.weights[series.treated].sum()
        # The choice of a shape, or the smoothing of the factor, may be off by about this.
        chosen = np.einsum("kj,ji,ki->k", maps, self.covariance, maps)
        unresolved = SMOOTHING * signal if self.factor else (signal - chosen) / 2 * self.prior.found
        return np.sqrt(1 / np.maximum(information, 1e-300) + unresolved**2)


def _fitted_rows(noise: Noise) -> Array:
    """Pick some of the treated members, in the order of their patterns."""
    series, most = noise.series, MAX_FITTED
    while True:
        rows = spread_evenly(len(series.treated), most)
        patterns = series.patterns[series.treated[rows]]
        if most < 500 or len(np.unique(patterns)) * series.n_times**2 <= MAX_FITTED_CELLS:
            return rows[np.argsort(patterns, kind="stable")]
        most = int(0.7 * len(rows))


def _inflation(noise: Noise, n_treated: float) -> float:
    """Return the factor by which a score for a variance is noisier than the likelihood supposes."""
    series = noise.series
    controls = noise.n_controls[series.event[series.treated]] + PRIOR_COUNT
    two_samples = 1 + n_treated * np.mean(1 / controls)
    return float(noise.design_effect * two_samples + n_treated * noise.offset_variance / 2)


def _features(noise: Noise) -> Array:
    """Return the traits, first outcome and earlier mean, centred in groups and orthonormal."""
    series, treated = noise.series, noise.series.treated
    raw = np.empty((len(treated), series.traits.shape[1] + 2), order="F")
    for part in chunks(len(treated), CHUNK):
        earlier, levels = series.untreated.take(treated[part], axis=0), series.levels(treated[part])
        levels = np.where(earlier, levels, 0.0)
        raw[part, :-2] = series.traits[treated[part]]
        raw[part, -2] = np.einsum("nt->n", levels) / np.einsum("nt->n", earlier, dtype=float)
        raw[part, -1] = levels[np.arange(len(levels)), earlier.argmax(axis=1)]
    group = series.event[treated] if series.pooled else series.group[treated]
    raw -= ratio(sum_by_group(group, raw), np.bincount(group)[:, None]).take(group, axis=0)
    if len(treated) <= raw.shape[1]:
        return raw[:, :0]
    basis, triangle = qr(raw, overwrite_a=True, mode="economic")
    kept = np.abs(triangle.diagonal()) > 1e-7 * np.sqrt(len(treated))
    return basis[:, kept] * np.sqrt(len(treated))


def _plainly_related(noise: Noise, training: Training, members: Array, features: Array) -> Array:
    """Flag the features on which least squares finds a slope too.

    The likelihood discounts outliers, so skewed noise gives it slopes where there is no effect.
    """
    evidence = training.evidence
    lasting = evidence.score.sum(axis=1) * np.sqrt(noise.scale[members])
    terms = features * (training.weights * (lasting - lasting.mean()))[:, None]
    variances = (sum_by_group(noise.series.clusters[members], terms) ** 2).sum(axis=0)
    return terms.sum(axis=0) ** 2 > PLAIN_SLOPE**2 * training.inflation * variances


def _slopes(training: Training, prior: Prior, features: Array) -> Slopes:
    """Keep a feature's slopes if its Bayes factor beats the square root of the sample's size."""
    n_times = len(prior.covariance)
    found = Update(training.evidence, root_of(prior.covariance)).derivatives(1.0)
    scores = prior.temper * (features.T * training.weights) @ found.by_mean()
    walk = random_walk(n_times)
    root = root_of(prior.covariance + 0.2 * walk * np.trace(prior.covariance) / np.trace(walk))
    sizes = 2.0 ** np.arange(-8, 2)[:, None]  # of the slopes' prior, relative to the deviations'
    means, covariances = np.zeros_like(scores), np.zeros((len(scores), n_times, n_times))
    for k, (feature, score) in enumerate(zip(features.T, scores, strict=True)):
        information = prior.temper * found.information(training.weights * feature**2)
        strength, vectors = np.linalg.eigh(root.T @ information @ root)
        directions = root @ vectors
        signal, left = score @ directions, sizes / (1 + sizes * strength.clip(0))
        logs = 0.5 * (left * signal**2 + np.log(left / sizes)).sum(axis=1)
        if logsumexp(logs) - np.log(len(sizes)) > 0.5 * np.log(max(training.weights.sum(), 20)):
            left = softmax(logs) @ left
            means[k], covariances[k] = (
                directions @ (left * signal),
                directions * left @ directions.T,
            )
    return Slopes(means, covariances)
