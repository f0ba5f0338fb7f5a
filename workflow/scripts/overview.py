from typing import TYPE_CHECKING

from tvhte.pipeline import overview
from tvhte.pipeline.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as folders:
    overview.run(folders, **snakemake.params.arguments)
