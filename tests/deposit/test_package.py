"""The target `package`, and what its zip file does in another place."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
import yaml
from forked import run_module
from helpers import ROOT, run_package, snakemake, two_way, unpacked, with_effect

from tvhte.deposit.inputs import included_files
from tvhte.deposit.privacy import Secrets
from tvhte.errors import ConfigError
from tvhte.stages.wheel import FILE_NAME

pytestmark = [pytest.mark.long, pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
ZIP, CONTACT = "results/replication_package.zip", "author@example.org"
SECTIONS = ["Overview", "Data availability and provenance", "List of datasets"]
SECTIONS += ["Computational requirements", "Description of the code", "Instructions"]
SECTIONS += ["List of tables and figures", "References"]
DATA = with_effect(two_way(90, 8, dates=(4, 5, 99)), 2.0).drop(columns="since")
DATA["outcome"] += 20.0 * (DATA["unit"] % 15 == 0) * (DATA["time"] >= DATA["event"])
DATA = DATA.assign(unit="Secretville" + DATA["unit"].astype(str))[3:]  # One unit is left out.


def config(folder, share=True, models=("main",), **package):
    """The data lie outside the working folder, in two files of the same name."""
    entry = {role: role for role in DATA} | {"path": str(folder.parent / "rows/panel.csv")}
    entry["event"] = {
        "path": str(folder.parent / "laws/panel.csv"),
        "key": "unit",
        "column": "date",
    }
    options = {"main": {"estimator": "forecast"}, "paper": {"preset": "flexible"}}
    entry |= {"models": {name: options[name] for name in models}}
    entry["provenance"] = {"citation": "Smith | Jones <b>2020</b>", "share": share}
    return {"contact": CONTACT, "datasets": {"laws": entry}, "package": package}


def contents(folder):
    with zipfile.ZipFile(folder / ZIP) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    base = tmp_path_factory.mktemp("authors_machine")
    dates = DATA.groupby("unit")["event"].first().rename("date").reset_index()
    for name, table in (("rows", DATA.drop(columns="event")), ("laws", dates)):
        (base / name).mkdir()
        table.to_csv(base / name / "panel.csv", index=False)
    folder = base / "study"
    both = config(folder, models=("main", "paper"))
    assert "Run the target `lock` first" in snakemake(folder, both, "package", succeed=False)
    assert not (folder / "tvhte.lock.yaml").exists()
    snakemake(folder, both, "lock")
    return folder


def test_it_asks_whether_the_data_may_be_shared(study):
    settings = config(study, None, ("main", "paper"))
    assert "May the data of laws be shared?" in snakemake(study, settings, "package", succeed=False)


def test_without_sharing_no_unit_is_in_it(study):
    snakemake(study, config(study, False, ("main", "paper")), "package")
    files = contents(study)
    assert b"Secretville" in (study / "results/laws/index.html").read_bytes()
    assert [name for name, content in files.items() if b"Secretville" in content] == []
    assert not any(name.startswith("data/") or name.endswith(".html") for name in files)
    # A picture cannot be searched. So whoever adds one must decide here whether it shows units.
    pictures = {Path(name).stem.partition("_")[2] for name in files if name.endswith(".png")}
    assert pictures == {"total_effects", "estimators", "spread", "probability", "by_model"}
    digest = hashlib.sha256((study.parent / "rows/panel.csv").read_bytes()).hexdigest()
    assert re.search(rf"`data/rows/panel.csv` .* no \| `{digest}`", files["README.md"].decode())

    status, output = run_package(unpacked(study / ZIP, study.parent / "without data"))
    assert status
    assert f"- data/rows/panel.csv, with the SHA-256 checksum {digest}" in output


def test_it_is_refused_if_it_would_not_verify_and_then_holds_only_current_files(study):
    (study / "scripts").mkdir()
    (study / "scripts/plot.py").write_text("print(1)\n")
    (study / "scripts/.env").write_text("KEY=1\n")
    settings = config(study, include="scripts", requirements="pytest", authors=["A", "B"])
    assert "it would not verify" in snakemake(study, settings, "package", succeed=False)
    snakemake(study, settings, "package", "lock")
    files = contents(study)

    assert (study / "results/laws/paper/params.csv").exists()
    assert not any("paper" in name or "/." in name for name in files)
    assert {name.partition("/")[0] for name in files} == {
        *("README.md", "run.py", "config.yaml", "tvhte.lock.yaml", "requirements.txt"),
        *("wheels", "data", "results", "scripts"),
    }
    assert files["data/laws/panel.csv"] == (study.parent / "laws/panel.csv").read_bytes()
    assert files["results/laws/index.html"] == (study / "results/laws/index.html").read_bytes()
    for secret in (CONTACT, study.parent.name, str(ROOT), "nonexistent"):
        assert [name for name, content in files.items() if secret.encode() in content] == []
    pins = files["requirements.txt"].decode().split()
    assert pins[0] == f"./wheels/{FILE_NAME}"
    assert f"pytest=={pytest.__version__}" in pins
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", pin) and "tvhte" not in pin for pin in pins[1:])

    readme = files["README.md"].decode()
    assert re.findall(r"^## (.*)", readme, re.M) == SECTIONS
    assert r"Smith \| Jones \<b>2020\</b>" in readme
    assert "Authors: A, B\n" in readme
    assert "Terms: **[AUTHOR: " in readme
    assert re.search(r"jobs took \d+ seconds", readme)
    for name in files:
        assert name == "README.md" or f"`{name.removeprefix('results/laws/')}`" in readme


def test_neither_an_edited_result_nor_an_edited_package_is_lost(study):
    snakemake(study, config(study), "package", "lock")
    with zipfile.ZipFile(study / ZIP, "a") as archive:
        archive.writestr("mine.txt", "The author added this.")
    assert "changed after tvhte wrote it" in snakemake(
        study, config(study), "package", succeed=False
    )
    assert "mine.txt" in contents(study)
    (study / ZIP).unlink()

    original = (table := study / "results/laws/tables/main_overall.tex").read_bytes()
    table.write_bytes(original + b"%")
    output = snakemake(study, config(study), "package", succeed=False)
    table.write_bytes(original)
    assert "edits to results/laws/tables/main_overall.tex" in output
    assert not (study / ZIP).exists()


def test_an_authors_own_workflow_runs_from_its_package(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (example,) = re.findall(
        r"^```snakemake\n(.*?)^```", (ROOT / "docs/workflow.md").read_text(), re.S | re.M
    )
    example = example.replace('"event"}', '"event", "provenance": {"share": True}}')
    (folder / "Snakefile").write_text(example)
    DATA.to_csv(folder / "raw.csv", index=False)
    command = ["snakemake", "headline", "tvhte_lock", "tvhte_package", "--cores", "2"]
    status, output = run_module([*command, "--config", f"contact={CONTACT}"], cwd=folder)
    assert status == 0, output[-3000:]
    files, headline = contents(folder), (folder / "headline.txt").read_text()
    assert {"Snakefile", "raw.csv"} <= files.keys()
    assert not {"clean.csv", "config.yaml", "command_line.yaml"} & files.keys()
    lock = yaml.safe_load(files["tvhte.lock.yaml"])
    assert lock["datasets"]["laws"]["settings"]["models"]["main"]["horizon"] == 2

    elsewhere = unpacked(folder / ZIP, tmp_path / "elsewhere")
    shutil.rmtree(folder)
    status, output = run_package(elsewhere)
    assert status == 0, output[-3000:]
    assert "Verification passed" in output
    assert (elsewhere / "headline.txt").read_text() == headline


def test_medicaid_goes_from_init_to_a_package_that_verifies_in_a_new_environment(
    real_data, tmp_path
):
    (folder := tmp_path / "study").mkdir()
    for path in real_data.glob("events/medicaid_*.csv"):
        shutil.copy(path, folder)
    assert not run_module(
        ["tvhte", "init", "medicaid_mortality.csv", "--out", "draft.yaml"], folder
    )[0]
    draft = yaml.safe_load((folder / "draft.yaml").read_text())
    draft["datasets"]["medicaid_mortality"] |= {
        "missing": "Missing",
        "outcome": {"column": "Deaths", "per": "Population", "scale": 100000},
        "event": {"path": "medicaid_expansion.csv", "key": "State", "column": "yaca"},
        "models": {"main": {"estimator": "forecast", "cluster": "State"}},
        "provenance": {"share": True},
    }
    snakemake(folder, draft, "lock", "package")
    elsewhere = unpacked(folder / ZIP, tmp_path / "an editor's folder")
    shutil.rmtree(folder)

    status, output = run_package(elsewhere, install=True)
    assert status == 0, output[-3000:]
    assert re.search(r"all \d+ locked numbers are reproduced.\n", output)
    assert "- Software" not in output
    assert output.rstrip().endswith("The study was reproduced. The new results are in results.")
    old, new = (
        elsewhere / x / "medicaid_mortality/numbers.json" for x in ("authors_results", "results")
    )
    assert json.loads(new.read_text()) == pytest.approx(json.loads(old.read_text()))

    # That copy is installed from the wheel, and so has neither a clone nor a build tool.
    program = (
        "import tvhte.stages.wheel as w, pathlib; print(w.__file__, w.build_wheel(pathlib.Path()))"
    )
    variables = {key: x for key, x in os.environ.items() if key != "PYTHONPATH"}
    python = elsewhere / "environment/bin/python"
    said = subprocess.check_output([python, "-c", program], cwd=tmp_path, env=variables, text=True)
    assert said.startswith(str(elsewhere / "environment"))
    assert (tmp_path / FILE_NAME).read_bytes() == (elsewhere / "wheels" / FILE_NAME).read_bytes()


def test_only_files_within_the_study_can_be_included(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (tmp_path / "diary.txt").write_text("private")
    for name in ("code/a.py", "code/__pycache__/a.pyc", ".git/config", "results/x.csv", "b.do"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("")
    assert sorted(included_files(["."], [folder])) == ["b.do", "code/a.py"]
    assert list(included_files(["*.do"], [tmp_path / "none", folder])) == ["b.do"]
    (folder / "code/link.txt").symlink_to(tmp_path / "diary.txt")
    for pattern in ("../diary.txt", str(tmp_path / "diary.txt"), "~/diary.txt", "code"):
        with pytest.raises(ConfigError, match="outside the study"):
            included_files([pattern], [folder])
    with pytest.raises(ConfigError, match="no file matches"):
        included_files(["c.do"], [folder])


def test_paths_and_the_contact_address_are_taken_from_our_files_and_refused_in_the_authors():
    secrets = Secrets(CONTACT, [Path("/data/R&D"), Path("/")])
    page = f"No file /data/R&amp;D/la.area; {CONTACT}; https://example.org/data/R&D".encode()
    expected = b"No file .../la.area; ...; https://example.org/data/R&D"
    assert secrets.removed_from("index.html", page) == expected
    secrets.refuse_in("a.py", b"#!/usr/bin/env python\n# https://example.org/home/page\n")
    for line in ("'/data/R&D/a.csv'", "file:///home/ann/a.csv", r"C:\Users\ann\a.dta", CONTACT):
        with pytest.raises(ConfigError, match=r"Line 2 of a\.py"):
            secrets.refuse_in("a.py", f"\nread({line})".encode())
