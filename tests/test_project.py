"""The layering of the package, and the examples in the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import ROOT

import tvhte
from tvhte.config.workflow import Config, load_config

LAYERS = [
    "errors",
    "arrays",
    "data",
    "model",
    "estimation",
    "posterior",
    "report",
    "api",
    "pipeline",
    "monte_carlo",
    "cli",
    "__main__",
]
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def test_imports_point_only_to_earlier_layers():
    for path in set((ROOT / "tvhte").rglob("*.py")) - {ROOT / "tvhte/__init__.py"}:
        own, text = path.relative_to(ROOT / "tvhte").parts[0].removesuffix(".py"), path.read_text()
        for layer in re.findall(r"^ *from tvhte\.(\w+)", text, re.M):
            assert LAYERS.index(layer) <= LAYERS.index(own), path
        assert not re.search(r"^ *(from|import) snakemake", text, re.M), path


@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if blocks(each, "python") and each.name != "tutorial.md"],
    ids=lambda each: each.name,
)
def test_python_examples_run(page, tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", "".join(blocks(page, "python"))],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr


def test_the_tutorial_runs_from_top_to_bottom(tmp_path):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for language, code in re.findall(
        r"^```(python|sh|yaml)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.S | re.M
    ):
        if language == "yaml":
            (tmp_path / "study.yaml").write_text(code)
        else:
            command = [sys.executable, "-c"] if language == "python" else ["sh", "-ec"]
            subprocess.run([*command, code], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "report/index.html").exists()
    assert (tmp_path / "study/results/stores/index.html").exists()


def test_every_config_in_the_docs_is_valid():
    texts = [each for page in PAGES for each in blocks(page, "yaml")]
    texts += [each.read_text() for each in ROOT.glob("config/examples/*.yaml")]
    assert len(texts) > 5
    assert all(load_config(yaml.safe_load(each)).selected for each in texts)


def test_the_reference_pages_name_everything_public():
    api, manual = (ROOT / "docs/api.md").read_text(), (ROOT / "config/README.md").read_text()
    members = [
        name for each in (tvhte.Fit, tvhte.Posterior) for name in vars(each) if name[0] != "_"
    ]
    assert [
        name for name in (*tvhte.__all__, *members) if not re.search(rf"[`.]{name}\b", api)
    ] == []
    schema = Config.model_json_schema()
    keys = {key for each in (schema, *schema["$defs"].values()) for key in each["properties"]}
    assert [key for key in keys if not re.search(rf"[`.{{ ]{key}[`:]", manual + api)] == []


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
