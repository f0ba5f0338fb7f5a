"""The step that prepares a panel for variants. A refusal is recorded, and does not make it fail."""

import tempfile
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

from pydantic import Field

from tvhte.config.datasets import FileEntry
from tvhte.config.keys import Texts
from tvhte.counties.extract import covers
from tvhte.errors import DataError, TvhteError
from tvhte.files.manifest import Manifest
from tvhte.options import as_names
from tvhte.stages.counties import NO_TERRITORIES, AggregateMonths, CountyPanel
from tvhte.stages.download import Connection, GetData, GetPuertoRico, ReadMonths
from tvhte.stages.file_panel import FilePanel
from tvhte.stages.step import Step
from tvhte.storage.files import Files, read_json, write_json
from tvhte.storage.folders import Folders
from tvhte.storage.panel import NeededColumns

WHOLE = ""  # Under this name stands the reason against a whole panel, and not one of its columns.


class VariantPanel(Step):
    """Its description says under `refused` why the panel, or a column of it, could not be made."""

    file: FilePanel | None = None
    download: GetData | None = None
    seed: int = 0  # This matters only to the stand-in.
    connection: Connection = Connection()
    aggregate: AggregateMonths | None = None
    counties: CountyPanel | None = None
    not_inputs: Texts = Field(default_factory=list)

    def run(self, inputs: Files, outputs: Files) -> str:
        further: dict[str, Any] = {}
        with tempfile.TemporaryDirectory(prefix="tvhte-") as scratch:
            try:
                if self.aggregate:
                    inputs, further = self._with_months(inputs, Path(scratch))
                    inputs = self._with_periods(self.aggregate, inputs, Path(scratch))
                refused = self._save(inputs, outputs)
            except TvhteError as error:
                refused = {WHOLE: str(error)}
                outputs["panel"].write_bytes(b"")
        described = {} if WHOLE in refused else read_json(outputs["description"]) | further
        folders = {f"{path.parent}/" for path in self._paths(inputs) if path.parent.name}
        write_json(
            outputs["description"], described | {"refused": refused, "folders": sorted(folders)}
        )
        return "found no panel for some variants" if refused else "made a panel for variants"

    @property
    def _step(self) -> FilePanel | CountyPanel:
        step = self.file or self.counties
        assert step is not None
        return step

    def _with_months(self, inputs: Files, scratch: Path) -> tuple[Files, dict[str, Any]]:
        """Get any years or measures that the dataset's download lacks, from the same source.

        Also return the records of that further download, which a replication package needs.
        """
        assert self.download is not None
        manifest, extract = Manifest.load(inputs["manifest"]), self.download.extract
        if covers(manifest.asked["extract"], extract):
            return inputs, {}
        files = {name: scratch / name for name in ("manifest", "monthly", "puerto_rico")}
        changes = {"source": manifest.source, "connection": self.connection}
        self.download.model_copy(update=changes).run(Files({}), both := Files(files))
        ReadMonths(extract=extract, seed=self.seed).run(both, both)
        if "puerto_rico" in inputs:
            place, seed = self.download.archive_location, self.seed
            GetPuertoRico(
                extract=extract,
                archive_location=place,
                seed=seed,
                attempt=0,
                connection=self.connection,
            ).run(both, both)
        records = {
            name: read_json(files[name]) for name in ("manifest", "puerto_rico") if name in inputs
        }
        return inputs | files, records

    def _with_periods(self, step: AggregateMonths, inputs: Files, scratch: Path) -> Files:
        step.run(inputs, Files(periods := Folders(scratch, scratch).periods))
        if NO_TERRITORIES in read_json(periods["source"])["notes"]:
            raise DataError(NO_TERRITORIES)
        return inputs | periods

    def _save(self, inputs: Files, outputs: Files) -> dict[str, str]:
        """Save the panel with every column that can be read, and return why the others cannot."""

        def save(*names: str) -> None:
            step, used = self._step, {name.casefold() for name in names}
            columns = (tuple(x for x in kind if x in names) for kind in astuple(step.columns))
            baseline = {name: x for name, x in step.baseline.items() if name.casefold() in used}
            changes = {"columns": NeededColumns(*columns), "baseline": baseline}
            step.model_copy(update=changes | {"not_inputs": self.not_inputs}).run(inputs, outputs)

        names, refused = self._step.columns.names, {}
        try:
            save(*names)
        except TvhteError:
            save()
            for name in names:
                try:
                    save(name)
                except TvhteError as error:
                    refused[name] = str(error)
            save(*(name for name in names if name not in refused))
        return refused

    def _paths(self, inputs: Files) -> Iterator[Path]:
        if download := self.download:
            places = (download.bls_location, download.archive_location, download.county_table)
            yield from (Path(place, "file") for place in places if place)
        data: dict[str, FileEntry] = {"data": self.file.file} if self.file else {}
        for name, file in (data | self._step.second_files).items():
            yield from (*inputs.several(name), *map(Path, as_names("path", file.path)))
