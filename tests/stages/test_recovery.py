"""The application when data are missing, come later, or the run is killed."""

import json
import os
import re
import signal
import subprocess
import time

import pandas as pd
import pytest
from helpers import snakemake, snakemake_command

pytestmark = [pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
OFF = dict.fromkeys(["ar2", "ar2_time", "ar1_time"])
SMALL = {
    "source": "standin",
    "datasets": {"great_recession": {"models": OFF, "methods": ["parametric"]}},
}
RESULTS = "results/great_recession"


def small(**entry):
    return SMALL | {"datasets": {"great_recession": SMALL["datasets"]["great_recession"] | entry}}


@pytest.mark.long
def test_a_missing_workbook_costs_only_the_closest_fit(real_data, server, browser, tmp_path):
    server.serve_folder(real_data / "bls/archive")
    workbook = server.files.pop("Unemployment2023.xlsx")
    entry = {"models": OFF | {"ar1": None, "ar2": {"horizon": 2}}, "methods": ["parametric"]}
    config = small(**entry, map=False) | {"source": "archive", "archive_location": server.url}
    assert "went on without Puerto Rico" in snakemake(tmp_path, config)
    table = pd.read_csv(tmp_path / RESULTS / "paper/table_3.csv", index_col=0)
    assert table["closest"].isna().all()
    # The paper's exhibits are for the paper's model, although ar2 has been changed.
    assert table["as_described"]["rho_y"] == pytest.approx(0.8223, abs=1e-4)
    page = browser(tmp_path / RESULTS / "index.html")
    assert "could not be fitted" in page.inner_text("#verdict")
    assert re.search("Puerto Rico.*404.*Unemployment2023.xlsx", page.inner_text("header .warning"))

    assert "Nothing to be done" in snakemake(tmp_path, config)
    server.files["Unemployment2023.xlsx"] = workbook
    assert "fitted ar2" not in snakemake(tmp_path, config)
    assert pd.read_csv(tmp_path / RESULTS / "paper/table_3.csv")["closest"].notna().all()
    assert "Nothing to be done" in snakemake(tmp_path, config)


@pytest.mark.long
def test_a_killed_run_finishes_and_a_changed_file_fails_verification(tmp_path):
    command = snakemake_command(tmp_path, SMALL)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as run:
        while not list(tmp_path.glob(f"{RESULTS}/figures/ar1_event_study.png")):
            assert run.poll() is None
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (tmp_path / RESULTS / "index.html").exists()
    assert "simulated stand-in" in snakemake(tmp_path, SMALL).splitlines()[-1]
    page = (tmp_path / RESULTS / "index.html").read_text()
    assert "Map of" not in page
    assert "County, " not in page

    with (tmp_path / RESULTS / "tables/ar1_tests.tex").open("a") as table:
        table.write("%")
    output = snakemake(tmp_path, SMALL, "verify", succeed=False)
    assert f"other bytes for {RESULTS}/tables/ar1_tests.tex." in output
    output = snakemake(tmp_path, small(labels={"units": "places"}), succeed=False)
    assert f"{RESULTS}/tables/ar1_tests.tex: it was changed" in output
    assert (tmp_path / RESULTS / "tables/ar1_tests.tex").read_text().endswith("%")


@pytest.mark.long
def test_real_data_replace_the_standin_and_are_downloaded_once(
    real_data, reference, server, tmp_path
):
    config, target = (
        {"bls_location": server.url, "contact": "me@example.org"},
        f"{RESULTS}/ar2/params.csv",
    )

    def source():
        return json.loads((tmp_path / RESULTS / "source.json").read_text())["source"]

    assert "Source bls did not work" in snakemake(tmp_path, config, target)
    assert source() == "standin"
    assert "Nothing to be done" in snakemake(tmp_path, config, target)
    server.serve_folder(real_data / "bls/rebuilt")
    server.requests.clear()
    for flag in ("--dry-run", "--summary", "--rulegraph", "--list-rules"):
        snakemake(tmp_path, config, target, flag)
    assert server.requests == []
    assert "stand-in" not in snakemake(tmp_path, config, target)
    assert source() == "bls"
    errors = pd.read_csv(tmp_path / target, index_col=0)["std_error"].to_dict()
    assert errors == pytest.approx(reference["persistent_shocks"]["std_error"], rel=0.02)

    server.requests.clear()
    assert "Nothing to be done" in snakemake(tmp_path, config, target)
    other = {"later": {"bls": {"first_year": 2005, "last_year": 2012}, "event": 2009}}
    snakemake(tmp_path, config | {"datasets": other}, "results/later/main/params.csv")
    assert "2005 to 2012" in (tmp_path / "results/later/main/summary.txt").read_text()
    assert server.requests == []


@pytest.mark.parametrize(
    ("config", "message"),
    [({"sorce": "bls"}, "Did you mean 'source'"), ({"source": "bls"}, "no file")],
)
def test_an_error_is_a_last_line_and_not_a_traceback(tmp_path, config, message):
    output = snakemake(tmp_path, config, succeed=False)
    assert message in output.strip().splitlines()[-1]
    assert "Traceback" not in output
    assert "The page" not in output
