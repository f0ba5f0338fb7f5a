"""Real panels, from the example configs alone."""

import json

import pandas as pd
import pytest
import yaml
from helpers import ROOT, snakemake

import tvhte

pytestmark = [pytest.mark.long, pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
# Units used, and those left out by reason, in each example's first model.
ACCOUNTS = {
    "minimum_wage": (480, {"too few periods before the event": 20}),
    "hospital": (404, {"too few periods before the event": 252}),
    "fracking": (402, {}),
    "divorce": (42, {"treated before the window": 9}),
    "medicaid": (
        2876,
        {
            "the weight is missing or zero": 171,
            "too few periods before the event": 7,
            "too few consecutive periods": 6,
            "no outcome in the window": 4,
        },
    ),
    "ers": (3141, {"no outcome in the window": 12, "too few periods before the event": 2}),
}
# One has no counties, and in another the counties' effects are alike.
MAPPED = {"fracking": True, "divorce": False, "minimum_wage": False}


@pytest.fixture(scope="module")
def results(real_data, tmp_path_factory):
    datasets = {}
    for name in ("textbook", "medicaid", "ers"):
        datasets |= yaml.safe_load((ROOT / f"config/examples/{name}.yaml").read_text())["datasets"]
    folder = tmp_path_factory.mktemp("events")
    targets = [f"results/{name}/index.html" for name in MAPPED]
    targets += [f"results/{name}/tables/sample.csv" for name in ACCOUNTS]
    snakemake(folder, {"datasets": datasets}, *targets, cwd=real_data / "events")
    return folder / "results"


@pytest.mark.parametrize("name", ACCOUNTS)
def test_each_file_runs_with_the_right_account(results, name):
    sample, left_out = (
        pd.read_csv(results / name / f"tables/{each}.csv") for each in ("sample", "left_out")
    )
    used, reasons = ACCOUNTS[name]
    first = sample.drop_duplicates("step").set_index("step")["units"]
    assert first[["In the source", "Used"]].tolist() == [used + sum(reasons.values()), used]
    assert left_out["reason"].value_counts().to_dict() == reasons
    assert not (results / "great_recession").exists()


@pytest.mark.parametrize("name", MAPPED)
def test_a_page_has_a_map_where_counties_differ(results, name):
    assert ("Map of the effects" in (results / name / "index.html").read_text()) == MAPPED[name]


def test_the_second_opinion_keeps_the_cohort_with_one_earlier_period(results):
    sample = pd.read_csv(results / "minimum_wage/tables/sample.csv").set_index(["step", "model"])
    assert sample["units"]["Used"].to_dict() == {"main": 480, "forecast": 500}


def test_what_was_skipped_is_reported(results):
    assert (
        "87 footer rows" in json.loads((results / "medicaid/source.json").read_text())["notes"][0]
    )
    assert "51 (State)" in (results / "medicaid/weighted/summary.txt").read_text()
    assert (
        "404 outcomes in 11 (nobody is untreated)"
        in (results / "hospital/main/summary.txt").read_text()
    )


def test_medicaid_weights_are_missing_where_a_plain_reading_says(real_data):
    rows = pd.read_csv(
        real_data / "events/medicaid_mortality.csv", na_values="Missing", nrows=31_843
    )
    observed = set(rows.dropna(subset="Deaths")["County Code"])
    weighted = set(rows.query("Year == 2013").dropna(subset="Population")["County Code"])
    assert len(observed - weighted) == ACCOUNTS["medicaid"][1]["the weight is missing or zero"]


def test_divorce_needs_its_filter(real_data):
    with pytest.raises(tvhte.DataError, match=r"divorce.rda.*duplicate.*'sex' tells them apart"):
        tvhte.fit(real_data / "events/divorce.rda", "st", "year", "suicrt", "divyear")
