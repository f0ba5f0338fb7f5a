"""Nothing is stale, and nothing is rerun for no reason."""

import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import (
    COLUMNS,
    ROOT,
    Server,
    in_bls_layout,
    made_up_counties,
    pending,
    run_step,
    snakemake,
)

import tvhte
from tvhte.analysis.computing import result_files
from tvhte.config.bundle import PACKAGE
from tvhte.config.workflow import load_config
from tvhte.stages import code
from tvhte.stages.plan import Plan
from tvhte.stages.preparing import RecordSource
from tvhte.stages.sharing import Downloads

pytestmark = [pytest.mark.long, pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
QUICK = {"methods": ["parametric"], "map": False}
COUNTIES = {"bls": {}, "event": 2008, "models": {"main": {"time_effects": False}}} | QUICK
FITS = {"fit", "variant", "sensitivity", "paper_fits", "paper_effects", "paper_checks"}
PANEL = {"county_panel", "source", "panel_csv"}
READING = {"download", "monthly", "puerto_rico", "aggregate"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two county datasets, one of them the built-in one, made by a copy of the project."""
    root, folder = tmp_path_factory.mktemp("project"), tmp_path_factory.mktemp("run")
    for part in ("tvhte", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / part, root / part)
    shutil.copy(ROOT / "Snakefile", root)
    options = {"root": root, "cwd": root}  # `python -m` imports the copy
    built_in = {"models": dict.fromkeys(["ar1", "ar2_time", "ar1_time"])} | QUICK
    own = COUNTIES | {"bls": {"first_year": 2004}, "outcome": "employed"}
    with Server() as server:
        server.files = in_bls_layout(made_up_counties())
        base = {"source": "bls", "bls_location": server.url, "run": ["great_recession", "own"]}

        def config(others=(), settings=(), **changes):
            datasets = {"great_recession": built_in, "own": own | changes} | dict(others)
            return base | {"datasets": datasets} | dict(settings)

        def jobs(*arguments, **changes):
            server.requests.clear()
            counts = pending(folder, config(**changes), *arguments, **options)
            assert server.requests == []
            return counts

        first = jobs()
        snakemake(folder, config(), **options)
        assert len(server.requests) == 2
        jobs.first, jobs.root, jobs.folder = first, root, folder
        yield jobs


def test_two_datasets_share_one_download_and_one_parse(study):
    counts = [study.first[rule] for rule in ("download", "monthly", "aggregate", "county_panel")]
    assert counts == [1, 1, 2, 2]
    (table,) = study.folder.glob("resources/sources/*/monthly.parquet")
    assert list(pd.read_parquet(table)) == ["fips", "county", "state", "month", "rate", "employed"]


def test_settings_that_cannot_change_a_result_rerun_nothing(study):
    assert study(settings={"download": {"timeout": 5}, "monte_carlo": {"draws": 5}}) == {}
    assert study(settings={"run": "own", "contact": "me@example.org"}) == {}


def test_a_label_refits_nothing(study):
    jobs = study(labels={"units": "places"})
    assert {"exhibits", "page"} <= jobs.keys()
    assert not jobs.keys() & (FITS | PANEL | READING)


def test_min_months_downloads_and_parses_nothing(study):
    jobs = study(bls={"first_year": 2004, "min_months": 12})
    assert (jobs["county_panel"], jobs["fit"]) == (1, 1)
    assert not jobs.keys() & READING


def test_a_new_model_leaves_the_others_alone_although_it_needs_new_columns(study):
    weighted = {"weights": "size", "cluster": "state", "time_effects": False}
    baseline = {"size": {"column": "employed", "period": 2005}}
    jobs = study(models=COUNTIES["models"] | {"weighted": weighted}, baseline=baseline)
    assert (jobs["fit"], jobs["exhibits"], jobs["panel_csv"]) == (1, 1, 1)
    assert not jobs.keys() & READING


def test_a_new_dataset_leaves_the_others_alone_although_it_needs_a_new_measure(study):
    others, run = {"new": COUNTIES | {"outcome": "unemployed"}}, ["great_recession", "own", "new"]
    jobs = study(others=others, settings={"run": run})
    assert [jobs[rule] for rule in ("monthly", "aggregate", "fit", "page")] == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("file", "first", "spared"),
    [
        ("report/templates/page.css", {"page"}, FITS | {"exhibits", "paper_tables"}),
        ("report/exhibits/standard.py", {"exhibits", "paper_tables"}, FITS | PANEL),
        ("display/figures/heatmaps.py", {"exhibits", "closest_figures"}, FITS | PANEL),
        ("estimators/qmle/design.py", FITS, PANEL | READING),
        ("counties/bls.py", READING | FITS, set()),
    ],
)
def test_an_edit_to_the_code_reruns_what_it_computes(study, file, first, spared):
    path = study.root / "tvhte" / file
    before = path.read_bytes()
    path.write_bytes(before + b"\n")
    try:
        jobs = study().keys()
    finally:
        path.write_bytes(before)
    assert first <= jobs
    assert not jobs & spared


def test_a_cached_file_that_changes_is_read_again(study):
    (path,) = study.folder.glob("resources/downloads/*/la.data.64.County")
    before, state = path.read_bytes(), path.stat()
    path.write_bytes(before.replace(b"999", b"998", 1))
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    try:
        assert study()["fit"] == 2
    finally:
        path.write_bytes(before)


def test_a_files_content_decides_and_its_time_does_not(tmp_path):
    data = tvhte.simulate(60, event=(4, 6, None)).data.eval("other = unit")
    data.to_csv(path := tmp_path / "data.csv")
    entry, target = COLUMNS | {"path": "data.csv"} | QUICK, "results/own/main/params.csv"
    config = {"datasets": {"own": entry}}
    snakemake(tmp_path, config, target)
    path.touch()
    assert pending(tmp_path, config, target) == {}
    # Snakemake alone would not notice a value that moves from one parameter to another.
    moved = {"datasets": {"own": entry | {"unit_name": "unit"}}}
    assert "fit" in pending(tmp_path, moved, target)
    state = path.stat()
    path.write_text(path.read_text().replace("4", "5", 1))
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert "fit" in pending(tmp_path, config, target)
    path.unlink()
    assert "There is no file data.csv" in snakemake(tmp_path, config, target, succeed=False)


def test_the_code_that_fits_a_model_is_all_in_the_folders_that_its_rules_depend_on(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    tvhte.simulate(80, event=(4, 6, None)).data.to_csv("data.csv")
    models = {"a": {}, "b": {"preset": "flexible"}, "c": {"estimator": "forecast"}}
    config = {"datasets": {"own": COLUMNS | {"path": "data.csv", "models": models}}}
    plan = Plan("own", Downloads(load_config(config)))
    files = plan.whole_panel | {"source": plan.folders.source, "data": Path("data.csv")}

    def run_by(step, **outputs):
        called = set()
        # Only functions count, and not the bodies of modules and classes that are being imported.
        sys.settrace(
            lambda frame, *_: called.add(frame.f_code) if frame.f_code.co_flags & 1 else None
        )
        try:
            run_step(step, files, files | outputs)
        finally:
            sys.settrace(None)
        return {path for each in called if (path := Path(each.co_filename)).is_relative_to(PACKAGE)}

    def files_of(names):
        return {path for name in names for path in code.files_of(name)}

    reading = run_by(plan.file_panel(plan.panels["plain"])) | run_by(RecordSource())
    assert len(reading) > 20
    assert reading - files_of(code.PREPARING) == set()
    for model in models:
        stored = {"estimates": tmp_path / "fit.json", "units": tmp_path / "units.parquet"}
        fitting = run_by(plan.fit(model), **result_files(plan.folders, model), **stored)
        assert fitting - files_of(code.PREPARING + code.FITTING) == set()
