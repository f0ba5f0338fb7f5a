"""The exports of statistical offices are read or advised on, and other formats are named."""

import gzip
import pickle
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
from helpers import fit

import tvhte

PANEL = tvhte.simulate(40, 9, (4,), rho_delta=0.5, missing=0.02).data.round(6)
WIDE = PANEL.pivot(index="unit", columns="time", values="outcome").rename(index="C{:02}".format)
YEARS = [str(2006 + k) for k in range(9)]
QUARTERS = [f"{2006 + k // 4}Q{k % 4 + 1}" for k in range(9)]
MONTHS = [f"2006M{k + 1:02}" for k in range(9)]
FOOTER = ",,\n,,\nData from database: Some Indicators,,\nLast Updated: 01/31/2024,,\n"
DEFINITIONS = "\nCode,License Type,Indicator Name,Base Period\nA.B,CC BY-4.0,A rate,2015\n"


def write_sheet(rows, path):
    """Write rows of different lengths to a workbook."""
    width = max(map(len, rows))
    padded = [row + [None] * (width - len(row)) for row in rows]
    pd.DataFrame(padded).to_excel(path, header=False, index=False)


def assert_same(result):
    pd.testing.assert_frame_equal(result.params, fit(PANEL).params)


@pytest.mark.parametrize("periods", [YEARS, QUARTERS, MONTHS])
@pytest.mark.parametrize(
    "header", ["{0} [YR{0}]", "{0} [{0}]", "{0} [YR{0}] - Rate [A.B]", "Rate [A.B] - {0} [YR{0}]"]
)
@pytest.mark.parametrize("footer", [FOOTER, FOOTER + DEFINITIONS])
def test_the_databanks_periods_in_columns(periods, header, footer, tmp_path):
    wide = WIDE.set_axis(map(header.format, periods), axis=1).rename_axis("Country Code")
    wide.insert(0, "Series Name", "Rate, total (% of all)")
    (tmp_path / "bank.csv").write_text(wide.to_csv(na_rep="..") + footer)
    result = tvhte.fit(tmp_path / "bank.csv", "Country Code", "time", "Rate [A.B]", periods[4])
    assert_same(result)
    assert any("footer rows" in note for note in result.notes)


@pytest.mark.parametrize("periods", [YEARS, QUARTERS])
def test_the_databanks_periods_in_rows(periods, tmp_path):
    long = PANEL.assign(time=[f"YR{periods[k]}" for k in PANEL["time"]])
    (tmp_path / "bank.csv").write_text(long.to_csv(na_rep="..", index=False) + FOOTER)
    assert_same(fit(tmp_path / "bank.csv", event=periods[4]))


def test_the_databanks_workbook(tmp_path):
    wide = WIDE.set_axis([f"{year} [YR{year}]" for year in YEARS], axis=1)
    with pd.ExcelWriter(tmp_path / "bank.xlsx") as book:
        wide.to_excel(book, sheet_name="Data", na_rep="..")
        book.sheets["Data"]["A45"] = "Data from database: Some Indicators"
        pd.DataFrame({"Code": ["A.B"], "Source": ["A survey"]}).to_excel(book, sheet_name="Series")
    assert_same(fit(tmp_path / "bank.xlsx", event=2010))


@pytest.mark.parametrize("time", ["TIME", "year"])
def test_eurostats_workbook_with_a_row_for_each_unit(time, tmp_path):
    def with_flags(cells):
        return [entry for cell in cells for entry in (cell, None)]

    rows = [["Dataset:", "A rate"], [], ["TIME", *with_flags(YEARS)], ["GEO (Labels)"]]
    rows += [[unit, *with_flags(row)] for unit, row in WIDE.astype(object).fillna(":").iterrows()]
    rows += [[], ["Special value"], [":", "not available"], ["Observation flags:"], ["b", "break"]]
    write_sheet(rows, tmp_path / "rate.xlsx")
    file = tvhte.File(tmp_path / "rate.xlsx", missing=[":"])
    assert_same(tvhte.fit(file, "GEO (Labels)", time, "rate", 2010))


@pytest.mark.parametrize("form", ["2021-W{:02}", "2021W{:02}", "outcome_2021w{}"])
def test_weeks_may_head_the_columns(form):
    wide = WIDE.rename(columns=lambda k: form.format(k + 1))
    assert_same(fit(wide, event="2021-02-02"))  # in the fifth week of ISO and of Stata


