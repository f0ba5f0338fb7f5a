from tvhte.report.choices import REQUIREMENTS
from tvhte.stages.exhibits import MakeExhibits
from tvhte.stages.fit import FitModel


rule fit:
    input:
        DATASET.source,
        DATASET.panel,
        DATASET.roles,
        DATASET.left_out,
        VERSION,
    output:
        contents.of_fit(DATASET, "{model}"),
        DATASET.estimates("{model}"),
        DATASET.units("{model}"),
    log:
        "logs/{dataset}/fit_{model}.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        code=code_of(FitModel),
        request=lambda wildcards: plan_of(wildcards).fit(wildcards.model).as_arguments(),
    message:
        "Fitting {wildcards.model} to {wildcards.dataset}"
    shell:
        STAGE


rule exhibits:
    input:
        DATASET.source,
        DATASET.estimates("{model}"),
        DATASET.units("{model}"),
        VERSION,
    output:
        exhibit_files("nothing"),
    log:
        "logs/{dataset}/exhibits_{model}.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        code=code_of(MakeExhibits, FIGURES),
        request=exhibit_request("nothing"),
    message:
        "Making the tables and figures of {wildcards.dataset}, {wildcards.model}"
    shell:
        STAGE


# Each further rule makes the exhibits that have one requirement, such as an average effect. The
# default target asks for them only if the model may meet that requirement.
for requirement in REQUIREMENTS[1:]:

    rule:
        name:
            f"exhibits_{requirement}"
        input:
            DATASET.source,
            DATASET.estimates("{model}"),
            DATASET.units("{model}"),
            VERSION,
        output:
            exhibit_files(requirement),
        log:
            f"logs/{{dataset}}/{requirement}_exhibits_{{model}}.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            program=program,
            code=code_of(MakeExhibits, FIGURES),
            request=exhibit_request(requirement),
        message:
            "Making more exhibits of {wildcards.dataset}, {wildcards.model}"
        shell:
            STAGE
