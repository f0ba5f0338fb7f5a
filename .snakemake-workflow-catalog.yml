# How the Snakemake workflow catalogue describes this workflow's use.
usage:
  mandatory-flags:
    desc: BLS asks for an e-mail address. The package must be installed beside Snakemake; see README.md.
    flags: --config contact=you@example.org
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
