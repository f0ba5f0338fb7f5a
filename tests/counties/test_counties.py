"""The three sources of the county data, and the reference values."""

import gzip
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import NOWHERE, ROOT

import tvhte
from tvhte.counties import bls, standin
from tvhte.counties.rates import Selection, select_counties
from tvhte.counties.sources import CountyQuery, obtain, puerto_rico, real_data_are_reachable
from tvhte.files.download import Downloader
from tvhte.model.specification import Specification
from tvhte.report.exhibits.paper import sensitivity

COLUMNS = {"unit": "fips", "time": "year", "outcome": "rate", "event": 2008}
# The paper's model is misspecified for the county data in these two ways, and the fit says so.
MISSPECIFIED = pytest.mark.filterwarnings(
    "ignore:The autoregression bends", "ignore:The noise of the untreated"
)


def load(tmp_path, source="auto", contact=None, **changes):
    places = {key: changes.pop(key, nowhere) for key, nowhere in NOWHERE.items()}
    query = CountyQuery(source, **places, selection=Selection(**changes), seed=0)
    return obtain(query, Downloader(tmp_path, contact, backoff=0))


def sample_of(rates):
    return select_counties(rates.annual, Selection())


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
    return puerto_rico("archive", str(real_data / "bls/archive"), 0, downloader).annual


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
    expected = yaml.safe_load((ROOT / "workflow/expected.yaml").read_text())["models"]["ar2"]
    for group in ("estimate", "std_error", "wald"):
        assert expected[group] == reference["persistent_shocks"][group]
    closest = yaml.safe_load((ROOT / "workflow/expected.yaml").read_text())["closest"]
    assert closest["estimate"] == reference["with_puerto_rico"]["transitory_shocks"]["estimate"]


@pytest.mark.parametrize("source", ["archive", "bls", "standin"])
@MISSPECIFIED
def test_territories_work_from_every_source(source, real_data, reference, municipios, tmp_path):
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
    rates = load(tmp_path, source, territories=True, **places)
    panel = select_counties(rates.annual, Selection(territories=True))[0]
    result = tvhte.fit(panel, **COLUMNS, effect_order=2, effect_shocks="transitory")
    expected = reference["with_puerto_rico"]
    assert result.n_units == expected["n_units"]
    assert result.params["estimate"].to_dict() == pytest.approx(
        expected["transitory_shocks"]["estimate"], abs=0.0002
    )
    assert sample_of(rates)[0]["fips"].nunique() == reference["n_units"]


def test_territories_from_an_archive_without_the_workbook_are_refused(real_data, server, tmp_path):
    server.serve_folder(real_data / "bls/archive")
    del server.files["Unemployment2023.xlsx"]
    with pytest.raises(tvhte.DownloadError, match=r"Puerto Rico.*beside the yearly files"):
        load(tmp_path, "archive", territories=True, archive_location=server.url)


def test_every_county_is_accounted_for(archive):
    panel, left_out = sample_of(archive)
    assert (panel["fips"].nunique(), len(left_out)) == (3136, 5)
    assert left_out["unit"].str.startswith("02").all()
    assert select_counties(archive.annual, Selection(min_months=12))[0]["fips"].nunique() == 3129
    assert (panel["months"][panel["fips"] == "11001"] == 12).all()
    assert set(panel["county"][panel["fips"] == "35013"]) == {"Doña Ana County, NM"}


