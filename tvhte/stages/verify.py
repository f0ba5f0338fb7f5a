"""The step that checks that a second run gives the same bytes, and the expected numbers."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from tvhte.config.workflow import BUILT_IN, Config
from tvhte.errors import VerificationError, listing
from tvhte.files.paths import checksum
from tvhte.report import contents, paper
from tvhte.stages.plan import Plan
from tvhte.stages.sharing import Downloads
from tvhte.stages.step import Step
from tvhte.storage.files import Files, read_json
from tvhte.storage.folders import Folders
from tvhte.storage.source import Source

LOG = logging.getLogger("tvhte")


class Verify(Step):
    study: dict[str, Any]  # This is the whole config, as far as the user set it.
    root: Path
    workflow: Path
    cores: int

    @cached_property
    def config(self) -> Config:
        return Config.model_validate(self.study)

    def run(self, inputs: Files, outputs: Files) -> str:
        downloads = Downloads(self.config, self.root)
        plans = [Plan(name, downloads) for name in self.config.selected]
        faults: list[str] = []
        if BUILT_IN in self.config.selected:
            faults += check_numbers(Folders.of(BUILT_IN, self.root), self.expected)
        files = [
            file for plan in plans for file in contents.reproducible(plan.folders, plan.outline)
        ]
        sources = {Source.load(self.root / plan.folders.source).source for plan in plans} - {"file"}
        source = sources.pop() if len(sources) == 1 else self.config.source
        return self.conclude(faults, files, source)

    @property
    def expected(self) -> Path:
        return self.workflow / "expected.yaml"

    def conclude(self, faults: list[str], files: list[Path], source: str) -> str:
        """Make these files again in another folder, and fail if they differ or on any `faults`."""
        with tempfile.TemporaryDirectory(prefix="tvhte-verify-") as scratch:
            self._run_again(Path(scratch), source, files)
            differing = [
                file for file in files if checksum(self.root / file) != checksum(scratch / file)
            ]
        if differing:
            faults = [*faults, f"A second run gave other bytes for {listing(differing)}."]
        else:
            LOG.info(
                "A second run, in another folder, gave the same bytes for %d files.", len(files)
            )
        if faults:
            remedy = "If results or the config were edited, restore the config and use --forceall."
            raise VerificationError("\n".join(["Verification failed.", *faults[:20], remedy]))
        return "Verification passed"

    def _run_again(self, folder: Path, source: str, targets: list[Path]) -> None:
        """Run the workflow afresh, with the same source and download cache."""
        cache = {"cache": str(Path(self.config.download.cache).resolve())}
        config = self.study | {"run": self.config.selected, "source": source}
        config["download"] = self.config.download.model_dump() | cache
        (file := folder / "config.yaml").write_text(
            yaml.safe_dump(config, sort_keys=False), "utf-8"
        )
        command = [sys.executable, "-m", "snakemake", *map(str, targets)]
        command += ["--snakefile", str(self.workflow / "Snakefile"), "--configfile", str(file)]
        command += ["--cores", str(self.cores), "--directory", str(folder)]
        LOG.info("Running the workflow again in another folder.")
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        if finished.returncode:
            raise VerificationError(f"The second run failed:\n{finished.stderr[-2000:]}")


def check_numbers(folders: Folders, path: Path) -> Iterator[str]:
    """Yield a sentence for each value that is not within its tolerance."""
    expected = yaml.safe_load(path.read_text(encoding="utf-8"))
    source = Source.load(folders.source).source
    means = pd.read_csv(folders.panel_csv).groupby("year")["rate"].mean()
    revised = not ((means - pd.Series(expected["mean_rate"])).abs() < 1e-5).all()
    kind = "standin" if source == "standin" else "archive"
    if source == "bls" and revised:
        kind = "revised"
    actual = {}
    for model in expected["models"]:
        if folders.estimates(model).exists():
            actual[model] = _results(folders, model)
        else:
            yield f"Model {model} was not run."
    targets = {model: expected["models"][model] for model in actual}
    if "ar2" in actual:
        # The paper's tables must show that model's numbers too.
        columns = {"as_described": targets["ar2"], "closest": expected["closest"]}
        if missing := read_json(folders.pieces(part="tables"))["missing"]:
            LOG.warning(
                "The closest specification was not fitted, so it is not checked. %s", missing
            )
            del columns["closest"]
        for column, groups in columns.items():
            name = f"the paper's tables, {column}"
            actual[name] = _paper_results(folders, column)
            targets[name] = {
                group: values for group, values in groups.items() if group in actual[name]
            }
    yield from differences(actual, targets, expected["tolerances"][kind], kind)


def differences(
    actual: dict[str, Any], expected: dict[str, Any], tolerances: dict[str, Any], kind: str
) -> Iterator[str]:
    """Yield a sentence for each number that is further from its expected value than allowed.

    `actual` and `expected` hold numbers by result, group and name. A group with no tolerance is not
    compared.
    """
    count = 0
    for result, groups in expected.items():
        for group in (listed for listed in groups if listed in tolerances):
            absolute, relative = (
                tolerances[group].get(bound, 0) for bound in ("absolute", "relative")
            )
            for name, value in groups[group].items():
                allowed = absolute + relative * abs(value)
                number, count = actual[result][group].get(name, float("nan")), count + 1
                if not abs(number - value) <= allowed:
                    yield f"{result}, {group}, {name}: {number:.6g}, not {value} +- {allowed:.2g}."
    LOG.info("Compared %d numbers with the expected ones, at the tolerances for: %s.", count, kind)


def _paper_results(folders: Folders, column: str) -> dict[str, Any]:
    table_3, table_4, fits = (pd.read_csv(folders.paper / f"{table}.csv") for table in paper.TABLES)
    params, fit = table_3.set_index("parameter"), fits.iloc[-1 if column == "closest" else 0]
    return {
        "sample": fit,
        "likelihood": fit,
        "estimate": params[column],
        "std_error": params[f"{column}_se"],
        "wald": table_4.set_index("name")[column],
    }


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
