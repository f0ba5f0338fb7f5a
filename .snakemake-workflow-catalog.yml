# How the Snakemake workflow catalogue describes this workflow's use.
usage:
  mandatory-flags:
    desc: BLS asks for an e-mail address. A clone needs only Snakemake and conda, but to use the workflow as a module, install tvhte beside Snakemake; see README.md.
    flags: --config contact=you@example.org
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
