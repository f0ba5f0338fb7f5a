from typing import TYPE_CHECKING

from tvhte.pipeline import exhibits
from tvhte.pipeline.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as folders:
    exhibits.draw_averages(folders, snakemake.wildcards.model, snakemake.params.wording)
