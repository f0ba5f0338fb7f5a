"""The target `other_years`, and the breaks in the county series."""

import re
import tarfile

import numpy as np
import pandas as pd
import pytest
from global_search import Profile
from helpers import ROOT, build_panel, cut_off, in_bls_layout, pending, run_step, snakemake

from tvhte.analysis import other_years
from tvhte.analysis.refits import PAPERS_TESTS
from tvhte.config.workflow import load_config
from tvhte.counties import archive, breaks
from tvhte.report.other_years import files
from tvhte.stages import sharing
from tvhte.stages.other_years import FitOtherYears, ShowOtherYears
from tvhte.storage.folders import Folders

pytestmark = [pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
MODELS = dict.fromkeys(["ar2", "ar2_time", "ar1_time"])
ONE_MODEL = {"great_recession": {"models": MODELS, "methods": ["parametric"], "map": False}}


@pytest.fixture
def bls(server):
    """Sixty counties from 2002 on, which is too late for the first windows to be fitted."""
    generator, rows = np.random.default_rng(0), []
    for k in range(60):
        rates = 6 + generator.normal(size=22).cumsum() / 3
        size = 1000 * np.exp(0.1 * generator.normal() * (np.arange(2002, 2024) >= 2010))
        for measure, values in (("03", rates), ("06", size)):
            for year, month in np.ndindex(22, 2):
                value = round(values[year] * generator.normal(1, 0.01), 2)
                rows.append(
                    (f"0{1 + k % 2}{k:03d}", measure, 2002 + year, 1 + 11 * month, value, "")
                )
    rows += [("01000", measure, 1990, 1, 5, "") for measure in ("03", "06")]
    server.files = in_bls_layout(sorted(rows))
    return {"source": "bls", "bls_location": server.url, "datasets": ONE_MODEL}


@pytest.mark.long
def test_the_target_adds_a_link_and_leaves_the_application_alone(bls, server, tmp_path):
    def state():
        paths = (x for x in results.rglob("*.*") if x.is_file() and ".tvhte" not in x.parts)
        return {x: x.stat().st_mtime_ns for x in paths if x.name != "tvhte.bib"}

    results, link = tmp_path / "results/great_recession", 'href="other_years.html"'
    snakemake(tmp_path, bls)
    before, n_requests = state(), len(server.requests)
    assert link not in (results / "index.html").read_text()
    assert not (results / "other_years.html").exists()

    snakemake(tmp_path, bls, "all", "other_years")
    assert link in (results / "index.html").read_text()
    changed = {path.name for path, time in before.items() if state()[path] != time}
    assert changed == {"index.html", "tvhte-version.txt"}
    assert len(server.requests) == n_requests
    table = pd.read_csv(results / "tables/other_years.csv", index_col="event")
    assert list(table.index) == list(range(1995, 2019))
    assert table["problem"][~table["converged"]].notna().all()
    assert not table["converged"][1995]

    output = snakemake(tmp_path, bls)
    assert "Nothing to be done" in output
    assert "not current" not in output
    (results / "other_years.html").unlink()
    assert pending(tmp_path, bls) == {"page": 1}


def test_the_standin_is_refused(tmp_path):
    output = snakemake(tmp_path, {"source": "standin"}, "other_years", succeed=False)
    assert "cannot stand in for the target other_years" in output
    assert "Use source bls or archive" in output


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [(2003, 2009, []), (2009, 2010, ["2010"]), (2010, 2013, []), (1999, 2010, ["2000", "2010"])],
)
def test_a_note_needs_both_sides_of_a_break(first, last, expected):
    assert re.findall(r"January (\d+)", " ".join(breaks.notes(first, last))) == expected


