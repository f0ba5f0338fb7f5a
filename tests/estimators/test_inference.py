"""Standard errors, tests, averages and TWFE, against independent calculations."""

import numpy as np
import pandas as pd
import plain
import pytest
from helpers import COLUMNS, STAGGERED, design_of, fit

import tvhte
from tvhte.estimators.qmle import effect_dynamics
from tvhte.estimators.qmle.estimation import estimate

# Many fits here restrict the effects' mean path more than the data do.
pytestmark = pytest.mark.filterwarnings("ignore:The autoregression bends")


@pytest.mark.long
def test_the_sandwich_equals_one_from_differences_of_the_plain_likelihood():
    data = tvhte.simulate(40, 6, 3, rho_delta=0.5, prior="heavy_tailed", seed=1).data
    result = estimate(design_of(data))
    layout, steps = result.layout, 1e-4 * np.diag(np.abs(result.values) + 0.01)

    def scores(values):
        def units(at):
            return np.array([plain.unit_loglik(layout, at, unit) for unit in range(40)])

        return np.array([(units(values + s) - units(values - s)) / (2 * s.sum()) for s in steps])

    hessian = [
        (scores(result.values + s) - scores(result.values - s)).sum(1) / (2 * s.sum())
        for s in steps
    ]
    influence = np.linalg.solve(hessian, scores(result.values))
    covariance = result.covariance(np.arange(layout.size))
    np.testing.assert_allclose(covariance.diagonal(), (influence**2).sum(axis=1), rtol=2e-3)


@pytest.mark.long
def test_standard_errors_of_averages_match_the_jackknife():
    data = tvhte.simulate(400, event=(4, 6, None), rho_delta=0.5, time_effects=1, seed=2).data
    data["block"] = data["unit"] % 40
    left = [fit(data[data["block"] != k]).average_effects()[["direct", "total"]] for k in range(40)]
    errors = fit(data, cluster="block").average_effects()[["direct_se", "total_se"]]
    np.testing.assert_allclose(errors, np.std(left, axis=0) * np.sqrt(39), rtol=0.08)


def test_degrees_of_freedom_give_the_papers_critical_values():
    tests = fit(tvhte.simulate().data, effect_order=2).tests()
    assert list(tests.columns[:5]) == ["statistic", "df", "p_value", "critical_value", "reject"]
    assert tests["critical_value"].iloc[:3].round(2).tolist() == [5.99, 9.49, 5.99]
    # The free path has 2 x 4 more mean and 22 more covariance terms, less rho_delta and sigma2_eps.
    assert tests["df"].to_dict() == {
        "random_coefficients": 2,
        "independence": 4,
        "state_dependence": 2,
        "parallel_trends": 1,
        "random_coefficients_all": 3,
        "effect_dynamics": 27,
        "effect_mean": 4,
        "pre_trends": 1,
    }


@pytest.mark.parametrize("step", [1, 2], ids=["scattered gaps", "every other period"])
def test_the_bound_on_the_free_paths_restrictions_holds(step):
    data = tvhte.simulate(900, 14, (5, 8, None), missing=0.1).data
    data = data[(data["time"] < 7) | (data["time"] % step == 0)]
    result = fit(data, time_effects=False)._estimation.estimate
    statistic = effect_dynamics.effect_dynamics(result)
    assert statistic.unavailable is None
    assert 0 < effect_dynamics._df_lower_bound(result) <= statistic.df


NULLS = {
    "rho_y": 0,
    "rho_delta": (0, 0),
    "correlated": False,
    "independent_alpha": True,
    "event": (5, 7, None),
}


@pytest.mark.long
def test_statistics_are_chi_squared_under_the_nulls():
    tables = [
        fit(tvhte.simulate(1500, **NULLS, seed=seed).data, effect_order=2, leads=1).tests()
        for seed in range(40)
    ]
    tests = pd.concat(tables).drop("heterogeneity").groupby("test")[["statistic", "df"]].mean()
    assert len(tests) == 10
    assert ((tests["statistic"] - tests["df"]).abs() < 3.3 * np.sqrt(2 * tests["df"] / 40)).all()


@pytest.mark.parametrize(
    ("test", "change"),
    [
        ("random_coefficients", {"correlated": True}),
        ("independence", {"independent_alpha": False}),
        ("state_dependence", {"rho_delta": (0.3, 0)}),
        ("parallel_trends", {"rho_y": 0.2}),
        ("no_anticipation", {"mean_shifts": {-1: 0.2}}),
        ("cohort_homogeneity", {"selection": 1.5}),
        ("effect_dynamics", {"mean_shifts": {3: 0.2}}),
        ("effect_mean", {"mean_shifts": {3: 0.2}}),
        ("heterogeneity", {}),
    ],
)
def test_each_test_detects_its_alternative(test, change):
    tests = fit(tvhte.simulate(1500, **NULLS | change).data, effect_order=2, leads=1).tests()
    assert tests["p_value"][test] < 1e-4


