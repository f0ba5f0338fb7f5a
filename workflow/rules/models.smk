from tvhte.analysis.computing import result_files
from tvhte.report.choices import REQUIREMENTS
from tvhte.stages.exhibits import MADE, MakeExhibits
from tvhte.stages.fit import FitModel

FITTED = {"estimates": DATASET.estimates("{model}"), "units": DATASET.units("{model}")}


# The fits and the overview have priority, so that the run does not end with one core working alone.
rule fit:
    """Fit one model to its dataset's panel, and compute every number that its exhibits show."""
    input:
        DATASET.first_csv,
        unpack(lambda wildcards: as_texts(plan_of(wildcards).panel_of(wildcards.model))),
        source=DATASET.source,
    output:
        **result_files(DATASET, "{model}"),
        **FITTED,
    log:
        "logs/{dataset}/fit_{model}.log",
    priority: 1
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: plan_of(wildcards).fit(wildcards.model),
            *("name", "model", "methods", "effects_by", "questions", "seed"),
        ),
        code=code_in(*code.FITTING),
    message:
        "Fitting {wildcards.model} to {wildcards.dataset}"
    shell:
        command(FitModel)


# The rule `exhibits` makes those that every model has. Each further rule makes those that have one
# requirement, such as an average effect in `exhibits_average`. The default target asks for them
# only if the model may meet that requirement.
for requirement in REQUIREMENTS:
    rule_name, log_name = f"exhibits_{requirement}", f"{requirement}_exhibits"
    if requirement == "nothing":
        rule_name = log_name = "exhibits"

    rule:
        """Make one group of a model's tables and figures, from its saved results."""
        name:
            rule_name
        input:
            **FITTED,
            source=DATASET.source,
        output:
            **exhibit_files(requirement),
        log:
            f"logs/{{dataset}}/{log_name}_{{model}}.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(exhibit_step(requirement), "name", "requirement", "labels"),
            code=code_in(*code.PRESENTING),
        message:
            f"Making {MADE[requirement]} of {{wildcards.dataset}}, {{wildcards.model}}"
        shell:
            command(MakeExhibits)
