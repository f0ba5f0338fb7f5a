from typing import TYPE_CHECKING

from tvhte.monte_carlo import page
from tvhte.stages.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    page.run(**snakemake.params)
