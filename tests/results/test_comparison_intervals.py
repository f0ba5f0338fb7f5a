"""The other estimators respect strata, and say when their intervals or HonestDiD's mislead."""

import warnings
from dataclasses import replace

import diff_diff
import numpy as np
import pandas as pd
import pyfixest
import pytest
from helpers import flexible, forecast, two_way, with_effect

from tvhte.errors import kind_of
from tvhte.results.honest_did import HonestDidStudy

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
CONVENTIONAL = ["callaway_santanna", "imputation", "twfe"]
NEVER = np.inf


def said_by(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(each.message) for each in caught if kind_of(each.message) == "comparison"]


@pytest.fixture(scope="module")
def regions():
    """The effect is 2. Regions have their own trends, and the steepest has most treated units."""
    data = with_effect(two_way(270, 8, (4, 6, NEVER, 4, NEVER, NEVER, 6, NEVER, NEVER), noise=0.5))
    unit, generator = data["unit"], np.random.default_rng(1)
    data = data.assign(region=unit % 9 // 3, w=1 + unit % 4, c=unit % 50)
    data["x"] = generator.normal(size=len(data))
    return data.eval("outcome = outcome - region * time + 0.2 * x")


@pytest.mark.parametrize("sample", ["ours", "full"])
def test_strata_with_their_own_trends_bias_no_estimator(regions, sample):
    table = forecast(regions, strata="region").compare_overall(sample=sample)
    np.testing.assert_allclose(table["estimate"][CONVENTIONAL], 2, atol=0.2)
    assert forecast(regions).compare_overall()["estimate"][CONVENTIONAL].min() > 2.5


def test_twfe_with_strata_equals_pyfixests(regions):
    data = regions.sample(frac=0.9, random_state=0)
    result = forecast(data, strata="region", covariates="x", weights="w", cluster="c")
    data = data.assign(rel=data["since"].replace(-NEVER, -1).astype(int), on=data["since"] >= 0)
    data = data[data["unit"].isin(data.query("since < 0")["unit"])]
    data["cell"] = data["region"] * 100 + data["time"]
    for call, terms in ((result.compare, "i(rel, ref=-1)"), (result.compare_overall, "on")):
        ours = call(estimators="twfe", sample="full").loc[["twfe"], ["estimate", "std_error"]]
        formula = f"outcome ~ {terms} + x | unit + cell"
        theirs = pyfixest.feols(formula, data, {"CRV1": "c"}, weights="w").tidy().drop("x")
        np.testing.assert_allclose(ours, theirs[["Estimate", "Std. Error"]], rtol=1e-4, atol=1e-6)


def test_imputation_with_strata_equals_a_regression_on_dummies(regions):
    data = regions.query("unit < 90 and (time == 0 or x > -1.3)")
    result = forecast(data, strata="region", covariates="x", weights="w")
    ours = result.compare_overall(estimators="imputation", sample="full").loc["imputation"]
    dummies = [pd.get_dummies(key) for key in (data["unit"], data["region"] * 100 + data["time"])]
    x, y, w = np.column_stack([*dummies, data["x"]]), *data[["outcome", "w"]].to_numpy().T
    treated, untreated = w * (data["since"] >= 0), w * (data["since"] < 0)
    fitting = np.linalg.pinv(x.T * untreated.to_numpy() @ x, 1e-10) @ x.T * untreated.to_numpy()
    coefficients = (treated - treated @ x @ fitting) / treated.sum()
    errors = y - x @ fitting @ y - (coefficients @ y) * (treated > 0)
    expected = coefficients @ y, np.linalg.norm((coefficients * errors).groupby(data["unit"]).sum())
    assert [ours["estimate"], ours["std_error"]] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_callaway_and_santanna_with_strata_equals_diff_diffs_with_their_indicators(regions):
    result = forecast(regions, strata="region")
    ours = result.compare(estimators="callaway_santanna").loc["callaway_santanna"]
    rows = regions.assign(time=regions["time"] + 1, event=(regions["event"] + 1).replace(NEVER, 0))
    rows = rows.assign(one=rows["region"] == 1, two=rows["region"] == 2).astype(float)
    estimator = diff_diff.CallawaySantAnna(
        "not_yet_treated", estimation_method="reg", base_period="universal"
    )
    rows = rows.astype({"event": int, "time": int})
    fitted = estimator.fit(rows, "outcome", "unit", "time", "event", covariates=["one", "two"])
    expected = fitted.aggregate("event_study")
    estimated = expected.event_time != -1
    np.testing.assert_allclose(ours["estimate"], expected.att[estimated])
    np.testing.assert_allclose(ours["std_error"], expected.se[estimated])
    np.testing.assert_allclose(result.honest_did_inputs()["betahat"], ours["estimate"])


def test_an_option_that_an_estimator_ignores_is_named(regions):
    data = regions.query("unit < 90 and event != 4")
    result = forecast(data, strata="region", covariates="x", prior_covariates="w")
    said = said_by(result.compare_overall, estimators=[*CONVENTIONAL, "synthetic_did"])
    assert [text.partition(" runs ")[2].partition(", which")[0] for text in said] == [
        "callaway_santanna without `covariates` and prior_covariates",
        "imputation and twfe without prior_covariates",
        "synthetic_did without `covariates`, prior_covariates and `strata`",
    ]


def test_the_rows_that_rest_on_the_last_control_are_named():
    result = forecast(two_way(121, 10, [3, 6] * 60 + [NEVER]))
    (by_time,) = said_by(result.compare, estimators=CONVENTIONAL)
    # At event time 0, the later cohort is compared with one unit.
    assert "imputation at event times 0 to 6" in by_time
    # TWFE's single dummy compares the two cohorts with each other.
    (overall,) = said_by(result.compare_overall, estimators=CONVENTIONAL)
    assert "the overall effect of callaway_santanna and imputation." in overall


def test_only_the_event_times_of_a_small_cohort_are_named():
    result = forecast(two_way(102, 10, [3, 3] + [6, NEVER] * 50), leads=1)
    (said,) = said_by(result.compare, estimators=CONVENTIONAL)
    assert all(f"{name} at event times 4 to 6" in said for name in CONVENTIONAL)
    assert not said_by(result.compare_overall, estimators=CONVENTIONAL)
    with pytest.warns(UserWarning, match="clusters at event times 4 to 6"):
        result.honest_did()


@pytest.mark.parametrize(
    ("dates", "options", "warns"),
    [
        ([4, 6, NEVER], {}, False),
        ([6] * 5 + [NEVER], {"strata": "six"}, True),
        ([6] * 5 + [NEVER], {"strata": "six", "cluster": "six"}, False),
        ([6, NEVER], {"strata": "pair"}, False),
        ([6] * 18 + [NEVER] * 162, {}, False),
        ([6] * 18 + [NEVER] * 162, {"cluster": "six"}, True),
    ],
)
def test_the_warning_comes_only_where_conventional_intervals_fail(dates, options, warns):
    data = two_way(180, 8, dates).assign(
        six=lambda x: x["unit"] // 6, pair=lambda x: x["unit"] // 2
    )
    result = forecast(data, **options)
    for call in (result.compare, result.compare_overall):
        assert bool(said_by(call, estimators=CONVENTIONAL)) == warns


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_synthetic_did_allows_for_the_noise_that_two_treated_units_happen_to_share():
    data = two_way(20, 6, [4, 4] + [NEVER] * 18)
    data.loc[data["unit"] == 1, "outcome"] = data.query("unit == 0")["outcome"].to_numpy()
    row = forecast(data).compare_overall(estimators="synthetic_did").loc["synthetic_did"]
    # A difference in differences would have the variance (1/2 + 1/4) (1/2 + 1/18) = 0.65^2.
    assert 0.45 < row["std_error"] < 1


@pytest.mark.parametrize("restriction", ["smoothness", "relative_magnitude"])
def test_honest_did_is_equivariant_to_the_outcomes_scale(restriction):
    data, tables = with_effect(two_way(100, 6, (3, NEVER))), []
    for scale in (1, 1e-9, 1e9):
        result = forecast(data.assign(outcome=data["outcome"] * scale))
        sizes = np.array([0, 0.1]) * (scale if restriction == "smoothness" else 1)
        tables.append(result.honest_did(list(sizes), restriction=restriction).to_numpy() / scale)
    assert np.isfinite(tables).all()
    np.testing.assert_allclose(tables[1:], [tables[0]] * 2, atol=0.01)


@pytest.mark.parametrize("n_before", [1, 4])
@pytest.mark.parametrize("direction", [1, -1])
def test_relative_magnitudes_cover_at_the_edge_and_waste_little(n_before, direction):
    """There is no effect, and the violation changes by twice its largest earlier change."""
    times = np.r_[-1 - n_before : -1, 0:3]
    violation = np.where(times < 0, -5.0, direction * 10.0 * (times + 1))
    covariance = (1 + np.eye(len(times))) / 2  # of differences from one period of white noise
    study = HonestDidStudy(times, violation, covariance, np.ones(len(times)), -1)
    draws = np.random.default_rng(0).multivariate_normal(
        violation, covariance, 600, method="cholesky"
    )
    rows = pd.concat(
        replace(study, estimates=draw).intervals([2], "relative_magnitude", None, 0.9)
        for draw in draws
    )
    assert 0.92 < ((rows["lower"] < 0) & (rows["upper"] > 0)).mean() < 0.98


def test_relative_magnitudes_of_zero_give_the_usual_interval():
    result = flexible(with_effect(two_way(100, 6, (3, NEVER))))
    usual = result.compare_overall(estimators="callaway_santanna").loc["callaway_santanna"]
    row = result.honest_did(0).loc[0]
    assert row.tolist() == pytest.approx(usual[row.index].tolist())


@pytest.mark.usefixtures("blank_figures")
def test_a_report_has_the_warnings_about_other_estimators(tmp_path):
    data = two_way(61, 6, [2, 4] * 30 + [NEVER]).assign(x=lambda x: np.cos(x.index))
    forecast(data, covariates="x").report(tmp_path)
    page = " ".join((tmp_path / "index.html").read_text(encoding="utf-8").split())
    for words in (
        "imputation estimator at event times",
        "the overall effect of",
        "Callaway-Sant&#39;Anna without",
    ):
        assert page.count(words) == 1
