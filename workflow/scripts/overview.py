from typing import TYPE_CHECKING

from tvhte.stages import overview
from tvhte.stages.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as folders:
    overview.run(folders, **snakemake.params.arguments)
