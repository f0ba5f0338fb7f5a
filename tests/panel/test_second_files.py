"""An event file and a joined file are read with their own options, and blamed for their faults."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers import build_panel, two_way

import tvhte
from tvhte.panel.events import read_onsets

STATES = ["Maine", "São Paulo", "Texas", "Ohio", "New York", "District of Columbia"]
DATA = two_way(36, 12).assign(State=lambda data: np.take(STATES, data["unit"] % 6))
DATA["count"] = (10 + DATA["outcome"]).round()
MONTHS = pd.date_range("2020-01-31", periods=12, freq="ME").strftime("%m/%d/%Y")
SEPTEMBER = [8, 8, 8, np.inf, np.inf, np.inf]
WAYS = pytest.mark.parametrize("way", ["event", "join"])


def laws(date, blank="", line="{},{}"):
    rows = [line.format(state, date if k < 3 else blank) for k, state in enumerate(STATES)]
    return "\n".join([line.format("State", "Effective"), *rows, ""])


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(content, way="event", periods=MONTHS, dataset=None, **options):
        DATA.assign(time=periods[DATA["time"]]).drop(columns="event").to_csv("panel.csv")
        (tmp_path / "laws.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        file = {"path": "laws.csv", "key": "State"} | options
        entry = {"path": "panel.csv", "unit": "unit", "time": "time", "outcome": "outcome"}
        if way == "event":
            entry["event"] = file | {"column": "Effective"}
        else:
            entry |= {"join": file | {"columns": "Effective"}, "event": "Effective"}
        return build_panel({"datasets": {"own": entry | (dataset or {})}})

    return run


def onsets(data):
    return list(read_onsets(data.panel, data.event).first[:6])


@WAYS
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (laws("04/09/2020"), {"day_first": True}),
        (laws("24/09/2020"), {}),
        (laws("09/04/2020"), {}),
        (laws("44078"), {}),
        (laws("Sept. 2020"), {}),
        (laws("2020-09-01", "not yet"), {"missing": "not yet"}),
        (laws("2020-09-01", line="{}~{}"), {"delimiter": "~"}),
        (laws("2020-09-01").encode("mac_roman"), {"encoding": "mac_roman"}),
        ("State,Effective\n" + laws("2020-09-01"), {"header_row": 2}),
        (laws("2020-09-01") + "Maine,2020-09-01\n", {"drop_duplicates": True}),
        (laws("2020-09-01").replace(",\n", "\n"), {}),
        (laws("2020-09-01") + "\nSource: the laws of the states\nAs of May\n", {}),
        (unicodedata.normalize("NFD", laws("2020-09-01")), {}),
        (laws("2020-09-01").replace("New York", "NEW\N{NO-BREAK SPACE} YORK"), {}),
    ],
)
def test_the_dates_are_read_as_their_file_writes_them(build, way, content, options):
    data = build(content, way, **options)
    assert onsets(data) == SEPTEMBER
    assert not any("no match" in note for note in data.source.notes)


def test_a_day_order_that_is_taken_from_the_panel_is_noted(build):
    assert "read like the panel's" in "".join(build(laws("09/04/2020")).source.notes)


def test_excels_day_counts_are_dates_in_a_panel_of_years(build):
    data = build(laws(41_640), periods=pd.Index(range(2006, 2018)))
    assert onsets(data) == SEPTEMBER
    assert "41640 is 2014-01-01" in "".join(read_onsets(data.panel, data.event).notes)


def test_day_counts_that_may_be_coded_quarters_are_refused(build):
    with pytest.raises(tvhte.DataError, match=r"^laws.csv.*day counts of Stata.*as dates"):
        build(laws(20_141), periods=pd.Index(range(2006, 2018)))


@WAYS
@pytest.mark.parametrize(
    ("date", "problem"),
    [("pending", "not periods or dates"), ("04/09/2020", "day and month cannot be told apart")],
)
def test_a_bad_date_is_blamed_on_its_own_file_and_row(build, way, date, problem):
    months = pd.period_range("2020-01", periods=12, freq="M").astype(str)
    content = laws("2020-09-01").replace("Texas,2020-09-01", f"Texas,{date}")
    with pytest.raises(tvhte.DataError, match=rf"^laws.csv, .*{problem} \(row 4: '{date}'\)"):
        build(content, way, months)


def test_a_misspelled_key_is_shown_beside_the_one_that_is_lacking(build):
    with pytest.raises(
        tvhte.DataError, match=r"lacks \(row \d+: 'Ohio'\). Its other keys are 'OH'"
    ):
        build(laws("2020-09-01").replace("Ohio", "OH"))


def test_the_cells_that_a_second_file_declares_missing_are_counted(build):
    notes = build(laws("2020-09-01", "not yet"), missing="not yet").source.notes
    assert "laws.csv: Of the 6 cells of 'Effective', 3 hold 'not yet'." in "".join(notes)


def test_copies_of_a_row_in_a_joined_file_can_be_dropped(build):
    with pytest.raises(tvhte.DataError, match=r"^laws.csv.*1 duplicate row.*drop_duplicates=True"):
        build(laws("2020-09-01") + "Maine,2020-09-01\n", "join")


def test_a_computed_value_is_no_code_for_missing(build):
    keys = {"missing": -9, "outcome": {"column": "count", "scale": -1}}
    data = build(laws("2020-09-01"), dataset=keys)
    assert (data.frame["count x -1"] == -9).sum() == (DATA["count"] == 9).sum() > 0
