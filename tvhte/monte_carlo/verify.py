"""The job that checks that the study's exhibits are reproducible and have the expected values."""

import logging
from collections.abc import Iterator
from math import nan
from pathlib import Path

import pandas as pd
import yaml

from tvhte.config.workflow import MonteCarlo
from tvhte.locking.verify import Verify
from tvhte.monte_carlo.grid import FOLDERS, TRANSITORY, StudyGrid
from tvhte.storage.files import Files
from tvhte.storage.folders import Folders

LOG = logging.getLogger("tvhte")


class VerifyStudy(Verify):
    def run(self, inputs: Files, outputs: Files) -> str:
        grid, faults = StudyGrid(self.config.monte_carlo, self.config.seed), []
        default = StudyGrid(MonteCarlo(), 0)
        if (grid.simulation, grid.settings.draws) == (default.simulation, default.settings.draws):
            expected = self.workflow / "expected_monte_carlo.yaml"
            faults = list(check_numbers(Folders.of("monte_carlo", self.root), expected))
        else:
            LOG.info("There are expected values only for the default seed, sizes and parameters.")
        files = [*grid.paper_files(), *FOLDERS.tables(TRANSITORY)]
        return self.conclude(faults[:20], files, self.config.source)


def check_numbers(folders: Folders, path: Path) -> Iterator[str]:
    """Yield the differences from the expected values, for the designs that were run."""
    expected = yaml.safe_load(path.read_text(encoding="utf-8"))
    table_1, table_2 = (pd.read_csv(folders.paper / f"table_{k}.csv") for k in (1, 2))
    biases = pd.read_csv(folders.tables(TRANSITORY)[0])
    biases = biases.query("likelihood == 'transitory' and prior_scale == 8")
    actual = {
        f"table_1 {case}": rows.set_index("parameter") for case, rows in table_1.groupby("case")
    }
    for (family, case), rows in table_2.groupby(["family", "case"]):
        actual[f"table_2 {family}-{case}"] = rows.set_index("test")
    for case, rows in biases.groupby("case"):
        actual[f"{TRANSITORY} {case}"] = rows.set_index("parameter")
    wanted = {name: groups for name, groups in expected["monte_carlo"].items() if name in actual}
    for result, groups in wanted.items():
        for group, values in groups.items():
            allowed = expected["tolerances"][group]
            for name, value in values.items():
                if not abs((number := actual[result][group].get(name, nan)) - value) <= allowed:
                    yield f"{result}, {group}, {name}: {number:.6g}, not {value} +- {allowed}."
    LOG.info("Compared %d tables of results with the expected ones.", len(wanted))
