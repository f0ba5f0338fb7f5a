from tvhte.stages.overview import EmptyExhibits, Overview
from tvhte.stages.page import Page
from tvhte.stages.verify import Verify

# Datasets differ in which tables they have, so each gets a rule of its own.
for plan in PLANS.values():

    rule:
        name:
            f"overview_{plan.name}"
        input:
            overview_inputs(plan),
            VERSION,
        output:
            reported(
                contents.of_overview(plan.declared, plan.outline),
                category=plan.name,
                subcategory="data",
            ),
            plan.declared.pieces(),
        log:
            f"logs/{plan.name}/overview.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            program=program,
            code=code_of(Overview, FIGURES),
            request=lambda wildcards, plan=plan: plan.overview().as_arguments(),
        message:
            f"Making the overview of {plan.name}"
        shell:
            STAGE

    if empty_files := contents.of_overview(plan.declared, plan.outline, ruled_out=True):

        rule:
            name:
                f"empty_exhibits_{plan.name}"
            input:
                overview_inputs(plan),
                VERSION,
            output:
                empty_files,
            log:
                f"logs/{plan.name}/empty_exhibits.log",
            conda:
                "../envs/tvhte.yaml"
            params:
                program=program,
                code=code_of(EmptyExhibits, FIGURES),
                request=lambda wildcards, plan=plan: plan.empty_exhibits().as_arguments(),
            message:
                f"Writing the files of {plan.name} that have nothing to show"
            shell:
                STAGE


rule page:
    input:
        DATASET.source,
        shown_on_page,
        VERSION,
    output:
        DATASET.page_files,
    log:
        "logs/{dataset}/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        code=code_of(Page, TEMPLATES),
        request=lambda wildcards: plan_of(wildcards).page().as_arguments(),
    message:
        "Writing the page of {wildcards.dataset}"
    shell:
        STAGE


# This rule has no output, so the check runs whenever it is asked for.
rule verify:
    input:
        rules.all.input,
    log:
        "logs/verify.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    threads: 8
    params:
        program=program,
        request=lambda wildcards, threads: verification(Verify, threads),
    message:
        "Checking that the results reproduce"
    shell:
        STAGE
