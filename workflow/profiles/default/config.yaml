# Snakemake applies this by itself. It looks beside the Snakefile, hence the link at the root.

# Redo what a killed run left half-written, rather than stop and ask.
rerun-incomplete: true
