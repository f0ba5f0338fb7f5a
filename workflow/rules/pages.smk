# Datasets differ in which tables they have, so each gets a rule of its own.
for plan in PLANS.values():

    rule:
        name:
            f"overview_{plan.name}"
        input:
            plan.folders.source,
            plan.folders.panel,
            plan.folders.left_out,
            [plan.folders.annual] if plan.counties else [],
            [plan.folders.estimates(model) for model in plan.models],
            code("tvhte.stages.overview"),
        output:
            table_files(
                plan.folders, plan.overview_tables(), category=plan.name, subcategory="data"
            ),
            figure_files(plan.folders, ["cohorts"], category=plan.name, subcategory="data"),
            [
                figure_files(
                    plan.folders,
                    [f"{model}_average_effects"],
                    category=plan.name,
                    subcategory=model,
                )
                for model in plan.averaged
            ],
            plan.folders.overview,
        log:
            f"logs/{plan.name}/overview.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            dataset=plan.name,
            arguments=lambda wildcards, plan=plan: plan.overview(),
        message:
            "Making the overview of {params.dataset}"
        script:
            "../scripts/overview.py"


rule page:
    input:
        DATASET.source,
        DATASET.overview,
        lambda wildcards: [
            plan_of(wildcards).folders.exhibits(model) for model in plan_of(wildcards).models
        ],
        lambda wildcards: [
            plan_of(wildcards).folders.figure(name) for name in figure_names(plan_of(wildcards))
        ],
        code("tvhte.stages.page"),
    output:
        DATASET.page,
    log:
        "logs/{dataset}/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        arguments=lambda wildcards: plan_of(wildcards).page(),
    message:
        "Writing {output}"
    script:
        "../scripts/page.py"


# With no output, the check runs whenever it is asked for.
rule verify:
    input:
        rules.all.input,
        expected=WORKFLOW / "expected.yaml",
    log:
        "logs/verify.log",
    conda:
        "../envs/tvhte.yaml"
    threads: 8
    params:
        snakefile=lambda wildcards, input: str(Path(input.expected).with_name("Snakefile")),
        files=lambda wildcards: [str(file) for plan in SELECTED for file in results(plan)],
        built_in=BUILT_IN in SETTINGS.selected,
    message:
        "Checking that the results reproduce"
    script:
        "../scripts/verify.py"
