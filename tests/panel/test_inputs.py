"""Categories, several files, R's classes, workbooks, wrong types and limits."""

import gzip
import inspect
import resource
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import rdata
import yaml
from helpers import COLUMNS, fit, snakemake
from hypothesis import given
from hypothesis import strategies as st
from rdata.conversion.to_r import (
    build_r_list,
    build_r_object,
    convert_python_to_r_data,
    convert_python_to_r_object,
)

import tvhte
from tvhte.cli import main
from tvhte.display.spreadsheet import write_csv
from tvhte.files.sources import read_table
from tvhte.files.table import Table

pytestmark = pytest.mark.usefixtures("one_fork_server")
DATA = tvhte.simulate(120, 8, (3, 5, None), rho_delta=0.5).data.round(6)
DATA = DATA.assign(time=DATA["time"] + 2003, event=(DATA["event"] + 2003).replace(np.inf, np.nan))
EXPECTED = fit(DATA).params
ROLES = [f"--{role}={column}" for role, column in COLUMNS.items()]
KIND = np.random.default_rng(0).choice([1, 2, 7], len(DATA))


def assert_same(result):
    pd.testing.assert_frame_equal(result.params, EXPECTED)


@pytest.mark.parametrize("form", ["text", "categorical", "Polars", "Stata labels", "declared"])
def test_categories_become_indicators(form, tmp_path):
    data = DATA.assign(kind=pd.Categorical(KIND))
    if form in ("text", "Polars"):
        data["kind"] = data["kind"].map({1: "a", 2: "b", 7: "c"}).astype(str)
        data = data if form == "text" else pl.from_pandas(data).cast({"kind": pl.Categorical})
    elif form == "Stata labels":
        labels = {"kind": {1: "a", 2: "b", 7: "c"}}
        DATA.assign(kind=KIND).to_stata(data := tmp_path / "a.dta", value_labels=labels)
    elif form == "declared":
        data.to_csv(tmp_path / "a.csv")
        data = tvhte.File(tmp_path / "a.csv", categories="kind")
    by_hand = DATA.assign(b=KIND == 2, c=KIND == 7)
    for run in (tvhte.fit, tvhte.twfe):
        params = run(data, **COLUMNS, covariates="kind").params
        np.testing.assert_allclose(
            params, run(by_hand, **COLUMNS, covariates=["b", "c"]).params, atol=1e-7
        )
        assert params.index[-1] in ("kind=7", "kind=c")


def test_levels_that_the_sample_cannot_tell_apart_get_no_indicator():
    kind = (
        pd.Series(KIND)
        .map(str)
        .radd("k")
        .mask(DATA["unit"] < 5, "a")
        .mask(DATA["time"] == 2010, "z")
    )
    result = fit(DATA.assign(kind=kind), covariates="kind", window=(None, 2009))
    assert list(result.params.index[-2:]) == ["kind=k2", "kind=k7"]
    assert "against k1. The unit effects absorb a." in " ".join(result.notes)
    with pytest.raises(tvhte.IdentificationError, match="prior_covariates"):
        fit(DATA.assign(kind=DATA["unit"].map("u{}".format)), covariates="kind")


def test_binned_codes_are_warned_of_and_ids_are_found_as_text():
    result = fit(
        DATA.assign(code=DATA["unit"] % 15, event=DATA["event"].mask(DATA["unit"] == 0, 2006))
    )
    with pytest.warns(tvhte.TvhteWarning, match="'code' has 15 different numbers, so it is binned"):
        result.average_effects(by="code")
    assert result.posterior("parametric").plot_counterfactual("0").axes[0].get_title() == "Unit 0"


