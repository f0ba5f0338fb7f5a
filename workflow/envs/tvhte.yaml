# Only for `--sdm conda` in a checkout. Snakemake builds the environment two folders below it.
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --constraint ../../constraints.txt
      - --editable ../..[maps]
