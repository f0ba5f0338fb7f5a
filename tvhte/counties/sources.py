"""Get the files of one of the three sources of the county data, and list them in a manifest."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from tvhte.counties import archive, bls, saved, standin
from tvhte.counties.extract import Extract, missing_years
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader, is_url
from tvhte.files.manifest import Manifest

LOG = logging.getLogger("tvhte")


@dataclass(frozen=True)
class CountyQuery:
    """The county data that are needed, and where to look for them."""

    source: str
    extract: Extract
    bls_location: str | None = None
    archive_location: str | None = None
    county_table: str | None = None  # If this is given, it takes the place of every source.
    at_hand: Mapping[str, Path] = field(default_factory=dict)  # These files are used, by name.

    def places(self, source: str) -> dict[str, list[str]]:
        """Return the places where each of a real source's files may be."""
        if source == "archive":
            folder = (self.archive_location or archive.LOCATION).rstrip("/")
            places = {name: [f"{folder}/{name}"] for name in archive.file_names(self.extract)}
        else:
            folder = self.bls_location or bls.LOCATION
            places = {name: bls.places(folder, name) for name in (bls.AREAS, bls.COUNTY_FILE)}
        return {
            name: [str(self.at_hand.get(place.rpartition("/")[2], place)) for place in candidates]
            for name, candidates in places.items()
        }

    def local_files(self) -> list[Path]:
        """Return those of the files that are already on this machine, outside the cache."""
        if self.county_table:
            return [
                path for name in saved.NAMES if (path := Path(self.county_table, name)).is_file()
            ]
        sources = [source for source in ("bls", "archive") if self.source in (source, "auto")]
        groups = (group for source in sources for group in self.places(source).values())
        paths = (Path(place) for group in groups for place in group if not is_url(place))
        return [path for path in paths if path.is_file()]


def obtain(query: CountyQuery, downloader: Downloader) -> Manifest:
    """Get the named source, or under `auto` the first that works."""
    if query.county_table:
        return saved.manifest(Path(query.county_table), query.source, query.extract)
    if query.source != "auto":
        return _obtain(query.source, query, downloader)
    skipped: dict[str, str] = {}
    for source in ("bls", "archive", "standin"):
        try:
            manifest = _obtain(source, query, downloader)
        except (DownloadError, DataError) as error:
            skipped[source] = str(error)
            LOG.warning("Source %s did not work: %s", source, error)
        else:
            awaited = _first_urls(query) if source == "standin" else {}
            return replace(manifest, skipped=skipped, awaited=awaited)
    reasons = "\n".join(f"- {source}: {reason}" for source, reason in skipped.items())
    raise DownloadError(f"No source of the county data worked.\n{reasons}")


def read_monthly(manifest: Manifest, extract: Extract, seed: int) -> pd.DataFrame:
    """Return the tidy table of months from the files that a manifest lists."""
    if saved.TABLE in manifest.files:
        return saved.read_table(manifest.paths[saved.TABLE])
    if manifest.source == "standin":
        return standin.draw_states(seed)
    if manifest.source == "archive":
        return archive.read(manifest.paths, extract)
    area_file, county_file = manifest.paths.values()
    return bls.read_county_file(county_file, bls.read_areas(area_file), extract)


def _obtain(source: str, query: CountyQuery, downloader: Downloader) -> Manifest:
    if source == "standin":
        return standin.manifest(query.extract)
    if source == "bls":
        return bls.fetch(query.places(source), downloader, query.extract)
    if shortfall := missing_years(query.extract, *archive.YEARS):
        raise DataError(f"The archive {shortfall}. Change the years, or use source bls.")
    files = {
        name: str(downloader.fetch(place, archive.checksums()[name]))
        for name, (place,) in query.places(source).items()
    }
    checksums = {name: archive.checksums()[name] for name in files}
    return Manifest(source, files, checksums, archive.DESCRIPTION, archive.VINTAGE)


def _first_urls(query: CountyQuery) -> dict[str, list[str]]:
    """Return the addresses that will answer once a real source can be reached."""
    first_files = {
        source: next(iter(query.places(source).values())) for source in ("bls", "archive")
    }
    return {source: list(filter(is_url, places)) for source, places in first_files.items()}
