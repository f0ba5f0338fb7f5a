"""The calibrated posterior in cases where simpler methods fail, under both estimators."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import flexible, forecast, two_way, with_effect, with_spells

import tvhte
from tvhte.posterior.calibrated import constants

pytestmark = [pytest.mark.early, pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")]
both_estimators = pytest.mark.parametrize("estimator", [flexible, forecast])
ONE_DATE = (5, np.inf)


def errors_of(post, data):
    """Join the units' total effects to the truth, which is the column `true`."""
    treated = data[np.isfinite(data["since"])]
    table = post.total_effects.merge(treated.rename(columns={"since": "event_time"}))
    return table.assign(
        error=table["estimate"] - table["true"],
        covered=table["true"].between(table["lower"], table["upper"]),
    )


def added(data, true):
    data = data.assign(true=true * (data["since"] >= 0))
    return data.assign(outcome=data["outcome"] + data["true"])


def by_unit(data, values):
    return np.asarray(values)[data["unit"]]


def normal_effects(data, sd=1.0, seed=1):
    return by_unit(data, np.random.default_rng(seed).normal(2, sd, data["unit"].max() + 1))


RARE = {
    "gain": lambda data: 10.0,
    "lose": lambda data: -10.0,
    "either sign": lambda data: 10.0 - 20 * (data["unit"] % 4 == 0),
    "one period": lambda data: 12.0 * (data["since"] == 1),
}


@both_estimators
@pytest.mark.parametrize("background", ["nothing", "ordinary effects"])
@pytest.mark.parametrize("kind", RARE)
def test_a_few_large_effects_are_not_taken_for_noise(estimator, kind, background):
    data = two_way(1000, 9, ONE_DATE)
    ordinary = 0 if background == "nothing" else normal_effects(data, 0.7)
    data = added(data, ordinary + RARE[kind](data) * (data["unit"] < 40))
    table = errors_of(post := estimator(data).posterior(), data)
    hit = table[table["true"].abs() > 6]
    assert (hit["estimate"] / hit["true"]).mean() == pytest.approx(1, abs=0.1)
    assert table["covered"].mean() > 0.93
    if kind == "gain":
        assert (post.top(20).index < 40).all()
        assert (post.ranks().loc[:39, "upper"] < 40).all()


def test_a_single_outlier_is_shrunk():
    data = two_way(600, 9, ONE_DATE)
    data = added(data, normal_effects(data))
    data["outcome"] += 25 * (data["unit"] == 0) * (data["since"] >= 0)
    assert forecast(data).posterior().units["total"][0] < 8


def test_a_subsample_keeps_the_rare_large_effects(monkeypatch):
    data = two_way(24_000, 7, (4, np.inf))
    data = added(data, normal_effects(data, 0.5) + 10 * (data["unit"] % 600 == 0))
    whole = errors_of(forecast(data).posterior(), data)
    monkeypatch.setattr(constants, "MAX_FITTED", 1000)  # at random, that would keep 3 of the 40
    part = errors_of((result := forecast(data)).posterior(), data)
    for table in (whole, part):
        assert table.query("true > 6")["error"].mean() == pytest.approx(0, abs=1)
    assert (part["error"] ** 2).mean() < 1.1 * (whole["error"] ** 2).mean()
    assert result.tests()["reject"]["heterogeneity"]


def test_a_subsample_keeps_the_tests_power_against_rare_effects(monkeypatch):
    monkeypatch.setattr(constants, "MAX_FITTED", 400)
    data = two_way(24_000, 7, (4, np.inf))
    result = forecast(added(data, 10.0 * (data["unit"] % 600 == 0)))
    assert result.tests()["p_value"]["heterogeneity"] < 0.01


