from tvhte.stages.county_panel import CountyPanel, StandinSummary
from tvhte.stages.file_panel import FilePanel
from tvhte.stages.puerto_rico import GetPuertoRico


# These rules run locally, because a cluster's nodes may be offline and cannot resolve the user's
# relative paths.
rule county_panel:
    input:
        VERSION,
    output:
        DATASET.panel_files,
        DATASET.annual,
        DATASET.attempt,
    log:
        "logs/{dataset}/panel.log",
    wildcard_constraints:
        dataset=any_of(name for name, plan in PLANS.items() if plan.outline.counties),
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        program=downloading_program,
        code=code_of(CountyPanel, "counties/*.json"),
        request=lambda wildcards: plan_of(wildcards).county_panel().as_arguments(),
        files=lambda wildcards: file_signatures(plan_of(wildcards).local_files()),
        # With a contact address, BLS may answer where the archive was used before.
        has_contact=SETTINGS.source == "auto" and SETTINGS.contact is not None,
    message:
        "Building the county panel of {wildcards.dataset}"
    shell:
        STAGE


# This is separate from the panel's rule, so that obtaining the workbook later refits no model.
rule puerto_rico:
    input:
        DATASET.source,
        DATASET.annual,
        VERSION,
    output:
        DATASET.puerto_rico,
    log:
        "logs/{dataset}/puerto_rico.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        program=downloading_program,
        code=code_of(GetPuertoRico, "counties/*.json"),
        request=lambda wildcards: plan_of(wildcards).puerto_rico().as_arguments(),
        files=lambda wildcards: file_signatures(plan_of(wildcards).local_workbook()),
    message:
        "Getting Puerto Rico's rates for {wildcards.dataset}"
    shell:
        STAGE


rule file_panel:
    input:
        VERSION,
    output:
        DATASET.panel_files,
    log:
        "logs/{dataset}/panel.log",
    wildcard_constraints:
        dataset=any_of(name for name, plan in PLANS.items() if not plan.outline.counties),
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        program=downloading_program,
        code=code_of(FilePanel),
        request=lambda wildcards: plan_of(wildcards).file_panel().as_arguments(),
        files=lambda wildcards: file_signatures(plan_of(wildcards).local_files()),
    message:
        "Reading and checking the data of {wildcards.dataset}"
    shell:
        STAGE


# Maintainers use this rule to recompute the stand-in's summary, and copy it into tvhte/counties.
rule standin_summary:
    input:
        VERSION,
    output:
        "results/standin.json",
    log:
        "logs/standin_summary.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        program=downloading_program,
        code=code_of(StandinSummary),
        request=lambda wildcards: StandinSummary(
            folders=Folders.of("", ROOT), location=SETTINGS.archive_location
        ).as_arguments(),
    message:
        "Summarising the archive"
    shell:
        STAGE