def test_full_width_formula_signs_are_guarded(tmp_path):
    texts = [chr(ord(sign) + 0xFEE0) + "A1" for sign in "=+-@"]
    write_csv(pd.DataFrame({"x": [*texts, "-1.5", None]}), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["x"].tolist() == [
        *(f"'{text}" for text in texts),
        "-1.5",
    ]


def test_ids_that_are_spelled_almost_alike_are_one_unit_unless_they_share_a_period():
    ids = DATA["unit"].map("{:05}".format)
    result = fit(DATA.assign(unit=ids.mask(DATA["time"] == 2005, DATA["unit"].map(str))))
    assert_same(result)
    assert "'0' for '00000'" in result.notes[-1]
    assert fit(DATA.assign(unit=ids.replace("00002", "1"))).n_units == 120


@pytest.fixture
def yearly(tmp_path, monkeypatch):
    """Workbooks laid out as BLS's yearly county files are."""
    monkeypatch.chdir(tmp_path)
    for year, rows in DATA.groupby("time"):
        book = openpyxl.Workbook()
        sheet = book.active
        sheet.append([f"Labor Force Data by County, {year} Annual Averages"])
        sheet.merge_cells("A1:I1")
        sheet.append([])
        sheet.append([None, "State", "County", None, None, None, None, None, "Unemploy-"])
        sheet.append(["LAUS", "FIPS", "FIPS", None, None, None, "Labor", None, "ment Rate"])
        sheet.append(["Code", "Code", "Code", "County Name", "Year", None, "Force", "Hit", "(%)"])
        sheet.append([])
        for unit, _, rate, event in rows[list(COLUMNS)].itertuples(index=False):
            state, county = f"{1 + unit // 50:02}", f"{unit % 50:03}"
            cells = [f"CN{state}{county}", state, county, f"Place {unit}", str(year), None]
            sheet.append([*cells, 1000 + unit, int(year >= event), rate])
        sheet.append(["CN99001", "99", "001", "Nowhere", str(year), None, "N.A.", 0, "N.A."])
        sheet.append([])
        sheet.append(["SOURCE:  BLS, LAUS"])
        sheet.append(["April 19, 2024"])
        book.save(f"laucnty{year % 100:02}.xlsx")
    return sorted(tmp_path.glob("*.xlsx"))


def test_yearly_workbooks_with_a_header_over_three_rows(yearly):
    units = ["State FIPS Code", "County FIPS Code"]
    assert_same(
        tvhte.fit("laucnty*.xlsx", units, "Year", "Unemploy- ment Rate (%)", treatment="Hit")
    )
    assert_same(tvhte.fit(yearly, "LAUS Code", "Year", "Unemployment Rate (%)", treatment="Hit"))
    assert_same(tvhte.fit(yearly, "County Name", "Year", "(%)", treatment="Hit"))
    with pytest.raises(tvhte.DataError, match=r"duplicate rows.*row 7 of laucnty03\.xlsx"):
        tvhte.fit([*yearly, yearly[0]], "LAUS Code", "Year", "Labor Force", treatment="Hit")


def test_init_drafts_them_and_the_workflow_runs_the_draft(yearly, tmp_path, capsys):
    assert main(["init", "laucnty*.xlsx"]) == 0
    (entry,) = yaml.safe_load(capsys.readouterr().out)["datasets"].values()
    roles = [entry[role] for role in ("unit", "time", "outcome", "treatment")]
    assert roles == ["LAUS Code", "Year", "Unemploy- ment Rate (%)", "Hit"]
    config = {"datasets": {"own": entry | {"models": {"main": {}}, "methods": ["parametric"]}}}
    snakemake(tmp_path / "work", config, "results/own/main/params.csv", cwd=tmp_path)
    params = pd.read_csv(tmp_path / "work/results/own/main/params.csv", index_col=0)
    pd.testing.assert_frame_equal(params, EXPECTED)


def test_files_may_hold_their_year_in_the_name_but_not_lack_a_column(tmp_path):
    for year, rows in DATA.groupby("time"):
        rows.drop(columns="time").to_csv(tmp_path / f"rates_{year}.csv")
    assert_same(fit(tmp_path / "rates_*.csv"))
    DATA.query("time == 2004").drop(columns=["time", "event"]).to_csv(tmp_path / "rates_2004.csv")
    with pytest.raises(tvhte.DataError, match=r"rates_2004\.csv: there is no column 'event'"):
        fit(tmp_path / "rates_*.csv")


def test_a_stata_report_keeps_its_calendar_codes_and_categories(tmp_path):
    stamps = pd.Series(pd.date_range("2010", periods=8, freq="QS"), range(2003, 2011))
    event = (DATA["event"].map(stamps) + pd.Timedelta(days=40)).fillna(pd.Timestamp("1960"))
    data = DATA.assign(time=DATA["time"].map(stamps), event=event, kind=KIND)
    data.to_stata(tmp_path / "a.dta", convert_dates={"time": "tq", "event": "td"})
    direct = fit(tvhte.File(tmp_path / "a.dta", categories="kind"), covariates="kind")
    entry = COLUMNS | {"path": "a.dta", "categories": "kind", "methods": ["parametric"]}
    entry |= {"models": {"main": {"covariates": "kind"}}, "filter": {"column": "time", "min": 2010}}
    snakemake(tmp_path, {"datasets": {"own": entry}}, "results/own/main/params.csv")
    params = pd.read_csv(tmp_path / "results/own/main/params.csv", index_col=0)
    pd.testing.assert_frame_equal(params, direct.params)
    assert_same(fit(tmp_path / "results/own/panel.csv"))


def workbook(path, change):
    DATA.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    change(book.active, "ABCD"[list(DATA).index("event")], "ABCD"[list(DATA).index("outcome")])
    book.save(path)
    return path


def test_merged_cells_share_their_value(tmp_path):
    def merge(sheet, event, _):
        for first in range(2, len(DATA), 8):
            for letter in ("A", event):
                sheet.merge_cells(f"{letter}{first}:{letter}{first + 7}")

    assert_same(fit(workbook(tmp_path / "a.xlsx", merge)))


@pytest.mark.parametrize(
    ("value", "shown"), [("#N/A", "#N/A"), ("#REF!", "#REF!"), ("=1+1", "#FORMULA")]
)
def test_an_error_cell_is_a_missing_outcome_but_no_blank_event(tmp_path, value, shown):
    path = workbook(
        tmp_path / "a.xlsx", lambda sheet, event, _: sheet.__setitem__(f"{event}5", value)
    )
    with pytest.raises(tvhte.DataError, match=f"error cells.*row 5: '{shown}"):
        fit(path)
    workbook(path, lambda sheet, _, outcome: sheet.__setitem__(f"{outcome}5", value))
    assert fit(path).loglik == pytest.approx(fit(DATA.drop(3)).loglik)


def r_file(path, values, **attributes):
    """Write a data frame whose column `x` has these attributes."""
    data = convert_python_to_r_data(pd.DataFrame({"x": values, "y": 1.0}))
    pairs = [
        (
            build_r_object(
                rdata.parser.RObjectType.SYM, value=convert_python_to_r_object(key).value[0]
            ),
            convert_python_to_r_object(np.array(value)),
        )
        for key, value in attributes.items()
    ]
    column = data.object.value[0]
    column.attributes, column.info = (
        build_r_list(pairs),
        replace(column.info, attributes=True, object=True),
    )
    rdata.unparser.unparse_file(path, data, file_type="rds")
    return read_table(tvhte.File(path))


def test_r_classes(tmp_path):
    path, ids = tmp_path / "a.rds", np.array([2**53 + 1, -5, -(2**63)])
    assert r_file(path, ids.view(float), **{"class": ["integer64"]}).column("x").tolist() == [
        *ids[:2],
        pd.NA,
    ]
    table = r_file(
        path,
        [1.0, -9, 98],
        na_values=[-9.0],
        na_range=[90.0, 99],
        **{"class": ["haven_labelled_spss"]},
    )
    np.testing.assert_array_equal(table.numbers("x"), [1, np.nan, np.nan])
    table = r_file(path, [14610.0, np.inf, np.nan], **{"class": ["Date"]})
    assert table.shown("x", table.column("x")).tolist()[:2] == ["2010-01-01", "inf"]
    table = r_file(path, [1.0, 2], **{"class": ["nanotime"]})
    assert table.numbers("y").tolist() == [1, 1]
    with pytest.raises(tvhte.DataError, match="class nanotime is unknown"):
        table.numbers("x")


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Los_Angeles", "Asia/Kolkata", "Pacific/Auckland"]
)
@pytest.mark.parametrize("frequency", ["MS", "D"])
def test_local_midnights_in_r_are_their_dates(tmp_path, zone, frequency):
    local = pd.date_range("2010-03-01", periods=60, freq=frequency, tz=zone)
    seconds = [midnight.timestamp() for midnight in local]
    for stored in ("", zone):
        table = r_file(
            tmp_path / "a.rds", seconds, tzone=[stored], **{"class": ["POSIXct", "POSIXt"]}
        )
        assert table.column("x").tolist() == local.tz_localize(None).tolist()


