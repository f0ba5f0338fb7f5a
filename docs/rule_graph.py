"""Draw docs/images/rules.svg from the workflow's rules. It needs Graphviz."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

DOCS = Path(__file__).parent
# The graph is that of the application with one of its models, and of a dataset in a file.
FILE = {"url": "https://example.org/panel.csv", "sha256": "0" * 64, "event": "event"}
FILE |= {"unit": "unit", "time": "time", "outcome": "outcome"}
FILE |= {"robustness": {"vary": {"outcome.log": [True]}}}
CONFIG = {"run": ["great_recession", "yours"], "datasets": {"yours": FILE}}
SHADED = [
    "download",
    "monthly",
    "aggregate",
    "county_panel",
    "file_panel",
    "fit",
    "variant",
    "robustness",
    "exhibits",
    "page",
]


def edges() -> set[tuple[str, str]]:
    """Return Snakemake's rule graph. Rules that are variants of one count as that one."""
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "config.yaml")).write_text(yaml.safe_dump(CONFIG))
        command = [sys.executable, "-m", "snakemake", "--rulegraph", "--directory", folder]
        command += ["--snakefile", str(DOCS.parent / "workflow/Snakefile")]
        command += ["--configfile", str(config)]
        graph = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    labels = re.findall(r'(\d+)\[label = "(\w+)"', graph)
    names = {
        key: re.sub(r"^(exhibits|overview|robustness)_.*|^first_", r"\1", name)
        for key, name in labels
    }
    pairs = {(names[tail], names[head]) for tail, head in re.findall(r"(\d+) -> (\d+)", graph)}
    # Nearly every rule reads the record of the source, and `all` reads every result.
    return {
        (tail, head)
        for tail, head in pairs
        if head not in ("all", tail) and (tail != "source" or head == "fit")
    }


if __name__ == "__main__":
    lines = ["bgcolor=white", "ranksep=0.25", "edge [color=gray45, arrowsize=0.7]"]
    lines += ['node [shape=box, style=rounded, fontname="sans-serif", fontsize=11, height=0.3]']
    lines += [f'{name} [style="rounded,filled", fillcolor="#cfe2f3"]' for name in SHADED]
    lines += [f"{tail} -> {head}" for tail, head in sorted(edges())]
    text = "digraph rules {\n" + "\n".join(lines) + "\n}"
    subprocess.run(
        ["dot", "-Tsvg", "-o", DOCS / "images/rules.svg"], input=text, text=True, check=True
    )
