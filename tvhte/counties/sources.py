"""The choice among the sources."""

import logging
from dataclasses import dataclass, replace

from tvhte.counties import archive, bls, standin
from tvhte.counties.rates import Rates, Selection, in_territory
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader

LOG = logging.getLogger("tvhte")
NO_TERRITORIES = "Territories were asked for, but this copy of BLS's county file holds none."


@dataclass(frozen=True)
class Wanted:
    """The county panel that is wanted, and where to look for it."""

    source: str
    bls_location: str | None
    archive_location: str | None
    selection: Selection
    seed: int


def obtain(wanted: Wanted, downloader: Downloader) -> Rates:
    """Load the named source, or under `auto` the first that works."""
    if wanted.source != "auto":
        return _load(wanted.source, wanted, downloader)
    skipped: dict[str, str] = {}
    for source in ("bls", "archive", "standin"):
        try:
            return replace(_load(source, wanted, downloader), skipped=skipped)
        except (DownloadError, DataError) as error:
            skipped[source] = str(error)
            LOG.warning("Source %s did not work: %s", source, error)
    reasons = "\n".join(f"- {source}: {reason}" for source, reason in skipped.items())
    raise DownloadError(f"No source of the county data worked.\n{reasons}")


def real_data_in_reach(wanted: Wanted, downloader: Downloader) -> bool:
    first_file = archive.file_name(min(archive.CHECKSUMS))
    archived = [f"{(wanted.archive_location or archive.LOCATION).rstrip('/')}/{first_file}"]
    if wanted.selection.territories:
        archived.append(archive.workbook_place(wanted.archive_location))
    at_bls = bls.in_reach(wanted.bls_location or bls.LOCATION, downloader)
    return at_bls or all(map(downloader.answers, archived))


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
            "the yearly files. Run again once it is in reach."
        ) from None


def _load(source: str, wanted: Wanted, downloader: Downloader) -> Rates:
    selection = wanted.selection
    if source == "bls":
        rates = bls.load(wanted.bls_location or bls.LOCATION, downloader, selection)
        if selection.territories and not in_territory(rates.annual["fips"]).any():
            LOG.warning("%s", NO_TERRITORIES)
        return rates
    if lack := selection.lack(min(archive.CHECKSUMS), max(archive.CHECKSUMS)):
        raise DataError(f"Source {source} {lack}. Change the years, or use source bls.")
    if source == "archive":
        rates = archive.load(wanted.archive_location or archive.LOCATION, downloader)
    elif selection.min_months != 1:
        raise DataError("The stand-in has no months. Use source bls or archive, or min_months: 1.")
    else:
        rates = standin.load(wanted.seed)
    if not selection.territories:
        return rates
    return rates.joined(puerto_rico(source, wanted.archive_location, wanted.seed, downloader))
