# Only for `--sdm conda` in a checkout. Snakemake builds the environment two folders below it.
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11,<3.14  # as in the Makefile: the pins have wheels for these versions
  - pip
  - pip:
      - --constraint ../../constraints.txt
      - --editable ../..[maps]
