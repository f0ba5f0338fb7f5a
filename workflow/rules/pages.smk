from tvhte.stages.overview import Overview
from tvhte.stages.page import Page
from tvhte.stages.verify import Verify

# Datasets differ in which tables they have, so each gets a rule of its own.
for plan in PLANS.values():

    rule:
        name:
            f"overview_{plan.name}"
        input:
            plan.declared.source,
            plan.declared.panel,
            plan.declared.roles,
            plan.declared.left_out,
            [plan.declared.annual] if plan.outline.counties else [],
            [plan.declared.estimates(model) for model in plan.specs],
            code_of(Overview, FIGURES),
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
            request=lambda wildcards, plan=plan: plan.overview().as_arguments(),
        message:
            f"Making the overview of {plan.name}"
        shell:
            STAGE


rule page:
    input:
        DATASET.source,
        shown_on_page,
        code_of(Page, TEMPLATES),
    output:
        DATASET.page,
    log:
        "logs/{dataset}/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        request=lambda wildcards: plan_of(wildcards).page().as_arguments(),
    message:
        "Writing {output}"
    shell:
        STAGE


# With no output, the check runs whenever it is asked for.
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
        request=lambda wildcards, threads: Verify(
            folders=Folders.of("verify", ROOT),
            config=SETTINGS,
            root=ROOT,
            workflow=WORKFLOW,
            cores=threads,
        ).as_arguments(),
    message:
        "Checking that the results reproduce"
    shell:
        STAGE
