"""The stage that obtains Puerto Rico's rates. A failure stops only the fits that need them."""

from dataclasses import asdict

import pandas as pd

from tvhte.counties.rates import in_territory
from tvhte.counties.sources import puerto_rico
from tvhte.errors import DataError, DownloadError
from tvhte.files.download import Downloader
from tvhte.report.folders import write_json
from tvhte.report.refits import PuertoRico
from tvhte.report.stored_panel import Source
from tvhte.stages.request import Request


class GetPuertoRico(Request):
    location: str | None  # This is the archive's location.
    seed: int
    attempt: int

    def run_with(self, downloader: Downloader) -> str:
        result = self._obtain(downloader)
        write_json(self.folders.puerto_rico, asdict(result))
        if result.missing:
            return f"went on without Puerto Rico. {result.missing.removesuffix('.')}"
        return "obtained Puerto Rico's rates"

    def _obtain(self, downloader: Downloader) -> PuertoRico:
        if in_territory(pd.read_parquet(self.folders.annual, columns=["fips"])["fips"]).any():
            return PuertoRico(self.attempt)
        try:
            source = Source.load(self.folders).source
            rates = puerto_rico(source, self.location, self.seed, downloader)
        except (DataError, DownloadError, OSError) as error:
            return PuertoRico(self.attempt, missing=str(error))
        columns = rates.annual.to_dict("list")
        return PuertoRico(self.attempt, "", columns, rates.description, rates.checksums)
