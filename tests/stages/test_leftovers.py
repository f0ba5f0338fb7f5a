"""No old result passes for a current one, and no file of the user's is lost."""

import shutil

import pytest
from helpers import COLUMNS, snakemake

import tvhte
from tvhte.files.paths import require_writable

pytestmark = [pytest.mark.long, pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
FORECAST = {"estimator": "forecast"}
ENTRY = COLUMNS | {"path": "data.csv", "methods": ["parametric"], "map": False}


def config(name="own", **changes):
    return {"datasets": {name: ENTRY | {"models": {"main": {}, "other": FORECAST}} | changes}}


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path.as_posix() for path in paths if ".tvhte" not in path.parts}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    tvhte.simulate(60, 8, event=(4, 6, None)).data.to_csv(folder / "data.csv")
    assert "not current" not in snakemake(folder, config())
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_a_removed_model_and_a_changed_estimator_are_named_and_can_be_removed(folder):
    results, changed = folder / "results/own", config(models={"main": FORECAST})
    (results / "tables/other_tests.tex").write_text("edited")
    (results / "figures/mine.png").write_text("mine")
    before = files_in(results)
    (line,) = (x for x in snakemake(folder, changed).splitlines() if x.startswith("- results/own"))
    for name in ("the model other and its exhibits", "main_event_study", "tests_by_model"):
        assert name in line
    assert "main_tests" not in line
    assert before <= files_in(results)

    output = snakemake(folder, changed, "remove_leftovers")
    assert "Kept results/own/tables/other_tests.tex, since it was changed" in output
    stale = {x for x in files_in(results) if "other" in x or "event_study" in x or "by_model" in x}
    assert stale == {"tables/other_tests.tex"}
    assert {"figures/mine.png", "index.html", "figures/main_outcomes.pdf"} <= files_in(results)
    assert not (results / "other").exists()
    assert "Nothing to be done" in snakemake(folder, changed)


def test_a_renamed_dataset_is_left_over_but_not_under_a_config_without_own_datasets(folder):
    before = files_in(folder / "results")
    snakemake(folder, {}, "remove_leftovers")
    assert files_in(folder / "results") == before
    output = snakemake(folder, config("new"), "results/new/source.json")
    assert f"- results/own, {len(before)} files: a dataset that this config lacks" in output
    snakemake(folder, config("new"), "remove_leftovers")
    assert [path.name for path in (folder / "results").iterdir()] == ["new"]


def test_after_a_failure_the_old_results_are_named_and_the_next_run_fails_too(folder):
    broken = config(filter={"column": "time", "min": 7})
    for _ in range(2):
        output = snakemake(folder, broken, succeed=False)
        assert "not current" in output
        assert "too few periods" in output.splitlines()[-1]
    snakemake(folder, broken, "remove_leftovers")
    assert files_in(folder / "results") == set()


def test_a_run_for_one_file_names_the_page_that_still_shows_the_old_fit(folder):
    changed = config(models={"main": {"effect_order": 2}, "other": FORECAST})
    output = snakemake(folder, changed, "results/own/main/params.csv")
    (line,) = (x for x in output.splitlines() if x.startswith("- results/own"))
    assert "files: index.html, " in line
    assert "main_tests" in line
    assert "other" not in line
    assert "not current" not in snakemake(folder, changed)


def test_without_hooks_an_edited_result_is_still_safe(folder):
    (table := folder / "results/own/tables/main_tests.tex").write_text("edited")
    output = snakemake(folder, config(labels={"units": "firms"}), "--no-hooks", succeed=False)
    assert "main_tests.tex: it was changed" in output
    assert "Traceback" not in output
    assert table.read_text() == "edited"


def test_a_folder_that_cannot_be_written_is_refused_in_one_line(tmp_path, monkeypatch):
    (tmp_path / ".snakemake").write_text("")
    output = snakemake(tmp_path, config(), succeed=False)
    assert output.splitlines()[-1].startswith(".snakemake is a file, where a folder is needed")
    assert "Traceback" not in output
    monkeypatch.setattr("os.access", lambda *_: False)  # Permissions would not stop a root user.
    with pytest.raises(tvhte.OverwriteError, match=f"may not write to {tmp_path}, so"):
        require_writable(tmp_path / "results/own")