ODD = [
    None,
    True,
    -1,
    2.5,
    float("nan"),
    "x",
    b"x",
    [],
    ["x", 1],
    (1, 2, 3),
    {"a": 1},
    {1},
    np.zeros((2, 2)),
    DATA["time"],
    DATA,
    len,
    1j,
]


@pytest.mark.filterwarnings("ignore:Only 19 units")
@pytest.mark.filterwarnings("ignore:never_treated=.* is in no row")
@pytest.mark.filterwarnings("ignore:Casting complex values to real")
def test_no_argument_of_a_wrong_type_gives_a_raw_exception(tmp_path):
    small = DATA[DATA["unit"] < 30]
    small.to_csv(tmp_path / "a.csv")
    result = fit(small)
    post = result.posterior("parametric")

    def from_file(**options):
        return fit(tvhte.File(**options))

    from_file.__signature__ = inspect.signature(tvhte.File)
    calls = {
        tvhte.fit: {"data": small, **COLUMNS},
        tvhte.twfe: {"data": small, **COLUMNS},
        from_file: {"path": tmp_path / "a.csv"},
        tvhte.simulate: {"n_units": 20},
        tvhte.table: {"fits": [result]},
        result.posterior: {"method": "parametric"},
        result.placebo: {"draws": 1, "progress": False},
        result.report: {"folder": tmp_path / "a.csv"},
        post.plot_counterfactual: {"unit": -1},
        **{method: {} for method in (result.tests, result.average_effects, result.compare_orders)},
        **{
            method: {}
            for method in (post.spread, post.probability_positive, post.discoveries, post.ranks)
        },
        **{method: {} for method in (result.event_study, result.compare)},
        post.top: {"k": 1},
        result.explain: {"by": "unit"},
    }
    faults = []
    for call, usual in calls.items():
        for name in inspect.signature(call).parameters:
            for value in ODD:
                if name == "folder" and isinstance(value, str):
                    continue
                try:
                    call(**usual | {name: value})
                except tvhte.TvhteError:
                    pass
                except Exception as error:
                    faults.append(f"{call.__name__}({name}={type(value).__name__}): {error!r:.70}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (
            {"time": DATA["time"].map("01/{}/2010".format).str.replace("/20", "/", n=1)},
            [],
            "Set --day-first or --no-day-first",
        ),
        ({"event": DATA["event"].fillna(-1)}, [], "set --never-treated -1."),
        (
            {"outcome": DATA["outcome"].astype(object).mask(DATA.index == 3, "max_iterations")},
            [],
            "'max_iterations'). If it marks a missing value, declare it: --missing max_iterations.",
        ),
        ({}, ["--effect-order", "two"], "--effect-order must be"),
        ({}, ["--sheet", "a"], "--sheet does not apply"),
    ],
)
def test_the_command_names_its_flags(tmp_path, capsys, change, flags, message):
    DATA.assign(**change).to_csv(tmp_path / "a.csv", index=False)
    assert main(["fit", *ROLES[1:], "--unit", "unit", str(tmp_path / "a.csv"), *flags]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "mark", ["it's n/a", "\x1b[32mnone\x1b[0m", "it's\nno\\ne", "né\tb\u200dc"]
)
def test_a_remedy_can_be_pasted_into_a_shell(tmp_path, capsys, mark):
    outcome = DATA["outcome"].astype(object).mask(DATA.index == 3, mark)
    DATA.assign(outcome=outcome).to_csv(tmp_path / "a.csv", index=False)
    command = ["fit", *ROLES[1:], "--unit", "unit", str(tmp_path / "a.csv")]
    assert main(command) == 1
    message = capsys.readouterr().err.strip()
    assert message.isprintable()
    typed = message.partition("--missing ")[2].removesuffix(". Or correct it.")
    received = subprocess.check_output(["bash", "-c", f"printf %s {typed}"]).decode()
    assert received == mark
    assert main([*command, "--missing", received]) == 0


