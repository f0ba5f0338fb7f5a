"""The choice among the sources."""

import logging
from dataclasses import dataclass, replace

from tvhte.counties import archive, bls, standin
from tvhte.counties.rates import Rates, Selection
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader

LOG = logging.getLogger("tvhte")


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
    archived = f"{(wanted.archive_location or archive.LOCATION).rstrip('/')}/{first_file}"
    at_bls = bls.in_reach(wanted.bls_location or bls.LOCATION, downloader)
    return at_bls or downloader.answers(archived)


def _load(source: str, wanted: Wanted, downloader: Downloader) -> Rates:
    if source == "bls":
        rates = bls.load(wanted.bls_location or bls.LOCATION, downloader)
        _check_years(
            source, wanted.selection, rates.annual["year"].min(), rates.annual["year"].max()
        )
        return rates
    _check_years(source, wanted.selection, min(archive.CHECKSUMS), max(archive.CHECKSUMS))
    if wanted.selection.territories:
        raise DataError(
            f"Source {source} has no territories. Use source bls, or territories: false."
        )
    if source == "archive":
        return archive.load(wanted.archive_location or archive.LOCATION, downloader)
    if wanted.selection.min_months != 1:
        raise DataError("The stand-in has no months. Use source bls or archive, or min_months: 1.")
    return standin.load(wanted.seed)


def _check_years(source: str, wanted: Selection, first: int, last: int) -> None:
    if wanted.first_year < first or wanted.last_year > last:
        remedy = "Change the years" + ("" if source == "bls" else ", or use source bls")
        raise DataError(
            f"Source {source} covers {first} to {last}, not {wanted.first_year} to "
            f"{wanted.last_year}. {remedy}."
        )
