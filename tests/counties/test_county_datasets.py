"""A dataset of counties takes the keys of a dataset in a file."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, build_panel, made_up_counties

import tvhte
from tvhte.config.workflow import load_config
from tvhte.counties.extract import MEASURES
from tvhte.counties.monthly import STATES

ANNUAL = {"bls": {}, "event": 2008}


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda config, **entry: build_panel(config | {"datasets": {"own": ANNUAL | entry}})


@pytest.fixture
def small(build, small_bls):
    return lambda **entry: build({"source": "bls", "bls_location": small_bls.url}, **entry)


@pytest.fixture(scope="module")
def months():
    """The made-up counties of the states, by a plain reading."""
    columns = ["fips", "measure", "year", "month", "value", "footnote"]
    rows = pd.DataFrame(made_up_counties(), columns=columns).query("month < 13 and fips < '72'")
    rows["value"] = pd.to_numeric(rows["value"], errors="coerce")
    wide = rows.pivot(index=["fips", "year", "month"], columns="measure", values="value")
    return wide.set_axis(MEASURES, axis=1).reset_index()


@pytest.mark.long
def test_quarterly_log_employment_equals_a_plain_computation(build, whole_archive, server):
    server.serve_folder(whole_archive)
    data = build(
        {"source": "archive", "archive_location": server.url},
        bls={"first_year": 2019, "last_year": 2021},
        outcome={"column": "employed", "log": True},
        aggregate={"to": "quarter"},
        event="2020Q2",
        filter={"column": "state", "not_equals": ["AK", "HI"]},
        baseline={"size": {"column": "labor_force", "period": "2019Q4"}},
        models={"main": {"weights": "size", "cluster": "state"}},
    )
    names = {
        f"{kind}_{y}.csv" for kind in ("employment", "labor_force") for y in (2019, 2020, 2021)
    }
    assert sorted(path[1:] for path, _ in server.requests) == sorted(names)
    assert set(data.source.checksums) == names

    def by_quarter(kind):
        files = [whole_archive / name for name in names if name.startswith(kind)]
        rows = pd.concat(pd.read_csv(file, dtype={"fips": str}) for file in files).drop_duplicates()
        rows = rows[~rows["state_abbr"].isin(["AK", "HI"])]
        quarter = rows["year"].astype(str) + "Q" + ((rows["month"] + 2) // 3).astype(str)
        return rows.groupby(["fips", quarter, "state_abbr"])["value"].mean()

    panel, employed = data.frame, by_quarter("employment")
    assert list(panel[["fips", "quarter", "state"]].itertuples(False)) == list(employed.index)
    np.testing.assert_allclose(panel["log employed"], np.log(employed), rtol=1e-14)
    sizes = by_quarter("labor_force").xs("2019Q4", level=1)
    np.testing.assert_allclose(panel.groupby("fips")["size"].first(), sizes, rtol=1e-14)


@pytest.mark.long
def test_blss_layout_and_the_archive_give_the_same_panel(build, real_data, server):
    server.serve_folder(real_data / "bls/rebuilt")
    models = {"main": {"cluster": "state"}}
    live = build({"source": "bls", "bls_location": server.url}, models=models)
    archived = build({"archive_location": str(real_data / "bls/archive")}, models=models)
    assert (live.source.source, archived.source.source) == ("bls", "archive")
    assert list(live.frame) == ["fips", "county", "year", "rate", "months", "state"]
    # The two spell a few names differently.
    for table, name in (("frame", "county"), ("left_out", "name")):
        frames = (getattr(data, table).drop(columns=name) for data in (live, archived))
        pd.testing.assert_frame_equal(*frames, check_exact=True)
    assert set(live.frame["state"]) == {code for fips, code in STATES.items() if fips < "60"}


def test_a_ratio_of_annual_sums(small, months):
    outcome = {"column": "unemployed", "per": "labor_force", "scale": 100}
    panel = small(outcome=outcome, aggregate={"to": "year", "how": "sum"}).frame
    sums = months.groupby(["fips", "year"]).sum(min_count=12)
    expected = 100 * sums["unemployed"] / sums["labor_force"]
    np.testing.assert_allclose(panel["unemployed per labor_force x 100"], expected)
    assert panel["months"].value_counts().to_dict() == {12: 659, 11: 1}


def test_months_with_dates_by_state(small, months, tmp_path):
    (tmp_path / "laws.csv").write_text("State,from\nal,2008-03\nAK,\nAZ,2009-07-15\n")
    data = small(
        aggregate={"to": "month"},
        event={"path": "laws.csv", "key": "state", "file_key": "State", "column": "from"},
        filter={"column": "year", "min": 2007, "max": 2010},
    )
    kept = months.query("2007 <= year <= 2010")
    np.testing.assert_allclose(data.frame["rate"], kept["rate"])
    fit = tvhte.fit(data.frame, "fips", "month", "rate", "from", estimator="forecast")
    assert fit.cohorts["units"].to_dict() == {"2008-03": 20, "2009-07": 20, "untreated": 20}
    assert "laws.csv" in data.source.checksums


def test_traits_and_covariates_are_joined_on_any_spelling_of_a_code(small, months, tmp_path):
    (tmp_path / "traits.csv").write_text('FIPS,coast\n1001,1\n2001.0,0\n"04001",1\n99999,1\n')
    months.eval("rain = year + month").assign(
        date=lambda rows: pd.to_datetime(rows[["year", "month"]].assign(day=28))
    ).to_csv("rain.csv")
    months.query("month == 1").eval("tax = year / 4").to_csv("tax.csv")
    joins = [
        {"path": "traits.csv", "key": "fips", "file_key": "FIPS", "columns": "coast"},
        {"path": "rain.csv", "key": ["fips", "month"], "file_key": ["fips", "date"]},
        {"path": "tax.csv", "key": ["fips", "year"], "columns": "tax"},
    ]
    joins[1]["columns"] = "rain"
    models = {"main": {"covariates": ["rain", "tax"]}}
    data = small(join=joins, aggregate={"to": "quarter"}, explain_by="coast", models=models)
    panel = data.frame
    assert len(panel) == 60 * 44
    known = panel.groupby("fips")["coast"].first().dropna()
    assert known.to_dict() == {"01001": 1, "02001": 0, "04001": 1}
    year, quarter = panel["quarter"].str[:4].astype(int), panel["quarter"].str[-1].astype(int)
    np.testing.assert_allclose(panel["rain"], year + 3 * quarter - 1)
    np.testing.assert_allclose(panel["tax"], year / 4)
    (note,) = (note for note in data.source.notes if "coast" in note)
    assert note.startswith("traits.csv has no match for 57 of 60 units (01000, 01002, ")
    assert note.endswith("The panel has no match for 1 of its keys.")


@pytest.mark.long
def test_an_unfinished_year_and_preliminary_months_are_warned_of(build, small, whole_archive):
    config = {"source": "archive", "archive_location": str(whole_archive)}
    (warning,) = build(
        config, bls={"first_year": 2021, "last_year": 2024}, event=2023
    ).source.warnings
    assert "fewer in 2024 (at most 2)" in warning
    (warning,) = small().source.warnings
    assert "2013-12 as preliminary" in warning
    assert small(bls={"last_year": 2012}).source.warnings == []


@pytest.mark.parametrize(
    ("entry", "wanted"),
    [
        ({"bls": {"min_months": 12}}, "`min_months`"),
        ({"aggregate": {"to": "quarter"}}, "the months that `aggregate` needs"),
        ({"outcome": "employed"}, "the measure employed"),
        ({"filter": {"column": "state", "equals": "TX"}}, "a `filter`"),
        ({"event": {"path": "x.csv", "key": "state", "column": "from"}}, "event dates by state"),
        ({"join": {"path": "x.csv", "key": "fips", "columns": "x"}}, "a `join`"),
        ({"models": {"main": {"cluster": "state"}}}, "the column state"),
    ],
)
def test_the_standin_says_what_it_cannot_stand_in_for(build, entry, wanted):
    with pytest.raises(tvhte.TvhteError, match=f"cannot stand in for {wanted}") as caught:
        build({}, **entry)
    assert "/nonexistent/archive" in str(caught.value)  # This says why the real data are absent.


@pytest.mark.long
def test_puerto_ricos_annual_averages_never_pass_for_quarters(build, whole_archive):
    config = {"source": "archive", "archive_location": str(whole_archive)}
    entry = {"bls": {"first_year": 2015, "last_year": 2018, "territories": True}, "event": 2017}
    assert build(config, **entry).frame["fips"].str.startswith("72").sum() == 78 * 4
    with pytest.raises(tvhte.DataError, match="only annual averages for Puerto Rico"):
        build(config, **entry, aggregate={"to": "quarter"})


def test_labels_follow_the_outcome_and_the_periods_unless_they_are_given():
    def wording(**entry):
        words = load_config({"datasets": {"own": ANNUAL | entry}}).datasets["own"].wording
        return words.outcome, words.measure, words.period

    assert wording() == ("Unemployment rate (%)", "percentage points", "years")
    entry = {"outcome": {"column": "employed", "log": True}, "aggregate": {"to": "quarter"}}
    assert wording(**entry) == ("Log employment", "log units", "quarters")
    assert wording(outcome={"column": "unemployed", "per": "employed"}) == (None, None, "years")
    assert wording(labels={"outcome": "Joblessness"})[:2] == ("Joblessness", "percentage points")
    with pytest.raises(
        tvhte.ConfigError, match=r"no measure 'employment'. Did you mean 'employed'"
    ):
        wording(outcome="employment")


@pytest.mark.long
@pytest.mark.parametrize(("name", "n_units"), [("pandemic", 3140), ("benefits", 3024)])
def test_the_examples_panels_come_from_the_archive(
    name, n_units, whole_archive, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "benefits.csv").symlink_to(ROOT / "config/examples/benefits.csv")
    config = yaml.safe_load((ROOT / f"config/examples/{name}.yaml").read_text())
    data = build_panel(config | {"archive_location": str(whole_archive)}, name)
    (model,) = config["datasets"][name]["models"].values()
    roles = data.roles.unit, data.roles.time, data.roles.outcome, data.roles.event
    with pytest.warns(tvhte.TvhteWarning) if name == "benefits" else nullcontext():
        assert tvhte.fit(data.frame, *roles, **model).n_units == n_units
    assert (data.source.source, data.source.warnings) == ("archive", [])
