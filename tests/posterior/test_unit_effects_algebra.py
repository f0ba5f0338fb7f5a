"""The calibrated posterior's algebra, checked against direct formulas."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm

from tvhte.estimators.forecast.design import Partition
from tvhte.posterior.calibrated import components as families
from tvhte.posterior.calibrated.components import Components, Factor
from tvhte.posterior.calibrated.condensed import CondensedPosteriors
from tvhte.posterior.calibrated.heterogeneity import permutation_p_value
from tvhte.posterior.calibrated.levels import mean_paths
from tvhte.posterior.calibrated.likelihood import MarginalLikelihood, NormalModel
from tvhte.posterior.calibrated.mixture import FittedMixture, MixingProportions
from tvhte.posterior.calibrated.paths import ErrorPaths, whiteners_of
from tvhte.posterior.calibrated.shares import fit_shares
from tvhte.posterior.marginals import Marginals

OBSERVED = np.array([[1, 1, 1], [1, 0, 1], [1, 0, 0]], dtype=bool)
PATTERN = np.arange(6) // 2


def covariance_of(generator, rank):
    root = generator.standard_normal((3, rank))
    return root @ root.T


def random_paths(generator):
    """Return the errors of six units: two complete, two with a gap, and two that end early."""
    covariances = np.array([covariance_of(generator, 8) / 8 for _ in OBSERVED])
    whiteners, errors = whiteners_of(covariances, OBSERVED), 2 * generator.standard_normal((6, 3))
    whitened = np.einsum("njk,nk->nj", whiteners[PATTERN], errors)
    scale, floor = np.exp(generator.standard_normal(6) / 2), np.full(6, 0.01)
    return ErrorPaths(whitened, PATTERN, whiteners, covariances, scale, floor), errors


def bayes(errors, observed, centre, prior, noise):
    """Return the log density of the observed errors, and the posterior's means and variances."""
    marginal = (prior + noise)[np.ix_(observed, observed)]
    gain = prior[:, observed] @ np.linalg.inv(marginal)
    density = multivariate_normal(centre[observed], marginal).logpdf(errors[observed])
    return (
        density,
        centre + gain @ (errors - centre)[observed],
        np.diag(prior - gain @ prior[observed]),
    )


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(1, 3))
def test_the_likelihood_is_that_of_a_mixture_of_normals(seed, rank):
    generator = np.random.default_rng(seed)
    (paths, errors), prior = random_paths(generator), covariance_of(generator, rank)
    noise, shares = paths.noise(np.array([0.3, 1, 5])), np.array([0.2, 0.5, 0.3])
    ours = MarginalLikelihood(NormalModel.of(paths, prior), noise, shares, 2.0).log_likelihoods
    for i, observed in enumerate(OBSERVED[PATTERN]):
        shape = paths.covariances[PATTERN[i]]
        logs = [
            bayes(errors[i], observed, np.zeros(3), 2 * prior, x * shape)[0] for x in noise[:, i]
        ]
        constant = np.linalg.slogdet(2 * np.pi * shape[np.ix_(observed, observed)])[1] / 2
        assert ours[i] == pytest.approx(logsumexp(logs, b=shares) + constant)


