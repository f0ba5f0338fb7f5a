"""The three sources of the county data, and the reference values."""

import gzip
import json
import re
import shutil
import tarfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import NOWHERE, ROOT, build_panel, snakemake

import tvhte
from tvhte.config.workflow import load_config
from tvhte.counties import bls, monthly, puerto_rico, standin
from tvhte.counties.archive import VINTAGE, WORKBOOK, checksums
from tvhte.counties.selection import select_counties
from tvhte.counties.sources import CountyQuery, obtain, read_monthly
from tvhte.files.download import Downloader
from tvhte.locking.lock_file import read_lock
from tvhte.stages.sharing import Downloads
from tvhte.storage.files import frame_from_json, read_json

PAPERS = {"rate": list(range(2003, 2014))}
COLUMNS = {"unit": "fips", "time": "year", "outcome": "rate", "event": 2008}
# The paper's model is misspecified for the county data in these two ways, and the fit says so.
MISSPECIFIED = pytest.mark.filterwarnings(
    "ignore:The autoregression bends", "ignore:The noise of the untreated"
)


def annual_of(months):
    table = monthly.of_years(months, ["rate"], 1900, 2100)
    return monthly.aggregate(table, "year", {"rate": "mean"}, ["rate"], None).frame


def load(tmp_path, source="auto", contact=None, extract=PAPERS, **places):
    query = CountyQuery(source, extract, **NOWHERE | places)
    manifest = obtain(query, Downloader(tmp_path, contact, backoff=0))
    return SimpleNamespace(**vars(manifest), annual=annual_of(read_monthly(manifest, extract, 0)))


def sample_of(rates):
    return select_counties(rates.annual)


