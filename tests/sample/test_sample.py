"""Who is in the sample, and the account of who is not."""

import numpy as np
import pandas as pd
import pytest
from helpers import STAGGERED, design_of, fit
from hypothesis import given, settings
from hypothesis import strategies as st

import tvhte

# Most fits here use AR(1) effects on data whose effects are AR(2).
pytestmark = pytest.mark.filterwarnings("ignore:The autoregression bends")


@pytest.fixture
def data():
    return tvhte.simulate(200, event=STAGGERED, covariates=(1,), dose="discrete").data


def blank(data, unit, times, column="outcome"):
    data.loc[(data["unit"] == unit) & data["time"].isin(times), column] = np.nan


def test_each_unit_that_is_left_out_has_its_reason(data):
    data["weight"] = 1.0
    for unit, event in enumerate([-3, 1, 6, 6, 6, 6, 6]):
        data.loc[data["unit"] == unit, ["event", "dose"]] = event, 1.0
    blank(data, 2, range(11))
    blank(data, 3, range(1, 11, 2))
    blank(data, 4, range(11), "weight")
    blank(data, 5, range(11), "dose")
    blank(data, 6, range(5))
    with pytest.warns(tvhte.TvhteWarning, match=r"whole cohort 1 is left out.*\(1 unit\)"):
        result = fit(data, weights="weight", dose="dose")
    assert result.sample.set_index("unit")["reason"].to_dict() == {
        0: "treated before the window",
        1: "too few periods before the event",
        2: "no outcome in the window",
        4: "the weight is missing or zero",
        5: "the dose is missing",
        6: "too few periods before the event",
    }
    assert result.n_units == 194


@settings(max_examples=25)
@given(
    st.integers(0, 99),
    st.sampled_from([0, 0.1, 0.4]),
    st.integers(0, 2),
    st.sampled_from([None, 2]),
    st.booleans(),
)
def test_every_unit_and_outcome_is_used_or_accounted_for(seed, missing, lags, horizon, controls):
    dates = STAGGERED if controls else (4, 6, 9)
    data = tvhte.simulate(300, event=dates, covariates=(1,), missing=missing, seed=seed).data
    data.loc[data.sample(frac=missing / 4, random_state=seed).index, "x1"] = np.nan
    sample = design_of(data, outcome_order=lags, horizon=horizon, covariates="x1").sample
    assert sorted([*sample.units, *sample.left_out["unit"]]) == list(range(300))
    observed = data["outcome"][data["unit"].isin(sample.units)].count()
    assert observed == np.isfinite(sample.outcome).sum() + sample.trimmed["count"].sum()


def test_absent_rows_equal_blank_outcomes():
    data = tvhte.simulate(300, missing=0.1).data
    pd.testing.assert_frame_equal(fit(data).params, fit(data.dropna()).params)


def test_a_period_that_nobody_has_is_a_gap():
    data = tvhte.simulate(3000).data
    result = fit(data[data["time"] != 2], effect_order=2)
    assert result.params["estimate"]["rho_y"] == pytest.approx(0.8, abs=0.01)
    assert result.loglik == pytest.approx(
        fit(data.assign(outcome=data["outcome"].mask(data["time"] == 2)), effect_order=2).loglik
    )


def test_an_event_after_the_window_means_untreated(data):
    late = data.assign(event=data["event"].replace(np.inf, 30))
    pd.testing.assert_frame_equal(fit(late).params, fit(data).params)


def test_window_and_horizon_equal_deleting_rows(data):
    kept = data[data["time"].between(1, 9) & ~(data["time"] > data["event"] + 3)]
    pd.testing.assert_frame_equal(fit(data, window=(1, 9), horizon=3).params, fit(kept).params)


def test_periods_with_nobody_untreated_are_trimmed_and_reported():
    data = tvhte.simulate(300, event=(4, 6, 9)).data
    result = fit(data)
    assert result.trimmed.to_numpy().tolist() == [
        [9, "nobody is untreated", 300],
        [10, "nobody is untreated", 300],
    ]
    assert result.cohorts["units"].to_dict() == {4: 100, 6: 100, "untreated": 100}
    assert fit(data, time_effects=False).trimmed.empty


@pytest.mark.filterwarnings("ignore:All 100 untreated units are left out")
def test_identification_is_checked_after_controls_are_left_out():
    data = tvhte.simulate(200, event=(5, None)).data
    data.loc[np.isinf(data["event"]) & (data["time"] > 0), "outcome"] = np.nan
    assert not fit(data).time_effects
    assert fit(data, time_effects=True).relative


def test_zero_as_a_period_and_as_a_code_must_be_settled(data):
    coded = data.assign(event=data["event"].replace(np.inf, 0))
    with pytest.raises(tvhte.DataError, match=r"0 is a period.*never_treated=0"):
        fit(coded)
    pd.testing.assert_frame_equal(fit(coded, never_treated=0).params, fit(data).params)
    assert len(fit(coded, never_treated=np.inf).sample) == 50
    years = coded.assign(time=coded["time"] + 2000, event=(coded["event"] + 2000).replace(2000, 0))
    pd.testing.assert_frame_equal(fit(years).params, fit(data).params)


def test_a_dose_may_be_zero_before_the_event(data):
    switched = data.assign(dose=data["dose"] * (data["time"] >= data["event"]))
    pd.testing.assert_frame_equal(
        fit(switched, dose="dose", leads=0).params, fit(data, dose="dose").params
    )


def test_the_users_frame_is_not_changed(data):
    before = data.copy()
    fit(data, window=(1, 9), covariates="x1", dose="dose").posterior("kernel")
    pd.testing.assert_frame_equal(data, before)
