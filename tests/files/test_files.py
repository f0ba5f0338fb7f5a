"""Files as people save them give the result of a clean one, or a message that names the fault."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
import rdata
from helpers import fit
from hypothesis import given
from hypothesis import strategies as st

import tvhte
from tvhte.files.table import Table


@pytest.fixture(scope="module")
def clean():
    data = tvhte.simulate(40, 9, (4, 6, None), rho_delta=0.5, missing=0.02).data
    return pd.DataFrame(
        {
            "unit": [f"{1001 + unit:05d}" for unit in data["unit"]],
            "name": "Doña Ana, NM",
            "time": data["time"] + 2003,
            "event": (data["event"] + 2003).replace(np.inf, np.nan),
            "outcome": (700 * data["outcome"] + 900).round(2),
        }
    )


@pytest.fixture(scope="module")
def expected(clean):
    return fit(clean).params


def spelled(frame, pattern, swap=""):
    text = frame["outcome"].map(pattern.format, na_action="ignore")
    return frame.assign(outcome=text.str.translate(str.maketrans(",.", swap or ",.")))


def text(frame, **options):
    return frame.to_csv(index=False, **options)


def wide(frame, prefix):
    table = frame.pivot(index=["unit", "event"], columns="time", values="outcome")
    return table.add_prefix(prefix).reset_index()


TEXTS = {
    "plain": lambda f: text(f).encode(),
    "tabs, gzip": lambda f: gzip.compress(text(f, sep="\t").encode()),
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16": lambda f: text(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16, no mark": lambda f: text(f).encode("utf-16-le"),
    "windows": lambda f: text(f).encode("cp1252"),
    "old mac": lambda f: text(f, lineterminator="\r").encode(),
    "decimal commas": lambda f: text(f, sep=";", decimal=",").encode(),
    "declared delimiter": lambda f: ("sep=;\n" + text(f, sep=";")).encode(),
    "thousands": lambda f: text(spelled(f, "{:,.2f}")).encode(),
    "thousands points": lambda f: text(spelled(f, "{:,.2f}", ".,"), sep=";").encode(),
    "thousands spaces": lambda f: text(
        spelled(f, "{:,.2f}", "\N{NO-BREAK SPACE},"), sep=";"
    ).encode(),
    "years with points": lambda f: text(
        f.assign(time=f["time"].map("{:,}".format).str.replace(",", ".")), sep=";"
    ).encode(),
    "percent": lambda f: text(spelled(f, "{} %")).encode(),
    "currency": lambda f: text(spelled(f, "${}")).encode(),
    "trailing minus": lambda f: re.sub(r",-([\d.]+)", r",\1-", text(f)).encode(),
    "wide digits": lambda f: text(f).replace(".5", ".\N{FULLWIDTH DIGIT FIVE}").encode(),
    "title and footer": lambda f: (
        f"Rates, by county\n\n{text(f)}\nSource: BLS, 2024, table 3\nTotal,,,,12\n".encode()
    ),
    "empty rows": lambda f: text(f).replace("\n01010", "\n\n,,,,\n01010").encode(),
    "units row": lambda f: text(f).replace("outcome\n", "outcome\n,,(year),,(dollars)\n").encode(),
    "two files joined": lambda f: (text(f[:99]) + text(f[99:])).encode(),
    "headers": lambda f: text(f.rename(columns=lambda name: f" {name.upper()} ")).encode(),
    "padded quotes": lambda f: text(f).replace(',"', ', "').encode(),
    "trailing delimiter": lambda f: text(f, lineterminator=",\n").encode(),
    **{
        f"missing {mark}": lambda f, mark=mark: text(f, na_rep=mark).encode()
        for mark in ("NA", ".", "-")
    },
    "wide": lambda f: text(wide(f, "outcome_")).encode(),
    "wide, with a total": lambda f: (text(wide(f, "")) + "Total,," + "1," * 8 + "1\n").encode(),
    "wide, bare years": lambda f: text(wide(f, "")).encode(),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(form, clean, expected, tmp_path):
    (tmp_path / "panel").write_bytes(TEXTS[form](clean))
    result = fit(tmp_path / "panel")
    pd.testing.assert_frame_equal(result.params, expected)
    assert result.posterior("parametric").units.index[0] == "01001"


def workbook(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"name": frame.columns, "meaning": "text"}).to_excel(
            book, sheet_name="About", index=False
        )
        frame.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "A title"


BINARIES = {
    "xlsx": workbook,
    "dta": lambda f, path: f.to_stata(path, write_index=False, version=118),
    "old.dta": lambda f, path: f.to_stata(path, write_index=False),
    "parquet": lambda f, path: f.set_index(["unit", "time"]).to_parquet(path),
    "rda": lambda f, path: rdata.write_rda(
        path, {"panel": f.astype({"unit": object}).drop(columns="name")}
    ),
    "rds": lambda f, path: rdata.write_rds(path, f.astype({"unit": object}).drop(columns="name")),
}


@pytest.mark.parametrize("form", BINARIES)
def test_binary_files(form, clean, expected, tmp_path):
    path = tmp_path / f"panel.{form}"
    BINARIES[form](clean, path)
    pd.testing.assert_frame_equal(fit(path).params, expected)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(tvhte.DataError, match="cut off"):
        fit(path)


MONTHS, QUARTERS = (
    pd.period_range("2007-10", periods=9, freq="M"),
    pd.period_range("2007Q3", periods=9, freq="Q"),
)
ENDS = MONTHS.to_timestamp(how="end").normalize()
CALENDARS = {
    "biennial": 1990 + 2 * np.arange(9),
    "fractions": 2008 + np.round(np.arange(9) / 12, 3),
    "waves": [f"Wave {k + 7}" for k in range(9)],
    "2008Q1": QUARTERS.astype(str),
    "Q1 2008": QUARTERS.strftime("Q%q %Y"),
    "20081": QUARTERS.strftime("%Y%q").astype(int),
    "periods": QUARTERS,
    "2008-03": MONTHS.astype(str),
    "2008m3": [f"{month.year}m{month.month}" for month in MONTHS],
    "YYYYMM": MONTHS.strftime("%Y%m").astype(int),
    "Mar 2008": MONTHS.strftime("%b %Y"),
    "month ends": ENDS,
    "YYYYMMDD": ENDS.strftime("%Y%m%d").astype(int),
    "day first": ENDS.strftime("%d.%m.%Y"),
    "month first": ENDS.strftime("%m/%d/%Y"),
    "Stata text": ENDS.strftime("%d%b%Y").str.lower(),
    "Stata days": (ENDS - pd.Timestamp("1960-01-01")).days,
    "Excel days": (ENDS - pd.Timestamp("1899-12-30")).days,
    "weeks": pd.date_range("2008-03-02", periods=9, freq="W", tz="America/New_York"),
}


def on_calendar(clean, labels):
    labels = pd.Series(labels, index=range(2003, 2012))
    return clean.assign(time=clean["time"].map(labels), event=clean["event"].map(labels))


@pytest.mark.parametrize("form", CALENDARS)
def test_calendars(form, clean, expected):
    pd.testing.assert_frame_equal(fit(on_calendar(clean, CALENDARS[form])).params, expected)


def test_stata_dates_in_a_stata_file(clean, expected, tmp_path):
    frame = on_calendar(clean, QUARTERS.to_timestamp())
    frame.to_stata(tmp_path / "panel.dta", convert_dates={"time": "tq", "event": "tq"}, version=118)
    pd.testing.assert_frame_equal(fit(tmp_path / "panel.dta").params, expected)


@pytest.mark.parametrize(
    ("labels", "event", "position"),
    [
        (CALENDARS["biennial"], 1997, 4),
        (range(2003, 2012), "2007-09-15", 4),
        (CALENDARS["2008Q1"], "2008-08-20", 4),
        (CALENDARS["2008-03"], 2008, 3),
        (CALENDARS["YYYYMM"], "2008-02", 4),
        (MONTHS.to_timestamp(), "2008-01-02", 4),
        (ENDS, "2008-02-29", 4),
    ],
)
@pytest.mark.filterwarnings("ignore:The autoregression bends")
def test_an_event_between_waves_goes_to_the_next(clean, labels, event, position):
    assert fit(on_calendar(clean, labels), event=event).cohorts.index[0] == labels[position]


@pytest.mark.parametrize(
    "ids", [np.arange(40) + 0.0, [f"{k}e5" for k in range(39)] + ["NA"], np.arange(40) + 2**60]
)
def test_ids_come_back_as_they_went_in(clean, ids, tmp_path):
    frame = clean.assign(unit=np.repeat(ids, 9))
    frame.to_csv(tmp_path / "panel.csv", index=False)
    assert set(fit(frame).posterior("parametric").units.index) <= set(ids)
    assert set(fit(tmp_path / "panel.csv").posterior("parametric").units.index.astype(str)) <= set(
        map(str, ids)
    )


def change(frame, column, value, rows=slice(4, 4)):
    frame = frame.astype({column: object})
    frame.loc[rows, column] = value
    return frame


FAULTS = {
    r"'unit': 1 duplicate row.*row 362.*drop_duplicates": lambda f: pd.concat([f, f[4:5]]),
    r"'unit': 2 duplicate rows.*row 6.*row 362.*filter": lambda f: pd.concat(
        [f, f[4:5].assign(outcome=1.5)]
    ),
    r"'event': the value varies.*01001.*row": lambda f: change(f, "event", 2010),
    r"'event': values that are not periods.*'never'.*never_treated": lambda f: f.astype(
        {"event": object}
    ).fillna({"event": "never"}),
    r"'outcome': text where.*row 6: 'Suppressed'.*missing": lambda f: change(
        f, "outcome", "Suppressed"
    ),
    r"'outcome': text where.*row 6: '1,5'": lambda f: change(f, "outcome", "1,5"),
    r"'outcome': infinite.*row 6": lambda f: change(f, "outcome", np.inf),
    r"'outcome': some values have a percent sign": lambda f: change(f, "outcome", "5%"),
    r"'outcome': the outcome is constant": lambda f: f.assign(outcome=3),
    r"no column 'outcome'. Did you mean 'outcom'": lambda f: f.rename(
        columns={"outcome": "outcom"}
    ),
    r"no column 'time'. Did you mean 'tme'": lambda f: f.rename(columns={"time": "tme"}),
    r"2 columns are named 'outcome'": lambda f: f.rename(columns={"name": "outcome"}),
    r"'unit': rows with no unit id.*row 6": lambda f: change(f, "unit", ""),
    r"'time': rows with no period.*row 6": lambda f: change(f, "time", ""),
    r"'time': day and month cannot be told apart.*day_first": lambda f: on_calendar(
        f, MONTHS.strftime("01/%m/%Y")
    ),
    r"'time': periods that stray.*row 6: '20071'": lambda f: change(f, "time", 20071),
    r"'time'.*the limit is 2,000": lambda f: f.assign(time=np.arange(len(f)) ** 2),
    r"too few units": lambda f: f[:45],
    r"no rows below the header": lambda f: f[:0],
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_name_the_file_column_rows_and_remedy(message, clean, tmp_path):
    FAULTS[message](clean).to_csv(tmp_path / "panel.csv", index=False)
    with pytest.raises(tvhte.DataError, match=f"panel.csv.*{message}"):
        fit(tmp_path / "panel.csv")


@pytest.mark.filterwarnings("ignore:The autoregression bends")
def test_declared_options_settle_what_is_ambiguous(clean, expected, tmp_path):
    path = tmp_path / "panel.csv"
    on_calendar(clean, MONTHS.strftime("01/%m/%Y")).fillna({"outcome": -99}).to_csv(
        path, index=False
    )
    pd.testing.assert_frame_equal(
        fit(tvhte.File(path, day_first=True, missing=["-99"])).params, expected
    )

    spelled(clean.drop(columns="event"), "{:,.0f}", ".,").to_csv(path, index=False, sep=";")
    with pytest.raises(tvhte.DataError, match="decimals or thousands"):
        fit(path, event=2007)
    assert fit(tvhte.File(path, decimal=","), event=2007).params["estimate"]["sigma2_u"] > 1e4
    with pytest.raises(tvhte.DataError, match="`sheet` does not apply"):
        fit(tvhte.File(path, sheet="Data"))


def test_an_unquoted_delimiter_is_not_read_as_a_shifted_row(clean, tmp_path):
    (tmp_path / "panel.csv").write_text(text(clean).replace('"', "", 2))
    with pytest.raises(tvhte.DataError, match="row 2 has more fields"):
        fit(tmp_path / "panel.csv")


def test_two_sheets_that_both_fit_must_be_told_apart(clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "panel.xlsx") as book:
        clean.to_excel(book, sheet_name="old")
        clean[9:].to_excel(book, sheet_name="new")
    with pytest.raises(tvhte.DataError, match="Set `sheet`"):
        fit(tmp_path / "panel.xlsx")
    assert fit(tvhte.File(tmp_path / "panel.xlsx", sheet="new")).n_units == fit(clean).n_units - 1


def test_sizes_beyond_the_limits_are_refused_before_a_grid_is_made():
    count = 300_000
    frame = pd.DataFrame({"unit": np.arange(count), "outcome": 1.0, "event": 5})
    with pytest.raises(tvhte.DataError, match="aggregate timestamps"):
        fit(frame.assign(time=pd.to_datetime(1.2e9 + 7 * np.arange(count), unit="s")))
    with pytest.raises(tvhte.DataError, match="limit of 500,000,000 cells"):
        fit(frame.assign(time=np.arange(count) % 1900))


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_numbers_survive_any_locale(values, marks):
    written = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    read = Table(pd.DataFrame({"x": written}), delimiter=";").numbers("x")
    np.testing.assert_allclose(read, values, atol=0.0051)
