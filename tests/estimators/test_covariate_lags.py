"""A covariate that acts at once needs lags, since the model lags the outcome."""

import numpy as np
import pandas as pd
import pytest
from helpers import flexible, two_way, with_effect

import tvhte

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


@pytest.fixture(scope="module")
def data():
    """The event raises the price, and the outcome by 2 beyond that. Rain does nothing."""
    rows, generator = (
        with_effect(two_way(1000, dates=(6, np.inf), rho=0.7)),
        np.random.default_rng(1),
    )
    rows["price"] = generator.normal(size=len(rows)) + 2 * (rows["since"] >= 0)
    rows["rain"] = generator.normal(size=len(rows))
    rows["tariff"] = np.where(rows["price"] > 1, "high", "low")
    return rows


@pytest.mark.parametrize(
    ("column", "option"),
    [
        ("price", "covariates"),
        ("price", "predetermined"),
        pytest.param("price", "random_slopes", marks=pytest.mark.long),
        ("tariff", "covariates"),
    ],
)
def test_lags_are_asked_for_by_name_and_give_the_true_effect(data, column, option):
    push = data["price"] if column == "price" else 3 * (data["tariff"] == "high")
    rows, options = data.assign(outcome=data["outcome"] + push), {"covariates": ["rain"]}
    options[option] = [*options.get(option, []), column]
    without = flexible(rows, **options)
    assert abs(without.overall_effect()["estimate"] - 2) > 0.35
    (warning,) = (message for message in without.warnings if "covariate_lags=1" in message)
    assert f"but not {column!r}, so" in warning
    result = flexible(rows, **options, covariate_lags=1)
    assert result.overall_effect()["estimate"] == pytest.approx(2, abs=0.3)
    assert not any("covariate_lags" in message for message in result.warnings)
    assert result.tests()["statistic"].notna()["pre_trends"]
    assert result.posterior().total_effects["estimate"].mean() == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("lags", [1, 2])
def test_they_equal_lags_that_are_made_by_hand(data, lags):
    rows = data.eval("outcome = outcome + price").query("unit < 600")
    by_hand = {f"price_lag{k}": rows.groupby("unit")["price"].shift(k) for k in range(1, lags + 1)}
    automatic = flexible(rows, covariates="price", covariate_lags=lags)
    manual = flexible(rows.assign(**by_hand), covariates=["price", *by_hand])
    pd.testing.assert_series_equal(automatic.overall_effect(), manual.overall_effect(), atol=1e-4)
    assert automatic.params["estimate"]["price_lag1"] == pytest.approx(-0.7, abs=0.08)
    assert not any("covariate_lags" in message for message in manual.warnings)


def test_a_covariate_that_the_model_has_right_gets_no_warning():
    panels = (tvhte.simulate(500, event=(5, None), covariates=(1,), seed=k).data for k in range(15))
    fits = (flexible(panel, covariates="x1") for panel in panels)
    assert not any("covariate_lags" in message for result in fits for message in result.warnings)


def test_lags_of_nothing_are_refused(data):
    with pytest.raises(tvhte.SpecificationError, match="no covariate to lag"):
        flexible(data, covariate_lags=1)
