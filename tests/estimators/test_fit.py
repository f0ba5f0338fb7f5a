"""`tvhte.fit` as users call it: recovery, invariance, convergence and refusals."""

import numpy as np
import pandas as pd
import pytest
from helpers import STAGGERED, design_of, fit
from hypothesis import given, settings
from hypothesis import strategies as st

import tvhte
from tvhte.estimators.qmle import estimation as qmle
from tvhte.estimators.qmle.optimiser import Newton

# Many fits here use AR(1) effects on data whose effects are AR(2).
pytestmark = pytest.mark.filterwarnings("ignore:The autoregression bends")
SELECTED = {"event": STAGGERED, "time_effects": 0.5, "selection": 0.7}
RECOVERY = {
    "ar2": ({"prior": "heavy_tailed"}, {}),
    "ar1": ({"rho_delta": 0.6, "prior": "bimodal"}, {"effect_order": 1}),
    "transitory": ({"effect_shocks": "transitory"}, {"effect_shocks": "transitory"}),
    "unit root": ({"rho_y": 1.0}, {}),
    "selection": (SELECTED, {}),
    "no controls": (SELECTED | {"event": (4, 6, 9)}, {}),
    "gaps and late entry": (SELECTED | {"missing": 0.15}, {}),
    "discrete dose": (SELECTED | {"dose": "discrete"}, {"dose": "dose"}),
    "continuous dose": (SELECTED | {"dose": "continuous"}, {"dose": "dose"}),
    "covariates": (SELECTED | {"covariates": (1, -0.5)}, {"covariates": ["x1", "x2"]}),
    "predetermined": ({"predetermined": 0.4, "rho_y": 0.6}, {"predetermined": "w"}),
    "random slope": ({"random_slope": 0.7}, {"random_slopes": "s"}),
    "two lags": ({"rho_y": (0.5, 0.3)}, {"outcome_order": 2}),
    "free mean": (SELECTED | {"mean_shifts": {3: 1.0}}, {"effect_mean": "free"}),
    "free path": (SELECTED | {"mean_shifts": {3: 1.0}}, {"effect_order": "free"}),
    "anticipation": (SELECTED | {"mean_shifts": {-1: 0.5}}, {"leads": 1}),
    "moving average": ({"ma": (0.5,), "event": 6}, {"ma_order": 1}),
    "unit variances": ({"sd_log_sigma2_u": 0.8}, {"heteroskedastic": True}),
    "several": (
        SELECTED
        | {
            "dose": "discrete",
            "covariates": (1,),
            "missing": 0.03,
            "rho_y": (0.5, 0.2),
            "mean_shifts": {2: 0.5},
        },
        {
            "dose": "dose",
            "covariates": "x1",
            "outcome_order": 2,
            "effect_mean": "free",
            "horizon": 4,
        },
    ),
}


@pytest.mark.parametrize("name", RECOVERY)
def test_the_truth_comes_back(name):
    simulation, options = RECOVERY[name]
    data, truth = tvhte.simulate(6000, **simulation, seed=11)
    result = fit(data, **{"effect_order": 2} | options)
    assert result.converged
    shared = truth.params.index.intersection(result.params.index)
    assert len(shared) == (2 if name == "free path" else len(truth.params))
    params = result.params.loc[shared]
    assert ((params["estimate"] - truth.params[shared]).abs() < 3.5 * params["std_error"]).all()
    assert (params["std_error"] < 0.04).all()

    reached = result.posterior("parametric").effects[["unit", "event_time"]].merge(truth.effects)
    true_means = reached.groupby("event_time").mean()
    averages = result.average_effects().loc[0:]
    for effect in ("direct", "total"):
        assert (
            (averages[effect] - true_means[effect]).abs() < 3.5 * averages[f"{effect}_se"]
        ).all()
        assert (averages[f"{effect}_se"] < 0.25).all()


@pytest.fixture(scope="module")
def panel():
    data = tvhte.simulate(400, **SELECTED, covariates=(1,), missing=0.02, seed=3).data
    return data.assign(size=1 + data["unit"] % 3, region=data["unit"] % 40)


