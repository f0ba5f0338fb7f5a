"""The variance and the degrees of freedom of docs/inference.md, and the designs that need them."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, flexible, forecast, two_way
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tvhte
from tvhte.inference.working_model import WorkingModel
from tvhte.sample.outcomes import Outcomes

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
NEVER = np.inf


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([None, 4, 9]))
def test_the_working_models_moments_are_those_of_its_matrices(seed, n_strata, n_clusters):
    generator, units = np.random.default_rng(seed), np.arange(18)
    onset, weights = np.resize([3, 4, NEVER], 18), generator.lognormal(size=18)
    clusters = None if n_clusters is None else generator.permutation(units % n_clusters)
    values, strata = generator.normal(size=(18, 5)), units // 3 % n_strata
    values += 0 if clusters is None else generator.normal(size=(9, 5))[clusters]
    outcomes = Outcomes(values, onset, onset < 9, [], weights, clusters, strata=strata)
    controls = outcomes.untreated * weights[:, None]
    model = WorkingModel.of(outcomes, controls)
    treated = ~outcomes.untreated * weights[:, None]
    treated /= treated.sum()
    unit, period = np.nonzero(treated)
    moments = model.moments(unit, period, treated[unit, period], treated[unit, period])

    unit, period = np.indices(values.shape).reshape(2, -1)
    same_cell = np.equal.outer(period, period) & np.equal.outer(strata[unit], strata[unit])
    control_means = same_cell * controls.ravel() / (same_cell @ controls.ravel())[:, None]
    contrast = treated.ravel() - treated.ravel() @ control_means
    residuals = np.eye(90) - control_means - np.outer(treated.ravel() > 0, contrast)
    cluster = outcomes.cluster[unit]
    covariance = np.diag(model.unit_variances[unit])
    shocks = model.shock_variances[model.block[unit]]
    covariance += (same_cell & np.equal.outer(cluster, cluster)) * shocks
    terms = (cluster == np.unique(cluster)[:, None]) * contrast
    for ours, rows in ((moments.variance, terms), (moments.expected, terms @ residuals)):
        np.testing.assert_allclose(ours, np.diag(rows @ covariance @ rows.T), atol=1e-12)


def test_equal_groups_with_one_period_before_get_students_two_sample_interval():
    data = two_way(12, 2, (1, NEVER))
    data["outcome"] = np.where(data["time"] == 0, 0.0, data["outcome"])
    after = data.query("time == 1")
    test = stats.ttest_ind(*(after["outcome"][after["event"] == x] for x in (1, NEVER)))
    overall = forecast(data).overall_effect()
    assert overall["estimate"] / overall["std_error"] == pytest.approx(test.statistic)
    assert 5 <= overall["df"] <= test.df


@pytest.mark.parametrize("estimate", [fit, flexible, forecast])
@pytest.mark.parametrize("level", [0.9, 0.95])
def test_every_interval_and_p_value_follows_from_the_standard_error_and_df(estimate, level):
    data = two_way(180, 8, (4, 6, NEVER)).eval("c = unit % 9").eval("size = unit % 2")
    result = estimate(data, cluster="c")
    names = {"total": "estimate", "total_se": "std_error", "total_upper": "upper"}
    study = result.event_study(level=level)
    tables = [
        study,
        result.overall_effect(level=level).to_frame().T,
        result.compare(level=level, estimators="imputation"),
        result.explain("size", level=level),
        *(result.average_effects(by, level=level).rename(columns=names) for by in (None, "cohort")),
        result.average_effects("size", level=level).rename(columns=names),
    ]
    for table in (table.dropna(subset="std_error") for table in tables):
        assert table["df"].min() < 20
        margin = stats.t.ppf((1 + level) / 2, table["df"]) * table["std_error"]
        np.testing.assert_allclose(table["upper"] - table["estimate"], margin)
    tidy, covariance = result.tidy(), result.event_study_covariance()
    np.testing.assert_allclose(tidy["Pr(>|t|)"], 2 * stats.t.sf(tidy["t value"].abs(), study["df"]))
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, study["std_error"])
    assert tvhte.table(result).frame.loc["Degrees of freedom"].item() != ""

    bars = result.plot_average_effects().axes[-1].containers[0].lines[2][0].get_segments()
    drawn = [bar[1, 1] for bar in bars if len(bar)]
    np.testing.assert_allclose(drawn, result.average_effects()["total_upper"].dropna())


def lone_controls(seed):
    dates = [6 if k < treated else NEVER for treated in (11, 11, 2, 2) for k in range(12)]
    return two_way(48, 8, dates, rho=0.5, seed=seed).eval("region = unit // 12"), {
        "strata": "region"
    }


def one_never_treated(seed):
    return two_way(101, 8, [4, 6] * 50 + [NEVER], rho=0.5, seed=seed), {}


def pairs(seed):
    return two_way(80, 6, (4, NEVER), seed=seed).eval("pair = unit // 2"), {"strata": "pair"}


def rates_weighted_by_population(seed):
    data = two_way(300, 7, (5, NEVER), seed=seed)
    size = np.random.default_rng([seed, 1]).lognormal(sigma=2, size=300)[data["unit"]]
    noise = data["outcome"] - data.groupby("time")["outcome"].transform("mean")
    return data.assign(size=size, outcome=noise / np.sqrt(size)), {"weights": "size"}


def treated_within_clusters(seed):
    data = two_way(200, 7, (5, NEVER), seed=seed).eval("state = unit // 20")
    shocks = np.random.default_rng([seed, 1]).normal(size=(10, 7)).cumsum(axis=1)
    data["outcome"] += shocks[data["state"], data["time"]]
    return data, {"cluster": "state"}


def two_controls(seed):
    return two_way(40, 7, [5] * 38 + [NEVER] * 2, seed=seed), {}


@pytest.mark.parametrize(
    "design",
    [
        *(lone_controls, one_never_treated, pairs),
        *(rates_weighted_by_population, treated_within_clusters, two_controls),
    ],
)
def test_intervals_cover_and_are_not_needlessly_wide(design):
    """Over 50 draws, coverage has a sampling error of 0.03, and the width's ratio one of 0.4."""
    draws = map(design, range(50))
    table = pd.DataFrame([forecast(data, **options).overall_effect() for data, options in draws])
    assert ((table["lower"] < 0) & (table["upper"] > 0)).mean() >= 0.85
    assert (table["upper"] - table["lower"]).median() < 6 * (table["estimate"] ** 2).mean() ** 0.5


