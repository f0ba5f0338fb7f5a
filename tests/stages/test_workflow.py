"""The built-in application through Snakemake."""

import json
import os
import re
import shutil
import subprocess
import sys
from io import BytesIO

import pandas as pd
import pytest
import yaml
from helpers import (
    ROOT,
    broken_links,
    cut_off,
    look_up,
    misaligned,
    misprinted,
    smallest_type,
    snakemake,
    unpacked,
)
from matplotlib import colormaps
from matplotlib.colors import Normalize
from PIL import Image

from tvhte.display.rounding import number_text, with_error
from tvhte.report import published

pytestmark = [pytest.mark.long, pytest.mark.early]
RESULTS = "results/great_recession"


@pytest.fixture(scope="module")
def application(tmp_path_factory):
    """The whole application, verified: from the archive as on GitHub, or else on the stand-in."""
    folder, config = tmp_path_factory.mktemp("application"), {"source": "standin"}
    if not (data := os.environ.get("TVHTE_TEST_DATA")):
        return folder, config, snakemake(folder, config, "verify")
    archive = os.path.realpath(f"{data}/bls/archive")
    script = [sys.executable, ROOT / ".ci/replicate.py", "archive", "--location", archive]
    run = subprocess.run([*script, "--out", folder], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:] + run.stdout
    assert "The replication is verified" in run.stdout
    config = {"source": "archive", "archive_location": archive, "bls_location": None}
    return folder, config, run.stderr


def test_the_application_reproduces(application):
    folder, config, output = application
    assert "Verification passed" in output
    again = snakemake(folder, config)
    assert "Nothing to be done" in again
    assert "not current" not in again
    assert output.count(".png") == 0  # No job's files are listed.
    assert again.endswith(f": {folder / RESULTS}/index.html\n")
    assert pd.read_csv(folder / RESULTS / "ar2_time/average_effects.csv").empty
    comparison = pd.read_csv(folder / RESULTS / "tables/comparison.csv", index_col=0)
    assert comparison["difference_in_published_se"]["rho_y"] == pytest.approx(-2.27, abs=0.01)


def test_the_papers_exhibits_go_by_their_numbers(application):
    paper = application[0] / RESULTS / "paper"
    index = (paper / "index.md").read_text()
    names = [f"table_{k}.{form}" for k in (3, 4) for form in ("csv", "tex")]
    names += [
        f"figure_{k}{x}.{y}" for k in (5, 6) for x in ("", "_closest") for y in ("png", "pdf")
    ]
    assert all((paper / name).is_file() and f"({name})" in index for name in names)
    commands = re.findall(r"`(\w+)` \| `snakemake --cores 8 (\S+)`", index)
    summary = snakemake(*application[:2], *(target for _, target in commands), "--summary")
    assert all(re.search(rf"{target}\t[^\t]+\t{rule}\t", summary) for rule, target in commands)

    columns = [
        name + end for name in ("published", "as_described", "closest") for end in ("", "_se")
    ]
    assert list(pd.read_csv(paper / "table_3.csv"))[:7] == ["parameter", *columns]
    tests = pd.read_csv(paper / "table_4.csv", index_col="test")
    assert tests["null"][3] == "rho_delta1 = rho_delta2 = 0"
    assert tests["critical_value"].round(2).tolist() == [5.99, 9.49, 5.99]
    assert tests.filter(like="reject").all(axis=None)
    assert (paper / "figure_6.png").read_bytes() != (paper / "figure_6_closest.png").read_bytes()


def test_all_four_specifications_equal_the_references(application, reference):
    paper = application[0] / RESULTS / "paper"
    fits = pd.read_csv(paper / "specifications.csv", index_col=["puerto_rico", "effect_shocks"])
    assert len(fits) == 4
    for (territories, shocks), row in fits.iterrows():
        sample = reference["with_puerto_rico"] if territories else reference
        expected = sample[f"{shocks}_shocks"]
        assert row["units"] == sample["n_units"]
        assert row["loglik"] == pytest.approx(expected["loglik"], abs=0.06)
        assert row[list(expected["estimate"])].to_dict() == pytest.approx(
            expected["estimate"], abs=0.0002
        )
    table = pd.read_csv(paper / "table_3.csv", index_col=0)
    assert table["closest"].to_dict() == pytest.approx(expected["estimate"], abs=0.0002)
    assert table["published"].to_dict() == reference["published"]["estimate"]
    assert table["published_se"].to_dict() == reference["published"]["std_error"]


