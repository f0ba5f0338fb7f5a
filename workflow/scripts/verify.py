from typing import TYPE_CHECKING

from tvhte.stages import verify
from tvhte.stages.jobs import job

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake):
    params, config = snakemake.params, snakemake.config["validated"]
    expected = snakemake.input.expected if params.built_in else None
    verify.run(params.snakefile, config, params.files, expected, snakemake.threads)
