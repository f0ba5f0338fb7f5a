"""The calibrated posterior: its algebra against plain formulas, and its results against truths."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import STAGGERED, fit, without_effects
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import tvhte
from tvhte.posterior.calibrated import factor, forecasts, groups
from tvhte.posterior.calibrated.evidence import Evidence, Update, apply_by_pattern
from tvhte.posterior.calibrated.filters import Filter
from tvhte.posterior.calibrated.history import History
from tvhte.posterior.calibrated.split import split


def flexible(data, **options):
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        return fit(data, preset="flexible", **options)


def scores(post, truth, kind="total"):
    both = (post.total_effects if kind == "total" else post.effects).merge(truth.effects)
    covered = both[kind].between(both["lower"], both["upper"]).mean()
    return ((both["estimate"] - both[kind]) ** 2).mean(), covered


def random_evidence(seed, missing=1):
    """Return six members in two patterns, one with a gap, and their loadings and surprises."""
    normal = np.random.default_rng(seed).standard_normal
    loadings, pattern = np.tril(normal((2, 3, 3))), np.arange(6) // 3
    loadings[1, missing] = loadings[1, :, missing] = 0
    seen = loadings.any(axis=2)[pattern]
    surprises = normal((6, 3)) * seen
    evidence = Evidence(
        pattern,
        loadings.mT @ loadings,
        np.einsum("njk,nj->nk", loadings[pattern], surprises),
        (surprises**2).sum(axis=1),
        seen.sum(axis=1),
        np.exp(normal(6)),
        np.array([0.3, 1.0, 5.0]),
        softmax(normal(3)),
    )
    gains = evidence.gain[:, None, None] * loadings[pattern]
    return evidence, [(a[s], u[s]) for a, u, s in zip(gains, surprises, seen, strict=True)]


def plain_bayes(evidence, member, centres, shares, covariance):
    """Return the log-likelihood, mean and variances under a mixture of shifted Gaussians."""
    (loadings, surprises), logs, means, seconds = member, [], [], []
    for centre, share in zip(centres, shares, strict=True):
        for scale, weight in zip(evidence.scales, evidence.shares, strict=True):
            marginal = loadings @ covariance @ loadings.T + scale * np.eye(len(surprises))
            gain = covariance @ loadings.T @ np.linalg.inv(marginal)
            density = multivariate_normal(loadings @ centre, marginal).logpdf(surprises)
            logs.append(np.log(share * weight) + density + len(surprises) / 2 * np.log(2 * np.pi))
            means.append(centre + gain @ (surprises - loadings @ centre))
            seconds.append(np.diag(covariance - gain @ loadings @ covariance) + means[-1] ** 2)
    mean = softmax(logs) @ means
    return logsumexp(logs), mean, softmax(logs) @ seconds - mean**2


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(1, 3))
def test_the_update_is_bayess_rule(seed, rank):
    evidence, members = random_evidence(seed)
    generator = np.random.default_rng(seed + 1)
    root, centre = generator.standard_normal((3, rank)), generator.standard_normal(3)
    update = Update(evidence.less(np.tile(centre, (6, 1))), root)
    expected = [plain_bayes(evidence, each, [centre], [1], 2 * root @ root.T) for each in members]
    loglik, means, variances = map(np.array, zip(*expected, strict=True))
    np.testing.assert_allclose(update.weigh(2.0)[1], loglik)
    np.testing.assert_allclose(update.moments(2.0, np.eye(3)), [means - centre, variances], 0, 1e-9)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_update_is_bayess_rule_for_members_that_end_early(rank):
    evidence, members = random_evidence(4, missing=slice(1, None))
    root = np.random.default_rng(5).standard_normal((3, rank))
    expected = [plain_bayes(evidence, x, [np.zeros(3)], [1], root @ root.T)[1:] for x in members]
    found = Update(evidence, root).moments(1.0, np.eye(3))
    np.testing.assert_allclose(found, np.swapaxes(expected, 0, 1))


@pytest.mark.parametrize("sizes", [[5], [2, 1, 3], [70, 200, 1]])
def test_each_member_gets_its_patterns_matrix(sizes):
    normal, pattern = np.random.default_rng(0).standard_normal, np.repeat(range(len(sizes)), sizes)
    matrices, columns = normal((len(sizes), 4, 3)), normal((2, 3, len(pattern)))
    expected = np.einsum("nkr,mrn->mkn", matrices[pattern], columns)
    np.testing.assert_allclose(apply_by_pattern(matrices, pattern, columns), expected)
    np.testing.assert_allclose(apply_by_pattern(matrices, pattern, columns[0]), expected[0])


def test_the_free_factor_is_bayess_rule():
    evidence, members = random_evidence(0)
    normal = np.random.default_rng(1).standard_normal
    prior = factor.Factor(normal(3), normal((3, 2)), softmax(normal(len(factor.GRID))))
    centres, rest = np.outer(factor.GRID, prior.path), prior.rest @ prior.rest.T
    expected = [plain_bayes(evidence, each, centres, prior.shares, rest)[1:] for each in members]
    np.testing.assert_allclose(prior.moments(evidence, np.eye(3)), np.swapaxes(expected, 0, 1))


def test_derivatives_equal_differences():
    evidence, _ = random_evidence(2)
    generator = np.random.default_rng(3)
    root, step, weights = generator.normal(size=(3, 3)), np.eye(3)[0] * 1e-6, generator.random(6)
    found = Update(evidence, root).derivatives(1.0)

    def change(up, down):
        return (up.weigh(1.0)[1] - down.weigh(1.0)[1]) / 2e-6

    shifted = (Update(evidence.less(np.tile(s, (6, 1))), root) for s in (step, -step))
    np.testing.assert_allclose(found.by_mean()[:, 0], change(*shifted), 1e-5)
    bump = np.outer(step, [0, 1, 0])
    slope = 2 * found.by_covariance(weights) @ root
    moved = (Update(evidence, root + each) for each in (bump, -bump))
    assert slope[0, 1] == pytest.approx(weights @ change(*moved), 1e-5)


@pytest.fixture(scope="module")
def gappy():
    """A series with many gaps, its net outcomes, and some covariance for them."""
    found = split(
        flexible(tvhte.simulate(120, 8, (4, None), missing=0.2).data)._estimation.estimate
    )
    root = np.random.default_rng(0).standard_normal((8, 12))
    return found.parts[0], found.values[0], root @ root.T


def test_whiteners_invert_the_cholesky_factor_of_what_is_observed(gappy):
    covariance, observed = gappy[2], np.random.default_rng(1).random((50, 8)) > 0.4
    for seen, found in zip(observed, Filter.of(covariance).whiteners(observed), strict=True):
        expected, both = np.zeros((8, 8)), np.ix_(seen, seen)
        expected[both] = np.linalg.inv(np.linalg.cholesky(covariance[both]))
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_history_holds_the_gaps_conditional_means_and_variances(gappy):
    series, values, covariance = gappy
    model, history = Filter.of(covariance), History(series, np.arange(len(values)), values)
    for t in range(8):
        history.advance(t, np.zeros(1), model.slopes[None, t, :t], model.variances[t])
    slopes = np.arange(1.0, 9)
    for k, seen in enumerate(series.observed):
        gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        np.testing.assert_allclose(history.values[k], gain @ values[k, seen], atol=1e-10)
        variance = slopes @ (covariance - gain @ covariance[seen]) @ slopes
        assert history.added_variance(slopes)[k] == pytest.approx(variance, abs=1e-8)


def test_forecasts_learn_a_covariance_that_the_model_lacks_through_gaps():
    generator, times = np.random.default_rng(0), np.arange(7)
    sds = np.array([1, 1, 1.2, 1, 2.5, 2.5, 1.5])
    covariance = (0.5 * 0.7 ** np.abs(times - times[:, None]) + 0.5) * sds * sds[:, None]
    outcome = generator.multivariate_normal(0 * sds, covariance, 6000)
    controls = np.cov(outcome[np.arange(6000) % 3 > 0].T)  # as drawn, before any gaps
    outcome[generator.random(outcome.shape) < 0.1] = np.nan
    unit, time = np.indices(outcome.shape).reshape(2, -1)
    event = np.where(unit % 3, np.inf, 3)
    data = pd.DataFrame({"unit": unit, "time": time, "outcome": outcome.ravel(), "event": event})
    estimate = flexible(data)._estimation.estimate
    found = split(estimate)
    own, surprises = found.parts[0], found.values[0]
    filters = forecasts.learn(own, surprises, Filter.of(np.eye(7)))
    learned = filters.common.response[3:, 3:]
    true = np.linalg.cholesky(controls)[3:, 3:]
    np.testing.assert_allclose(learned, true / true.diagonal(), atol=0.08)
    whole = own.observed.all(axis=1)
    np.testing.assert_allclose(np.corrcoef(surprises[whole, 3:].T), np.eye(4), atol=0.06)


def test_a_gap_does_not_move_a_mean_path():
    values = np.array([100.0, 0, -50])[:, None] + np.arange(4)
    values[0, 2] = values[1, 1] = np.nan
    np.testing.assert_allclose(np.diff(groups.mean_paths(values, np.zeros(3, int))), [[1, 1, 1]])


def test_a_mean_path_moves_by_the_mean_change_of_those_who_are_seen():
    values, group = np.random.default_rng(0).standard_normal((40, 4)), np.arange(40) % 3
    values[:12, 2:] = np.nan
    changes = pd.DataFrame(np.diff(values, prepend=0)).groupby(group).mean()
    np.testing.assert_allclose(groups.mean_paths(values, group), changes.cumsum(axis=1))


WORLDS = {
    "selection": ({}, {}),
    "gaps": ({"missing": 0.05}, {}),
    "no never-treated": ({"event": (4, 6, 8, 10)}, {}),
    "dose": ({"dose": "continuous"}, {"dose": "dose"}),
    "covariates": (
        {"covariates": (1,), "predetermined": 0.3, "random_slope": 0.5},
        {"covariates": "x1", "predetermined": "w", "random_slopes": "s"},
    ),
    "leads": ({"mean_shifts": {-1: 0.5}}, {"leads": 1}),
    "weights and small clusters": ({}, {"weights": "size", "cluster": "pair"}),
    "large clusters": ({}, {"cluster": "region"}),
    "late entry": ({}, {}),
}
# Coverage is 0.936 and 0.975 here, which is too near its limits for one draw to tell.
DRAWS = {"covariates": 5, "large clusters": 3}


def draw(name, seed):
    base = {"event": STAGGERED, "selection": 0.5, "time_effects": 0.5}
    data, truth = tvhte.simulate(2000, **base | WORLDS[name][0], seed=seed)
    unit = data["unit"]
    data = data.assign(size=1 + unit % 3, pair=unit // 2, region=unit % 40)
    if name == "late entry":
        data = data[data["time"] >= unit % 3]
    return data, truth


@pytest.mark.parametrize("name", WORLDS)
def test_little_is_lost_where_the_papers_model_is_true(name):
    options = WORLDS[name][1]
    (data, truth), *more = (draw(name, seed) for seed in range(DRAWS.get(name, 1)))
    others = [(flexible(each, **options).posterior(), known) for each, known in more]
    result = flexible(data, **options)
    ours, mixture = result.posterior(), fit(data, effect_order=2, **options).posterior()
    for kind in ("direct", "total"):
        error, covered = scores(ours, truth, kind)
        assert error < 1.25 * scores(mixture, truth, kind)[0]
        assert 0.93 < np.mean([covered, *(scores(*each, kind)[1] for each in others)]) < 0.98
    spread = ours.spread(total=True)
    np.testing.assert_allclose(spread["mean"], result.average_effects()["total"].loc[0:])
    true = ours.effects[["unit", "event_time"]].merge(truth.effects).groupby("event_time")["total"]
    np.testing.assert_allclose(spread["sd"], true.std(), rtol=0.12)
    assert (spread["sd_lower"] < spread["sd"]).all()
    assert (spread["sd"] < spread["sd_upper"]).all()
    assert result.tests()["p_value"]["heterogeneity"] < 1e-3


@pytest.fixture(scope="module")
def noisy():
    """No effects; noise that differs by unit, and is far larger in the period of the event."""
    data = without_effects(1500, event=(5, None, None), sd_log_sigma2_u=1)
    shock = np.random.default_rng(1).standard_t(4, 1500)[data["unit"]]
    return data.assign(outcome=data["outcome"] + 0.6 * shock * (data["time"] >= 5))


def test_a_noisy_period_is_no_spread(noisy):
    with pytest.warns(tvhte.TvhteWarning, match="spread of the units' effects may be noise"):
        assert fit(noisy).posterior().spread()["sd"][0] > 0.5
    result = flexible(noisy)
    post = result.posterior()
    assert post.method == "calibrated"
    assert (post.spread()[["sd", "sd_lower"]] == 0).all(axis=None)
    assert (post.spread()["sd_upper"] < 0.5).all()
    assert (post.effects.groupby("event_time")["estimate"].nunique() == 1).all()
    assert "each unit's estimate is the average" in " ".join(post.notes)
    assert post.total_effects.eval("lower < 0 < upper").mean() > 0.95
    assert not result.tests()["reject"]["heterogeneity"]
    with pytest.warns(tvhte.TvhteWarning, match='posterior."calibrated"'):
        result.posterior("parametric")
    for figure in (post.plot_paths(), post.plot_distribution(), post.plot_spread()):
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("kind", ["cohort", "trait", "few units"])
def test_differences_are_found_wherever_they_lie(kind):
    data = without_effects(1500, event=(4, 6, None))
    data["trait"] = data["unit"] % 2
    size = {"cohort": data["event"] == 4, "trait": data["trait"], "few units": data["unit"] < 75}
    true = size[kind] * 2.0
    data["outcome"] += true * (data["time"] >= data["event"])
    result = flexible(data, prior_covariates="trait")
    post = result.posterior()
    first = post.total_effects.query("event_time == 0")
    true = true.groupby(data["unit"]).first()[first["unit"]].to_numpy()
    # One period's noise alone would leave an error of 0.1.
    assert ((first["estimate"] - true) ** 2).mean() < 0.02
    assert post.spread(total=True)["sd"][0] == pytest.approx(true.std(), rel=0.15)
    assert result.tests()["reject"]["heterogeneity"]


def test_fewer_controls_widen_the_intervals_and_none_fall_back():
    data, truth = tvhte.simulate(1200, event=(5, None), time_effects=0.3)
    controls = data["unit"][data["event"] == np.inf].unique()
    widths = []
    for count in (600, 30, 6):
        post = flexible(data[~data["unit"].isin(controls[count:])]).posterior()
        widths.append(post.total_effects.eval("upper - lower").mean())
        assert scores(post, truth)[1] > 0.93
    assert widths[0] < widths[1] < widths[2]
    assert "only 6 untreated" in " ".join(post.notes)

    result = flexible(data[~data["unit"].isin(controls)])
    with pytest.warns(tvhte.TvhteWarning, match="cannot be told from a noisy period"):
        post = result.posterior()
    pd.testing.assert_frame_equal(post.effects, result.posterior("parametric").effects)
    assert (post.spread()["sd_lower"] == 0).all()
    assert (post.spread()["sd_upper"] > post.spread()["sd"]).all()
    with pytest.warns(tvhte.TvhteWarning, match="heterogeneity is not computed"):
        assert "noisy period" in result.tests()["note"]["heterogeneity"]


def test_direct_total_and_counterfactual_agree():
    data = tvhte.simulate(600, event=(4, 6, None), dose="discrete", mean_shifts={-1: 1}).data
    result = flexible(data, dose="dose", leads=1)
    post, rho = result.posterior(level=0.8), result.params["estimate"]["rho_y"]
    total, lead = post.total_effects, result.average_effects()["total"][-1]
    before = total.groupby("unit")["estimate"].shift(fill_value=lead)
    np.testing.assert_allclose(post.effects["estimate"], total["estimate"] - rho * before)
    first = post.effects.query("event_time == 0").set_index("unit")["estimate"]
    np.testing.assert_allclose(post.units["delta0"].dropna(), first)
    after = post.counterfactual.merge(data).query("time >= event")
    np.testing.assert_allclose(after.eval("(outcome - lower) / dose"), total["upper"])
    sure = post.probability_positive()["probability"] > 0.9
    assert sure.equals((post.effects["lower"] > 0).rename("probability"))


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1e6]), st.sampled_from([0, 0.1]))
def test_units_ids_and_row_order_do_not_matter(seed, factor, missing):
    data = tvhte.simulate(240, 8, (3, 5, None), missing=missing, seed=seed).data
    other = data.assign(unit=-data["unit"], outcome=factor * (data["outcome"] + 7))
    first, second = (
        flexible(each).posterior().total_effects.set_index(["unit", "event_time"])
        for each in (data, other.sample(frac=1, random_state=seed))
    )
    second = second.rename(lambda unit: -unit, level="unit").sort_index()
    np.testing.assert_allclose(second / factor, first, atol=0.01)


def test_large_samples_lose_little_by_fitting_the_noise_and_prior_to_a_part(monkeypatch):
    data, truth = tvhte.simulate(24_000, 8, (3, 5, None))
    estimate = flexible(data)._estimation.estimate
    assert len(forecasts._training_members(split(estimate).parts[0])) < 24_000
    part = scores(flexible(data).posterior(), truth)[0]
    monkeypatch.setattr("tvhte.posterior.calibrated.deviations.MAX_FITTED", 10**6)
    monkeypatch.setattr(forecasts, "MAX_MEMBERS", 10**6)
    assert part != (whole := scores(flexible(data).posterior(), truth)[0])
    assert part < 1.01 * whole


def test_the_preset_fills_in_only_what_is_left_out():
    data = tvhte.simulate(300, event=(4, 6, None)).data
    spec = flexible(data)._estimation.estimate.design.spec
    assert (
        replace(spec, preset="paper")
        == fit(data, effect_mean="free")._estimation.estimate.design.spec
    )
    pd.testing.assert_frame_equal(flexible(data, effect_mean="ar").params, fit(data).params)
    assert fit(data).posterior().method == "mixture"
    assert fit(data).posterior("calibrated").spread()["sd_lower"].notna().all()
    with pytest.raises(tvhte.SpecificationError, match="Did you mean 'flexible'"):
        fit(data, preset="flexibel")
    with pytest.raises(tvhte.SpecificationError, match="Drop statistic"):
        flexible(data).posterior(statistic="ols")


def test_the_preset_fits_an_event_in_the_last_period_and_effects_that_are_relative():
    data, truth = tvhte.simulate(800, 6, (5, None))
    assert scores(flexible(data).posterior(), truth)[1] > 0.92
    assert flexible(tvhte.simulate(200).data, time_effects=True).relative


def test_tests_that_rest_on_the_models_noise_are_withheld(noisy):
    tests = flexible(noisy).tests()
    withheld = ["random_coefficients", "independence", "state_dependence", "effect_dynamics"]
    assert tests["statistic"][withheld].isna().all()
    assert tests["note"][withheld].str.contains("noise").all()
    data = without_effects(600, event=(4, 6, None))
    states = flexible(data.assign(state=data["unit"] % 12), cluster="state")
    with pytest.warns(
        tvhte.TvhteWarning, match="cohort_homogeneity is not computed.*in effect 1[12]"
    ):
        states.tests()


def test_on_the_boundary_the_errors_of_averages_match_the_jackknife():
    data = without_effects(400, 8, (3, 5, None), seed=1)
    data["block"] = data["unit"] % 40
    result = flexible(data, cluster="block")
    assert result._estimation.estimate.boundary
    assert np.linalg.eigvalsh(result._estimation.estimate.bread).min() > -1e-10
    left = [flexible(data[data["block"] != k]).average_effects()["total"] for k in range(40)]
    errors = result.average_effects()["total_se"]
    np.testing.assert_allclose(errors, np.std(left, axis=0) * np.sqrt(39), rtol=0.1)
