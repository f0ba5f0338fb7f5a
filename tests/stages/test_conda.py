"""The environment that `--sdm conda` builds."""

import re

import yaml
from helpers import ROOT


def test_conda_is_asked_for_a_python_that_make_would_accept():
    supported = r"\(3, (\d+)\) <= sys.version_info\[:2\] <= \(3, (\d+)\)"
    oldest, newest = map(int, re.search(supported, (ROOT / "Makefile").read_text()).groups())
    environment = yaml.safe_load((ROOT / "workflow/envs/tvhte.yaml").read_text())
    assert f"python>=3.{oldest},<3.{newest + 1}" in environment["dependencies"]