@pytest.fixture(scope="module")
def baseline(panel):
    return fit(panel, covariates="x1")


@settings(max_examples=8)
@given(
    st.sampled_from([1e-6, 1e-2, -1, 1e6]), st.sampled_from([0, 1e-6, 7, -1e6]), st.integers(0, 9)
)
def test_scale_origin_and_row_order_change_nothing(panel, baseline, scale, origin, seed):
    moved = panel.assign(outcome=scale * (panel["outcome"] + origin), x1=1e4 * panel["x1"] + 1e6)
    result = fit(moved.sample(frac=1, random_state=seed), covariates="x1")
    factor = np.array([1, 1, scale**2, scale**2, scale / 1e4])
    np.testing.assert_allclose(
        result.params["estimate"], baseline.params["estimate"] * factor, 1e-5
    )
    np.testing.assert_allclose(
        result.params["std_error"], baseline.params["std_error"] * abs(factor), 1e-5
    )
    np.testing.assert_allclose(result.tests()["statistic"], baseline.tests()["statistic"], 1e-4)
    for method in ("parametric", "kernel", "kernel_silverman"):
        rescaled, original = (
            fitted.posterior(method).effects["estimate"] for fitted in (result, baseline)
        )
        np.testing.assert_allclose(rescaled / scale, original, atol=1e-4)


def test_shifting_the_calendar_changes_nothing(panel, baseline):
    moved = panel.assign(time=1990 + 2 * panel["time"], event=1989 + 2 * panel["event"])
    pd.testing.assert_frame_equal(fit(moved, covariates="x1").params, baseline.params)


@pytest.mark.filterwarnings("ignore:The whole cohort -2 is left out")
def test_units_that_are_left_out_change_nothing(panel, baseline):
    extra = panel[panel["unit"] < 30].assign(unit=lambda x: x["unit"] + 1000, outcome=1e4)
    extra["time"] -= 3
    extra["event"] = np.where(extra["unit"] % 2, -10, -2)
    result = fit(pd.concat([extra, panel]), covariates="x1")
    pd.testing.assert_frame_equal(result.params, baseline.params)
    assert len(result.sample) == len(baseline.sample) + 30


def test_weights_equal_repeated_units(panel):
    copies = pd.concat(
        panel[panel["size"] > k].assign(
            unit=lambda x, k=k: x["unit"] + 1000 * k, twin=lambda x: x["unit"] % 1000
        )
        for k in range(3)
    )
    weighted, repeated = fit(panel, weights="size", cluster="unit"), fit(copies, cluster="twin")
    pd.testing.assert_frame_equal(weighted.params, repeated.params, rtol=1e-5)
    pd.testing.assert_frame_equal(weighted.average_effects(), repeated.average_effects(), rtol=1e-5)


def test_clusters_are_counted_and_few_treated_ones_are_a_warning(panel):
    assert "40 (region)" in fit(panel, cluster="region").summary()
    with pytest.warns(tvhte.TvhteWarning, match="Only 3 clusters are treated"):
        few = fit(panel, cluster="size")
    with pytest.warns(tvhte.TvhteWarning, match="not computed"):
        assert np.isnan(few.tests()["statistic"]["effect_dynamics"])


def test_an_optimum_on_the_boundary_converges_and_says_so():
    fits = [
        fit(tvhte.simulate(300, sigma2_eps=0, seed=seed).data, effect_order=2) for seed in range(6)
    ]
    at_zero = [result for result in fits if result.params["estimate"]["sigma2_eps"] == 0]
    assert all(result.converged for result in fits)
    assert at_zero
    assert all("sigma2_eps is zero" in " ".join(result.summary().split()) for result in at_zero)


