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

from tvhte.config.workflow import BUILT_IN, Config
from tvhte.errors import VerificationError, listing
from tvhte.files.checksum import checksum
from tvhte.report import contents
from tvhte.report.folders import Folders, read_json
from tvhte.report.stored_panel import Source
from tvhte.stages.plan import Plan
from tvhte.stages.request import Request

LOG = logging.getLogger("tvhte")


class Verify(Request):
    config: Config
    root: Path
    workflow: Path
    cores: int

    def run(self) -> str:
        faults: list[str] = []
        if BUILT_IN in self.config.selected:
            faults += check_numbers(
                Folders.of(BUILT_IN, self.root), self.workflow / "expected.yaml"
            )
        plans = [Plan(self.config, name, self.root) for name in self.config.selected]
        files = [x for plan in plans for x in contents.reproducible(plan.declared, plan.outline)]
        sources = {Source.load(plan.folders).source for plan in plans} - {"file"}
        with tempfile.TemporaryDirectory(prefix="tvhte-verify-") as other:
            self._run_again(Path(other), sources.pop() if len(sources) == 1 else self.config.source)
            differing = [x for x in files if checksum(self.root / x) != checksum(other / x)]
        if differing:
            faults.append(f"A second run gave other bytes for {listing(differing)}.")
        else:
            LOG.info(
                "A second run, in another folder, gave the same bytes for %d files.", len(files)
            )
        if faults:
            remedy = "If results or the config were edited, restore the config and use --forceall."
            raise VerificationError("\n".join(["Verification failed.", *faults[:20], remedy]))
        return "Verification passed"

    def _run_again(self, folder: Path, source: str) -> None:
        """Run the workflow afresh, with the same source and download cache."""
        config = self.config.model_dump()
        config.update(run=self.config.selected, source=source)
        config["download"]["cache"] = str(Path(self.config.download.cache).resolve())
        (file := folder / "config.yaml").write_text(
            yaml.safe_dump(config, sort_keys=False), "utf-8"
        )
        command = [
            sys.executable,
            "-m",
            "snakemake",
            "--snakefile",
            str(self.workflow / "Snakefile"),
        ]
        command += [
            "--cores",
            str(self.cores),
            "--directory",
            str(folder),
            "--configfile",
            str(file),
        ]
        LOG.info("Running the workflow again in another folder.")
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        if finished.returncode:
            raise VerificationError(f"The second run failed:\n{finished.stderr[-2000:]}")


def check_numbers(folders: Folders, path: Path) -> Iterator[str]:
    """Yield a sentence for each value that is not within its tolerance."""
    expected = yaml.safe_load(path.read_text(encoding="utf-8"))
    source = Source.load(folders).source
    means = pd.read_csv(folders.panel_csv).groupby("year")["rate"].mean()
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
