"""Codes, typing errors and switches in the columns that say when units are treated."""

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, fit

import tvhte

DATA = tvhte.simulate(150, 9, (4, 6, None), rho_delta=0.5).data
DATA = DATA.assign(
    time=DATA["time"] + 2010, event=DATA["event"] + 2010, on=DATA["time"] >= DATA["event"]
)
EXPECTED = fit(DATA).params
TREATED = DATA.query("event == 2014")["unit"].unique()


def never_as(code):
    return DATA.assign(event=DATA["event"].replace(np.inf, code))


def by_treatment(data, **options):
    return fit(data, event=None, treatment="on", **options)


@pytest.mark.parametrize("code", [-1, -1000, 999])
def test_a_code_that_would_drop_every_control_is_refused(code):
    with pytest.raises(tvhte.DataError, match=rf"\(row \d+: {code}\).*never_treated={code}\."):
        fit(never_as(code))
    pd.testing.assert_frame_equal(fit(never_as(code), never_treated=code).params, EXPECTED)


@pytest.mark.parametrize("code", [2099, 3000, 9999, 10000])
def test_a_customary_late_code_is_never_treated_and_says_so(code):
    result = fit(never_as(code))
    pd.testing.assert_frame_equal(result.params, EXPECTED)
    assert f"{code} is taken for never treated" in result.notes[-1]


@pytest.mark.parametrize("typo", [20140, 2104, 214, 1014])
@pytest.mark.filterwarnings("ignore:The noise of the untreated")
def test_a_typo_is_refused_in_one_unit_and_warned_of_in_several(typo):
    with pytest.raises(tvhte.DataError, match=rf"far from the periods.*\(row \d+: {typo}\)"):
        fit(DATA.assign(event=DATA["event"].mask(DATA["unit"] == TREATED[0], typo)))
    with pytest.warns(tvhte.TvhteWarning, match=f"3 units have the event {typo}"):
        fit(DATA.assign(event=DATA["event"].mask(DATA["unit"].isin(TREATED[:3]), typo)))


def test_a_code_that_is_in_no_row_is_not_accepted_in_silence():
    with pytest.warns(tvhte.TvhteWarning, match="never_treated=9999 is in no row"):
        tvhte.twfe(DATA, **COLUMNS, never_treated=9999)
    with pytest.raises(tvhte.DataError, match="in no row, but 0 is"):
        fit(never_as(0), never_treated=9999)


def test_a_declared_missing_code_is_a_blank_event(tmp_path):
    never_as(-99).to_parquet(tmp_path / "a")
    pd.testing.assert_frame_equal(fit(tvhte.File(tmp_path / "a", missing=-99)).params, EXPECTED)


def test_a_unit_is_used_until_its_treatment_switches_off():
    off = DATA["unit"].isin(TREATED[:4]) & (DATA["time"] == 2016)
    with pytest.warns(tvhte.TvhteWarning, match="switches off in 4 units"):
        result = by_treatment(DATA.assign(on=DATA["on"] & ~off))
    cut = DATA[~(DATA["unit"].isin(TREATED[:4]) & (DATA["time"] >= 2016))]
    pd.testing.assert_frame_equal(result.params, fit(cut).params)
    assert result.trimmed["count"].tolist() == [4, 4, 4]


def test_a_start_that_is_not_seen_leaves_the_unit_out():
    data = DATA.astype({"on": float})
    data.loc[(data["unit"] == TREATED[0]) & (data["time"] == 2013), "on"] = np.nan
    data.loc[data["unit"] == TREATED[1], "on"] = 1
    data = data[~((data["unit"] == TREATED[2]) & (data["time"] == 2014))]
    with pytest.warns(tvhte.TvhteWarning, match="In 2 units.*a gap hides the start"):
        result = by_treatment(data)
    assert result.sample["unit"].tolist() == list(TREATED[:3])
    assert result.sample["reason"][1] == "already treated when first seen"
    pd.testing.assert_frame_equal(result.params, fit(DATA[~DATA["unit"].isin(TREATED[:3])]).params)


def test_event_times_may_count_years_between_biennial_waves():
    data = DATA.assign(time=2 * DATA["time"] - 2010, since=2 * (DATA["time"] - DATA["event"]))
    pd.testing.assert_frame_equal(fit(data, event=None, event_time="since").params, EXPECTED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": "on"}, "just one way"),
        ({"event": None}, "just one way"),
        ({"event": "on"}, 'use treatment="on"'),
        ({"event": None, "treatment": "event"}, "neither 0 and 1"),
        ({"event": None, "treatment": "group"}, "no unit turns"),
        ({"event": None, "treatment": "on", "never_treated": 0}, "never_treated needs"),
        ({"event": None, "event_time": "clipped"}, "does not rise by one"),
        ({"event": None, "event_time": "event"}, "constant within a unit"),
    ],
)
def test_a_column_of_the_wrong_kind_is_refused(options, message):
    event_time = DATA["time"] - DATA["event"]
    data = DATA.assign(on=DATA["on"] * 1, group=np.isfinite(event_time), clipped=event_time.clip(0))
    with pytest.raises(tvhte.TvhteError, match=message):
        fit(data, **options)
