"""Annual averages for Puerto Rico, where the source of the monthly table lacks its municipios."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tvhte.counties import archive, bls, standin
from tvhte.counties.extract import Extract
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader, is_url


@dataclass(frozen=True)
class PuertoRico:
    columns: dict[str, list[Any]] = field(default_factory=dict)
    description: str = ""
    checksums: dict[str, str] = field(default_factory=dict)
    missing: str = ""  # Why the averages are unavailable, and how to get them.
    # These two have the same meanings as in a `Manifest`.
    awaited: dict[str, list[str]] = field(default_factory=dict)
    attempt: int = 0
    size: int | None = None  # The workbook's, in bytes.

    def added_to(self, annual: pd.DataFrame) -> pd.DataFrame:
        """Return counties' annual values, with the municipios' for the same years and measures."""
        if not self.columns:
            return annual
        rows = pd.DataFrame(self.columns).assign(months=12)[annual.columns].dropna()
        return pd.concat([annual, rows[rows["year"].isin(annual["year"])]], ignore_index=True)


def obtain(
    source: str, extract: Extract, workbook: str, seed: int, downloader: Downloader
) -> PuertoRico:
    """Get the municipios that go with a source. `workbook` is the place of the archive's."""
    if source == "standin":
        columns = standin.draw_puerto_rico(seed).to_dict("list")
        return PuertoRico(columns, "Puerto Rico is simulated too", standin.checksums())
    if source == "bls":
        return PuertoRico(
            missing=f"This copy of {bls.COUNTY_FILE} has no municipio of Puerto Rico. Get the "
            f"whole file from {bls.LOCATION}, or run with `--config source=archive`."
        )
    try:
        path = downloader.fetch(workbook, archive.WORKBOOK_CHECKSUM)
    except (DataError, DownloadError, OSError) as error:
        return PuertoRico(
            missing=f"The workbook with Puerto Rico's rates is missing. {error} The workbook is "
            f"published at {archive.workbook_place(None)}, and in an `archive_location` it belongs "
            "beside the yearly files. Run again once it is available.",
            awaited={"archive": [workbook]} if is_url(workbook) else {},
        )
    columns = archive.read_puerto_rico(path, extract).to_dict("list")
    checksums = {archive.WORKBOOK: archive.WORKBOOK_CHECKSUM}
    return PuertoRico(columns, archive.WORKBOOK_DESCRIPTION, checksums, size=path.stat().st_size)