@pytest.mark.parametrize("periods", [YEARS, QUARTERS, MONTHS])
@pytest.mark.parametrize(
    ("unit", "time"), [("country", "TIME"), ("country", "year"), ("GEO (Labels)", "TIME")]
)
def test_a_column_for_each_unit_gets_the_advice_to_reshape(periods, unit, time, tmp_path):
    sheet = WIDE.T.set_axis(periods).rename_axis("TIME")
    sheet.to_csv(tmp_path / "plain.csv", na_rep=":")
    rows = [["Dataset:", "A rate"], [], ["GEO (Labels)", *sheet], ["TIME"]]
    rows += [
        *sheet.reset_index().to_numpy().tolist(),
        [],
        ["Special value"],
        [":", "not available"],
    ]
    write_sheet(rows, tmp_path / "titled.xlsx")
    for data in (tmp_path / "plain.csv", tmp_path / "titled.xlsx", sheet.rename_axis(None)):
        with pytest.raises(tvhte.DataError, match=r"a column for each unit.*Reshape"):
            tvhte.fit(data, unit, time, "rate", periods[4])


def test_misspelled_names_do_not_get_that_advice():
    with pytest.raises(tvhte.DataError, match="Did you mean 'unit'"):
        fit(PANEL.assign(x=1.0), unit="unti", outcome="outcom")


def test_ids_that_look_like_years_do_not_get_that_advice():
    assert_same(fit(WIDE.set_axis(pd.RangeIndex(1950, 1990, name="unit")), event=4))


FEATHERS = {
    "pandas": lambda frame, path: frame.to_feather(path),
    "Polars": lambda frame, path: pl.from_pandas(frame).write_ipc(path),
    "a stream": lambda frame, path: pl.from_pandas(frame).write_ipc_stream(path),
}


@pytest.mark.parametrize("writer", FEATHERS)
def test_feather(writer, tmp_path):
    FEATHERS[writer](PANEL.assign(unit=PANEL["unit"].map("C{:02}".format)), tmp_path / "panel")
    assert_same(fit(tmp_path / "panel"))


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        PANEL.to_sql("panel", connection)


def document(path):
    with zipfile.ZipFile(path, "w") as archive:
        for member in ("[Content_Types].xml", "word/document.xml"):
            archive.writestr(member, "<a/>")


def beginning(start):
    return lambda path: path.write_bytes(start + bytes(range(256)) * 4)


OTHERS = [
    ("a MATLAB file", lambda path: scipy.io.savemat(path, {"y": np.ones(3)})),
    ("an SQLite database", database),
    ("a Python pickle", lambda path: path.write_bytes(pickle.dumps(PANEL))),
    ("a Python pickle", lambda path: path.write_bytes(gzip.compress(pickle.dumps(PANEL)))),
    ("a Word document", document),
    ("a Word document", beginning(b"\xd0\xcf\x11\xe0" + "WordDocument\0".encode("utf-16-le"))),
    ("a NumPy array", lambda path: np.save(path, np.ones(3))),
    ("an ORC file", lambda path: PANEL.to_orc(path)),
    ("an Avro file", lambda path: pl.from_pandas(PANEL).write_avro(path)),
    ("JSON", lambda path: PANEL.to_json(path)),
    ("JSON", lambda path: PANEL.to_json(path, orient="records", indent=2)),
    ("JSON", lambda path: PANEL.to_json(path, orient="records", lines=True)),
    ("JSON", lambda path: PANEL.to_json(path, orient="values")),
    ("an HDF5 file", beginning(b"\x89HDF\r\n\x1a\n")),
    ("a PDF document", beginning(b"%PDF-1.7\n")),
    ("an EViews workfile", beginning(b"New MicroTSP Workfile")),
    ("PROC CPORT", beginning(b"**COMPRESSED** " * 5)),
    ("its format is unknown", beginning(b"\x90\x01")),
]


@pytest.mark.parametrize(("kind", "write"), OTHERS)
def test_other_formats_are_named(kind, write, tmp_path):
    write(path := tmp_path / "panel.npy")  # NumPy insists on this name, which says nothing to us
    with pytest.raises(tvhte.DataError, match=kind) as refusal:
        fit(path)
    assert "encoding" not in str(refusal.value)


@pytest.mark.parametrize("title", ["[Table 1]", "{draft}", "ORC rates", "CDF", "MATLAB output"])
def test_a_title_is_not_taken_for_another_format(title, tmp_path):
    (tmp_path / "panel.csv").write_text(f"{title}\n{PANEL.to_csv(index=False)}")
    assert_same(fit(tmp_path / "panel.csv"))