def bomb(path):
    path.write_bytes(gzip.compress(b"0,0,0,0\n" * 2**21) * 400)


def zipped_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 300_000_000)


def far_cell(path):
    workbook(
        path.with_suffix(".xlsx"), lambda sheet, *_: sheet.__setitem__("XFD1000000", 1)
    ).rename(path)


def sparse_panel(path):
    unit = np.arange(400_000) // 2
    pd.DataFrame(
        {"unit": unit, "time": (unit + np.arange(400_000) % 2) % 1900, "outcome": 1.0, "event": 9}
    ).to_parquet(path)


def long_ragged_panel(path):
    data = tvhte.simulate(3000, 400, (200, 300, None)).data
    data.query("unit % 53 <= time < 400 - unit % 59").to_parquet(path)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("write", "message"),
    [
        (bomb, "expands to"),
        (zipped_bomb, "expands to"),
        (far_cell, "stray cell"),
        (sparse_panel, "GB of memory"),
        (long_ragged_panel, "patterns of 400 periods"),
    ],
)
def test_what_cannot_fit_is_refused_under_a_cap_on_memory(tmp_path, write, message):
    write(tmp_path / "data")
    run = subprocess.run(
        [sys.executable, "-m", "tvhte", "fit", tmp_path / "data", *ROLES],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
    )
    assert run.returncode == 1
    assert message in run.stderr
    assert len(run.stderr.splitlines()) == 1