@pytest.mark.long
@pytest.mark.parametrize(
    ("estimator", "size", "options"),
    [(flexible, 3, {}), (forecast, 2, {}), (forecast, -3, {}), (flexible, 3, {"cluster": "state"})],
)
def test_units_with_no_effect_are_not_discovered(estimator, size, options):
    false_discovery_rates, power, affected = [], [], []
    for seed in range(6):
        data = two_way(800, 9, ONE_DATE, rho=0.3, seed=seed).eval("state = unit % 40")
        post = estimator(added(data, size * (data["unit"] < 160)), **options).posterior()
        table = post.discoveries(fdr=0.1, direction="above" if size > 0 else "below")
        chosen = table.query("selected").index
        false_discovery_rates.append((chosen >= 160).mean())
        power.append((chosen < 160).sum() / 80)
        affected.append(post.share_affected())
    assert np.mean(false_discovery_rates) < 0.13
    assert np.mean(power) > (0.9 if abs(size) == 3 else 0.4)
    assert np.mean(affected) == pytest.approx(0.2, abs=0.06)
    assert post.probability_zero().loc[160:].mean() > 0.85


def test_intervals_and_quantiles_follow_two_modes():
    data = two_way(1600, 9, ONE_DATE)
    data = added(data, by_unit(data, np.resize([1.0, 1, 5, 5], 1600)))
    post = forecast(data).posterior()
    quantiles = post.spread((0.2, 0.4, 0.6, 0.8)).filter(like="q").iloc[0]
    np.testing.assert_allclose(quantiles, [1, 1, 5, 5], atol=0.45)
    table = post.total_effects.query("event_time == 0").eval("width = upper - lower")
    assert table["width"].max() > 3  # that of a unit between the modes
    assert table["width"].median() < 1.9  # a normal prior would give 2.6


@pytest.mark.long
@both_estimators
@pytest.mark.parametrize("shortened", ["treated", "controls"])
def test_short_histories_show_no_spread(estimator, shortened):
    spreads = []
    for seed in range(8):
        data = with_effect(two_way(600, 10, (4, 6, np.inf), rho=0.5, seed=seed))
        treated = np.isfinite(data["event"])
        rows = ~treated | data["since"].between(-2, 2)
        rows = rows if shortened == "treated" else treated | (data["time"] >= data["unit"] % 4)
        spreads.append(estimator(data[rows]).posterior().spread((), total=True)["sd"][2])
    assert np.mean(spreads) < 0.15


@pytest.mark.long
@pytest.mark.parametrize("kind", ["counts", "binary", "long"])
def test_the_heterogeneity_test_keeps_its_size_on_awkward_outcomes(kind):
    p_values = []
    for seed in range(40):
        generator, sizes = np.random.default_rng(seed), (45, 30) if kind == "long" else (150, 9)
        data = two_way(*sizes, (5, np.inf, np.inf), rho=0.9, seed=seed)
        rates = by_unit(data, generator.gamma(2, 1, 150) * (generator.random(150) < 0.5))
        if kind != "long":
            data["outcome"] = generator.poisson(rates).clip(max=1 if kind == "binary" else None)
        p_values.append(forecast(data).tests()["p_value"]["heterogeneity"])
    assert np.mean(np.array(p_values) < 0.05) <= 0.15
    assert np.mean(p_values) > 0.35


@both_estimators
@pytest.mark.parametrize("differing", ["cohorts", "clusters"])
def test_differences_between_clusters_are_found(estimator, differing):
    data = two_way(1020, 10, np.repeat([4, 6, np.inf], 20), rho=0.5).eval("block = unit // 20")
    high = data["event"] == 4 if differing == "cohorts" else data["block"] % 6 < 3
    result = estimator(data := added(data, 1 + 2.0 * high), cluster="block")
    assert result.tests()["p_value"]["heterogeneity"] < 0.01
    table = errors_of(result.posterior(), data)
    assert (table["error"] ** 2).mean() < 0.12
    assert table["covered"].mean() > 0.9


def test_with_no_differences_units_are_tied_and_the_spread_is_bounded(tmp_path):
    result = forecast(with_effect(two_way(600, 9, ONE_DATE, seed=2)))
    post = result.posterior()
    assert (post.ranks()[["rank", "lower", "upper"]] == [1, 1, 300]).all(axis=None)
    spread = post.spread()
    assert (spread["sd"] == 0).all()
    assert spread["sd_upper"].between(0.1, 0.7).all()
    assert post.discoveries()["selected"].all()
    assert post.share_affected() > 0.9
    result.report(tmp_path)
    page = (tmp_path / "index.html").read_text()
    assert "do not rule out a standard deviation" in page
    assert "with the largest effects" not in page

    nothing = forecast(two_way(600, 9, ONE_DATE, seed=2)).posterior()
    assert not nothing.discoveries(fdr=0.2)["selected"].any()
    assert nothing.share_affected() < 0.3


