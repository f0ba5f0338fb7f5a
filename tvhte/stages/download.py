"""The steps that get the data, and read BLS's files into one tidy table."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field

from tvhte.config.workflow import Download
from tvhte.counties import archive, puerto_rico, saved, sources
from tvhte.counties.extract import Extract
from tvhte.counties.selection import in_territory
from tvhte.errors import with_count
from tvhte.files.download import Downloader
from tvhte.files.manifest import Manifest
from tvhte.files.paths import checksum
from tvhte.stages.step import Step
from tvhte.storage.files import Files, write_json


class Connection(Download):
    """How to download. It has no bearing on the results, so changing it reruns nothing."""

    contact: str | None = None

    @property
    def downloader(self) -> Downloader:
        return Downloader(Path(self.cache), self.contact, self.timeout, self.attempts, self.backoff)


class GetData(Step):
    source: Literal["auto", "bls", "archive", "standin", "file"]
    url: str | None = None
    sha256: str | None = None
    extract: Extract = Field(default_factory=dict)
    bls_location: str | None = None
    archive_location: str | None = None
    county_table: str | None = None
    attempt: int = 0
    connection: Connection = Connection()

    @property
    def query(self) -> sources.CountyQuery:
        return sources.CountyQuery(
            self.source, self.extract, self.bls_location, self.archive_location, self.county_table
        )

    def run(self, inputs: Files, outputs: Files) -> str:
        downloader = self.connection.downloader
        if self.url:
            path = downloader.fetch(self.url, self.sha256)
            files, checksums = {path.name: str(path)}, {path.name: checksum(path)}
            manifest = Manifest("file", files, checksums, self.url)
        else:
            at_hand = {path.name: path for path in inputs.several("files")}
            manifest = sources.obtain(replace(self.query, at_hand=at_hand), downloader)
        asked = self.model_dump(exclude={"attempt", "connection"})
        manifest = replace(manifest, asked=asked, attempt=self.attempt)
        write_json(outputs["manifest"], asdict(manifest), indent=1)
        if not manifest.files:
            return f"took the {manifest.description}"
        return f"got {with_count(len(manifest.files), 'file')} from {manifest.description}"


class ReadMonths(Step):
    extract: Extract
    seed: int  # This matters only to the stand-in.

    def run(self, inputs: Files, outputs: Files) -> str:
        table = sources.read_monthly(Manifest.load(inputs["manifest"]), self.extract, self.seed)
        table.to_parquet(outputs["monthly"])
        return f"read {len(table):,} rows of {', '.join(self.extract)}"


class GetPuertoRico(Step):
    """A failure to get the municipios stops only the fits that need them."""

    extract: Extract
    archive_location: str | None
    seed: int
    attempt: int
    connection: Connection

    def run(self, inputs: Files, outputs: Files) -> str:
        result, done = puerto_rico.PuertoRico(), "found Puerto Rico in the monthly table"
        ids = pd.read_parquet(inputs["monthly"], columns=["fips"])["fips"].drop_duplicates()
        manifest = Manifest.load(inputs["manifest"])
        if not in_territory(ids).any() and saved.TABLE in manifest.files:
            result, done = saved.read_puerto_rico(manifest), "read Puerto Rico's annual averages"
        elif not in_territory(ids).any():
            source = manifest.source
            place = archive.workbook_place(self.archive_location)
            workbook = str(inputs["workbook"]) if "workbook" in inputs else place
            downloader = self.connection.downloader
            result = puerto_rico.obtain(source, self.extract, workbook, self.seed, downloader)
            done = "obtained Puerto Rico's annual averages"
        write_json(outputs["puerto_rico"], asdict(replace(result, attempt=self.attempt)))
        if result.missing:
            return f"went on without Puerto Rico. {result.missing.removesuffix('.')}"
        return done
