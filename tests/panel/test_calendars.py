"""One panel gives one fit, in any calendar, coding of the event and format."""

import bz2
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rdata
from helpers import COLUMNS, fit
from hypothesis import given, settings
from hypothesis import strategies as st

import tvhte

T = 9
PANEL = tvhte.simulate(40, T, (4, 6, None), rho_delta=0.5).data.round(6)
EXPECTED = fit(PANEL)


def spans(frequency, form, first="2007-01-01", step=1):
    return lambda k: pd.period_range(first, periods=200, freq=frequency)[k::step][:T].strftime(form)


def dates(frequency, form="%Y-%m-%d", first="2019-12-02"):
    return lambda k: pd.date_range(first, periods=200, freq=frequency)[k : k + T].strftime(form)


def parts(per_year, form):
    return lambda k: [
        form.format(2007 + period // per_year, period % per_year + 1) for period in range(k, k + T)
    ]


def school(form):
    return lambda k: [
        form.format(year, year + 1, (year + 1) % 100) for year in range(1995 + k, 1995 + k + T)
    ]


# Each gives T consecutive periods from the k-th on.
CALENDARS = {
    "years": lambda k: 1990 + k + np.arange(T),
    "biennial": lambda k: 1990 + k + 2 * np.arange(T),
    "waves": lambda k: [f"Wave {wave + 1}" for wave in range(k, k + T)],
    "FY2008": lambda k: [f"FY{2000 + year}" for year in range(k, k + T)],
    "2008.25": lambda k: 2008 + np.arange(k, k + T) / 4,
    "2008.083": lambda k: (2008 + np.arange(k, k + T) / 12).round(3),
    "2008.08": lambda k: (2008 + np.arange(k, k + T) / 12).round(2),
    "tenths": lambda k: (2008 + np.arange(k, k + T) / 10).round(1),
    **{form: parts(2, form) for form in ("{}H{}", "{}{}", "{}-S{}", "{}.{}", "{}:{}")},
    **{
        f"quarters {form}": parts(4, form)
        for form in ("{}Q{}", "{}{}", "{}.{}", "{}-{}", "{1}Q{0}", "FY{} Q{}")
    },
    **{
        f"months {form}": parts(12, form)
        for form in ("{}m{}", "{}{:02}", "{}.{:02}", "{}-{:02}", "{1}/{0}")
    },
    "Mar 2008": spans("M", "%b %Y"),
    **{form: school(form) for form in ("{0}-{2:02}", "{0}/{1}", "SY {0}/{2:02}", "{0}{2:02}")},
    **{
        form: dates("W-MON", form, "2020-10-26")
        for form in ("%G-W%V", "%G%V", "%GW%V", "%G-%V", "%Y-%m-%d")
    },
    "Stata weeks": lambda k: parts(52, "{}w{}")(k + 90),
    "52 weeks": lambda k: parts(52, "{}{:02}")(k + 145),
    "weeks of pandas": lambda k: pd.period_range("2020", periods=30, freq="W")[k : k + T].astype(
        str
    ),
    "weekdays": dates("B"),
    "weekdays, packed": dates("B", "%Y%m%d"),
    "days": dates("D"),
    "month ends": dates("ME", "%d.%m.%Y"),
    "quarter starts": dates("QS"),
}


def on_calendar(labels, never=None):
    labels = pd.Series(list(labels))
    event = PANEL["event"].map(labels.astype(object))
    return PANEL.assign(time=PANEL["time"].map(labels), event=event.where(event.notna(), never))


def assert_same(result):
    pd.testing.assert_frame_equal(result.params, EXPECTED.params)
    pd.testing.assert_frame_equal(result.average_effects(), EXPECTED.average_effects())


EXPECTED_TWFE = tvhte.twfe(PANEL, **COLUMNS).params


@pytest.mark.parametrize("starts", [[0], pytest.param(range(1, 12), marks=pytest.mark.long)])
@pytest.mark.parametrize("name", CALENDARS)
def test_each_calendar_from_any_start(name, starts):
    for start in starts:
        data = on_calendar(CALENDARS[name](start))
        calendar = tvhte.twfe(data, **COLUMNS).params
        pd.testing.assert_frame_equal(calendar, EXPECTED_TWFE, obj=str(start))


EVENT_TIME = PANEL["time"] - PANEL["event"]
CODINGS = {
    "blank": lambda labels: (on_calendar(labels), {}),
    "zero": lambda labels: (on_calendar(labels, 0), {}),
    "999999": lambda labels: (on_calendar(labels, 999999), {}),
    "declared": lambda labels: (on_calendar(labels, -7), {"never_treated": -7}),
    "a word": lambda labels: (on_calendar(labels, "never"), {"never_treated": "never"}),
    "0/1": lambda labels: column(labels, "treatment", (EVENT_TIME >= 0) * 1),
    "yes/no": lambda labels: column(labels, "treatment", np.where(EVENT_TIME >= 0, "Yes", "No")),
    "since": lambda labels: column(labels, "event_time", EVENT_TIME.replace(-np.inf, np.nan)),
    "since, -1000": lambda labels: column(labels, "event_time", EVENT_TIME.replace(-np.inf, -1000)),
    "since, binned": lambda labels: column(labels, "event_time", EVENT_TIME.clip(-3, 2)),
}


def column(labels, option, values):
    return on_calendar(labels).assign(event=values), {"event": None, option: "event"}


def saved(name, write):
    return lambda frame, folder: (write(frame, folder / name), folder / name)[1]


def several(frame, folder):
    for k, (_, rows) in enumerate(frame.groupby("time")):
        rows.to_csv(folder / f"part{k}.csv", index=False)
    return folder / "part*.csv"


FORMATS = {
    "pandas": lambda frame, _: frame,
    "pandas on Arrow": lambda frame, _: frame.convert_dtypes(dtype_backend="pyarrow"),
    "Polars": lambda frame, _: pl.from_pandas(frame),
    "Polars, lazy": lambda frame, _: pl.from_pandas(frame).lazy(),
    "Arrow": lambda frame, _: pa.Table.from_pandas(frame),
    "CSV": saved("a.csv", lambda frame, path: frame.to_csv(path, index=False)),
    "bzip2": saved(
        "a", lambda frame, path: path.write_bytes(bz2.compress(frame.to_csv().encode(), 1))
    ),
    "Excel": saved("a.xlsx", lambda frame, path: frame.to_excel(path, index=False)),
    "Stata": saved("a.dta", lambda frame, path: frame.to_stata(path, version=118)),
    "Parquet": saved("a.parquet", lambda frame, path: frame.to_parquet(path)),
    "R": saved("a.rds", lambda frame, path: rdata.write_rds(path, frame)),
    "several": several,
}


@pytest.mark.long
@settings(max_examples=150)
@given(
    *(st.sampled_from(list(choices)) for choices in (CALENDARS, CODINGS, FORMATS)),
    st.integers(0, 11),
    st.booleans(),
)
def test_one_panel_gives_one_fit(calendar, coding, form, start, as_numbers):
    frame, options = CODINGS[coding](CALENDARS[calendar](start))
    for name in ("time", "event"):
        text = frame[name].map(str, na_action="ignore").astype(object)
        numbers = pd.to_numeric(text, errors="coerce")
        frame[name] = (
            numbers
            if as_numbers and numbers.count() == text.count()
            else text.where(text.notna(), "")
        )
    with tempfile.TemporaryDirectory() as folder:
        assert_same(fit(FORMATS[form](frame, Path(folder)), **options))


@pytest.mark.parametrize(
    ("labels", "frequency"),
    [
        (parts(4, "{}{:02}")(0), "quarter"),
        (parts(2, "{}-{:02}")(0), "half"),
        (parts(3, "{}{:02}")(0), None),
        ([1, 2, 3, 5, 10, 20, 40, 41, 90], None),
        (
            pd.Timestamp("2020-01-03")
            + pd.to_timedelta([0, 35, 60, 95, 140, 150, 185, 215, 250], "D"),
            "month",
        ),
    ],
)
def test_spurious_gaps_are_refused_and_either_option_settles_them(labels, frequency):
    data = on_calendar(labels)
    if frequency != "month":
        with pytest.raises(
            tvhte.DataError, match=r"not evenly spaced.*consecutive=True.*`frequency`"
        ):
            fit(data)
    assert_same(fit(data, consecutive=True))
    if frequency:
        assert_same(fit(data, frequency=frequency))


@pytest.mark.filterwarnings("ignore:The autoregression bends")
def test_a_stated_frequency_keeps_real_gaps():
    data = tvhte.simulate(200, 26, (14, None)).data
    data = data[data["time"] % 12 != 7]
    labels = pd.Series(pd.period_range("2010-01", periods=26, freq="M").astype(str))
    dated = data.assign(time=data["time"].map(labels), event=data["event"].map(labels))
    with pytest.raises(tvhte.DataError, match="same slots are empty in every 12"):
        fit(dated)
    assert fit(dated, frequency="month").loglik == pytest.approx(fit(data).loglik)


@pytest.mark.parametrize(
    ("calendar", "stray"),
    [
        ("years", 199),
        ("years", 2091),
        ("biennial", 1993),
        ("quarter starts", "2020-08-01"),
        ("quarter starts", "2202-07-01"),
        ("weekdays", "2019-12-07"),
        ("months {}{:02}", "2007033"),
        ("months {}{:02}", "200713"),
        ("quarters {}Q{}", "2007Q5"),
        ("%G-W%V", "2021-W53"),
        ("{0}-{2:02}", "1997-99"),
    ],
)
def test_a_stray_period_is_cited_alone(calendar, stray):
    data = on_calendar(CALENDARS[calendar](0)).astype({"time": object})
    data.loc[13, "time"] = stray
    with pytest.raises(tvhte.DataError, match=rf"\(row 13: '?{stray}'?\)"):
        fit(data)


def test_a_weekday_holiday_is_a_gap_unless_periods_are_consecutive():
    data = on_calendar(pd.bdate_range("2019-12-19", periods=T + 1).drop("2019-12-25"))
    assert "2019-12-25" in " ".join(fit(data).notes)
    assert_same(fit(data, consecutive=True, window=("2019-12-01", "2020-01-31")))


@pytest.mark.parametrize(
    "split",
    [
        lambda k: {"year": 2007 + k // 4, "quarter": k % 4 + 1},
        lambda k: {"part": "Q" + (k % 4 + 1).astype(str), "year": 2007.0 + k // 4},
        lambda k: {"year": 2007 + (k + 8) // 12, "p": (k + 8) % 12 + 1},
        lambda k: {
            "year": 2007 + (k + 8) // 12,
            "month": pd.to_datetime(((k + 8) % 12 + 1).astype(str), format="%m").dt.month_name(),
        },
        lambda k: {"year": 2007 + 0 * k, "month": 3 + 0 * k, "day": k + 1},
    ],
)
def test_several_columns_make_the_unit_and_the_time(split):
    time = split(PANEL["time"])
    data = PANEL.assign(
        **time, state=PANEL["unit"] // 11, county=PANEL["unit"] % 11, on=EVENT_TIME >= 0
    )
    result = tvhte.fit(data, ["state", "county"], list(time), "outcome", treatment="on")
    assert_same(result)
    assert {"1-10", "0-1"} <= set(result.posterior("parametric").units.index)


@pytest.mark.parametrize(
    ("form", "first", "inside"),
    [
        ("ty", "2010", "2014-07-09"),
        ("th", "2010", "2012-03-09"),
        ("tq", "2010", "2011-02-09"),
        ("tm", "2010", "2010-05-09"),
        ("tw", "2010-12-03", "2011-01-01"),
    ],
)
def test_a_day_lies_in_its_stata_period_and_zero_is_never(form, first, inside, tmp_path):
    months = {"ty": 12, "th": 6, "tq": 3, "tm": 1}.get(form)
    stamps = pd.date_range(first, periods=T, freq=f"{months}MS" if months else "7D")
    if not months:  # Stata's last week is longer
        stamps = stamps[:4].append(pd.date_range("2011", periods=T - 4, freq="7D"))
    data = on_calendar(stamps, pd.Timestamp("1960-01-01")).infer_objects()
    days = data["event"].mask(data["event"] == stamps[4], pd.Timestamp(inside))
    days = days.mask(days == stamps[6], stamps[6] + pd.Timedelta(days=5))
    data.assign(event=days).to_stata(
        tmp_path / "a.dta", convert_dates={"time": form, "event": "td"}
    )
    assert_same(fit(tmp_path / "a.dta"))
    assert_same(result := fit(tmp_path / "a.dta", never_treated=0))
    assert result.cohorts.index[0] == stamps[4]
    assert_same(fit(data, never_treated=0, consecutive=True))  # as pandas.read_stata gives it
    with pytest.raises(tvhte.DataError, match=r"1960-01-01.*never_treated=0"):
        fit(data, consecutive=True)