def test_only_the_event_times_with_a_single_control_have_no_interval():
    result = forecast(one_never_treated(0)[0])
    assert result.event_study().loc[0:, "std_error"].isna().tolist() == [False, False, True, True]
    assert np.isfinite(result.overall_effect()["std_error"])


@pytest.mark.parametrize("estimate", [flexible, forecast])
def test_the_errors_follow_the_scale_of_the_outcome_and_not_that_of_the_weights(estimate):
    data, options = rates_weighted_by_population(0)
    rescaled = data.eval("outcome = 1e6 * outcome").eval("size = size / 1e4")
    one, other = (estimate(x, **options).overall_effect() for x in (data, rescaled))
    np.testing.assert_allclose(
        other[["std_error", "df"]], one[["std_error", "df"]] * [1e6, 1], 1e-4
    )


@pytest.mark.parametrize("weight", [0, 1e-6, 1e-3])
def test_a_treated_unit_with_almost_all_the_weight_has_the_errors_of_a_lone_one(weight):
    data = two_way(60, 9, (5, 5, *[NEVER] * 58))
    lone = forecast(data.query("unit != 1")).event_study()
    data["size"] = np.where(data["unit"] == 1, weight, 1.0)
    table = forecast(data, weights="size").event_study()
    np.testing.assert_allclose(table["std_error"], lone["std_error"], rtol=0.1)


def test_effects_that_differ_much_get_the_variance_of_the_treated_units_own_mean():
    data, effects = two_way(100, 8, [5] * 6 + [NEVER] * 94), np.array([0, 30, -50, 80, 10, -20])
    data["outcome"] += np.resize(effects, 100)[data["unit"]] * (data["since"] >= 0)
    overall = forecast(data).overall_effect()
    assert overall["std_error"] == pytest.approx(stats.sem(effects), rel=0.1)
    assert overall["df"] == pytest.approx(5, abs=1)


@pytest.mark.long
def test_few_treated_units_and_many_periods_get_intervals_of_about_the_right_width():
    dates = [52] * 5 + [NEVER] * 39
    draws = (two_way(44, 60, dates, rho=0.3, seed=seed) for seed in range(60))
    table = pd.DataFrame([forecast(data).overall_effect() for data in draws])
    assert ((table["lower"] < 0) & (table["upper"] > 0)).mean() >= 0.9
    assert (table["upper"] - table["lower"]).mean() < 5 * (table["estimate"] ** 2).mean() ** 0.5
