"""Plan the downloads, so that datasets share them. Planning does not use the network."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from tvhte.analysis import other_years
from tvhte.analysis.application import AS_DESCRIBED
from tvhte.config.datasets import CountyDataset, FileEntry
from tvhte.config.workflow import BUILT_IN, Config
from tvhte.counties import archive, extract
from tvhte.counties.extract import Extract
from tvhte.files import manifest
from tvhte.files.manifest import Manifest
from tvhte.stages.code import contents_of
from tvhte.stages.download import Connection, GetData, GetPuertoRico, ReadMonths
from tvhte.storage.files import read_json, write_json

SOURCES = Path("resources", "sources")
STANDIN_ORIGIN = "archive_of_the_standin"  # The stand-in's summary is computed from this download.
OF_PAPER = extract.spanning(["rate"], AS_DESCRIBED[0].first_year, AS_DESCRIBED[0].last_year)
OTHER_YEARS = "other_years"  # This download is for the target of that name, and for no dataset.


def files_of(download: str) -> dict[str, Path]:
    """Return the files that are made from a download. For a user's file there is only the first."""
    names = {"manifest": manifest.FILE_NAME, "monthly": "monthly.parquet"}
    names["puerto_rico"] = "puerto_rico.json"
    return {key: SOURCES / download / name for key, name in names.items()}


class Downloads:
    """The jobs of the rule `download`, by name. `root` is the prefix of a module's files."""

    def __init__(self, config: Config, root: Path = Path()) -> None:
        self.config, self.root = config, root
        self.connection = Connection(**config.download.model_dump(), contact=config.contact)
        self.jobs: dict[str, GetData] = {}
        self.of_dataset = self._share_extracts()
        self.jobs[STANDIN_ORIGIN] = self._of_counties(OF_PAPER, "archive")
        self.jobs[OTHER_YEARS] = self._of_counties(other_years.EXTRACT, config.source)

    def of_file(self, entry: FileEntry) -> str:
        """Return the name of the download of a user's file, which has a URL."""
        digest = entry.sha256 and entry.sha256.lower()
        name = f"file.{hashlib.sha256(f'{entry.address} {digest}'.encode()).hexdigest()[:16]}"
        self.jobs[name] = GetData(source="file", url=entry.address, sha256=digest)
        return name

    def download(self, name: str) -> GetData:
        changes = {"attempt": self._attempt(name, "manifest"), "connection": self.connection}
        return self.jobs[name].model_copy(update=changes)

    def monthly(self, name: str) -> ReadMonths:
        return ReadMonths(extract=self.jobs[name].extract, seed=self._seed(name))

    def puerto_rico(self, name: str) -> GetPuertoRico:
        return GetPuertoRico(
            extract=self.jobs[name].extract,
            archive_location=self.config.archive_location,
            seed=self._seed(name),
            attempt=self._attempt(name, "puerto_rico"),
            connection=self.connection,
        )

    def local_files(self, name: str) -> list[Path]:
        return self.jobs[name].query.local_files()

    def local_workbook(self, name: str) -> list[Path]:
        path = Path(archive.workbook_place(self.config.archive_location))
        return [path] if self.jobs[name].source in ("archive", "auto") and path.is_file() else []

    def may_identify(self, name: str) -> bool:
        """Return whether a download may choose BLS, and has the address that BLS asks for."""
        return self.jobs[name].source == "auto" and self.config.contact is not None

    def mark_reachable(self, records: list[Path]) -> bool:
        """Ask for another attempt in each record whose awaited data can now be reached.

        Return whether there is any. This uses the network, so it is called only after a run.
        """
        downloader, marked = self.connection.downloader, False
        for path in records:
            record = read_json(path)
            if any(
                downloader.cached(url).exists()
                or downloader.is_reachable(url, identified=source == "bls")
                for source, urls in record["awaited"].items()
                for url in urls
            ):
                write_json(
                    path, record | {"attempt": record["attempt"] + 1, "awaited": {}}, indent=1
                )
                marked = True
        return marked

    def _share_extracts(self) -> dict[str, str]:
        """Name the download of each county dataset.

        The datasets that are to run share one. But a dataset keeps the earliest download that
        covers it, so that adding another dataset refits nothing.
        """
        earlier, chosen = self._earlier_extracts(), dict[str, Extract]()
        needs = {
            name: _needed(name, entry)
            for name, entry in self.config.datasets.items()
            if isinstance(entry, CountyDataset)
        }
        for name, needed in needs.items():
            if covering := [done for done in earlier if extract.covers(done, needed)]:
                chosen[name] = covering[0]
        together = [name for name in needs if name in self.config.selected and name not in chosen]
        chosen |= dict.fromkeys(together, extract.union(needs[name] for name in together))
        chosen = needs | chosen
        for wanted in chosen.values():
            self.jobs[extract.name_of(wanted)] = self._of_counties(wanted, self.config.source)
        return {name: extract.name_of(wanted) for name, wanted in chosen.items()}

    def _earlier_extracts(self) -> list[Extract]:
        """Return the extracts that were got with the present settings, from the earliest on."""
        extracts = []
        found = (self.root / SOURCES).glob(f"*/{manifest.FILE_NAME}")
        paths = (path for path in found if path.parent.name != OTHER_YEARS)
        for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
            with suppress(OSError, ValueError, TypeError):  # A killed run left it unfinished.
                asked = GetData(**Manifest.load(path).asked)
                if asked == self._of_counties(asked.extract, self.config.source):
                    extracts.append(asked.extract)
        return extracts

    def _of_counties(self, wanted: Extract, source: Any) -> GetData:
        """Return the settings of a download. A location counts only if its source may be used."""
        config = self.config
        return GetData(
            source=source,
            extract=wanted,
            bls_location=config.bls_location if source in ("bls", "auto") else None,
            archive_location=config.archive_location if source in ("archive", "auto") else None,
            county_table=config.county_table,
        )

    def _seed(self, name: str) -> int:
        return self.config.seed if self.jobs[name].source in ("standin", "auto") else 0

    def _attempt(self, name: str, record: str) -> int:
        """Return the last attempt's number, plus one if a file that it got has since changed."""
        try:
            last = read_json(self.root / files_of(name)[record])
            paths = last.get("files", {})  # A saved table's files are not among the checksums.
            recorded = [last["checksums"][file] for file in paths]
            return int(last["attempt"]) + (contents_of(map(Path, paths.values())) != recorded)
        except (OSError, ValueError, KeyError):
            return 0


def _needed(name: str, entry: CountyDataset) -> Extract:
    selection = entry.bls.selection
    own = extract.spanning(entry.measures, selection.first_year, selection.last_year)
    # The paper's exhibits are for the paper's years, whichever years the dataset has.
    return extract.union([own, OF_PAPER if name == BUILT_IN and entry.has_annual_rates else {}])