def test_the_search_leaves_a_variance_that_is_wrongly_zero():
    best = qmle.estimate(design_of(tvhte.simulate(300).data, effect_order=2))
    start = best.values.copy()
    start[best.layout.sigma2_eps] = 0
    optimum = Newton(best.likelihood, best.layout.free, 100).maximise(start)
    assert optimum.loglik == pytest.approx(best.optimum.loglik, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_no_other_start_does_better_in_a_short_panel(seed):
    best = qmle.estimate(design_of(tvhte.simulate(300, 5, 3, rho_delta=0.5, seed=seed).data))
    newton, generator = Newton(best.likelihood, best.layout.free, 60), np.random.default_rng(seed)
    for start in generator.uniform([0, 0, -2], [1.2, 10, 4], (8, 3)):
        assert (
            newton.maximise(qmle.starting_values(best.layout, *start)).loglik
            < best.optimum.loglik + 1e-4
        )


def test_a_fit_that_did_not_converge_does_not_look_like_one(panel):
    with pytest.warns(tvhte.TvhteWarning, match="did not converge"):
        result = fit(panel, max_iterations=1)
    assert not result.converged
    assert str(result).startswith("NOT CONVERGED")
    assert result.params.drop(columns="estimate").isna().all(axis=None)
    for method in (result.tests, result.average_effects, result.posterior):
        with pytest.raises(tvhte.ConvergenceError):
            method()


@pytest.mark.filterwarnings("ignore:The noise of the untreated outcomes")
def test_time_effects_with_one_date_give_only_deviations():
    data, truth = tvhte.simulate(2000, time_effects=1.0)
    assert not fit(data).time_effects
    result = fit(data, effect_order=2, time_effects=True)
    assert abs(result.params["estimate"]["rho_y"] - 0.8) < 0.02
    assert "deviations from the average unit" in " ".join(result.summary().split())
    with pytest.raises(tvhte.IdentificationError, match="no average effect"):
        result.average_effects()
    post = result.posterior("kernel")
    deviations = truth.effects["direct"] - truth.effects.groupby("event_time")["direct"].transform(
        "mean"
    )
    assert (post.effects["estimate"] - deviations).abs().mean() < 0.25
    assert post.effects.groupby("event_time")["estimate"].mean().abs().max() < 1e-10
    assert "deviation" in post.plot_paths().axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"effect_order": 0}, "effect_order must be"),
        ({}, {"effect_shocks": "transitoy"}, "Did you mean 'transitory'"),
        ({}, {"effect_order": 7}, "needs 8 periods"),
        ({}, {"effect_order": "free", "effect_shocks": "transitory"}, "no shocks of its own"),
        ({}, {"window": (20, 30)}, "holds no period"),
        ({}, {"covariates": "x1", "predetermined": "x1"}, "listed twice"),
        ({}, {"covariates": "size"}, "'size' is not identified.*prior_covariates"),
        ({}, {"covariates": "trend"}, "'trend' is not identified.*time effect"),
        ({"x2": "2 * x1 + 1"}, {"covariates": ["x1", "x2"]}, "'x2' is not identified.*x1"),
        ({"x2": "2 * size"}, {"prior_covariates": ["size", "x2"]}, "'x2' is not identified.*size"),
        ({"x2": "1"}, {"covariates": "x2"}, "'x2' is constant"),
        ({"rho_y": "x1"}, {"covariates": "rho_y"}, "a parameter's name"),
        ({"x2": "1"}, {"cluster": "x2"}, "one cluster"),
        ({"event": "5"}, {"time_effects": True, "leads": 1}, "Leads are not identified"),
        ({"event": "5"}, {"time_effects": True, "effect_mean": "free"}, "free mean path is not"),
        ({"event": "2"}, {"effect_order": "free"}, "sigma2_u is not identified"),
        ({"event": "5 + unit % 2"}, {}, "no untreated unit are trimmed"),
        ({"event": "99"}, {}, "too few units"),
        ({}, {"event": 5, "never_treated": 0}, "needs a column of event dates"),
    ],
)
def test_refusals_give_the_reason(panel, change, options, message):
    data = panel.assign(trend=panel["time"])
    data = data.assign(**{name: data.eval(formula) for name, formula in change.items()})
    with pytest.raises(tvhte.SpecificationError, match=message):
        fit(data, **options)
