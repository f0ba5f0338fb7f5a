"""The choice among the sources."""

import logging
from dataclasses import dataclass, replace

from tvhte.counties import archive, bls, standin
from tvhte.counties.rates import Rates
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader

LOG = logging.getLogger("tvhte")


@dataclass(frozen=True)
class Request:
    """The county panel that is wanted, and where to look for it."""

    source: str
    bls_location: str | None
    archive_location: str | None
    first_year: int
    last_year: int
    min_months: int
    territories: bool
    seed: int


def obtain(request: Request, downloader: Downloader) -> Rates:
    """Load the named source, or under `auto` the first that works."""
    if request.source != "auto":
        return _load(request.source, request, downloader)
    skipped: dict[str, str] = {}
    for source in ("bls", "archive", "standin"):
        try:
            return replace(_load(source, request, downloader), skipped=skipped)
        except (DownloadError, DataError) as error:
            skipped[source] = str(error)
            LOG.warning("Source %s did not work: %s", source, error)
    reasons = "\n".join(f"- {source}: {reason}" for source, reason in skipped.items())
    raise DownloadError(f"No source of the county data worked.\n{reasons}")


def real_data_in_reach(request: Request, downloader: Downloader) -> bool:
    first_files = (
        (request.bls_location or bls.LOCATION, bls.AREAS),
        (request.archive_location or archive.LOCATION, archive.file_name(min(archive.CHECKSUMS))),
    )
    return any(downloader.answers(f"{folder.rstrip('/')}/{name}") for folder, name in first_files)


def _load(source: str, request: Request, downloader: Downloader) -> Rates:
    if source == "bls":
        rates = bls.load(request.bls_location or bls.LOCATION, downloader)
        _check_years(source, request, rates.annual["year"].min(), rates.annual["year"].max())
        return rates
    _check_years(source, request, min(archive.CHECKSUMS), max(archive.CHECKSUMS))
    if request.territories:
        raise DataError(
            f"Source {source} has no territories. Use source bls, or territories: false."
        )
    if source == "archive":
        return archive.load(request.archive_location or archive.LOCATION, downloader)
    if request.min_months != 1:
        raise DataError("The stand-in has no months. Use source bls or archive, or min_months: 1.")
    return standin.load(request.seed)


def _check_years(source: str, request: Request, first: int, last: int) -> None:
    if request.first_year < first or request.last_year > last:
        remedy = "Change the years" + ("" if source == "bls" else ", or use source bls")
        raise DataError(
            f"Source {source} covers {first} to {last}, not {request.first_year} to "
            f"{request.last_year}. {remedy}."
        )
