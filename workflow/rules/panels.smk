from tvhte.stages.county_panel import CountyPanel, StandinSummary
from tvhte.stages.file_panel import FilePanel


# These rules are local: a cluster's nodes may be offline, and know no relative path of the user's.
rule county_panel:
    input:
        code_of(CountyPanel, "counties/*.json"),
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
        request=lambda wildcards: plan_of(wildcards).county_panel().as_arguments(),
        files=lambda wildcards: plan_of(wildcards).file_stamps(),
        # With a contact address, BLS may answer where the archive was used before.
        has_contact=SETTINGS.source == "auto" and SETTINGS.contact is not None,
    message:
        "Building the county panel of {wildcards.dataset}"
    shell:
        STAGE


rule file_panel:
    input:
        code_of(FilePanel),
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
        request=lambda wildcards: plan_of(wildcards).file_panel().as_arguments(),
        files=lambda wildcards: plan_of(wildcards).file_stamps(),
    message:
        "Reading and checking the data of {wildcards.dataset}"
    shell:
        STAGE


# For maintainers: the summary that the stand-in is drawn from, to copy into tvhte/counties.
rule standin_summary:
    input:
        code_of(StandinSummary),
    output:
        "results/standin.json",
    log:
        "logs/standin_summary.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        program=downloading_program,
        request=lambda wildcards: StandinSummary(
            folders=Folders.of("", ROOT), location=SETTINGS.archive_location
        ).as_arguments(),
    message:
        "Summarising the archive"
    shell:
        STAGE