def test_derivatives_equal_differences():
    generator = np.random.default_rng(3)
    paths, prior = random_paths(generator)[0], covariance_of(generator, 3)
    weights, bump = generator.random(6), 1e-6 * covariance_of(generator, 1)

    def marginal(covariance, shift=0.0):
        normal = NormalModel.of(paths.minus(np.array([shift, 0, 0])), covariance)
        return MarginalLikelihood(normal, paths.noise(np.array([0.5, 4])), np.array([0.7, 0.3]))

    change = marginal(prior, 1e-6).log_likelihoods - marginal(prior, -1e-6).log_likelihoods
    np.testing.assert_allclose(marginal(prior).mean_scores()[:, 0], change / 2e-6, 1e-5)
    change = marginal(prior + bump).log_likelihoods - marginal(prior - bump).log_likelihoods
    slope = np.vdot(marginal(prior).covariance_gradient(weights), bump)
    assert slope == pytest.approx(weights @ change / 2, 1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_six_parts_have_the_moments_of_bayess_rule(seed):
    """The moments are exact only with one noise component, so the test uses one."""
    generator = np.random.default_rng(seed)
    (paths, errors), zero = random_paths(generator), generator.standard_normal(3)
    factor = Factor.leading(covariance_of(generator, 3), paths.precision)
    normal, path = NormalModel.of(paths, factor.remainder), factor.path
    components = Components.of(normal, factor, zero @ paths.precision @ path, 0.3)
    components = components.take(components.counts > 0, np.array([3]))
    prior = softmax(generator.standard_normal(len(components.counts)))
    shares = MixingProportions(0 * prior, prior)
    mixture = FittedMixture(components, np.ones(1), shares, shares, 0.0, np.zeros(0))
    condensed, probability_zero = CondensedPosteriors.of(mixture, normal, paths.minus(zero))
    means, variances = condensed.moments(normal, factor, np.eye(3))
    means[-1] += zero[:, None]
    for i, observed in enumerate(OBSERVED[PATTERN]):
        shape, results = paths.covariances[PATTERN[i]], []
        for family, centre, variance in zip(
            components.families, components.centres, components.variances, strict=True
        ):
            along = variance * np.outer(path, path)
            mean, covariance = {
                families.NULL: (zero + centre * path, along),
                families.DIFFUSE: (0 * path, variance * shape),
            }.get(family, (centre * path, along + factor.remainder))
            noise = paths.noise(components.multipliers)[0, i] * shape
            results.append(bayes(errors[i], observed, mean, covariance, noise))
        logs, firsts, seconds = map(np.array, zip(*results, strict=True))
        posterior, part_shares = softmax(logs + np.log(prior)), condensed.shares[:, i]
        assert probability_zero[i] == pytest.approx(posterior @ components.null, abs=1e-4)
        np.testing.assert_allclose(part_shares @ means[..., i], posterior @ firsts, atol=1e-3)
        second = part_shares @ (variances[..., i] + means[..., i] ** 2)
        np.testing.assert_allclose(
            second[observed], (posterior @ (seconds + firsts**2))[observed], 1e-3
        )


def test_the_shares_maximise_their_objective():
    generator = np.random.default_rng(0)
    likelihoods = norm.pdf(generator.normal(0, 1.5, 300), np.arange(-3, 4.0)[:, None])
    weights, counts = generator.random(300), generator.random(7)

    def loss(logs):
        return -weights @ np.log(softmax(logs) @ likelihoods) - counts @ np.log(softmax(logs))

    ours = loss(np.log(fit_shares(likelihoods, weights, counts)))
    assert ours == pytest.approx(minimize(loss, np.zeros(7)).fun, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_permutation_p_value_is_that_of_all_assignments(seed):
    scores, treated = np.random.default_rng(seed).exponential(size=12), np.arange(12) % 3 == 0
    halves = [[sum(x) for x in combinations(half, 2)] for half in np.split(scores, 2)]
    exact = (np.add.outer(*halves) >= scores @ treated - 1e-9).mean()
    p_value = permutation_p_value(scores[:, None], treated, np.arange(12) // 6, np.ones(1))
    assert p_value == pytest.approx(exact, abs=0.035)


def test_large_strata_and_far_tails_agree_with_the_normal_law():
    scores, treated = np.random.default_rng(0).standard_normal((5000, 1)), np.arange(5000) < 1000
    scores[treated] -= scores[treated].mean() - scores[~treated].mean()

    def p_value(z):
        shifted = scores + treated[:, None] * z * np.sqrt(1 / 1000 + 1 / 4000)
        return permutation_p_value(shifted, treated, np.zeros(5000, int), np.ones(1))

    assert p_value(1.5) == pytest.approx(norm.sf(1.5), abs=0.02)
    assert norm.sf(8) < p_value(8) < 1e-8


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([0.05, 0.3, 3.0]))
def test_an_intervals_ends_are_the_mixtures_quantiles(seed, apart):
    generator = np.random.default_rng(seed)
    shares, means = softmax(generator.standard_normal(4)), 20 + generator.normal(0, apart, 4)
    sds = generator.uniform(0.9, 1.1, 4)
    marginals = Marginals(*(x[:, None, None] for x in (shares, means, sds)), np.zeros((1, 1)))
    for p in (0.025, 0.975):
        exact = brentq(lambda x, p=p: shares @ norm.cdf(x, means, sds) - p, -50, 50)
        assert marginals.bound(p)[0, 0] == pytest.approx(exact, abs=0.02)


def test_an_effect_of_zero_is_on_neither_side():
    parts = (np.array(x)[:, None, None] for x in ([0.99, 0.01], [3.0, 0], [0.1, 0.1]))
    marginals = Marginals(*parts, np.array([[0.3]]))
    beyond = [marginals.probability_beyond(x, above=y)[0, 0] for x in (0, 1) for y in (True, False)]
    np.testing.assert_allclose(beyond, [0.7, 0, 0.7, 0.3], atol=1e-9)
    assert marginals.bound(0.025)[0, 0] == 0


def test_a_gap_does_not_move_a_mean_path():
    values = np.array([100.0, 0, -50])[:, None] + np.arange(4)
    values[0, 2] = values[1, 1] = np.nan
    np.testing.assert_allclose(np.diff(mean_paths(values, Partition.of(np.zeros(3)))), [[1, 1, 1]])


def test_a_mean_path_moves_by_the_mean_change_of_those_who_are_seen():
    values, group = np.random.default_rng(0).standard_normal((40, 4)), np.arange(40) % 3
    values[:12, 2:] = np.nan
    changes = pd.DataFrame(np.diff(values, prepend=0)).groupby(group).mean()
    np.testing.assert_allclose(mean_paths(values, Partition.of(group)), changes.cumsum(axis=1))
