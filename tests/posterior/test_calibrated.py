"""The calibrated posterior, checked against simulated true effects."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import STAGGERED, fit, without_effects
from hypothesis import given, settings
from hypothesis import strategies as st

import tvhte

pytestmark = pytest.mark.early


def flexible(data, **options):
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        return fit(data, preset="flexible", **options)


def scores(post, truth, kind="total"):
    both = (post.total_effects if kind == "total" else post.effects).merge(truth.effects)
    covered = both[kind].between(both["lower"], both["upper"]).mean()
    return ((both["estimate"] - both[kind]) ** 2).mean(), covered


DESIGNS = {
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
# Coverage is 0.936 and 0.975 in these designs, which is too near the limits to judge from one draw.
DRAWS = {"covariates": 5, "large clusters": 3}


def draw(name, seed):
    base = {"event": STAGGERED, "selection": 0.5, "time_effects": 0.5}
    data, truth = tvhte.simulate(2000, **base | DESIGNS[name][0], seed=seed)
    unit = data["unit"]
    data = data.assign(size=1 + unit % 3, pair=unit // 2, region=unit % 40)
    if name == "late entry":
        data = data[data["time"] >= unit % 3]
    return data, truth


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:cohort_homogeneity is not computed")
@pytest.mark.parametrize("name", DESIGNS)
def test_little_is_lost_where_the_papers_model_is_true(name):
    options = DESIGNS[name][1]
    (data, truth), *more = (draw(name, seed) for seed in range(DRAWS.get(name, 1)))
    further_draws = [(flexible(panel, **options).posterior(), known) for panel, known in more]
    result = flexible(data, **options)
    calibrated, mixture = result.posterior(), fit(data, effect_order=2, **options).posterior()
    for kind in ("direct", "total"):
        error, covered = scores(calibrated, truth, kind)
        assert error < 1.25 * scores(mixture, truth, kind)[0]
        assert 0.93 < np.mean([covered, *(scores(*pair, kind)[1] for pair in further_draws)]) < 0.98
    spread = calibrated.spread(total=True)
    np.testing.assert_allclose(spread["mean"], result.average_effects()["total"].loc[0:])
    true = (
        calibrated.effects[["unit", "event_time"]]
        .merge(truth.effects)
        .groupby("event_time")["total"]
    )
    np.testing.assert_allclose(spread["sd"], true.std(), rtol=0.12)
    assert (spread["sd_lower"] < spread["sd"]).all()
    assert (spread["sd"] < spread["sd_upper"]).all()
    assert result.tests()["p_value"]["heterogeneity"] < 1e-3


@pytest.fixture(scope="module")
def noisy():
    """A panel with no effects, whose error variance differs by unit and rises at the event."""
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
    with pytest.warns(tvhte.TvhteWarning, match="noise of the untreated outcomes contradicts"):
        parametric = result.posterior("parametric")
    pd.testing.assert_frame_equal(post.effects, parametric.effects)
    assert (post.spread()["sd_lower"] == 0).all()
    assert (post.spread()["sd_upper"] > post.spread()["sd"]).all()
    with pytest.warns(tvhte.TvhteWarning, match="heterogeneity is not computed"):
        assert "noisy period" in result.tests()["note"]["heterogeneity"]


def test_direct_total_and_counterfactual_agree():
    data = tvhte.simulate(600, event=(4, 6, None), dose="discrete", mean_shifts={-1: 1}).data
    result = flexible(data, dose="dose", leads=1)
    post, rho = result.posterior(level=0.8), result.params["estimate"]["rho_y"]
    total = post.total_effects
    # Direct and total effects are each centred on their own average, so they agree only up to a
    # constant at each event time.
    implied = total["estimate"] - rho * total.groupby("unit")["estimate"].shift()
    assert (post.effects["estimate"] - implied).groupby(total["event_time"]).std().max() < 1e-9
    first = post.effects.query("event_time == 0").set_index("unit")["estimate"]
    np.testing.assert_allclose(post.units["delta0"].dropna(), first)
    after = post.counterfactual.merge(data).query("time >= event")
    np.testing.assert_allclose(after.eval("(outcome - lower) / dose"), total["upper"])
    sure = post.probability_positive()["probability"] > 0.9
    assert sure.equals((post.effects["lower"] > 0).rename("probability"))


@pytest.mark.long
@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1e6]), st.sampled_from([0, 0.1]))
def test_units_ids_and_row_order_do_not_matter(seed, factor, missing):
    data = tvhte.simulate(240, 8, (3, 5, None), missing=missing, seed=seed).data
    transformed = data.assign(unit=-data["unit"], outcome=factor * (data["outcome"] + 7))
    first, second = (
        flexible(panel).posterior().total_effects.set_index(["unit", "event_time"])
        for panel in (data, transformed.sample(frac=1, random_state=seed))
    )
    second = second.rename(lambda unit: -unit, level="unit").sort_index()
    np.testing.assert_allclose(second / factor, first, atol=0.01)


@pytest.mark.filterwarnings("ignore:The autoregression bends the average effects")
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


@pytest.mark.long
def test_on_the_boundary_the_errors_of_averages_match_the_jackknife():
    data = without_effects(400, 8, (3, 5, None), seed=1)
    data["block"] = data["unit"] % 40
    result = flexible(data, cluster="block")
    assert result._estimation.estimate.boundary
    assert np.linalg.eigvalsh(result._estimation.estimate.bread).min() > -1e-10
    left = [flexible(data[data["block"] != k]).average_effects()["total"] for k in range(40)]
    errors = result.average_effects()["total_se"]
    np.testing.assert_allclose(errors, np.std(left, axis=0) * np.sqrt(39), rtol=0.1)
