"""Time the workflow's variants against a plain loop over tvhte.fit.

python benchmarks/variants.py [options] [samples]
"""

import json
import statistics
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
ROUNDS = 3
LOOP = """
import json, sys, warnings
import pandas as pd
import tvhte

warnings.simplefilter("ignore")
data, rows = pd.read_csv("panel.csv"), []
for options in json.load(sys.stdin):
    left_out = options.pop("filter", None)
    fit = tvhte.fit(data[data["region"] != left_out["not_equals"]] if left_out else data, **options)
    rows.append({**fit.overall_effect(), "problem": " ".join(fit.warnings)})
pd.DataFrame(rows).to_csv("loop.csv")
"""


def options() -> None:
    """All the variants share one sample, and differ in the model's options."""
    covariates = [[], ["x1"], ["x2"], ["x3"], ["x1", "x2", "x3"]]
    compare("Options of the model", {"covariates": covariates} | OPTIONS)


def samples() -> None:
    """The fits are the quickest that there are, and five filters each need their own panel."""
    filters = [{"column": "region", "not_equals": region} for region in range(5)]
    compare("Five samples", {"filter": filters} | OPTIONS)


def compare(title: str, vary: dict[str, list[Any]]) -> None:
    """Both start a new Python, read the file, and get each variant's effect and warnings."""
    data = tvhte.simulate(3000, event=(4, 6, None), covariates=(1, 1, 1)).data
    data = data.assign(size=1 + data["unit"] % 7, state=data["unit"] % 50, region=data["unit"] % 5)
    fits = [COLUMNS | dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    dataset = fits[0] | {"path": "panel.csv", "robustness": {"vary": vary, "combine": "all"}}
    model = {key: dataset.pop(key) for key in vary if key != "filter"}
    config = {"source": "standin", "datasets": {"grid": dataset | {"models": {"main": model}}}}
    timings = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as scratch:
            data.to_csv((folder := Path(scratch)) / "panel.csv", index=False)
            (folder / "grid.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
            loop = seconds([sys.executable, "-c", LOOP], folder, json.dumps(fits))
            timings.append([loop, *(workflow(folder, cores) for cores in ("1", "2"))])
    loop, one, two = map(statistics.median, zip(*timings, strict=True))
    cells = [f"{loop:.1f}", *(f"{taken:.1f} ({taken / loop:.2f})" for taken in (one, two))]
    print_table([f"{len(fits)} variants", "Loop (s)", "One core", "Two cores"], [[title, *cells]])


def workflow(folder: Path, cores: str) -> float:
    """Time the target `robustness`, and check that it gets the loop's numbers."""
    command = [sys.executable, "-m", "tvhte", "replicate", "robustness", "--cores", cores]
    if cores == "1" and sys.platform == "linux":  # Snakemake itself would use a second core.
        command = ["taskset", "--cpu-list", "0", *command]
    taken = seconds([*command, "--configfile", "grid.yaml", "--out", cores], folder)
    ours = pd.read_csv(folder / cores / "results/grid/tables/robustness.csv")
    theirs, columns = pd.read_csv(folder / "loop.csv"), ["estimate", "std_error"]
    gaps = (ours[columns] - theirs[columns]).abs().div(theirs["std_error"], axis=0)
    np.testing.assert_array_less(gaps, 0.005)
    return taken


def seconds(command: list[str], folder: Path, given: str = "") -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, input=given, text=True, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    run_parts(options, samples)
