"""The study that a package is made of: its data, the author's own files, and what must stay out."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tvhte.config.keys import Strict
from tvhte.config.workflow import Config
from tvhte.counties import saved
from tvhte.counties.puerto_rico import PuertoRico
from tvhte.counties.sources import read_monthly
from tvhte.deposit.inputs import DataFile, data_files, included_files, relative_name
from tvhte.errors import ConfigError
from tvhte.files.manifest import Manifest
from tvhte.files.paths import checksum
from tvhte.locking.record import DatasetRecord
from tvhte.stages.plan import Plan
from tvhte.storage.files import read_json

TABLE_FOLDER = "data/counties"


class OwnWorkflow(Strict):
    """An author's workflow that uses ours as a module. The package runs it as it stands."""

    snakefiles: list[Path]  # The first is the main one.
    config_files: list[Path]
    given_files: list[Path]  # These were given as --configfile, and the next as --config.
    given_config: dict[str, Any]
    inputs: list[Path]  # The author's rules read these, and make the next.
    made: list[Path]
    verify_rule: str | None


@dataclass(frozen=True)
class PackagedStudy:
    config: Config
    plans: list[Plan]
    records: dict[str, DatasetRecord]
    root: Path
    folders: list[Path]  # A relative path is looked for in each of these.
    own: OwnWorkflow | None

    @cached_property
    def data(self) -> list[DataFile]:
        return data_files(self.plans, self.root, in_place=self.own is not None)

    def is_made(self, file: DataFile) -> bool:
        """Return whether one of the author's rules makes this file, which then stays out."""
        return self.own is not None and file.path in self.own.made

    @cached_property
    def shared(self) -> dict[str, Path]:
        return {x.place: x.path for x in self.data if x.shared and not self.is_made(x)}

    @cached_property
    def withheld(self) -> dict[str, Path]:
        """The inputs that the reader must get, by their places in the package."""
        files = {x.place: x.path for x in self.data if not x.shared and not self.is_made(x)}
        read = {relative_name(path): path for path in self.own.inputs} if self.own else {}
        packed = self.own_files.keys() | self.shared.keys()
        return files | {name: path for name, path in read.items() if name not in packed}

    @cached_property
    def own_files(self) -> dict[str, Path]:
        """The author's files. What their rules read may be data, so it must not enter unasked."""
        files = {}
        if self.own:
            all_shared = all(plan.entry.provenance.share for plan in self.plans)
            paths = [*self.own.snakefiles, *self.own.config_files, *self.own.inputs * all_shared]
            files = {relative_name(path, as_given=path in self.own.inputs): path for path in paths}
        files |= included_files(self.config.package.include, self.folders)
        private = {checksum(file.path) for file in self.data if not file.shared}
        ours = [(self.root / name).resolve() for name in ("results", "resources", "logs")]
        for name, path in files.items():
            if checksum(path) in private:
                raise ConfigError(f"package.include: {name} has `share: false`. Leave it out.")
            if any(map(path.resolve().is_relative_to, ours)):
                raise ConfigError(
                    f"package.include: the workflow makes {name}, and the package takes those "
                    "results that are current and may be shared. Leave it out."
                )
        return {name: path for name, path in files.items() if not self._is_data(name, path)}

    @cached_property
    def county_table(self) -> dict[str, bytes]:
        """The files of the table of months, if any dataset that rests on it may be shared."""
        counties = [plan for plan in self.plans if plan.counties]
        if not any(plan.entry.provenance.share for plan in counties):
            return {}
        manifests, added = {}, []
        for plan in counties:
            files = {name: self.root / path for name, path in plan.download.items()}
            manifests[files["manifest"]] = (
                Manifest.load(files["manifest"]),
                pd.read_parquet(files["monthly"]),
            )
            panels = [plan, *(each for each, _ in plan.variants.panels.values())]
            if plan.outline.compared or any("puerto_rico" in each.months for each in panels):
                added.append(PuertoRico(**read_json(files["puerto_rico"])))
            for name in plan.variants.panels:  # A variant may have got further years or measures.
                path = self.root / plan.folders.variant_panel(name)["description"]
                if "manifest" in (further := read_json(path)):
                    extract = (manifest := Manifest(**further["manifest"])).asked["extract"]
                    manifests[path] = manifest, read_monthly(manifest, extract, self.config.seed)
                    added += (
                        [PuertoRico(**further["puerto_rico"])] if "puerto_rico" in further else []
                    )
        packed = saved.pack(list(manifests.values()), added)
        return {f"{TABLE_FOLDER}/{name}": content for name, content in packed.items()}

    def _is_data(self, name: str, path: Path) -> bool:
        return name in self.shared and path.samefile(self.shared[name])