def varied(name):
    """Return a panel whose units' effects differ, and the options that it needs."""
    data = two_way(600, 10, (4, 6, np.inf), rho=0.3)
    generator, unit = np.random.default_rng(3), data["unit"]
    data = data.assign(
        x=generator.normal(size=len(data)),
        size=1 + unit % 5,
        state=unit % 30,
        pair=unit // 2,
        dose=by_unit(data, generator.uniform(0.5, 2, 600) * np.resize([1, 1, 1, -1], 600)),
    )
    data = added(data, normal_effects(data))
    options = {
        "covariate": {"covariates": "x", "covariate_lags": 1},
        "dose": {"dose": "dose"},
        "weights": {"weights": "size"},
        "clusters": {"cluster": "state"},
        "pairs": {"cluster": "pair"},
        "leads": {"leads": 1},
        "everything": {"dose": "dose", "weights": "size", "cluster": "state", "leads": 1},
    }.get(name, {})
    data["outcome"] += 2 * data["x"] * (name == "covariate")
    data["outcome"] += (data["dose"] - 1) * data["true"] * ("dose" in options)
    rows = {
        "gaps": generator.random(len(data)) > 0.1,
        "everything": generator.random(len(data)) > 0.1,
        "late entry": data["time"] >= unit % 7 // 3,
        "few controls": np.isfinite(data["event"]) | (unit < 180),
    }
    return data[rows.get(name, unit >= 0)], options


@both_estimators
@pytest.mark.parametrize(
    "name",
    [
        *("gaps", "late entry", "covariate", "dose", "weights", "clusters", "pairs", "leads"),
        *("few controls", "everything"),
    ],
)
def test_every_kind_of_panel_is_served_and_averages_to_the_fit(estimator, name):
    data, options = varied(name)
    result = estimator(data, **options)
    post, averages = result.posterior(), result.average_effects().loc[0:]
    table = errors_of(post, data)
    assert table["covered"].mean() > 0.92
    assert (table["error"] ** 2).mean() < (0.9 if name == "everything" else 0.6)
    units = data.groupby("unit").first()
    weights = units["size"] ** ("weights" in options) * 1.0
    if estimator is forecast and "dose" in options:
        weights *= units["dose"].abs()
    for effects, kind in ((post.total_effects, "total"), (post.effects, "direct")):
        row_weights, time = weights[effects["unit"]].to_numpy(), effects["event_time"]
        means = (row_weights * effects["estimate"]).groupby(time).sum() / np.bincount(
            time, row_weights
        )
        np.testing.assert_allclose(means, averages[kind if estimator is flexible else "total"])
        assert effects.eval("lower <= estimate <= upper").all()


@pytest.mark.parametrize("options", [{}, {"cluster": "state"}, {"strata": "half", "carryover": 1}])
def test_under_spells_a_unit_has_the_effects_of_its_first(options):
    data = with_spells(two_way(600, 12, (4, 6, np.inf))).eval("state = unit % 30")
    later = data["time"] >= data["event"] + 2
    data = added(data.eval("half = unit % 2"), normal_effects(data) + 5 * later)
    post = forecast(data, **options).posterior()
    table = errors_of(post, data[~later])
    assert len(table) == len(post.total_effects) == 800
    assert abs(table["error"].mean()) < 0.2
    assert table["covered"].mean() > 0.92
    assert "first spell" in " ".join(post.notes)
    assert (post.counterfactual.merge(data).eval("time - event") < 2).all()