def test_information_criteria_find_the_order():
    table = fit(tvhte.simulate(2000).data).compare_orders((1, 2, 3, 9, "free"))
    assert table["bic"].idxmin() == 2
    assert table["loglik"].dropna().is_monotonic_increasing
    assert "not identified" in table["note"][9]


def test_averages_by_cohort_and_by_characteristic():
    data, truth = tvhte.simulate(4000, event=STAGGERED, selection=1, time_effects=0.5)
    traits = pd.DataFrame(
        {"cohort": data.groupby("unit")["event"].first(), "size": truth.units["delta0"]}
    )
    traits["kind"] = np.where(
        traits["size"] + np.random.default_rng(0).normal(size=4000) > 3, "big", "small"
    )
    result = fit(data.join(traits[["kind", "size"]], on="unit"), effect_order=2)
    for by in ("cohort", "kind"):
        table = result.average_effects(by)
        true_means = (
            truth.effects.join(traits[by], on="unit").groupby([by, "event_time"])["total"].mean()
        )
        assert (
            np.abs(table["total"].to_numpy() - true_means.to_numpy()) < 3.5 * table["total_se"]
        ).all()
        assert np.ptp(table["total"].xs(0, level="event_time")) > 0.3
    assert (
        result.average_effects("size")["direct"].xs(0, level="event_time").is_monotonic_increasing
    )


def test_effects_at_the_doses_received():
    data, truth = tvhte.simulate(3000, dose="discrete")
    table = fit(data, effect_order=2, dose="dose").average_effects(per_dose=False)
    sizes = truth.effects["unit"].map(data.groupby("unit")["dose"].first())
    expected = (truth.effects["total"] * sizes).groupby(truth.effects["event_time"]).mean()
    assert ((table["total"] - expected).abs() < 2 * table["total_se"]).all()


def with_relative_time(data):
    return data.assign(
        relative_time=(data["time"] - data["event"]).replace(-np.inf, -1).astype(int)
    )


@pytest.mark.filterwarnings("ignore:The noise of the untreated outcomes")
def test_without_persistence_averages_agree_with_pyfixests_imputation_estimator():
    pyfixest = pytest.importorskip("pyfixest")
    data = with_relative_time(
        tvhte.simulate(
            3000, event=STAGGERED, rho_y=0, selection=0.7, time_effects=1, mean_shifts={2: 1}
        ).data
    )
    data["treated"] = data["relative_time"] >= 0
    first = pyfixest.feols("outcome ~ 1 | unit + time", data[~data["treated"]])
    reference = (
        (data["outcome"] - first.predict(data))[data["treated"]]
        .groupby(data["relative_time"])
        .mean()
    )
    for lags in (0, 1):
        averages = fit(
            data, effect_order=2, effect_mean="free", outcome_order=lags
        ).average_effects()
        assert ((averages["total"] - reference).abs() < 1.5 * averages["total_se"]).all()
        assert (averages["total_se"] < 0.04).all()


@pytest.mark.parametrize("lagged", [False, True])
def test_twfe_equals_pyfixest(lagged):
    pyfixest = pytest.importorskip("pyfixest")
    data = with_relative_time(
        tvhte.simulate(300, event=STAGGERED, covariates=(1,), missing=0.05, time_effects=1).data
    )
    data = data.assign(
        size=1.0 + data["unit"] % 3,
        region=data["unit"] % 30,
        lag=data.groupby("unit")["outcome"].shift(),
    )
    result = tvhte.twfe(
        data.dropna(subset="outcome"),
        **COLUMNS,
        lagged_outcome=lagged,
        covariates="x1",
        weights="size",
        cluster="region",
    )
    formula = f"outcome ~ {'lag + ' * lagged}i(relative_time, ref=-1) + x1 | unit + time"
    used = data.dropna(subset=["outcome", *["lag"] * lagged])
    reference = pyfixest.feols(formula, used, weights="size", vcov={"CRV1": "region"})
    np.testing.assert_allclose(result.params["estimate"], reference.coef(), atol=1e-5)
    np.testing.assert_allclose(result.params["std_error"], reference.se(), rtol=1e-3)


def test_twfe_with_no_untreated_units_has_a_second_reference():
    result = tvhte.twfe(tvhte.simulate(200, event=(4, 6, 7)).data, **COLUMNS)
    assert "event time -7 and -1" in result.summary()
