rule fit:
    input:
        DATASET.source,
        DATASET.panel,
        code("tvhte.stages.fit_model"),
    output:
        DATASET.model_files("{model}"),
        DATASET.estimates("{model}"),
        DATASET.units("{model}"),
    log:
        "logs/{dataset}/fit_{model}.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        arguments=lambda wildcards: plan_of(wildcards).fit(wildcards.model),
    message:
        "Fitting {wildcards.model} to {wildcards.dataset}"
    script:
        "../scripts/fit.py"


rule exhibits:
    input:
        DATASET.source,
        DATASET.estimates("{model}"),
        DATASET.units("{model}"),
        code("tvhte.stages.exhibits"),
    output:
        table_files(DATASET, [f"{{model}}_{kind}" for kind in MODEL_TABLES]),
        figure_files(DATASET, [f"{{model}}_{kind}" for kind in MODEL_FIGURES]),
        DATASET.exhibits("{model}"),
    log:
        "logs/{dataset}/exhibits_{model}.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        arguments=lambda wildcards: plan_of(wildcards).exhibits(wildcards.model),
    message:
        "Making the tables and figures of {wildcards.dataset}, {wildcards.model}"
    script:
        "../scripts/exhibits.py"
