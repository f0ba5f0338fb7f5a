from pathlib import Path
from typing import TYPE_CHECKING

from tvhte.monte_carlo import draws
from tvhte.stages.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    draws.run_shard(Path(snakemake.output[0]), **snakemake.wildcards, **snakemake.params)
