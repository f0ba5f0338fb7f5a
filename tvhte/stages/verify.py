"""Stage: check that a second run gives the same bytes, and that the numbers are as expected."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from tvhte.errors import VerificationError, listing
from tvhte.report.folders import Folders, read_json, write_json

LOG = logging.getLogger("tvhte")


def run(
    snakefile: str, config: dict[str, Any], files: list[str], expected: str | None, cores: int
) -> None:
    """`files` are compared; `expected` holds the built-in dataset's values, if that one is run."""
    faults = list(check_numbers(Path(expected))) if expected else []
    with tempfile.TemporaryDirectory(prefix="tvhte-verify-") as other:
        _run_again(snakefile, config, Path(other), cores)
        differing = [
            each for each in files if Path(each).read_bytes() != Path(other, each).read_bytes()
        ]
    if differing:
        faults.append(f"A second run gave other bytes for {listing(differing)}.")
    else:
        LOG.info("A second run, in another folder, gave the same bytes for %d files.", len(files))
    if faults:
        remedy = "If results or the config were edited, restore the config and use --forceall."
        raise VerificationError("\n".join(["Verification failed.", *faults[:20], remedy]))
    LOG.info("Verification passed.")


def check_numbers(path: Path) -> Iterator[str]:
    """Yield a sentence for each value that is not within its tolerance."""
    expected = yaml.safe_load(path.read_text(encoding="utf-8"))
    folders = Folders.of(expected["dataset"])
    source = read_json(folders.source)["source"]
    means = pd.read_csv(folders.results / "panel.csv").groupby("year")["rate"].mean()
    revised = not ((means - pd.Series(expected["mean_rate"])).abs() < 1e-5).all()
    kind = (
        "standin"
        if source == "standin"
        else "revised"
        if source == "bls" and revised
        else "archive"
    )
    count = 0
    for model, groups in expected["models"].items():
        if not folders.estimates(model).exists():
            yield f"Model {model} was not run."
            continue
        actual = _results(folders, model)
        for group, values in groups.items():
            if (tolerance := expected["tolerances"][kind].get(group)) is None:
                continue
            for name, value in values.items():
                allowed = tolerance.get("absolute", 0) + tolerance.get("relative", 0) * abs(value)
                found, count = actual[group].get(name, float("nan")), count + 1
                if not abs(found - value) <= allowed:
                    yield f"{model}, {group}, {name}: {found:.6g}, not {value} +- {allowed:.2g}."
    LOG.info("Compared %d numbers with the expected ones, at the tolerances for: %s.", count, kind)


def _results(folders: Folders, model: str) -> dict[str, Any]:
    params = pd.read_csv(folders.results / model / "params.csv", index_col=0)
    twfe = pd.read_csv(folders.tables(f"{model}_twfe")[0], index_col=["estimator", "event_time"])
    facts = read_json(folders.estimates(model))
    return {
        "sample": {"units": facts["n_units"]},
        "likelihood": {"loglik": facts["loglik"]},
        "estimate": params["estimate"],
        "std_error": params["std_error"],
        "wald": pd.read_csv(folders.results / model / "tests.csv", index_col=0)["statistic"],
        **{name: twfe["estimate"][name] for name in twfe.index.unique("estimator")},
    }


def _run_again(snakefile: str, config: dict[str, Any], folder: Path, cores: int) -> None:
    """Run the workflow afresh, with the same source and download cache."""
    sources = {read_json(Folders.of(name).source)["source"] for name in config["run"]} - {"file"}
    config = config | {
        "download": config["download"] | {"cache": str(Path(config["download"]["cache"]).resolve())}
    }
    write_json(
        folder / "config.json", config | ({"source": sources.pop()} if len(sources) == 1 else {})
    )
    command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile, "--cores", str(cores)]
    command += ["--directory", str(folder), "--configfile", str(folder / "config.json")]
    LOG.info("Running the workflow again in another folder.")
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise VerificationError(f"The second run failed:\n{finished.stderr[-2000:]}")
