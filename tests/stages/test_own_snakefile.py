"""The workflow inside a user's own, and what its rules show a reader."""

import json
import re
import runpy
from itertools import pairwise

import pandas as pd
import pytest
from forked import run_module
from helpers import ROOT, snakemake, two_way, with_effect

pytestmark = pytest.mark.usefixtures("one_fork_server")
MANUAL = (ROOT / "docs/workflow.md").read_text()
(EXAMPLE,) = re.findall(r"^```snakemake\n(.*?)^```", MANUAL, re.S | re.M)


def run(folder, *arguments, succeed=True):
    status, output = run_module(["snakemake", *arguments, "--cores", "2"], cwd=folder)
    assert (status == 0) == succeed, output[-3000:]
    return output


@pytest.fixture
def folder(tmp_path):
    """The manual's workflow, on data with an effect of 2 in the north and -2 in the south."""
    data = two_way(120, dates=(4, 6, 99))
    data["region"] = (data["unit"] % 2).map({0: "north", 1: "south"})
    data = with_effect(data, data["region"].map({"north": 2, "south": -2}))
    data.to_csv(tmp_path / "raw.csv", index=False)
    (tmp_path / "Snakefile").write_text(EXAMPLE)
    return tmp_path


def test_a_users_rules_make_the_data_change_a_step_and_read_the_results(folder):
    run(folder)
    assert float((folder / "headline.txt").read_text()) == pytest.approx(2, abs=0.4)
    assert not (folder / "results/laws/index.html").exists()  # Their target is the default.
    stored = json.loads((folder / "resources/stages/laws/main/fit.json").read_text())
    assert stored["spec"]["horizon"] == 2

    text = (folder / "Snakefile").read_text()
    (folder / "Snakefile").write_text(text.replace("grep -v south", "grep -v north"))
    run(folder)
    assert float((folder / "headline.txt").read_text()) == pytest.approx(-2, abs=0.4)


def test_a_job_reads_the_input_and_writes_the_output_that_a_user_gives_it(folder):
    changes = {
        "file_panel": 'input: data="raw.csv"',
        "panel_csv": 'output: panel_csv="{dataset}.csv"',
    }
    with (folder / "Snakefile").open("a") as file:
        for rule, change in changes.items():
            file.write(f"\nuse rule {rule} from tvhte as tvhte_{rule} with:\n    {change}\n")
    run(folder, "laws.csv")
    assert pd.read_csv(folder / "laws.csv")["unit"].nunique() == 120
    assert not (folder / "clean.csv").exists()

    text = (folder / "Snakefile").read_text()
    (folder / "Snakefile").write_text(text.replace('data="raw.csv"', 'table="raw.csv"'))
    assert "needs one input that is named `data`" in run(
        folder, "laws.csv", "--forceall", succeed=False
    )


def test_every_rule_has_a_docstring(tmp_path):
    rules = re.findall(r"^(\w+)(?: \((.*)\))?$", snakemake(tmp_path, {}, "--list-rules"), re.M)
    assert {"download", "monthly", "aggregate", "fit"} <= {name for name, _ in rules}
    assert [name for name, docstring in rules if not docstring.endswith(".")] == []


def test_the_manuals_rule_graph_is_that_of_the_rules():
    edges = runpy.run_path(ROOT / "docs/rule_graph.py")["edges"]
    drawn = re.findall(
        r"<title>(\w+)&#45;&gt;(\w+)</title>", (ROOT / "docs/images/rules.svg").read_text()
    )
    assert set(drawn) == edges(), "run `make graph`"
    chain = ["download", "monthly", "aggregate", "county_panel", "fit", "exhibits", "page"]
    assert {*pairwise(chain), ("download", "file_panel"), ("file_panel", "fit")} <= set(drawn)
