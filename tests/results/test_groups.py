"""Average effects by a unit characteristic."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import fit, flexible, two_way, with_effect

import tvhte

DATA = two_way(1200, dates=(4, 4, 6, 6, np.inf, np.inf), rho=0.5).assign(g=lambda x: x["unit"] % 2)
pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


@pytest.mark.parametrize("preset", ["paper", "flexible"])
def test_a_group_has_its_own_path_and_its_own_controls(preset):
    data = DATA.eval("outcome = outcome + g * (0.4 * time + 3 * (since >= 2))")
    table = fit(data, preset=preset, prior_covariates="g").average_effects("g")
    for group, rows in data.groupby("g"):
        pd.testing.assert_frame_equal(table.loc[group], fit(rows, preset=preset).average_effects())
    assert (table["total"][0].abs() < 3.5 * table["total_se"][0]).all()


@pytest.mark.parametrize("dates", [(4, 4, np.inf), (4, 4, 8)])
def test_a_group_with_no_controls_borrows_them_and_says_so(dates):
    data = two_way(900, dates=dates)
    data["kind"] = (data["unit"] % 3).map({0: "a", 1: "b"})
    result = flexible(with_effect(data, 1 + (data["kind"] == "b")))
    with pytest.warns(tvhte.TvhteWarning, match="'a', 'b' had no untreated units"):
        totals = result.average_effects("kind")["total"].groupby("kind").mean()
    assert totals.to_dict() == pytest.approx({"a": 1, "b": 2}, abs=0.25)


def test_a_group_that_cannot_be_fitted_is_named_and_costs_the_others_nothing():
    result = flexible(with_effect(DATA.assign(g=DATA["unit"].isin([0, 4]).astype(int))))
    with pytest.warns(tvhte.TvhteWarning, match="cannot be fitted alone: 1 "):
        table = result.average_effects("g")
    assert table.loc[1].isna().all(axis=None)
    np.testing.assert_allclose(table["total"][0], 2, atol=0.3)


def test_a_group_that_is_one_cluster_has_estimates_and_no_errors():
    data = with_effect(DATA.assign(state=DATA["unit"] // 300))
    table = flexible(data, cluster="state").average_effects("state")
    assert table["total"].notna().all()
    assert table["total_se"].isna().all()


def test_a_column_named_cohort_is_not_hidden_in_silence():
    with pytest.warns(tvhte.TvhteWarning, match="not by the column 'cohort'"):
        table = flexible(DATA.assign(cohort=DATA["g"])).average_effects("cohort")
    assert list(table.index.unique("cohort")) == [4, 6]
    result = flexible(DATA.rename(columns={"event": "cohort"}), event="cohort")
    with warnings.catch_warnings(action="error"):
        result.average_effects("cohort")
