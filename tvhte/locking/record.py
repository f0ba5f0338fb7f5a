"""What a lock records of one dataset, read from its current results."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tvhte.analysis.numbers import Rows
from tvhte.arrays import Array
from tvhte.config.datasets import EventFile
from tvhte.config.robustness import file_names, vary_with_locations
from tvhte.errors import as_known
from tvhte.files.manifest import Manifest
from tvhte.files.paths import checksum
from tvhte.stages.panel_plan import PanelPlan
from tvhte.stages.plan import Plan
from tvhte.storage.files import Files, read_json
from tvhte.storage.panel import StoredPanel
from tvhte.storage.source import Source

PLACE = ("path", "url", "sha256")  # These say where a file is. The data's record says what it is.
DIGITS = 10  # A number is recorded to this many significant digits.


@dataclass(frozen=True)
class DatasetRecord:
    data: dict[str, Any]
    settings: dict[str, Any]
    software: dict[str, str]
    numbers: Rows

    @classmethod
    def of(cls, plan: Plan, root: Path) -> Self:
        """Describe a dataset whose results are up to date. `root` is a module's prefix."""
        run = read_json(root / plan.folders.named_numbers)
        numbers = {
            name: {field: _rounded(value) for field, value in row.items()}
            for name, row in run["numbers"].items()
        }
        # A workflow that uses ours as a module may have changed the models' options.
        models = {
            name: read_json(root / plan.folders.estimates(name))["spec"] for name in plan.specs
        }
        return cls(
            _data(plan, root), _settings(plan) | {"models": models}, run["software"], numbers
        )


def input_files(plan: PanelPlan, root: Path) -> dict[str, list[Path]]:
    """Return the user's own files of a dataset, downloaded or not, by their names in the rules."""
    manifests = {key: Manifest.load(root / path) for key, path in plan.manifests.items()}
    return plan.local_files() | {key: [*each.paths.values()] for key, each in manifests.items()}


def files_of_variants(plan: Plan, root: Path) -> list[Path]:
    """Return the files that the variants read. A variant whose file is missing was refused."""
    groups = (input_files(each, root).values() for each, _ in plan.variants.panels.values())
    return sorted({path for group in groups for paths in group for path in paths if path.is_file()})


def _data(plan: Plan, root: Path) -> dict[str, Any]:
    source = Source.load(root / plan.folders.source)
    checksums, own = source.checksums, input_files(plan, root).values()
    sizes = {checksum(path): path.stat().st_size for paths in own for path in paths}
    for path in files_of_variants(plan, root):
        if (digest := checksum(path)) not in sizes:
            name = f"{path.name} ({digest[:8]})" if path.name in checksums else path.name
            checksums, sizes[digest] = checksums | {name: digest}, path.stat().st_size
    if plan.counties:
        download = Manifest.load(root / plan.download["manifest"])
        for name in download.files.keys() & download.checksums.keys():
            sizes[download.checksums[name]] = download.paths[name].stat().st_size
    if plan.outline.compared:
        added = read_json(root / plan.download["puerto_rico"])
        checksums = checksums | added["checksums"]
        sizes |= dict.fromkeys(added["checksums"].values(), added["size"])
    panel = StoredPanel.load(Files({key: root / path for key, path in plan.whole_panel.items()}))
    unused = [panel.roles.unit_name, *(["county", "months"] if plan.counties else [])]
    outcomes = panel.panel.series(panel.roles.outcome)
    periods = map(as_known, panel.panel.calendar.labels)
    return {
        "source": source.source,
        "vintage": source.vintage,
        "files": {name: {"sha256": x, "bytes": sizes.get(x)} for name, x in checksums.items()},
        "panel": panel_checksum(panel.frame.drop(columns=unused, errors="ignore")),
        "outcomes_by_period": {
            period: _checksum_of_numbers(np.sort(values[~np.isnan(values)]))[:12]
            for period, values in zip(periods, outcomes.T, strict=True)
        },
    }


def panel_checksum(frame: pd.DataFrame) -> str:
    """Return a checksum of the values of a panel, whose rows are sorted by unit and period."""
    digest = hashlib.sha256()
    for _, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            digest.update(_checksum_of_numbers(column.to_numpy(float, na_value=np.nan)).encode())
        else:
            codes, labels = pd.factorize(column)
            digest.update(
                repr(list(map(as_known, labels))).encode() + codes.astype("<i8").tobytes()
            )
    return digest.hexdigest()


def _checksum_of_numbers(values: Array) -> str:
    """Return a checksum that ignores what lies below about a 30-millionth of the largest value.

    A sum in another order, or a logarithm on another machine, differs in its last digits. The
    values are multiplied by pi, so that no round number lies halfway between two grid points.
    """
    finite = np.isfinite(values)
    scaled = np.where(finite, values, 0.0) * np.pi
    exponent = int(np.frexp(np.abs(scaled).max(initial=0.0))[1])
    points = np.rint(np.ldexp(scaled, 26 - exponent)).astype("<i8")
    return hashlib.sha256(str(exponent).encode() + points.tobytes() + finite.tobytes()).hexdigest()


def _settings(plan: Plan) -> dict[str, Any]:
    settings = plan.entry.model_dump(mode="json", exclude={"provenance", "models"})
    events = [settings["event"]] * isinstance(plan.entry.event, EventFile)
    for file in (settings, *events, *settings["join"]):
        for key in PLACE:
            file.pop(key, None)
    if settings["robustness"]:
        vary = vary_with_locations(settings["robustness"]["vary"], file_names)
        settings["robustness"] |= {"vary": vary}
        del settings["robustness"]["batch_size"]
    return {"seed": plan.config.seed} | settings


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
