"""SAS and SPSS files give the fit of the frame that they were written from."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import tvhte
from tvhte.files.sources import read_table
from tvhte.panel.events import read_onsets
from tvhte.panel.panel import Panel

PANEL = tvhte.simulate(40, 9, (4, 6, None), rho_delta=0.5).data.round(6)
NUMBERED = PANEL.assign(time=PANEL["time"] + 1, event=(PANEL["event"] + 1).replace(np.inf, 0))
# Two units over three quarters, written by the library ReadStat in UTF-8.
DATA_SET = gzip.decompress(Path(__file__).with_name("two_units.sas7bdat.gz").read_bytes())
ENCODING_BYTE, WINDOWS_1250, UNSTATED = 70, 60, 0
WRITERS = {
    "xpt5": ("write_xport", {"file_format_version": 5}),
    "xpt8": ("write_xport", {"file_format_version": 8}),
    "sav": ("write_sav", {}),
    "zsav": ("write_sav", {"compress": True}),
    "por": ("write_por", {}),
}


@pytest.fixture
def write(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")

    def written(kind, frame, **options):
        function, usual = WRITERS[kind]
        getattr(pyreadstat, function)(frame, tmp_path / "panel", **usual, **options)
        return tmp_path / "panel"

    return written


def read(path, **options):
    return read_table(tvhte.File(path, **options))


def assert_same(result):
    pd.testing.assert_frame_equal(result.params, fit(PANEL).params)


def test_a_sas_data_set_has_its_dates_text_and_missing_values(tmp_path):
    (tmp_path / "panel").write_bytes(DATA_SET)
    table = read(tmp_path / "panel")
    panel = Panel.of(table, "unit", "time")
    assert list(panel.units) == ["Doña", "Kent"]
    np.testing.assert_array_equal(panel.series("outcome"), [[0, 1.5, -2], [np.nan, np.nan, 4]])
    assert list(read_onsets(panel, "event").first) == [1, np.inf]  # 20 May, in the second quarter
    assert table.shown("stamp", table.column("stamp")).iloc[0] == "2010-01-01 01:00:00"
    assert "the codes in 'region' are read as numbers" in table.notes[0]
    (tmp_path / "panel").write_bytes(DATA_SET[:-3000])
    with pytest.raises(tvhte.DataError, match="cut off"):
        read(tmp_path / "panel")


@pytest.mark.parametrize(
    ("declared", "stated", "name"),
    [(WINDOWS_1250, None, "Plzeň"), (UNSTATED, "cp1250", "Plzeň"), (UNSTATED, None, "Plzeò")],
)
def test_a_sas_data_sets_encoding_is_declared_stated_or_noted(declared, stated, name, tmp_path):
    content = bytearray(DATA_SET.replace("Doña".encode(), "Plzeň".encode("cp1250")))
    content[ENCODING_BYTE] = declared
    (tmp_path / "panel").write_bytes(content)
    table = read(tmp_path / "panel", encoding=stated)
    assert table.column("unit").iloc[0] == name
    assert any("Windows-1252" in note for note in table.notes) == (name == "Plzeò")


@pytest.mark.parametrize("kind", WRITERS)
def test_zero_still_means_never_treated(kind, write):
    path = write(kind, NUMBERED)
    assert_same(fit(path))
    path.write_bytes(path.read_bytes()[:-333])
    with pytest.raises(tvhte.DataError, match="cut off"):
        fit(path)


@pytest.mark.parametrize(
    ("kind", "frequency", "display"),
    [
        ("xpt5", "Y", "YEAR4."),
        ("xpt5", "Q", "YYQ6."),
        ("xpt8", "M", "MONYY7."),
        ("xpt5", "D", "YYMMDD10."),
        ("sav", "Q", "QYR8"),
        ("sav", "M", "MOYR8"),
        ("sav", "W-THU", "WKYR10"),  # 2010 began on a Friday
        ("sav", "D", "ADATE10"),
    ],
)
def test_an_events_day_lies_in_the_period_that_the_format_shows(kind, frequency, display, write):
    periods = pd.period_range("2010-01-01", periods=9, freq=frequency)
    epoch, scale = ("1582-10-14", 86_400) if kind == "sav" else ("1960-01-01", 1)
    first, last = (
        pd.Series((times.to_numpy().astype("M8[D]") - np.datetime64(epoch)).astype(float) * scale)
        for times in (periods.start_time, periods.end_time)
    )
    data = PANEL.assign(time=PANEL["time"].map(first), event=PANEL["event"].map(last).fillna(0))
    formats = {"time": display, "event": "DATE11" if kind == "sav" else "DATE9."}
    result = fit(write(kind, data, variable_format=formats))
    assert_same(result)
    assert result.cohorts.index[0] == periods[4].start_time


def test_spss_declares_missing_values_and_labels_its_categories(write):
    frame = pd.DataFrame({"x": [1, -99, 997, 4], "region": [1, 2, 3, 9], "name": [*"añb?"]})
    path = write(
        "sav",
        frame,
        missing_ranges={"x": [-99, {"lo": 990, "hi": 999}], "region": [9], "name": ["?"]},
        variable_value_labels={"region": {1: "N", 2: "S", 3: "W", 9: "?"}, "x": {-99: "Refused"}},
    )
    table = read(path)
    np.testing.assert_array_equal(table.numbers("x"), [1, np.nan, np.nan, 4])
    assert table.holds_numbers("x")
    assert table.holds_categories("region")
    assert list(table.categories("region")[0]) == [0, 1, 2, -1]
    assert list(table.distinct("name")[1]) == [*"añb"]


@pytest.mark.parametrize("kind", ["xpt5", "xpt8", "sav"])
def test_text_is_utf8_unless_it_cannot_be(kind, write):
    path = write(kind, pd.DataFrame({"name": ["Doña", "Kent"], "x": [1, 2]}))
    assert read(path).column("name").iloc[0] == "Doña"
    path.write_bytes(path.read_bytes().replace("Doña".encode(), "Plzeň".encode("cp1250")))
    assert read(path, encoding="cp1250").column("name").iloc[0] == "Plzeň"
    with pytest.raises(tvhte.DataError, match=r"'name'.*Set `encoding`"):
        read(path, encoding="ascii").column("name")
    path.write_bytes(path.read_bytes().replace("Plzeň".encode("cp1250"), b"Mu\xf1oz"))
    assert read(path).column("name").iloc[0] == "Muñoz"
    assert "Windows-1252" in read(path).notes[0]


@pytest.mark.parametrize("rows", range(2, 9))
def test_blank_text_costs_a_transport_file_no_rows(rows, write):
    frame = pd.DataFrame({"x": np.arange(rows), "remark": ["a" * 16] + [""] * (rows - 1)})
    assert list(read(write("xpt5", frame)).numbers("x")) == list(range(rows))


@pytest.mark.parametrize("kind", ["xpt5", "xpt8"])
def test_one_of_a_transport_files_data_sets_must_be_named(kind, write):
    second = write(kind, NUMBERED[:5], table_name="OTHER").read_bytes()
    path = write(kind, NUMBERED, table_name="PANEL")
    path.write_bytes(path.read_bytes() + second[240:])
    with pytest.raises(tvhte.DataError, match=r"`sheet`.*'PANEL', 'OTHER'"):
        fit(path)
    assert_same(fit(tvhte.File(path, sheet="panel")))


def test_without_pyreadstat_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "panel.sav").write_bytes(b"$FL2@(#) SPSS DATA FILE".ljust(200))
    with pytest.raises(tvhte.DataError, match=r"an SPSS file.*tvhte\[spss\]"):
        fit(tmp_path / "panel.sav")
