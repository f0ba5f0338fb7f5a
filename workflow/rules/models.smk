from tvhte.stages.exhibits import Exhibits
from tvhte.stages.fit import FitModel


rule fit:
    input:
        DATASET.source,
        DATASET.panel,
        DATASET.roles,
        DATASET.left_out,
        code_of(FitModel),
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
        code_of(Exhibits, FIGURES),
    output:
        reported(contents.of_model(DATASET, "{model}"), category="{dataset}", subcategory="{model}"),
        DATASET.pieces("{model}"),
    log:
        "logs/{dataset}/exhibits_{model}.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        request=lambda wildcards: plan_of(wildcards).exhibits(wildcards.model).as_arguments(),
    message:
        "Making the tables and figures of {wildcards.dataset}, {wildcards.model}"
    shell:
        STAGE
