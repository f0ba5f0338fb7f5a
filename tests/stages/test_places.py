"""The workflow where people run it: odd paths, a cluster, another workflow, a terminal."""

import json
import os
import signal
import subprocess
import sys
import sysconfig
import time
import venv

import pytest
import yaml
from helpers import COLUMNS, NOWHERE, ROOT, snakemake

import tvhte

pytestmark = [pytest.mark.early, pytest.mark.usefixtures("blank_figures")]
ENTRY = COLUMNS | {"path": "data.csv", "models": {"main": {"preset": "flexible"}}}


@pytest.mark.long
def test_a_module_with_a_config_and_a_prefix_under_a_path_with_spaces(tmp_path):
    folder = tmp_path / "My Drive"
    venv.create(folder / ".venv", symlinks=True)
    (packages,) = folder.glob(".venv/lib/*/site-packages")
    line = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"
    (packages / "ours.pth").write_text(line)
    tvhte.simulate(100, event=(4, None)).data.to_csv(folder / "data.csv")
    (folder / "Snakefile").write_text(
        f"module study:\n    snakefile: {str(ROOT / 'workflow/Snakefile')!r}\n"
        f"    config: {NOWHERE | {'datasets': {'own': ENTRY}}}\n    prefix: 'study'\n\n"
        "use rule * from study as study_*\n\nonstart:\n    study.onstart()\n"
    )
    command = [folder / ".venv/bin/python", "-m", "snakemake", "--cores", "2"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    assert run.stderr.endswith(f"{folder}/study/results/own/index.html\n")
    assert not (folder / "results").exists()


@pytest.mark.long
def test_on_a_cluster_the_data_are_read_where_the_run_began(real_data, tmp_path):
    (tmp_path / "archive").symlink_to(real_data / "bls/archive")
    submit = tmp_path / "submit"
    submit.write_text(
        f'#!/bin/sh\ngrep -h properties "$1" >> {tmp_path}/jobs\nsh "$1" 1>&2\necho 1\n'
    )
    submit.chmod(0o755)
    cluster = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", submit, "-j", "2"]
    target, work = "results/great_recession/ar1/params.csv", tmp_path / "work"
    options = [*cluster, "--seconds-between-status-checks", "1"]
    snakemake(work, {"archive_location": "archive"}, target, *options, cwd=tmp_path)
    source = json.loads((work / "results/great_recession/source.json").read_text())
    assert source["source"] == "archive"
    (job,) = (tmp_path / "jobs").read_text().splitlines()
    assert '"rule": "fit"' in job


@pytest.mark.long
def test_ctrl_c_is_quiet_and_the_next_run_says_each_step_and_the_page(tmp_path):
    tvhte.simulate(100, event=(4, None)).data.to_csv(tmp_path / "data.csv")
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(NOWHERE | {"datasets": {"own": ENTRY}}))
    command = [sys.executable, "-m", "tvhte", "replicate", "--configfile", "own.yaml"]
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, start_new_session=True, **options) as run:
        while not (tmp_path / "logs/own/fit_main.log").exists():
            assert run.poll() is None
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGINT)
        output = run.stderr.read()
    assert run.returncode == 130
    assert "Traceback" not in output
    assert len(output) < 1500

    output = subprocess.run(command, check=True, **options).stderr
    steps = [line for line in output.splitlines() if line.startswith("own: ")]
    assert len(set(steps) - {"own: wrote the panel."}) == 8  # That one may have been done before.
    assert len(output) < 1500
    assert output.endswith(f"The page: {tmp_path}/results/own/index.html\n")