@pytest.fixture
def with_territories(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    datasets = {"own": {"bls": {"territories": True}, "event": 2008}}
    return lambda **config: build_panel(config | {"datasets": datasets})


@pytest.fixture(scope="module")
def archive(real_data, tmp_path_factory):
    return load(
        tmp_path_factory.mktemp("cache"),
        source="archive",
        archive_location=str(real_data / "bls/archive"),
    )


@pytest.fixture(scope="module")
def municipios(real_data, tmp_path_factory):
    downloader = Downloader(tmp_path_factory.mktemp("cache"))
    workbook = str(real_data / "bls/archive" / WORKBOOK)
    return pd.DataFrame(puerto_rico.obtain("archive", PAPERS, workbook, 0, downloader).columns)


@pytest.mark.parametrize("source", ["archive", "bls", "standin"])
@MISSPECIFIED
def test_reference_values(source, real_data, reference, server, tmp_path):
    server.serve_folder(real_data / "bls" / ("rebuilt" if source == "bls" else "archive"))
    options = {"source": source, "bls_location": server.url, "archive_location": server.url}
    panel = sample_of(load(tmp_path, **options))[0]
    requests = len(server.requests)
    load(tmp_path, **options)
    assert len(server.requests) == requests

    assert panel.groupby(panel["year"].astype(str))["rate"].mean().to_dict() == pytest.approx(
        reference["mean_rate_by_year"], abs=1e-6
    )
    for shocks in ("persistent", "transitory"):
        result, expected = (
            tvhte.fit(panel, **COLUMNS, effect_order=2, effect_shocks=shocks),
            reference[f"{shocks}_shocks"],
        )
        assert result.n_units == reference["n_units"]
        assert result.loglik == pytest.approx(expected["loglik"], abs=0.01)
        assert result.params["estimate"].to_dict() == pytest.approx(expected["estimate"], abs=1e-4)
        assert "singular" in result.summary()
        if source != "standin":
            assert result.params["std_error"].to_dict() == pytest.approx(
                expected["std_error"], rel=0.02
            )
            assert result.tests()["statistic"].iloc[:3].to_dict() == pytest.approx(
                expected["wald"], rel=0.02
            )
    for name in ("twfe", "twfe_ar1"):
        params = tvhte.twfe(panel, **COLUMNS, lagged_outcome=name != "twfe").params.rename(
            index=str
        )
        for column in ("estimate",) if source == "standin" else ("estimate", "std_error"):
            assert params[column].to_dict() == pytest.approx(reference[name][column], abs=1e-5)


def test_the_committed_expectations_are_the_references(reference):
    locked = read_lock(ROOT / "workflow/expected.yaml")["great_recession"].numbers
    described = reference["persistent_shocks"]
    closest = reference["with_puerto_rico"]["transitory_shocks"]
    for model, values in (
        ("ar2", described),
        ("paper/as_described", described),
        ("paper/closest", closest),
    ):
        for name, value in values["estimate"].items():
            digits = 5 if values is described else 4
            assert round(locked[f"{model}/params/{name}"]["estimate"], digits) == value
    for name, value in described["std_error"].items():
        assert round(locked[f"ar2/params/{name}"]["std_error"], 5) == value
    for name, value in described["wald"].items():
        assert round(locked[f"ar2/tests/{name}"]["statistic"], 1) == value
    for name in ("twfe", "twfe_ar1"):
        for time in reference[name]["estimate"].keys() - {"rho_y"}:
            assert (
                round(locked[f"ar2/{name}/{time}"]["estimate"], 6)
                == reference[name]["estimate"][time]
            )


@pytest.mark.long
@pytest.mark.parametrize("source", ["archive", "bls", "standin"])
@MISSPECIFIED
def test_territories_work_from_every_source(
    source, real_data, reference, municipios, with_territories, tmp_path
):
    places = {"archive_location": str(real_data / "bls/archive"), "bls_location": str(tmp_path)}
    if source == "bls":  # the rebuilt file lacks them, so give each month its year's rate
        rows = municipios.merge(pd.DataFrame({"month": range(1, 13)}), how="cross").itertuples()
        lines = (
            f"LAUCN{row.fips}0000000003\t{row.year}\tM{row.month:02d}\t{row.rate}\t\r\n"
            for row in rows
        )
        states = (real_data / f"bls/rebuilt/{bls.COUNTY_FILE}.gz").read_bytes()
        whole = states + gzip.compress("".join(lines).encode())
        (tmp_path / f"{bls.COUNTY_FILE}.gz").write_bytes(whole)
        shutil.copy(real_data / "bls/rebuilt" / bls.AREAS, tmp_path)
    panel = with_territories(source=source, **places).frame.rename(columns={"unit": "fips"})
    result = tvhte.fit(panel, **COLUMNS, effect_order=2, effect_shocks="transitory")
    expected = reference["with_puerto_rico"]
    assert result.n_units == expected["n_units"]
    assert result.params["estimate"].to_dict() == pytest.approx(
        expected["transitory_shocks"]["estimate"], abs=0.0002
    )
    assert sample_of(load(tmp_path, source, **places))[0]["fips"].nunique() == reference["n_units"]


def test_territories_from_an_archive_without_the_workbook_are_refused(
    real_data, server, with_territories
):
    server.serve_folder(real_data / "bls/archive")
    del server.files["Unemployment2023.xlsx"]
    with pytest.raises(tvhte.DataError, match=r"Puerto Rico.*beside the yearly files"):
        with_territories(source="archive", archive_location=server.url)


def test_every_county_is_accounted_for(archive):
    panel, left_out = sample_of(archive)
    assert (panel["fips"].nunique(), len(left_out)) == (3136, 5)
    assert left_out["unit"].str.startswith("02").all()
    assert select_counties(archive.annual, 12)[0]["fips"].nunique() == 3129
    assert (panel["months"][panel["fips"] == "11001"] == 12).all()
    assert set(panel["county"][panel["fips"] == "35013"]) == {"Doña Ana County, NM"}


def test_the_standin_is_the_archives_summary(archive, municipios):
    fresh, committed = (
        standin.summarise(sample_of(archive)[0], municipios, VINTAGE),
        json.loads(standin.SUMMARY.read_text()),
    )
    for key in ("mean", "covariance"):
        np.testing.assert_allclose(fresh[key], committed[key], atol=1e-10)
        np.testing.assert_allclose(fresh["puerto_rico"][key], committed["puerto_rico"][key])
    np.testing.assert_allclose(fresh["means"], committed["means"], atol=0.05)
    assert min(committed["weights"]) * committed["n_units"] > 100


@pytest.mark.parametrize("state", ["14.Delaware", "8.Alaska"])
def test_bls_own_files_equal_a_plain_reading(real_data, state):
    path = real_data / f"bls/flat/la.data.{state}"
    names, extract = (
        bls.read_areas(real_data / "bls/flat/la.area"),
        {"rate": list(range(1976, 2030))},
    )
    assert bls.check(path, names).first_year == 1990
    annual = annual_of(bls.read_county_file(path, names, extract))
    rows = pd.read_csv(path, sep="\t", dtype=str).map(str.strip, na_action="ignore")
    rows = rows[rows["series_id"].str.fullmatch(r"LAUCN\d{5}0{9}3") & (rows["period"] != "M13")]
    means = (
        pd.to_numeric(rows["value"], errors="coerce")
        .groupby([rows["series_id"], rows["year"]])
        .mean()
    )
    np.testing.assert_allclose(annual["rate"], means)


def test_the_archives_checksums_are_those_that_were_published(real_data):
    with tarfile.open(real_data / "bls/archive_all_years.tar.xz") as packed:
        listed = next(file for file in packed if file.name.endswith("SHA256SUMS"))
        lines = packed.extractfile(listed).read().decode().splitlines()
    assert checksums() == dict(line.split()[::-1] for line in lines)


def test_territories_and_missing_months_enter_the_sensitivity_table(small_bls, tmp_path):
    rates = load(tmp_path, bls_location=small_bls.url)
    assert rates.annual["rate"].max() < 100
    assert set(sample_of(rates)[1]["reason"]) == {"in a territory"}
    config = {"source": "bls", "bls_location": small_bls.url}
    snakemake(tmp_path, config, path := "resources/stages/great_recession/sensitivity.json")
    assert frame_from_json(read_json(tmp_path / path))["units"].tolist() == [60, 59, 60, 70]


def test_a_cached_file_that_lacks_the_years_is_named(small_bls, tmp_path):
    options = {"source": "bls", "bls_location": small_bls.url, "extract": {"rate": [2003, 2015]}}
    with pytest.raises(tvhte.DataError, match=r"covers 2003 to 2013.*Change the years"):
        load(tmp_path, **options)
    (cached,) = tmp_path.rglob(bls.COUNTY_FILE)
    with pytest.raises(tvhte.DataError, match=rf"cached.*{re.escape(str(cached))}.*delete"):
        load(tmp_path, **options)


def test_territories_that_the_file_lacks_are_not_ignored_in_silence(small_bls, with_territories):
    whole = small_bls.files[bls.COUNTY_FILE]
    small_bls.files[bls.COUNTY_FILE] = whole[: whole.index(b"LAUCN72")]
    assert "holds none" in with_territories(bls_location=small_bls.url).source.notes[-1]


def test_files_are_taken_as_a_browser_saves_them(small_bls, tmp_path):
    for name, content in small_bls.files.items():
        (tmp_path / f"{name}.txt").write_bytes(content)
    assert load(tmp_path, bls_location=str(tmp_path)).source == "bls"


def test_a_gzip_file_may_have_several_members(small_bls, tmp_path):
    plain = load(tmp_path / "plain", bls_location=small_bls.url).annual
    whole = small_bls.files.pop(bls.COUNTY_FILE)
    members = gzip.compress(whole[:99_999]) + gzip.compress(whole[99_999:])
    small_bls.files[f"{bls.COUNTY_FILE}.gz"] = members
    pd.testing.assert_frame_equal(load(tmp_path, "bls", bls_location=small_bls.url).annual, plain)


@pytest.mark.parametrize("contact", [None, "me@example.org"])
def test_a_refusal_explains_the_way_through_a_browser(server, tmp_path, contact):
    server.faults = [lambda handler: handler.answer(403)]
    with pytest.raises(tvhte.DownloadError, match=r"403.*browser.*\.txt.*bls_location") as caught:
        load(tmp_path, "bls", contact, bls_location=server.url)
    assert ("--config contact" in str(caught.value)) == (contact is None)


def test_only_bls_gets_the_contact_address(server, tmp_path):
    places = {"bls_location": f"{server.url}/bls", "archive_location": f"{server.url}/archive"}
    awaited = load(tmp_path, contact="me@example.org", **places).awaited
    (record := tmp_path / "record.json").write_text(json.dumps({"awaited": awaited}))
    downloads = Downloads(load_config({"contact": "me@example.org"}))
    n_requests = len(server.requests)
    assert not downloads.mark_reachable([record])
    assert len(server.requests) == n_requests + 3
    seen = {(path.split("/")[1], "me@example.org" in agent) for path, agent in server.requests}
    assert seen == {("bls", True), ("archive", False)}


@pytest.mark.parametrize(
    "cut", [b"\t2007\tM03", b"LAUCN040000000000003", b"LAUCN720030000000003     \t2009"]
)
def test_a_cut_file_is_refused_although_its_length_is_as_stated(small_bls, tmp_path, cut):
    whole = small_bls.files[bls.COUNTY_FILE]
    small_bls.files[bls.COUNTY_FILE] = whole[: whole.index(cut)]
    with pytest.raises(tvhte.DataError, match="cut off"):
        load(tmp_path, source="bls", bls_location=small_bls.url)
    assert not list(tmp_path.rglob("la.data*"))


def test_auto_says_why_earlier_sources_failed(server, tmp_path):
    server.faults = [lambda handler: handler.answer(403)]
    rates = load(tmp_path, bls_location=server.url)
    assert rates.source == "standin"
    assert "403" in rates.skipped["bls"]
    assert "no file" in rates.skipped["archive"]
    assert rates.annual["fips"].str.startswith("simulated").all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": "archive"}, "no file"),
        ({"source": "bls"}, "no file"),
        ({"extract": {"rate": [2003, 2024]}}, "stand-in covers 2003 to 2013"),
        ({"extract": {"rate": [2003, 2025]}}, "archive covers 1990 to 2024"),
        ({"extract": {"employed": [2003]}}, "cannot stand in for the measure employed"),
    ],
)
def test_a_source_never_stands_in_for_what_it_lacks(tmp_path, changes, message):
    with pytest.raises(tvhte.TvhteError, match=message):
        load(tmp_path, **changes)
