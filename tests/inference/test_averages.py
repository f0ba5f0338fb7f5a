"""Averages hold only what the data identify, and have errors that allow for few clusters."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, fit, flexible, two_way, with_effect
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import tvhte

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
PERIODS = st.integers(2, 9)


@pytest.mark.long
@settings(max_examples=60)
@given(
    dates=st.sets(st.sampled_from([4, 5, 7, np.inf]), min_size=2),
    periods=st.sets(PERIODS, max_size=2),
    cells=st.sets(st.tuples(st.sampled_from([4, 5, 7, np.inf]), PERIODS), max_size=3),
    share=st.sampled_from([0, 0.15]),
    leads=st.integers(0, 1),
    lags=st.integers(0, 1),
    options=st.fixed_dictionaries({}, optional={"weights": st.just("w"), "cluster": st.just("c")}),
    seed=st.integers(0, 99),
)
def test_every_estimator_finds_a_constant_effect_whatever_is_missing(
    dates, periods, cells, share, leads, lags, options, seed
):
    data = with_effect(two_way(180, dates=sorted(dates), noise=0.02, seed=seed))
    data["outcome"] += leads * (data["since"] == -1)
    gone = data["time"].isin(periods) | data.set_index(["event", "time"]).index.isin(cells)
    gone |= np.random.default_rng(seed).random(len(data)) < share
    data = data[~gone].assign(w=1 + data["unit"] % 5, c=data["unit"] % 23)
    try:
        result = flexible(data, leads=leads, outcome_order=lags, frequency=1, **options)
    except tvhte.IdentificationError:
        assume(False)
    assert result.overall_effect()["estimate"] == pytest.approx(2, abs=0.1)
    for table in (result.compare(), result.compare(sample="full")):
        estimates = table["estimate"].rename("value").reset_index()
        truth = 2.0 * (estimates["event_time"] >= 0) + leads * (estimates["event_time"] == -1)
        assert (estimates["value"] - truth).abs().max() < 0.1, estimates
    by_cohort = result.average_effects("cohort").query("event_time >= 0")["total"].dropna()
    assert (by_cohort - 2).abs().max() < 0.1


@pytest.mark.parametrize("options", [{}, {"heteroskedastic": True}, {"cohort_prior": False}])
def test_a_dropped_event_period_has_no_estimate_and_is_named(options):
    data = with_effect(two_way(600, dates=(5, np.inf), rho=0.5)).query("since != 0")
    result = flexible(data, **options)
    table, means = result.event_study().loc[0:], result.average_effects()
    assert list(table.index) == list(means.index) == [1, 2, 3, 4]
    assert means["direct"].isna().tolist() == [True, False, False, False]  # it needs the lag
    assert result.overall_effect()["estimate"] == pytest.approx(table["estimate"].mean())
    assert (np.abs(table["estimate"] - 2) < 3 * table["std_error"]).all()
    assert "total effects of cohort 5 at event time 0" in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["calibrated", "mixture", "kernel"])
def test_units_have_no_effects_in_a_skipped_wave(method):
    data = with_effect(two_way(600, rho=0.3)).query("time != 7")
    result = flexible(data)
    assert result.event_study()["n_units"].loc[0:].tolist() == [400, 200, 400, 200, 200, 200]
    assert list(result.event_study((0, 3), balanced=True).index) == [0, 2]
    post = result.posterior(method)
    effects = post.total_effects.join(data.groupby("unit")["event"].first(), on="unit")
    assert effects["estimate"].isna().equals(effects["event"] + effects["event_time"] == 7)
    np.testing.assert_allclose(post.spread(total=True)["mean"], 2, atol=0.35)
    if method != "kernel":
        assert post.spread(total=True)["sd"].max() < 0.6
        means = effects.groupby("unit")["estimate"].mean()
        np.testing.assert_allclose(post.discoveries()["estimate"], means)


def test_a_report_copes_with_effects_that_are_not_identified(tmp_path, browser):
    data = two_way(200, dates=(5, np.inf), rho=0.3).query("since != 0")
    data = with_effect(data, 2 + 2 * (data["unit"] % 4))
    page = browser(flexible(data).report(tmp_path, methods=["calibrated", "mixture"]))
    assert "do not identify" in page.inner_text("#findings")
    page.fill("#unit", "0")
    assert not re.search(r"\bnan\b", page.inner_text("main") + page.inner_html("#look-up"), re.I)
    assert page.locator("#charts circle").count() == 3 + 4


def test_one_effect_has_one_p_value_and_it_is_students():
    data = with_effect(two_way(240, dates=(5, np.inf)), 0.3).assign(c=lambda x: x["unit"] % 12)
    result = flexible(data, cluster="c")
    table, overall = result.event_study(), result.overall_effect()
    assert list(table)[-2:] == ["n_units", "df"]
    assert table["df"].between(5, 10).all()  # as in Welch's test, with six clusters in each group
    for row in (overall, *(row for _, row in table.iterrows())):
        t_statistic = abs(row["estimate"]) / row["std_error"]
        assert row["p_value"] == pytest.approx(2 * stats.t.sf(t_statistic, row["df"]))
    covariance_groups = [line.split() for line in str(result).splitlines() if line[:1].isdigit()]
    assert [line[5:7] for line in covariance_groups[:5]] == [
        [f"{p:.3f}", f"{df:.3g}"] for p, df in table.loc[0:, ["p_value", "df"]].to_numpy()
    ]


@pytest.mark.long
@pytest.mark.parametrize("preset", ["paper", "flexible"])
@pytest.mark.parametrize("by", ["size", "weight"])
def test_a_few_unequal_control_clusters_do_not_shorten_the_intervals(preset, by):
    sizes = [4] * 30 + ([60, 4, 4, 4] if by == "size" else [4] * 4)
    cluster, covered = np.repeat(np.arange(34), sizes), []
    for seed in range(40):
        data = two_way(len(cluster), 5, np.where(cluster < 30, 3, np.inf), seed=seed)
        data["c"] = cluster[data["unit"]]
        data["w"] = np.where((data["c"] == 30) & (by == "weight"), 15.0, 1.0)
        shocks = np.random.default_rng([seed, 1]).normal(size=(34, 5))
        data["outcome"] += shocks[data["c"], data["time"]]
        options = {"outcome_order": 0, "effect_order": "free", "cluster": "c", "weights": "w"}
        result = fit(data, preset=preset, **options)
        covered.append(result.overall_effect()["p_value"] > 0.05)
    assert np.mean(covered) >= 0.85
    assert "untreated clusters count for only" in " ".join(result.warnings)


def test_one_control_cluster_gives_no_error():
    data = two_way(200, dates=(5, np.inf))
    result = flexible(data.assign(c=data["unit"].where(data["event"] == 5, -1)), cluster="c")
    assert result.event_study()["std_error"].isna().all()
    assert result.event_study()["estimate"].notna().all()


@pytest.mark.parametrize("doses", [(1, -1), (2, -1, -1), (3, -1, 1, -2)])
def test_pre_event_estimates_exist_whatever_the_doses_signs(doses):
    data = two_way(1200, dates=[6] * 12 + [np.inf] * 12)
    data["dose"] = np.resize(doses, 1200)[data["unit"]]
    quiet = flexible(data, dose="dose", outcome_order=0).event_study().loc[:-2]
    assert (quiet["estimate"].abs() < 3.5 * quiet["std_error"]).all()
    data["outcome"] += data["dose"] * (data["since"] == -3)
    table = flexible(data, dose="dose", outcome_order=0).event_study().loc[:-2]
    np.testing.assert_allclose(table["estimate"] - quiet["estimate"], table.index == -3, atol=1e-6)


@pytest.mark.parametrize("preset", ["paper", "flexible"])
def test_units_that_were_picked_for_their_trend_get_a_warning(preset):
    data = two_way(600, rho=0.8)
    wide = data.pivot(index="unit", columns="time", values="outcome")
    for picked, warns in (((wide[5] - wide[1]).rank() > 450, True), (wide.index % 4 == 0, False)):
        events = pd.Series(np.where(picked, 6, np.inf))
        result = tvhte.fit(data.assign(event=data["unit"].map(events)), **COLUMNS, preset=preset)
        assert any("drifted" in message for message in result.warnings) == warns