def test_the_standin_is_the_archives_summary(archive, municipios):
    fresh, committed = (
        standin.summarise(sample_of(archive)[0], municipios, archive.vintage),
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
    annual = bls.read_county_file(path, bls.read_areas(real_data / "bls/flat/la.area"))[0]
    rows = pd.read_csv(path, sep="\t", dtype=str).map(str.strip, na_action="ignore")
    rows = rows[rows["series_id"].str.fullmatch(r"LAUCN\d{5}0{9}3") & (rows["period"] != "M13")]
    means = (
        pd.to_numeric(rows["value"], errors="coerce")
        .groupby([rows["series_id"], rows["year"]])
        .mean()
    )
    np.testing.assert_allclose(annual["rate"], means)


@pytest.fixture
def small_bls(server):
    """Sixty made-up counties and ten municipios, in BLS's layout."""
    codes = [f"01{k:03d}" for k in range(60)] + [f"72{k:03d}" for k in range(10)]
    rates = 8 + tvhte.simulate(70).data["outcome"].to_numpy().reshape(70, 11)
    lines = ["series_id   \tyear\tperiod\t   value\tfootnote_codes"]
    for code, county_rates in zip(codes, rates, strict=True):
        for measure in ("03", "04"):
            for year, month in np.ndindex(11, 13):
                value = (
                    "-"
                    if (code, year, month) == ("01000", 2, 3)
                    else f"{county_rates[year]:.1f}"
                    if (measure, month < 12) == ("03", True)
                    else "999"
                )
                lines.append(
                    f"LAUCN{code}00000000{measure}     "
                    f"\t{2003 + year}\tM{month + 1:02d}\t   {value}\t"
                )
    areas = [
        "area_type_code\tarea_code\tarea_text",
        *(f"F\tCN{code}00000000\tCounty {code}" for code in codes),
    ]
    server.files = {
        bls.COUNTY_FILE: "\r\n".join([*lines, ""]).encode(),
        bls.AREAS: "\r\n".join([*areas, ""]).encode(),
    }
    return server


def test_territories_and_missing_months_enter_the_sensitivity_table(small_bls, tmp_path):
    rates = load(tmp_path, bls_location=small_bls.url)
    assert rates.annual["rate"].max() < 100
    assert set(sample_of(rates)[1]["reason"]) == {"in a territory"}
    table = sensitivity(rates.annual, False, Selection(), 2008, Specification())
    assert table["units"].tolist() == [60, 59, 60, 70]


def test_a_cached_file_that_lacks_the_years_is_named(small_bls, tmp_path):
    options = {"source": "bls", "bls_location": small_bls.url, "last_year": 2015}
    with pytest.raises(tvhte.DataError, match=r"covers 2003 to 2013.*Change the years"):
        load(tmp_path, **options)
    (cached,) = tmp_path.rglob(bls.COUNTY_FILE)
    with pytest.raises(tvhte.DataError, match=rf"cached.*{re.escape(str(cached))}.*delete"):
        load(tmp_path, **options)


def test_territories_that_the_file_lacks_are_not_ignored_in_silence(small_bls, tmp_path, caplog):
    whole = small_bls.files[bls.COUNTY_FILE]
    small_bls.files[bls.COUNTY_FILE] = whole[: whole.index(b"LAUCN72")]
    load(tmp_path, "bls", bls_location=small_bls.url, territories=True)
    assert "holds none" in caplog.text


def test_files_are_taken_as_a_browser_saves_them(small_bls, tmp_path):
    for name, content in small_bls.files.items():
        (tmp_path / f"{name}.txt").write_bytes(content)
    assert load(tmp_path, bls_location=str(tmp_path)).source == "bls"
    assert bls.is_reachable(str(tmp_path), Downloader(tmp_path))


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
    load(tmp_path, contact="me@example.org", **places)
    query = CountyQuery("auto", **places, selection=Selection(), seed=0)
    assert not real_data_are_reachable(query, Downloader(tmp_path, "me@example.org"))
    seen = {(path.split("/")[1], "me@example.org" in agent) for path, agent in server.requests}
    assert seen == {("bls", True), ("archive", False)}


@pytest.mark.parametrize(
    "cut", [b"\t2007\tM03", b"LAUCN010400000000003", b"LAUCN720030000000003     \t2009"]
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
        ({"last_year": 2024}, "covers 2003 to 2013"),
        ({"source": "standin", "min_months": 12}, "no months"),
    ],
)
def test_a_source_never_stands_in_for_what_it_lacks(tmp_path, changes, message):
    with pytest.raises(tvhte.TvhteError, match=message):
        load(tmp_path, **changes)
