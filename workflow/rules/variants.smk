from tvhte.stages.robustness import SensitivityTable, ShowRobustness
from tvhte.stages.variant_panel import VariantPanel
from tvhte.stages.variants import FitVariants


wildcard_constraints:
    variant_panel=any_of({panel for each in VARIANTS.values() for panel in each.panels}),
    batch=any_of({batch for each in VARIANTS.values() for batch in each.batches}),


rule variant_panel:
    """Prepare a panel for variants whose data differ from the dataset's, or record why not."""
    input:
        VERSION,
        unpack(own_files),
        unpack(
            lambda wildcards: as_texts(
                variants_of(wildcards).months_of_panel(wildcards.variant_panel)
            )
        ),
    output:
        **DATASET.variant_panel("{variant_panel}"),
    log:
        "logs/{dataset}/variant_panel_{variant_panel}.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: variants_of(wildcards).panel(wildcards.variant_panel),
            *("file", "download", "seed", "aggregate", "counties"),
        ),
        contents=own_contents,
        not_inputs=not_inputs,
        connection=lambda wildcards, threads: DOWNLOADS.connection.model_dump(),
        code=code_in(*code.PREPARING),
    message:
        "Preparing a panel for variants of {wildcards.dataset}"
    shell:
        command(VariantPanel)


rule variant:
    """Fit one batch of variants. One that is refused, or does not converge, gets its reason."""
    input:
        unpack(lambda wildcards: as_texts(variants_of(wildcards).inputs_of_batch(wildcards.batch))),
    output:
        variants=DATASET.batch("{batch}"),
    log:
        "logs/{dataset}/variants_{batch}.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: variants_of(wildcards).fit(wildcards.batch),
            *("fits", "part", "questions", "seed"),
        ),
        code=code_in(*code.VARYING),
    message:
        "Fitting variants of {wildcards.dataset}"
    shell:
        command(FitVariants)


# Datasets differ in which tables they have, so each gets a rule of its own.
for plan in (plan for plan in PLANS.values() if plan.outline.robustness):

    rule:
        """Gather a dataset's variants into one table and a specification curve."""
        name:
            f"robustness_{plan.name}"
        input:
            source=plan.folders.source,
            variants=plan.variants.results("robustness"),
        output:
            **reported(
                contents.of_variants(plan.folders, plan.outline),
                category=plan.name,
                subcategory="robustness",
            ),
            pieces=plan.folders.pieces(part="robustness"),
            table=plan.folders.refits("robustness"),
        log:
            f"logs/{plan.name}/robustness.log",
        localrule: True
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(
                lambda wildcards, plan=plan: ShowRobustness(
                    name=plan.name, dataset=plan.entry, outline=plan.outline
                ),
                *("name", "dataset", "outline"),
            ),
            code=code_in(*code.PRESENTING),
        message:
            f"Gathering the variants of {plan.name}"
        shell:
            command(ShowRobustness)


rule robustness:
    """Make the table and the specification curve of each dataset's variants, and nothing else."""
    input:
        robustness_files,
    message:
        "The variants are gathered"


rule sensitivity:
    """Gather the fits of the main model of annual county rates to other samples and shocks."""
    input:
        variants=lambda wildcards: list(map(str, variants_of(wildcards).results("sensitivity"))),
    output:
        sensitivity=DATASET.refits("sensitivity"),
    log:
        "logs/{dataset}/sensitivity.log",
    priority: 1
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: variants_of(wildcards).sensitivity(), "variants", "refusals"),
    message:
        "Gathering the sensitivity table of {wildcards.dataset}"
    shell:
        command(SensitivityTable)
