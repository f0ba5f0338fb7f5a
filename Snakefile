import sys
from importlib.metadata import distributions

# With only Snakemake installed, the clone's tvhte is used, and `--sdm conda` supplies its libraries.
if not list(distributions(name="tvhte")):
    sys.path.append(workflow.basedir)

    conda: "workflow/envs/tvhte.yaml"


include: "workflow/Snakefile"


# An included file's first rule is not the default target, so it is repeated here.
rule default:
    """Make every result of the datasets that the config runs, as `all` does."""
    input:
        rules.all.input,
    message:
        "All results are made"