def test_real_counties_get_the_note_and_simulated_ones_do_not(bls, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = {"datasets": {"own": {"bls": {}, "event": 2008}}}
    real, simulated = (build_panel(x | own).source for x in (bls, {"source": "standin"}))
    assert "December 2009 to January 2010" in " ".join(real.notes)
    assert "break" not in real.description + " ".join(simulated.notes)


def test_removing_a_step_restores_the_rates():
    generator, years = np.random.default_rng(0), np.arange(2005, 2015)
    county, year, month = np.indices((40, len(years), 2)).reshape(3, -1)
    jump, season = generator.normal(0, 0.1, (2, 40))
    jump -= jump.mean()
    after, true_rates = years[year] >= 2010, 5 + county / 10 + year / 4
    months = pd.DataFrame({"fips": county, "state": "AL", "year": years[year]}).assign(
        month=pd.to_datetime({"year": years[year], "month": 1 + 11 * month, "day": 1}),
        labor_force=np.exp(8 + season[county] * month + jump[county] * after + 0.02 * year),
        rate=true_rates - 7 * jump[county] * after,
    )
    steps = breaks.january_steps(months)
    sizes = other_years.steps_by_year(steps).set_index("year")["sd_labor_force"]
    assert sizes.pop(2010) == pytest.approx(100 * jump.std(ddof=1))
    assert sizes.max() < 1e-9
    restored = other_years.without_step(months, steps, 2010)["rate"]
    assert restored.to_numpy() == pytest.approx(true_rates)


@pytest.fixture(scope="module")
def from_the_archive(real_data, tmp_path_factory):
    """The results and the months, from the target's steps in this process."""
    folder, names = tmp_path_factory.mktemp("years"), archive.file_names(other_years.EXTRACT)
    with tarfile.open(real_data / "bls/archive_all_years.tar.xz") as packed:
        packed.extractall(folder, (file for file in packed if file.name in names), filter="data")
    config = {"source": "archive", "archive_location": str(folder)}
    downloads, name = sharing.Downloads(load_config(config), folder), sharing.OTHER_YEARS
    data = {key: folder / path for key, path in sharing.files_of(name).items()}
    fits, results = {"fits": folder / "fits.json"}, files(Folders.of("years", folder))
    run_step(downloads.download(name), {}, data)
    run_step(downloads.monthly(name), data, data)
    run_step(FitOtherYears(simulated=False), data, fits)
    run_step(ShowOtherYears(), fits, results)
    return results, pd.read_parquet(data["monthly"])


@pytest.mark.long
def test_the_windows_agree_with_a_global_search(from_the_archive):
    results, months = from_the_archive
    table = pd.read_csv(results["other_years_csv"], index_col="event").fillna({"problem": ""})
    rates = months.groupby(["fips", months["month"].dt.year])["rate"].mean().unstack()
    for event in (1995, 2008, 2017):
        window = rates.loc[:, event - 5 : event + 5].dropna().to_numpy()
        gap = Profile(window, 5, 2, False, False).maximum().loglik - table["loglik"][event]
        stated = re.findall(r"is ([\d,]+) higher", table["problem"][event]) or ["0"]
        assert float(stated[0].replace(",", "")) == pytest.approx(gap, abs=1)
    assert list(table.index[~table["converged"]]) == [1996, 2015]
    assert "no finite maximum" in table["problem"][1996]
    assert "explosive" in table["problem"][2015]
    assert table["free_total"].notna().all()  # The remedy works in every window.
    assert table[[f"{name}_p_value" for name in PAPERS_TESTS]].max(axis=None) < 0.05


@pytest.mark.long
def test_the_manual_has_the_numbers_of_the_page(from_the_archive, browser, pdflatex):
    results, manual = from_the_archive[0], (ROOT / "docs/replication.md").read_text()
    page = browser(results["page"], 400)
    assert not cut_off(page)
    numbers = re.findall(r"\d+\.\d+", " ".join(page.locator(".answer").all_inner_texts()))
    assert len(numbers) > 10
    assert [number for number in numbers if number not in manual] == []
    assert "Overfull" not in pdflatex([x for x in results.values() if x.suffix == ".tex"])
