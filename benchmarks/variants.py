"""Time the workflow's variants against a plain loop over tvhte.fit.

OMP_NUM_THREADS=1 python benchmarks/variants.py
"""

import json
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from measure import print_table, run_parts

import tvhte

COLUMNS = {role: role for role in ("unit", "time", "outcome", "event")}
OPTIONS: dict[str, list[Any]] = {
    "estimator": ["qmle", "forecast"],
    "weights": [None, "size"],
    "cluster": [None, "state"],
    "horizon": [2, 3, 4, 5, 6],
}
REGIONS = range(5)  # Each variant also leaves out one of these, and so the grid has five panels.
LOOP = """
import json, sys, warnings
import pandas as pd
import tvhte

warnings.simplefilter("ignore")
data, rows = pd.read_csv("panel.csv"), []
for region, options in json.load(sys.stdin):
    fit = tvhte.fit(data[data["region"] != region], **options)
    rows.append({**fit.overall_effect(), "problem": " ".join(fit.warnings)})
pd.DataFrame(rows).to_csv("loop.csv")
"""


def seconds(command: list[str], folder: Path, given: str = "") -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, input=given, text=True, check=True, capture_output=True)
    return time.perf_counter() - start


def grid() -> None:
    """Both start a new Python, read the file, and get each variant's effect and warnings."""
    data = tvhte.simulate(3000, event=(4, 6, None)).data
    data = data.assign(size=1 + data["unit"] % 7, state=data["unit"] % 50, region=data["unit"] % 5)
    filters = {f"not {k}": {"column": "region", "not_equals": k} for k in REGIONS}
    dataset = COLUMNS | {"path": "panel.csv", "filter": filters["not 0"]}
    dataset["models"] = {"main": {"horizon": 2}}
    dataset["robustness"] = {"vary": {"filter": filters} | OPTIONS, "combine": "all"}
    fits = [
        (region, COLUMNS | dict(zip(OPTIONS, values, strict=True)))
        for region, *values in product(REGIONS, *OPTIONS.values())
    ]
    with tempfile.TemporaryDirectory() as scratch:
        data.to_csv((folder := Path(scratch)) / "panel.csv", index=False)
        config = {"source": "standin", "datasets": {"grid": dataset}}
        (folder / "grid.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        loop = seconds([sys.executable, "-c", LOOP], folder, json.dumps(fits))
        rows = [["A loop over tvhte.fit", "1", f"{loop:.1f}", "1"]]
        for cores in ("1", "2"):
            command = [sys.executable, "-m", "tvhte", "replicate", "robustness", "--cores", cores]
            # Snakemake's own process would otherwise work on a second core.
            pinned = (
                ["taskset", "--cpu-list", "0"] if cores == "1" and sys.platform == "linux" else []
            )
            taken = seconds(
                [*pinned, *command, "--configfile", "grid.yaml", "--out", cores], folder
            )
            rows.append(["The target robustness", cores, f"{taken:.1f}", f"{taken / loop:.2f}"])
            ours = pd.read_csv(folder / cores / "results/grid/tables/robustness.csv")
            theirs = pd.read_csv(folder / "loop.csv")
            columns = ["estimate", "std_error"]
            gap = (ours[columns] - theirs[columns]).abs().div(theirs["std_error"], axis=0)
            np.testing.assert_array_less(gap, 0.005)
    print_table([f"{len(fits)} variants", "Cores", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    run_parts(grid)
