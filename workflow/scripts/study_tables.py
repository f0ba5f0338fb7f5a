from typing import TYPE_CHECKING

from tvhte.monte_carlo import summaries
from tvhte.stages.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    summaries.run(snakemake.input.shards, **snakemake.params)
