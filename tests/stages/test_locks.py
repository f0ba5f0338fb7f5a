"""Whose locks a run removes, among workflows that share a folder."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from helpers import COLUMNS, NOWHERE, ROOT, snakemake

import tvhte
from tvhte.stages import locks, run
from tvhte.stages.job import ERRORS

CONFIG = {"datasets": {"own": COLUMNS | {"path": "data.csv"}}}
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "1"]
WAITING = """
rule wait:
    default_target: True
    output: "waited"
    shell: "touch started; while [ ! -e go ]; do sleep 0.05; done; touch waited"
"""
# A parent that uses our workflow twice, and does not call its onstart.
PARENT = "".join(
    f"module {name}:\n    snakefile: {str(ROOT / 'workflow/Snakefile')!r}\n"
    f"    config: {NOWHERE | CONFIG}\n    prefix: {name!r}\n\nuse rule * from {name} as {name}_*\n"
    for name in ("first", "second")
)


@contextmanager
def running(folder, snakefile):
    """Start a workflow, wait until its job runs, and kill it at the end."""
    tvhte.simulate(50).data.to_csv(folder / "data.csv")
    (folder / "Snakefile").write_text(snakefile)
    options = {"cwd": folder, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with subprocess.Popen(SNAKEMAKE, **options) as process:
        try:
            while not (folder / "started").exists():
                assert process.poll() is None
                time.sleep(0.02)
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def held(folder):
    return {each.name: each.read_text() for each in (folder / locks.LOCKS).glob("*")}


def test_another_workflow_keeps_its_locks_through_a_run_of_ours(tmp_path):
    with running(tmp_path, WAITING):
        assert (before := held(tmp_path))
        snakemake(tmp_path, CONFIG, "results/own/source.json")
        assert held(tmp_path) == before
    assert not any((tmp_path / locks.CLAIMS).iterdir())
    locks.release_dead(tmp_path)  # it is dead now, but still not ours
    assert held(tmp_path) == before


def test_a_parent_keeps_its_locks_while_it_lives_and_restarts_once_killed(tmp_path):
    with running(tmp_path, PARENT + WAITING):
        assert (before := held(tmp_path))
        (tmp_path / ERRORS).write_text("Error: the parent's.\n")
        snakemake(tmp_path, CONFIG, "--dry-run")
        assert held(tmp_path) == before
        assert (tmp_path / ERRORS).exists()
    (tmp_path / "go").touch()
    again = subprocess.run(SNAKEMAKE, cwd=tmp_path, capture_output=True, text=True)
    assert again.returncode == 0, again.stderr[-3000:]
    assert "the parent's" not in again.stderr
    assert (tmp_path / "waited").exists()
    assert held(tmp_path) == {}


def test_a_dead_runs_claim_does_not_cover_a_later_lock_of_the_same_name(tmp_path):
    (tmp_path / locks.LOCKS).mkdir(parents=True)
    paths = [tmp_path / locks.LOCKS / f"0.{kind}.lock" for kind in ("input", "output")]
    for path in paths:
        path.write_text("ours\n")
    with locks._claimed(tmp_path, paths):
        (claim,) = (tmp_path / locks.CLAIMS).glob("*.json")
        left = {each: (each.read_bytes(), each.stat()) for each in (claim, *paths)}
    for path, (content, status) in left.items():  # as a kill would leave them
        path.write_bytes(content)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    claim.with_stem("half-written").write_text('{"0.out')
    paths[1].write_text("theirs\n")

    run.recover_from_killed_runs(object(), tmp_path)
    assert held(tmp_path) == {"0.output.lock": "theirs\n"}
    assert not any((tmp_path / locks.CLAIMS).iterdir())