@pytest.mark.parametrize(("treated", "controls"), [(1, 30), (2, 30), (30, 1), (30, 2), (3, 3)])
def test_tiny_samples_get_finite_intervals(treated, controls):
    data = two_way(treated + controls, 8, np.repeat(ONE_DATE, [treated, controls]))
    result = forecast(with_effect(data))
    table = result.posterior().total_effects
    assert np.isfinite(table[["estimate", "lower", "upper"]]).all(axis=None)
    assert table.eval("lower < 2 < upper").mean() > 0.6
    assert np.isnan(result.tests()["p_value"]["heterogeneity"]) == (min(treated, controls) == 1)


def test_an_event_time_that_no_unit_has_is_blank():
    data = two_way(300, 9, ONE_DATE)
    post = forecast(added(data, normal_effects(data)).query("since != 1")).posterior()
    blank = post.total_effects.set_index("event_time")["estimate"].isna()
    assert blank.equals(pd.Series(blank.index == 1, blank.index, name="estimate"))
    assert post.spread()["sd"].isna().tolist() == [False, True, False, False]
    with pytest.raises(tvhte.IdentificationError, match="event time 1"):
        post.ranks(1)


@pytest.mark.long
def test_explain_under_the_forecast_estimator_takes_out_the_untreated_shocks():
    estimates, errors = [], []
    for seed in range(30):
        data = two_way(300, 8, (4, 5, np.inf), rho=0.5, seed=seed)
        data["x"] = by_unit(data, np.random.default_rng(seed + 99).normal(size=300))
        data = added(data, 1 + 0.5 * data["x"])
        data["outcome"] += 2 * data["x"] * (data["time"] >= 5)
        row = forecast(data).explain("x", 0 if seed % 2 else None).loc["x"]
        estimates.append(row["estimate"])
        errors.append(row["std_error"])
    standard = (np.array(estimates) - 0.5) / errors
    assert abs(standard.mean()) < 0.6
    assert 0.65 < standard.std() < 1.4


def test_only_the_calibrated_method_has_a_probability_of_zero():
    result = flexible(with_effect(two_way(100)))
    with pytest.raises(tvhte.SpecificationError, match="only under the method 'calibrated'"):
        result.posterior("parametric").share_affected()


@both_estimators
def test_differences_are_found_within_one_treated_cluster(estimator):
    data = two_way(600, 9, (5, np.inf, np.inf)).eval("state = unit % 3")
    post = estimator(data := added(data, normal_effects(data)), cluster="state").posterior()
    assert post.spread(total=True)["sd"][0] == pytest.approx(1, abs=0.2)
    assert errors_of(post, data)["covered"].mean() > 0.92
    assert "too few to permute" in " ".join(post.notes)


@pytest.mark.parametrize("noise", [0.1, 1e-3, 0.0])
def test_effects_that_dwarf_the_noise_are_recovered(noise):
    data = two_way(noise=noise)
    assert not forecast(with_effect(data)).tests()["reject"]["heterogeneity"]
    data = added(data, normal_effects(data))
    assert errors_of(forecast(data).posterior(), data)["error"].abs().mean() < noise + 1e-3


@both_estimators
def test_a_fit_is_pickled_with_its_forecast_errors(estimator):
    result = estimator(varied("clusters")[0], cluster="state")
    before = result.posterior().total_effects
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(result)).posterior().total_effects, before
    )


def test_a_report_of_the_forecast_estimator_has_its_units(tmp_path):
    data = two_way(400, 9, ONE_DATE).eval("size = unit % 7")
    result = forecast(added(data, 4.0 * (data["unit"] < 100)))
    result.report(tmp_path, methods=["mixture"], explain_by="size")
    effects, ranks = (pd.read_csv(tmp_path / "main" / x) for x in ("effects.csv", "ranks.csv"))
    np.testing.assert_allclose(effects["total"], result.posterior().total_effects["estimate"], 1e-5)
    assert ranks.query("unit >= 100")["probability_zero"].mean() > 0.9
    page = (tmp_path / "index.html").read_text()
    assert re.search(r"2\d% were affected at all", page)
    assert "it does not show mixture" in page
    assert "Regression of the effects on unit characteristics" in page
    assert "distribution of the total effects" in (tmp_path / "tables/main_spread.tex").read_text()
