"""Choose among the three sources of the county data."""

import logging
from dataclasses import dataclass, replace

from tvhte.counties import archive, bls, standin
from tvhte.counties.rates import Rates, Selection, in_territory
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader

LOG = logging.getLogger("tvhte")
NO_TERRITORIES = "Territories were asked for, but this copy of BLS's county file holds none."


@dataclass(frozen=True)
class CountyQuery:
    """The county panel to build, and where to look for its data."""

    source: str
    bls_location: str | None
    archive_location: str | None
    selection: Selection
    seed: int


def obtain(query: CountyQuery, downloader: Downloader) -> Rates:
    """Load the named source, or under `auto` the first that works."""
    if query.source != "auto":
        return _load(query.source, query, downloader)
    skipped: dict[str, str] = {}
    for source in ("bls", "archive", "standin"):
        try:
            return replace(_load(source, query, downloader), skipped=skipped)
        except (DownloadError, DataError) as error:
            skipped[source] = str(error)
            LOG.warning("Source %s did not work: %s", source, error)
    reasons = "\n".join(f"- {source}: {reason}" for source, reason in skipped.items())
    raise DownloadError(f"No source of the county data worked.\n{reasons}")


def real_data_are_reachable(query: CountyQuery, downloader: Downloader) -> bool:
    """Return whether BLS or the archive can be reached, without downloading their data."""
    first_file = archive.file_name(min(archive.CHECKSUMS))
    archived = [f"{(query.archive_location or archive.LOCATION).rstrip('/')}/{first_file}"]
    if query.selection.territories:
        archived.append(archive.workbook_place(query.archive_location))
    at_bls = bls.is_reachable(query.bls_location or bls.LOCATION, downloader)
    return at_bls or all(map(downloader.is_reachable, archived))


def puerto_rico(source: str, location: str | None, seed: int, downloader: Downloader) -> Rates:
    """Load the municipios for a source whose main files lack them. `location` is the archive's."""
    if source == "standin":
        return standin.load_puerto_rico(seed)
    if source == "bls":
        raise DataError(
            f"This copy of {bls.COUNTY_FILE} has no municipio of Puerto Rico. Get the whole file "
            f"from {bls.LOCATION}, or run with `--config source=archive`."
        )
    try:
        return archive.load_puerto_rico(location, downloader)
    except DownloadError as error:
        raise DownloadError(
            f"The workbook with Puerto Rico's rates is missing. {error} The workbook is published "
            f"at {archive.workbook_place(None)}, and in an `archive_location` it belongs beside "
            "the yearly files. Run again once it is available."
        ) from None


def _load(source: str, query: CountyQuery, downloader: Downloader) -> Rates:
    selection = query.selection
    if source == "bls":
        rates = bls.load(query.bls_location or bls.LOCATION, downloader, selection)
        if selection.territories and not in_territory(rates.annual["fips"]).any():
            LOG.warning("%s", NO_TERRITORIES)
        return rates
    if shortfall := selection.missing_years(min(archive.CHECKSUMS), max(archive.CHECKSUMS)):
        raise DataError(f"Source {source} {shortfall}. Change the years, or use source bls.")
    if source == "archive":
        rates = archive.load(query.archive_location or archive.LOCATION, downloader)
    elif selection.min_months != 1:
        raise DataError("The stand-in has no months. Use source bls or archive, or min_months: 1.")
    else:
        rates = standin.load(query.seed)
    if not selection.territories:
        return rates
    return rates.joined(puerto_rico(source, query.archive_location, query.seed, downloader))
