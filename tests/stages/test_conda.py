"""The environment that `--sdm conda` builds. `.ci/try-conda` runs the workflow in it."""

import re
import shutil
import subprocess
import sys

import yaml
from helpers import ROOT

from tvhte.stages import command
from tvhte.stages.wheel import pinned_requirements

ENVIRONMENT = yaml.safe_load((ROOT / "workflow/envs/tvhte.yaml").read_text())


def test_conda_is_asked_for_a_python_that_make_would_accept():
    supported = r"\(3, (\d+)\) <= sys.version_info\[:2\] <= \(3, (\d+)\)"
    oldest, newest = map(int, re.search(supported, (ROOT / "Makefile").read_text()).groups())
    assert f"python_abi>=3.{oldest},<3.{newest + 1}" in ENVIRONMENT["dependencies"]


def test_conda_gets_the_pins_of_everything_that_tvhte_needs():
    pins = {line.partition(" ;")[0] for line in ENVIRONMENT["dependencies"][-1]["pip"]}
    constraints = (ROOT / "constraints.txt").read_text().splitlines()
    assert pins - {line.partition(" ;")[0] for line in constraints} == set(), "`make constraints`"
    needed, pinned = (
        {x.partition("==")[0] for x in each} for each in (pinned_requirements(), pins)
    )
    assert needed - pinned == set(), "`make constraints`"


def test_a_job_takes_tvhte_from_beside_its_program_and_no_other_library(tmp_path):
    package = tmp_path / "site-packages/tvhte"
    (package / "stages").mkdir(parents=True)
    shutil.copy(command.MAIN, package / "stages")
    for name in ("../yaml.py", "__init__.py", "stages/__init__.py", "stages/fork_server.py"):
        (package / name).touch()
    (package / "stages/job.py").write_text("import yaml\nmain = lambda _: print(yaml.__file__)")
    job = [sys.executable, "-P", package / "stages/command.py", "step"]
    assert subprocess.check_output(job, text=True).strip() == yaml.__file__
