"""The GitHub workflow that `tvhte init --ci` writes for a user's repository."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

import tvhte
from tvhte.cli import main

NEW = ["init", "panel.csv", "--out", "study.yaml", "--ci"]
EXISTING = ["init", "--ci", "--configfile", "mine.yaml"]


@pytest.fixture(autouse=True)
def repository(tmp_path, monkeypatch):
    """The study is in a folder of the repository, and is the working folder."""
    (tmp_path / ".git").mkdir()
    (tmp_path / "my study").mkdir()
    monkeypatch.chdir(tmp_path / "my study")
    tvhte.simulate(40).data.to_csv("panel.csv", index=False)
    Path("mine.yaml").write_text("datasets: {own: {path: panel.csv}}")
    return tmp_path


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run_step(repository, name, **variables):
    """Run the step whose name starts so, as GitHub would."""
    workflow = yaml.safe_load((repository / ".github/workflows/tvhte.yml").read_text())
    (step,) = (x for x in workflow["jobs"]["verify"]["steps"] if x.get("name", "").startswith(name))
    shell = [sys.executable, "-c"] if step.get("shell") == "python" else ["bash", "-ec"]
    environment = os.environ | workflow["env"] | variables
    options = {"cwd": repository, "env": environment, "capture_output": True, "text": True}
    return subprocess.run([*shell, step["run"]], **options)


def test_the_repository_carries_all_that_github_installs(repository, capsys):
    assert main(NEW) == 0
    assert "will not find" not in capsys.readouterr().err
    assert yaml.safe_load(Path("study.yaml").read_text())["datasets"]["panel"]["unit"] == "unit"
    (wheel,) = repository.glob(".github/tvhte/*.whl")
    assert "tvhte/cli/github.yaml" in zipfile.ZipFile(wheel).namelist()
    pins = dict(x.split("==") for x in wheel.with_name("requirements.txt").read_text().split())
    assert "snakemake" in pins
    assert "tvhte" not in pins


def test_the_workflow_is_valid(repository, actionlint):
    assert main(EXISTING) == 0
    actionlint(repository / ".github/workflows/tvhte.yml")


def test_the_steps_need_a_lock_and_hide_what_may_not_be_shared(repository):
    assert main(EXISTING) == 0
    missing = run_step(repository, "Look for the lock")
    assert missing.returncode == 1
    assert "tvhte replicate lock --configfile mine.yaml" in missing.stdout
    Path("tvhte.lock.yaml").touch()
    assert run_step(repository, "Look for the lock").returncode == 0

    for terms, shared in (("{}", "true"), ("{share: true}", "true"), ("{share: false}", "false")):
        Path("mine.yaml").write_text(f"datasets: {{a: {{}}, b: {{provenance: {terms}}}}}")
        run_step(repository, "Find out", GITHUB_OUTPUT=str(repository / "output"))
        assert (repository / "output").read_text().endswith(f"shared={shared}\n")

    (program := repository / "tvhte").write_text('#!/bin/sh\necho "$@" in "$PWD" >&2; exit $STATUS')
    program.chmod(0o755)
    path = f"{repository}{os.pathsep}{os.environ['PATH']}"
    for shared in ("true", "false"):
        for status in (0, 1):
            run = run_step(repository, "Run the", PATH=path, SHARED=shared, STATUS=str(status))
            assert run.returncode == status
            said = f"replicate verify --configfile mine.yaml in {Path.cwd()}\n"
            assert run.stderr == (said if shared == "true" else "")


@pytest.mark.parametrize("name", [".github/workflows/tvhte.yml", ".github/tvhte/a.txt", ".github"])
def test_nothing_is_written_if_anything_is_in_the_way(repository, name, capsys):
    (repository / name).parent.mkdir(parents=True, exist_ok=True)
    (repository / name).write_text("mine")
    before = files_in(repository)
    assert main(NEW) == 1
    assert ".github" in capsys.readouterr().err
    assert files_in(repository) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "No FILE"),
        ("--ci --out mine.yaml", "--ci --configfile study.yaml"),
        ("--ci mine.yaml", "--ci needs the config's name"),
        ("--configfile mine.yaml", "needs --ci"),
        ("--ci --configfile absent.yaml", "no file absent.yaml"),
        ("--ci --configfile panel.csv", "holds no keys"),
        ("panel.csv --ci --configfile mine.yaml", "drop FILE"),
        ("--ci --configfile mine.yaml --encoding cp1250", "drop --encoding"),
        ("panel.csv --ci --out mine.yaml", "exists already"),
        ("panel.csv --ci --out ../../outside.yaml", "GitHub would not have it"),
        ("absent.csv --ci --out study.yaml", "absent.csv"),
    ],
)
def test_a_wrong_call_is_explained_and_writes_nothing(repository, words, message, capsys):
    before = files_in(repository)
    assert main(["init", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert files_in(repository) == before


def test_data_that_a_clone_would_lack_are_named(capsys):
    paths = ["panel.csv", "../beside.csv", "../../outside.csv", str(Path("panel.csv").absolute())]
    Path("mine.yaml").write_text(yaml.safe_dump({"datasets": {"own": {"path": paths}}}))
    assert main(EXISTING) == 0
    assert f"GitHub will not find {paths[2]}, {paths[3]}. " in capsys.readouterr().err
