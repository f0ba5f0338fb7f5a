rule county_panel:
    input:
        code("tvhte.stages.county_panel"),
    output:
        DATASET.source,
        DATASET.results / "panel.csv",
        DATASET.panel,
        DATASET.left_out,
        DATASET.annual,
        DATASET.attempt,
    log:
        "logs/{dataset}/panel.log",
    wildcard_constraints:
        dataset=any_of(name for name, plan in PLANS.items() if plan.counties),
    conda:
        "../envs/tvhte.yaml"
    params:
        files=lambda wildcards: plan_of(wildcards).file_stamps(),
        arguments=lambda wildcards: plan_of(wildcards).county_panel(),
        # With a contact address, BLS may answer where the archive was used before.
        has_contact=SETTINGS.source == "auto" and SETTINGS.contact is not None,
    message:
        "Building the county panel of {wildcards.dataset}"
    script:
        "../scripts/county_panel.py"


rule file_panel:
    input:
        code("tvhte.stages.file_panel"),
    output:
        DATASET.source,
        DATASET.results / "panel.csv",
        DATASET.panel,
        DATASET.left_out,
    log:
        "logs/{dataset}/panel.log",
    wildcard_constraints:
        dataset=any_of(name for name, plan in PLANS.items() if not plan.counties),
    conda:
        "../envs/tvhte.yaml"
    params:
        files=lambda wildcards: plan_of(wildcards).file_stamps(),
        arguments=lambda wildcards: plan_of(wildcards).file_panel(),
    message:
        "Reading and checking the data of {wildcards.dataset}"
    script:
        "../scripts/file_panel.py"


# For maintainers: the summary that the stand-in is drawn from, to copy into tvhte/data/counties.
rule standin_summary:
    input:
        code("tvhte.stages.county_panel"),
    output:
        "results/standin.json",
    log:
        "logs/standin_summary.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        location=SETTINGS.archive_location,
    message:
        "Summarising the archive"
    script:
        "../scripts/standin_summary.py"
