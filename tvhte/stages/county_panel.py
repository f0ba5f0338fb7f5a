"""Stage: the county panel, from whichever source is configured."""

import logging
from pathlib import Path
from typing import Any

from tvhte.counties import archive, standin
from tvhte.counties.rates import select_counties
from tvhte.counties.sources import Request, obtain
from tvhte.errors import DataError
from tvhte.files.download import Downloader
from tvhte.report.folders import Folders, write_json
from tvhte.report.stored import Roles, Source, save_panel


def run(
    folders: Folders, downloader: Downloader, request: dict[str, Any], event: int, attempt: int
) -> None:
    wanted = Request(**request)
    rates = obtain(wanted, downloader)
    years = wanted.first_year, wanted.last_year
    panel, left_out = select_counties(rates.annual, *years, wanted.min_months, wanted.territories)
    if panel.empty:
        raise DataError(
            f"No county has {wanted.min_months} months in each year from {years[0]} to {years[1]}. "
            "Lower min_months, or leave out a year that is not over."
        )
    notes = [f"A year's rate is the mean of its available months, {years[0]} to {years[1]}."]
    roles = Roles("the county panel", "fips", "year", "rate", event, "county")
    if rates.source == "standin":
        names = {"fips": "unit"}
        panel, notes = panel[["fips", "year", "rate"]].rename(columns=names), []
        roles = Roles("the stand-in", "unit", "year", "rate", event)
    source = Source(
        rates.source, rates.description, rates.vintage, rates.checksums, rates.skipped, notes
    )
    save_panel(folders, panel, roles, source, left_out)
    rates.annual.to_parquet(folders.annual)
    write_json(folders.attempt, attempt)
    counts = panel[roles.unit].nunique(), len(left_out)
    logging.getLogger("tvhte").info("%s: %d units kept, %d left out.", rates.description, *counts)


def summarise_archive(target: Path, downloader: Downloader, location: str | None) -> None:
    rates = archive.load(location or archive.LOCATION, downloader)
    years = min(archive.CHECKSUMS), max(archive.CHECKSUMS)
    panel = select_counties(rates.annual, *years, min_months=1, territories=False)[0]
    write_json(target, standin.summarise(panel, rates.vintage))
