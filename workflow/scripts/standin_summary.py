from pathlib import Path
from typing import TYPE_CHECKING

from tvhte.pipeline import county_panel
from tvhte.pipeline.jobs import downloader, job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    fetcher = downloader(snakemake.config["validated"])
    county_panel.summarise_archive(Path(snakemake.output[0]), fetcher, snakemake.params.location)
