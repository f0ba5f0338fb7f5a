from pathlib import Path
from typing import TYPE_CHECKING

from tvhte.stages import county_panel
from tvhte.stages.jobs import downloader, job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    fetcher = downloader(snakemake.config["validated"])
    county_panel.summarise_archive(Path(snakemake.output[0]), fetcher, snakemake.params.location)
