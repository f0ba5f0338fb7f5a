from typing import TYPE_CHECKING

from tvhte.stages import fit_model
from tvhte.stages.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as folders:
    fit_model.run(folders, **snakemake.params.arguments)