def test_the_manual_shows_the_results(application, real_data):
    """A reader can check the replication there, without running anything."""
    manual, paper = (ROOT / "docs/replication.md").read_text(), application[0] / RESULTS / "paper"
    rows = [
        " | ".join(with_error(*pair, 3) for pair in row[1:7].reshape(3, 2))
        for row in pd.read_csv(paper / "table_3.csv").to_numpy()
    ]
    tests = pd.read_csv(paper / "table_4.csv")[["published", "as_described", "closest"]]
    rows += [" | ".join(number_text(each, 1) for each in row) for row in tests.to_numpy()]
    for _, row in pd.read_csv(paper / "specifications.csv").iterrows():
        cells = [number_text(row[name], 3) for name in published.ESTIMATES]
        rows.append(" | ".join([*cells, number_text(row["largest_gap"], 2)]))
    assert [each for each in rows if f"| {each} |" not in manual] == []


def test_what_has_nothing_to_show_is_made_only_on_request(application, tmp_path):
    results = application[0] / RESULTS
    assert not any(pd.read_csv(each).empty for each in results.glob("tables/*.csv"))
    assert min(Image.open(each).height for each in results.glob("figures/*.png")) > 500
    folder = shutil.copytree(application[0], tmp_path / "copy", symlinks=True)
    names = (
        "figures/ar2_feedback.pdf",
        "tables/ar1_time_overall.csv",
        "tables/ar2_explanation.tex",
    )
    targets = [f"{RESULTS}/{each}" for each in (*names, "tables/ar1_group_effects.csv")]
    snakemake(folder, application[1], *targets)
    assert "Nothing to be done" in snakemake(folder, application[1])
    assert all((folder / each).is_file() for each in targets)


def test_the_application_says_how_far_to_trust_the_county_effects(application):
    tables = application[0] / RESULTS / "tables"
    invented = pd.read_csv(tables / "invented_event.csv")
    assert "invented in 2005" in (tables / "invented_event.tex").read_text()
    assert (invented["spread"] > 0.2).all()
    if application[1]["source"] == "standin":
        assert not (tables / "state_clusters.csv").exists()
    else:
        states = pd.read_csv(tables / "state_clusters.csv")
        assert states.eval("total_se_state / total_se").between(4, 7.5).all()
        assert states["total"].equals(pd.read_csv(tables / "ar2_average_effects.csv")["total"])


def test_every_table_names_its_source(application):
    source = json.loads((application[0] / RESULTS / "source.json").read_text())["description"]
    for path in (application[0] / RESULTS).glob("*/*.tex"):
        assert source in path.read_text()
        assert pd.read_csv(path.with_suffix(".csv"))["source"].str.startswith(source).all()


def test_the_application_verifies_from_its_package(application, tmp_path, one_fork_server):
    folder, config, _ = application
    snakemake(folder, config, "lock", "package")
    (folder / "tvhte.lock.yaml").unlink()
    elsewhere = unpacked(folder / "results/replication_package.zip", tmp_path)
    assert (elsewhere / "data/counties/monthly.parquet").exists()
    assert "location" not in (elsewhere / "config.yaml").read_text()
    shutil.rmtree(elsewhere / "results")
    # Locking again makes the comparison that run.py's `verify` makes, without its second run.
    output = snakemake(elsewhere, yaml.safe_load((elsewhere / "config.yaml").read_text()), "lock")
    assert re.search(r"locked numbers are reproduced.\n(?!-)", output)
    for path in (folder / RESULTS).glob("**/*.csv"):
        assert (elsewhere / path.relative_to(folder)).read_bytes() == path.read_bytes(), path


def test_snakemakes_own_report(application):
    snakemake(*application[:2], "--report", str(application[0] / "report.html"))
    assert "ar2_event_study.png" in (application[0] / "report.html").read_text()


def test_the_tables_compile_with_labels_and_one_style_of_aligned_numbers(application, pdflatex):
    paths = sorted((application[0] / RESULTS).glob("*/*.tex"))
    assert not re.search("Overfull|multiply", pdflatex(paths))
    for path in paths:
        text = path.read_text()
        assert rf"\label{{tab:{path.stem}}}" in text
        assert not re.search(r"\de[-+]\d|[ {&]-\d", text), path
        assert misaligned(text) == [], path


