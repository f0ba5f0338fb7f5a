"""The built-in application through Snakemake."""

import json
import os
import shutil
import signal
import subprocess
import time
from io import BytesIO

import pandas as pd
import pytest
from helpers import ROOT, cut_off, look_up, snakemake, snakemake_command
from matplotlib import colormaps
from matplotlib.colors import Normalize
from PIL import Image

from tvhte.report.folders import Folders
from tvhte.stages.verify import check_numbers

OFF = dict.fromkeys(["ar2", "ar2_time", "ar1_time"])
SMALL = {
    "source": "standin",
    "datasets": {"great_recession": {"models": OFF, "methods": ["parametric"]}},
}
RESULTS = "results/great_recession"


def small(**entry):
    return SMALL | {"datasets": {"great_recession": SMALL["datasets"]["great_recession"] | entry}}


@pytest.fixture(scope="module")
def application(tmp_path_factory):
    """The whole application, verified: on the archive if it is at hand, else on the stand-in."""
    folder, config = tmp_path_factory.mktemp("application"), {"source": "standin"}
    if data := os.environ.get("TVHTE_TEST_DATA"):
        config = {"source": "archive", "archive_location": os.path.realpath(f"{data}/bls/archive")}
    return folder, config, snakemake(folder, config, "verify")


def test_the_application_reproduces(application):
    folder, config, output = application
    assert "Verification passed" in output
    again = snakemake(folder, config)
    assert "Nothing to be done" in again
    assert again.endswith(f": {folder / RESULTS}/index.html\n")
    assert len(list((folder / RESULTS).glob("figures/*.pdf"))) == 42
    assert pd.read_csv(folder / RESULTS / "ar2_time/average_effects.csv").empty
    comparison = pd.read_csv(folder / RESULTS / "tables/comparison.csv", index_col=0)
    assert comparison["difference_in_published_se"]["rho_y"] == pytest.approx(-2.27, abs=0.01)


def test_the_application_says_how_far_to_trust_the_county_effects(application):
    tables = application[0] / RESULTS / "tables"
    states, invented = (
        pd.read_csv(tables / f"{x}.csv") for x in ("state_clusters", "invented_event")
    )
    assert "invented in 2005" in (tables / "invented_event.tex").read_text()
    assert (invented["spread"] > 0.2).all()
    if application[1]["source"] == "standin":
        assert states.empty
    else:
        assert states.eval("total_se_state / total_se").between(4, 7.5).all()
        assert states["total"].equals(pd.read_csv(tables / "ar2_average_effects.csv")["total"])


def test_every_table_names_its_source(application):
    source = json.loads((application[0] / RESULTS / "source.json").read_text())["description"]
    for path in (application[0] / RESULTS).glob("tables/*.tex"):
        assert source in path.read_text()
        assert (pd.read_csv(path.with_suffix(".csv"))["source"] == source).all()


def test_the_numbers_are_checked(application, tmp_path, monkeypatch):
    shutil.copytree(application[0], tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")
    params = pd.read_csv(f"{RESULTS}/ar2/params.csv")
    params.loc[0, "estimate"] += 0.0002
    params.to_csv(f"{RESULTS}/ar2/params.csv", index=False)
    (fault,) = check_numbers(Folders.of("great_recession"), ROOT / "workflow/expected.yaml")
    assert fault.startswith("ar2, estimate, rho_y")


def test_snakemakes_own_report(application):
    snakemake(*application[:2], "--report", str(application[0] / "report.html"))
    assert "ar2_event_study.png" in (application[0] / "report.html").read_text()


def test_the_tables_compile(application, pdflatex):
    assert "Overfull" not in pdflatex((application[0] / RESULTS).glob("tables/*.tex"))


@pytest.mark.parametrize("width", [400, 1200])
def test_the_page_leads_with_the_answer_and_shows_every_exhibit(application, browser, width):
    page = browser(application[0] / RESULTS / "index.html", width)
    assert page.locator("img").count() == 28 + 4 * (application[1]["source"] == "archive")
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 500)")
    assert page.locator("h2").all_inner_texts()[:2] == [
        "Comparison with the paper",
        "The event study",
    ]
    assert "is 1.071" in page.locator(".finding").nth(1).inner_text()
    assert cut_off(page) == []
    page.click("[data-choose=ar2_time]")
    assert "no average effect" in page.inner_text("#findings")
    assert page.locator("h3:visible").first.inner_text() == "Model ar2_time"


@pytest.mark.parametrize("width", [400, 1200])
def test_counties_are_found_by_name_and_on_the_map(application, real_data, browser, width):
    page = browser(application[0] / RESULTS / "index.html", width)
    for query, fips in {
        "cook county, il": "17031",
        "Los Angeles, CA": "06037",
        "Doña Ana": "35013",
        "dona ana": "35013",
        "prince georges md": "24033",
        "6037": "06037",
    }.items():
        assert f"({fips}). Effects" in look_up(page, query)
    assert "is left out: no month in some year" in look_up(page, "Skagway Municipality")
    assert "3 units match" in look_up(page, "St Louis")
    page.click("#matches >> text=29510")
    assert "St. Louis city, MO" in page.inner_text("#found")

    # The click goes to where the picture has the county: San Bernardino is large and bright.
    page.locator("path[data-unit='06071']").click()
    assert "San Bernardino" in page.inner_text("#found")
    picture = page.locator(".map:visible")
    whole, own = picture.bounding_box(), page.locator("path.chosen").bounding_box()
    image = Image.open(BytesIO(picture.screenshot())).convert("RGB")
    x, y = (own[at] + own[size] / 2 - whole[at] for at, size in (("x", "width"), ("y", "height")))
    effects = pd.read_csv(application[0] / RESULTS / "ar2/effects.csv").query("method == 'mixture'")
    means = effects.groupby("unit")["total"].mean()
    colour = colormaps["viridis"](Normalize(*means.quantile([0.02, 0.98]))(means[6071]), bytes=True)
    assert image.getpixel((x, y)) == pytest.approx(tuple(map(int, colour[:3])), abs=14)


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


def test_a_change_reruns_just_what_depends_on_it(tmp_path):
    root, folder = tmp_path / "project", tmp_path / "run"
    for part in ("tvhte", "workflow", "config"):
        shutil.copytree(ROOT / part, root / part)
    shutil.copy(ROOT / "Snakefile", root)
    options = {"root": root, "cwd": root}  # `python -m` imports the copy
    snakemake(folder, SMALL, **options)

    def pending(config):
        output = snakemake(folder, config, "--dry-run", "--quiet", "rules", **options)
        rules = ("county_panel", "fit", "exhibits", "page")
        return [rule for rule in rules if f"\n{rule} " in output]

    assert pending(SMALL | {"download": {"timeout": 5}, "monte_carlo": {"draws": 5}}) == []
    assert pending(small(labels={"units": "places"})) == ["exhibits", "page"]
    assert pending(small(models=OFF | {"ar1": {"horizon": 3}})) == ["fit", "exhibits", "page"]
    for file, rules in (
        ("report/templates/page.css", ["page"]),
        ("display/figures/heatmaps.py", ["exhibits", "page"]),
        ("posterior/mixture.py", ["fit", "exhibits", "page"]),
        ("counties/bls.py", ["county_panel", "fit", "exhibits", "page"]),
    ):
        with (root / "tvhte" / file).open("a") as source:
            source.write("\n")
        assert pending(SMALL) == rules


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
