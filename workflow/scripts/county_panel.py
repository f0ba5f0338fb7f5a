from typing import TYPE_CHECKING

from tvhte.stages import county_panel
from tvhte.stages.jobs import downloader, job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as folders:
    county_panel.run(
        folders, downloader(snakemake.config["validated"]), **snakemake.params.arguments
    )