@pytest.mark.parametrize("width", [400, 1200])
def test_the_page_opens_with_the_verdict_and_the_papers_exhibits(application, browser, width):
    page = browser(application[0] / RESULTS / "index.html", width)
    verdict = page.inner_text("#verdict")
    assert len(re.findall(r"\.(?: |$)", verdict)) == 3
    assert all(each in verdict for each in ("three of the five", "within 0.34", "by search"))
    assert page.locator("h2").all_inner_texts() == ["The paper's exhibits", "Beyond the paper"]
    captions = page.locator("figcaption:visible").all_inner_texts()
    numbers = [each.partition(".")[0] for each in captions[:4]]
    assert numbers == ["Table 3", "Figure 5", "Figure 6", "Table 4"]
    pictures = page.locator("img:visible").evaluate_all("(all) => all.map((image) => image.alt)")
    assert sum("otal effects" in each or "Average effects" in each for each in pictures) == 1
    assert not any("Joint" in each or "path of effects" in each for each in pictures[2:])

    assert cut_off(page) == []
    assert smallest_type(page) > 10
    text = page.inner_text("body")
    assert not re.search(r"`|True effects|Four estimators|parallel_trends|\de-\d|flexible", text)
    assert "Sant'Anna's estimator uses" not in text
    assert page.locator(".warning:visible code").last.inner_text() == "effect_mean: 'free'"
    assert "ar2_group_effects, ar2_explanation, ar2_feedback" in text
    if application[1]["source"] == "archive":
        assert "is 3.39 percentage points (95% interval 2.98 to 3.80, clustered by state)" in text
    assert not re.search(r"\w\(\)|callaway_santanna|Sigma_lambda", text)
    assert broken_links(page, application[0] / RESULTS) == []
    assert "whatever else changed" in page.inner_text(".trust:visible")
    assert misprinted(page) == []


@pytest.mark.parametrize("width", [400, 1200])
def test_every_number_names_its_model_and_the_address_keeps_it(application, browser, width):
    path = application[0] / RESULTS / "index.html"
    page = browser(path, width)
    button = page.locator(".models [data-choose=ar1_time]")
    button.scroll_into_view_if_needed()
    place = button.bounding_box()
    button.click()
    assert button.bounding_box() == pytest.approx(place, abs=1)
    assert "no average effect" in page.inner_text("#findings")
    look_up(page, page.get_attribute("#unit", "placeholder").removeprefix("e.g. "))
    numbers = page.inner_text("#path")

    page.reload()
    assert page.inner_text("#path") == numbers
    assert "under model ar1_time" in page.inner_text("#found")
    assert "Model ar2 " in page.inner_text("#exhibit-table_3 figcaption")
    # Beyond the paper, an exhibit is of the chosen model, or has all of them, or is of the data.
    untagged = {"main", "sample", "cohorts", "left_out"}
    for name, tags in page.locator("[data-name].exhibit:visible").evaluate_all(
        "(all) => all.map((x) => [x.dataset.name, x.querySelector('.model')?.textContent])"
    ):
        assert tags == (None if name in untagged or "by_model" in name else "Model ar1_time"), name

    # An anchor overrides the model, unfolds its exhibit, and follows a change of the model.
    page.evaluate("location.hash = 'exhibit-ar1_orders'")
    page.wait_for_selector("#exhibit-ar1_orders table")
    assert page.input_value("#model") == "ar1"
    top = page.locator("#exhibit-ar1_orders").bounding_box()["y"]
    assert 0 <= top < 100
    if width == 1200:  # On a phone the menu is at the top of the page.
        page.select_option("#model", "ar2_time")
        assert re.search(r"\?model=ar2_time&unit=.*#exhibit-ar2_time_orders$", page.url)
        assert abs(page.locator("#exhibit-ar2_time_orders").bounding_box()["y"] - top) < 100
        assert page.locator("#exhibit-ar2_time_orders table").is_visible()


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
        "Elkhart County, Indiana": "18039",
        "Imperial 06025": "06025",
    }.items():
        assert f"({fips}). Effects" in look_up(page, query)
    assert page.locator("#path tbody td:nth-child(2)").first.inner_text() == "2008"
    assert re.search(r"too short.*placebo event, 51% of them", page.inner_text("#caveat"))
    assert "is left out: no month in some year" in look_up(page, "Skagway Municipality")
    assert "3 units match" in look_up(page, "St Louis")
    page.click("#matches >> text=29510")
    assert "St. Louis city, MO" in page.inner_text("#found")

    # The click goes to where the picture has the county: San Bernardino is large and bright.
    page.locator("path[data-unit='06071']").click()
    assert "San Bernardino" in page.inner_text("#found")
    picture = page.locator(".map")
    whole, own = picture.bounding_box(), page.locator("path.chosen").bounding_box()
    image = Image.open(BytesIO(picture.screenshot())).convert("RGB")
    x, y = (own[at] + own[size] / 2 - whole[at] for at, size in (("x", "width"), ("y", "height")))
    effects = pd.read_csv(application[0] / RESULTS / "ar2/effects.csv").query("method == 'mixture'")
    means = effects.groupby("unit")["total"].mean()
    colour = colormaps["viridis"](Normalize(*means.quantile([0.02, 0.98]))(means[6071]), bytes=True)
    assert image.getpixel((x, y)) == pytest.approx(tuple(map(int, colour[:3])), abs=14)