LAUGHS = "a0: &a0 {x: 1}\n" + "".join(
    f"a{k}: &a{k} {{x: *a{k - 1}, y: *a{k - 1}, z: *a{k - 1}}}\n" for k in range(1, 25)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: " + "[" * 5000 + "]" * 5000, "limit of 30 levels"),
        ("a0: &a0 []\n" + "".join(f"a{k}: &a{k} [*a{k - 1}]\n" for k in range(1, 99)), "30 levels"),
        ("datasets: &d {own: *d}", "refers to itself"),
        (LAUGHS, "limit of 100,000 values"),
    ],
    ids=["deep", "deep by aliases", "itself", "multiplied"],
)
def test_yaml_beyond_the_limits_is_refused(tmp_path, capsys, content, message):
    (tmp_path / "a.yaml").write_text(content)
    assert main(["replicate", "--dry-run", "--configfile", str(tmp_path / "a.yaml")]) == 1
    assert message in capsys.readouterr().err


@given(
    st.lists(st.sampled_from([1.0, 2.0, 7.0, np.nan]), min_size=1, max_size=6),
    st.sampled_from([np.repeat, np.tile]),
    st.integers(1, 9),
    st.integers(0, 2),
)
def test_runs_and_cycles_get_the_codes_of_pandas(values, spread, times, cut):
    column = pd.Series(spread(values, times)[cut:])
    (codes, distinct), expected = Table(column.to_frame("x")).distinct("x"), pd.factorize(column)
    np.testing.assert_array_equal(codes, expected[0])
    np.testing.assert_array_equal(distinct, expected[1])
