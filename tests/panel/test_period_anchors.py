"""A date lies in the period that holds it, on whichever day or month the periods begin."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import fit
from hypothesis import given, settings
from hypothesis import strategies as st

import tvhte
from tvhte.files.file import PeriodOptions
from tvhte.files.table import Table
from tvhte.panel import filters
from tvhte.panel.aggregation import aggregate
from tvhte.panel.events import read_onsets
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.panel.reading import read_keyed
from tvhte.storage.files import Files
from tvhte.storage.folders import Folders
from tvhte.storage.panel import NeededColumns, StoredPanel

DAYS = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
FREQUENCIES = [f"W-{day}" for day in DAYS] + [
    f"{kind}-{month}" for kind in "QY" for month in MONTHS
]
FREQUENCIES += ["M", "D", "h", "2W-WED", "2Q-JAN", "6M", "10D"]
T = 12


def rows_on(labels, event=None):
    """Two units, of which the first has the event."""
    labels = pd.Series(labels)
    frame = pd.DataFrame({"unit": np.repeat([1, 2], len(labels)), "outcome": 1.0})
    frame["time"] = pd.concat([labels, labels]).array
    return frame.assign(event=pd.Series([event] * len(frame)).where(frame["unit"] == 1))


def panel_of(data, event="event", time="time", **periods):
    keyed = read_keyed(data, "unit", time, Event(event), ["outcome"], PeriodOptions(**periods))
    return Panel.of(keyed.table, keyed.unit, keyed.time), keyed.event


def onset(data, event="event", **options):
    return read_onsets(*panel_of(data, event, **options)).first[0]


def last_day(period):
    return period.end_time.floor("s")


@pytest.mark.long
@settings(max_examples=30)
@given(st.sampled_from(FREQUENCIES), st.integers(0, 400), st.integers(1, T - 2), st.floats(0, 1))
def test_a_moment_lies_in_its_period_however_it_is_given(frequency, shift, k, share):
    first = pd.Period(pd.Timestamp("2015") + pd.Timedelta(days=shift), frequency)
    periods = pd.period_range(first, periods=T)
    start = periods[k].start_time
    moment = (start + share * (last_day(periods[k]) - start)).floor("s")
    for value in (moment, str(moment), moment.to_period("min"), periods[k], str(periods[k])):
        data = rows_on(periods, value)
        assert onset(data) == onset(data, value) == k, value
        calendar = panel_of(data)[0].calendar
        assert calendar.place_one(value, "start") == calendar.last_within(value, "end") == k
        for test, kept in (("min", periods[k:]), ("max", periods[: k + 1])):
            left = filters.keep_rows(Table(data), "time", test, value).frame["time"]
            assert set(left) == set(kept)


@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_a_gap_is_labelled_like_the_other_periods(frequency):
    periods = pd.period_range("2015-03-04", periods=T, freq=frequency)
    assert list(panel_of(rows_on(periods.delete(4)))[0].calendar.labels) == list(periods)


FISCAL = pd.period_range("2015Q1", periods=T, freq="Q-JUN")  # from July 2014


@pytest.mark.parametrize(
    ("event", "label"),
    [
        (pd.Period("2015Q3", "Q-DEC"), "2016Q1"),
        (pd.Period("2016", "Y-MAR"), "2015Q4"),
        (pd.Period("2015-11", "M"), "2016Q2"),
        ("2015-11", "2016Q2"),
        ("2015Q3", "2015Q3"),
        ("FY2016", "2016Q1"),
        (2016, "2016Q1"),
    ],
)
def test_fiscal_quarters_keep_their_events_in_storage(event, label, tmp_path):
    data, right = rows_on(FISCAL, event), FISCAL.get_loc(label)
    among_zeros = data.assign(event=data["event"].astype(object).where(data["unit"] == 1, 0))
    data.to_parquet(tmp_path / "panel.parquet")
    assert onset(tmp_path / "panel.parquet") == onset(pa.Table.from_pandas(data)) == right
    for frame, when in ((data, "event"), (among_zeros, "event"), (data, event)):
        panel, given_event = panel_of(frame, when)
        assert read_onsets(panel, given_event).first[0] == right
        files = Files(Folders(tmp_path, tmp_path).panel("plain"))
        StoredPanel.of(panel, "outcome", given_event, None, NeededColumns()).save(files)
        stored = StoredPanel.load(files)
        assert read_onsets(stored.panel, stored.event).first[0] == right


def test_a_window_ends_with_its_fiscal_year_or_in_the_quarter_that_holds_its_month():
    calendar = panel_of(rows_on(FISCAL))[0].calendar
    assert FISCAL[calendar.last_within(2016, "end")] == pd.Period("2016Q4", "Q-JUN")
    assert FISCAL[calendar.last_within("2015-08", "end")] == pd.Period("2016Q1", "Q-JUN")


@pytest.mark.parametrize("month", MONTHS[:-1])
def test_fiscal_quarters_add_up_to_fiscal_years(month):
    quarters = pd.period_range("2015Q1", periods=T, freq=f"Q-{month}")
    table = Table(rows_on(quarters, last_day(quarters[7])))
    years = aggregate(table, "unit", "time", "year", {"outcome": "sum"}, ["event"], None)
    assert years.frame["outcome"].tolist() == [4] * 6
    assert onset(years.frame) == onset(years.frame, "2016Q4") == 1


@pytest.mark.parametrize("day", DAYS)
def test_weeks_begin_on_any_day(day):
    weeks = pd.period_range("2020-12-01", periods=T, freq=f"W-{day}")
    for date in pd.date_range(weeks[6].start_time, periods=7):
        assert onset(rows_on(weeks.astype(str), date)) == 6
        assert onset(rows_on(weeks.start_time, date), frequency="week") == 6
    notes = panel_of(rows_on(weeks.start_time), frequency="week")[0].table.notes
    assert day == "SUN" or f"week from {weeks[0].start_time.day_name()}" in notes[0]


@pytest.mark.parametrize("form", ["%GW%V", "%G-W%V", "%Gw%V", "%G W%V", "%G%V"])
@pytest.mark.parametrize("year", range(2015, 2023))
def test_iso_weeks_run_from_monday_to_sunday(form, year):
    mondays = pd.date_range(f"{year}-02-10", periods=T, freq="W-MON")
    data = rows_on(mondays.strftime(form))
    split = data.assign(year=year, week=np.tile(mondays.isocalendar()["week"], 2))
    for date in (mondays[6], mondays[6] + pd.Timedelta(days=6)):
        assert onset(data, date) == onset(split, date, time=["year", "week"]) == 6
    weeks = rows_on(mondays.to_period("W"))
    assert onset(weeks, mondays[6].strftime("%GW%V")) == onset(weeks, f"{mondays[6]:%Gw%V}") == 6


def test_statas_spelling_keeps_statas_weeks_and_says_so():
    panel, _ = panel_of(rows_on([f"2021w{week}" for week in range(1, 15)]))
    onsets = read_onsets(panel, "2021-03-19")  # the 78th day
    assert onsets.first[0] == 11
    assert "Stata's 52 weeks" in onsets.notes[0]


@pytest.mark.parametrize(("kind", "frequency"), [("Y-JUN", "year"), ("Q-JAN", "quarter")])
@pytest.mark.parametrize("side", ["start_time", "end_time"])
def test_fiscal_periods_may_be_dated_by_their_first_or_last_day(kind, frequency, side):
    periods = pd.period_range("2010-01-01", periods=T, freq=kind)
    dates = getattr(periods, side).normalize()
    for date in (periods[6].start_time, last_day(periods[6])):
        assert onset(rows_on(dates, date), frequency=frequency) == 6
    named = dates[6].year if frequency == "year" else str(dates[6].to_period("Q"))
    assert onset(rows_on(dates), named, frequency=frequency) == 6


def test_a_date_beside_fiscal_years_of_unknown_start_is_warned_of():
    panel, _ = panel_of(rows_on([f"FY{year}" for year in range(2010, 2020)]))
    assert "does not say when" in read_onsets(panel, "2015-09-01").warnings[0]
    assert not read_onsets(panel, "FY2015").warnings


@pytest.mark.filterwarnings("ignore:The autoregression bends")
def test_a_fit_and_its_report_agree_on_fiscal_years(tmp_path):
    data = tvhte.simulate(60, 9, (4,)).data
    years = pd.period_range("2010", periods=9, freq="Y-JUN")
    dated = data.assign(time=years[data["time"]])
    result = fit(dated, event=pd.Period("2013Q3", "Q"), window=("2010-08-01", years[7]))
    pd.testing.assert_frame_equal(result.params, fit(data, window=(1, 7)).params)
    result.report(tmp_path)
    (cohorts,) = tmp_path.rglob("cohorts.png")
    assert cohorts.stat().st_size
    assert "begin in July" in (tmp_path / "index.html").read_text(encoding="utf-8")
