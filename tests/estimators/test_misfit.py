"""The paper's model says when it is wrong, and `placebo` shows how wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import STAGGERED, fit, without_effects
from scipy.stats import norm

import tvhte
from tvhte.errors import kind_of
from tvhte.sample.invented import PlaceboGenerator


def warned(data, **options):
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        return " ".join(fit(data, **options).warnings)


def test_a_bent_mean_path_is_named_with_its_size():
    data = tvhte.simulate(event=STAGGERED, rho_delta=0.5, mean_shifts={2: 1}).data
    with pytest.warns(tvhte.TvhteWarning, match=r'bends the average.*preset="flexible"'):
        result = fit(data)
    change, free = (
        result._estimation.mean_path.largest_change(),
        fit(data, effect_mean="free").average_effects(),
    )
    assert change.fitted == pytest.approx(result.average_effects()["total"][change.event_time])
    assert change.free == pytest.approx(free["total"][change.event_time], rel=0.05)
    assert "Leave out effect_mean" in warned(data, preset="flexible", effect_mean="ar")
    assert warned(data, preset="flexible") == ""


@pytest.mark.long
def test_effect_mean_works_for_fifty_states():
    def test(seed, **world):
        data = tvhte.simulate(500, event=(4, 6, None), rho_delta=0.5, seed=seed, **world).data
        data["state"] = pd.factorize(data["event"])[0] * 17 + data["unit"] % 17
        with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
            return fit(data, cluster="state")._estimation.mean_path.statistic

    assert test(0, mean_shifts={2: 0.3}).p_value < 1e-3
    null = [test(seed) for seed in range(40)]
    assert {statistic.df for statistic in null} == {4}
    assert abs(np.mean([statistic.value for statistic in null]) - 4) < 3 * np.sqrt(8 / 40)


def test_an_explosive_recursion_warns():
    assert "explosive" in warned(tvhte.simulate(rho_delta=-1.2).data)
    assert "explosive" not in warned(tvhte.simulate(rho_delta=0.95).data)


@pytest.mark.parametrize(
    ("world", "words"),
    [
        ({"sd_log_sigma2_u": 1.2}, "heavy tails"),
        ({"ma": (0.9,)}, "correlated"),
        ({}, "its variance in"),
    ],
)
def test_noise_that_contradicts_the_model_warns(world, words):
    data = tvhte.simulate(event=(5, None), **world).data
    if not world:
        data["outcome"] += np.random.default_rng(0).normal(size=len(data)) * (data["time"] == 8)
    assert words in warned(data, effect_order=2)


@pytest.mark.long
def test_panels_from_the_model_rarely_warn():
    worlds = [
        {"prior": "heavy_tailed"},
        {"event": STAGGERED, "selection": 1, "prior": "bimodal", "time_effects": 1},
        {"event": (4, None), "missing": 0.05},
    ]
    panels = (tvhte.simulate(400, **x, seed=seed).data for x in worlds for seed in range(25))
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        kinds = [set(map(kind_of, fit(data, effect_order=2).warnings)) for data in panels]
    of_the_data = {"seasons", "influence", "outlier"}  # These checks do not concern the model.
    assert np.mean([bool(found - of_the_data) for found in kinds]) < 0.03
    assert np.mean([bool(found & of_the_data) for found in kinds]) < 0.03


@pytest.mark.long
def test_state_dependence_is_withheld_where_there_are_no_effects():
    for seed in range(10):
        result = fit(without_effects(500, event=(4, 6, None), seed=seed))
        with pytest.warns(tvhte.TvhteWarning, match="state_dependence is not computed"):
            tests = result.tests()
        assert "identify rho_delta" in tests["note"]["state_dependence"]
    assert "not a pre-trend test" in tests["null"]["parallel_trends"]


@pytest.mark.parametrize("untreated", ["0 * unit", "unit / 7", "unit + time ** 2"])
def test_an_outcome_without_noise_is_refused(untreated):
    data = tvhte.simulate(100, event=(4, None)).data
    data["outcome"] = data.eval(untreated) + data["outcome"] * (data["time"] >= data["event"])
    with pytest.raises(tvhte.IdentificationError, match="no noise while units are untreated"):
        fit(data)


@pytest.mark.parametrize("method", ["parametric", "mixture"])
def test_unit_intervals_allow_for_the_clustered_error_of_the_mean(method):
    data = tvhte.simulate(600, event=(5, None), rho_delta=0.5).data
    data["state"] = pd.factorize(data["event"])[0] * 30 + data["unit"] % 30
    data["outcome"] += np.random.default_rng(0).normal(0, 1, (60, 11))[data["state"], data["time"]]
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        fits = [fit(data, cluster=cluster) for cluster in (None, "state")]
    variances, added = [], []
    for result in fits:
        post = result.posterior(method)
        variances.append(post.total_effects.eval("(upper - lower) ** 2") / norm.ppf(0.975) ** 2 / 4)
        added.append(result.average_effects()["total_se"][post.effects["event_time"]] ** 2)
    assert (added[1] > 2 * added[0]).all()
    ratio = (variances[1] - variances[0]).to_numpy() / (added[1] - added[0])
    assert np.median(ratio) == pytest.approx(1, abs=0.25 if method == "mixture" else 1e-5)


def test_unit_variances_leave_the_means_alone_under_skewed_noise():
    generator = np.random.default_rng(0)
    data = without_effects(1500, event=(4, 6, None), sigma2_u=0.01)
    scale = generator.lognormal(0, 1, 1500)[data["unit"]]
    data["outcome"] += scale * generator.exponential(size=len(data))
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        equal, unequal = (fit(data, heteroskedastic=flag) for flag in (False, True))
    pd.testing.assert_frame_equal(unequal.average_effects(), equal.average_effects())
    assert unequal.loglik > equal.loglik + 1000
    np.testing.assert_allclose(
        unequal.posterior().spread()["mean"], unequal.average_effects()["direct"]
    )


@pytest.mark.long
def test_the_dispersions_standard_error_matches_its_spread_over_draws():
    rows = pd.DataFrame(
        fit(
            tvhte.simulate(400, 7, 3, sd_log_sigma2_u=0.8, rho_delta=0.5, seed=seed).data,
            heteroskedastic=True,
        ).params.loc["sd_log_sigma2_u"]
        for seed in range(40)
    )
    assert rows["std_error"].mean() == pytest.approx(rows["estimate"].std(), rel=0.3)
    assert rows["estimate"].mean() == pytest.approx(0.8, abs=0.05)


def test_the_placebo_tells_a_sound_specification_from_one_that_invents_a_spread(capsys):
    data = tvhte.simulate(900, event=(5, None, None)).data
    shock = np.random.default_rng(0).normal(size=900)[data["unit"]]
    data["outcome"] += shock * (data["time"] >= 5)
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        paper, flexible = (fit(data, preset=preset) for preset in ("paper", "flexible"))
    table = flexible.placebo(4)
    assert "Placebos" in capsys.readouterr().err
    assert table.index.tolist() == list(range(6))
    assert table[["draws", "failed"]].drop_duplicates().to_numpy().tolist() == [[4, 0]]
    assert table["spread"][0] < 0.2 < 0.7 < paper.placebo(2)["spread"][0]
    assert table["units_cover"].min() > 0.95
    assert table["average"].abs().max() < 0.2
    pd.testing.assert_frame_equal(flexible.placebo(4, progress=False), table)
    assert not flexible.placebo(4, seed=1).equals(table)


@pytest.mark.filterwarnings("ignore:The autoregression bends")
@pytest.mark.parametrize("dates", [(4, 6, 6, None, None, None), (5, 7, 9)])
def test_invented_events_mimic_the_real_ones_and_use_no_treated_outcome(dates):
    data = tvhte.simulate(1200, event=dates, dose="discrete", covariates=(1,)).data
    data["state"] = pd.factorize(data["event"])[0] * 100 + data["unit"] % 20
    result = fit(data, cluster="state", dose="dose", covariates="x1", time_effects=None in dates)
    design = result._estimation.estimate.design
    invented = (
        PlaceboGenerator(design.sample, design.spec).invent(np.random.default_rng(0)).panel.table
    )
    made = invented.frame.merge(data, on=["unit", "time", "outcome"], suffixes=("", "_real"))
    assert len(made) == len(invented.frame)
    assert (made["time"] < made["event_real"]).all()
    assert (made.groupby("state")["event"].nunique() == 1).all()
    assert set(made["event"]) == ({4, 6, np.inf} if None in dates else {2, 4, 6})
    assert set(made["dose"]) - {0} == {1, 2, 3}
    assert result.placebo(2)["failed"].max() == 0


def test_with_one_date_for_all_the_placebo_is_earlier():
    table = fit(tvhte.simulate(300, rho_delta=0.5).data).placebo()
    assert table["draws"].tolist() == [2, 2, 1]  # events in periods 3 and 2
    with pytest.raises(tvhte.IdentificationError, match="no earlier date"):
        fit(tvhte.simulate(300, event=3, rho_delta=0.5).data).placebo()
    with pytest.raises(tvhte.SpecificationError, match="draws must be"):
        fit(tvhte.simulate(300, rho_delta=0.5).data).placebo(0)


def test_a_warning_offers_only_a_remedy_that_applies():
    data = tvhte.simulate(600, mean_shifts={3: 2.0}, sd_log_sigma2_u=1.5).data
    text = warned(data)
    assert "contradicts" in text
    assert "flexible" not in text  # with no untreated units, it could not learn the noise
    assert 'Use effect_mean="free"' in text
    assert "bends" not in warned(data, effect_mean="free")
