from tvhte.stages.exhibits import EmptyExhibits, NameNumbers, Overview, Page
from tvhte.stages.leftovers import RemoveLeftovers

# Datasets differ in which tables they have, so each gets a rule of its own.
for plan in PLANS.values():

    rule:
        """Make the exhibits of a whole dataset: its sample, its map, and its models side by side."""
        name:
            f"overview_{plan.name}"
        input:
            **overview_inputs(plan),
        output:
            **reported(
                contents.of_overview(plan.folders, plan.outline),
                category=plan.name,
                subcategory="data",
            ),
            pieces=plan.folders.pieces(),
        log:
            f"logs/{plan.name}/overview.log",
        priority: 1
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(
                lambda wildcards, plan=plan: plan.overview(), "name", "outline", "labels", "map"
            ),
            code=code_in(*code.PRESENTING),
        message:
            f"Making the overview of {plan.name}"
        shell:
            command(Overview)

    if empty_files := contents.of_overview(plan.folders, plan.outline, ruled_out=True):

        rule:
            """Write, on request, those exhibits of a dataset that have nothing to show."""
            name:
                f"empty_exhibits_{plan.name}"
            input:
                **overview_inputs(plan),
            output:
                **empty_files,
            log:
                f"logs/{plan.name}/empty_exhibits.log",
            conda:
                "../envs/tvhte.yaml"
            params:
                **settings(
                    lambda wildcards, plan=plan: plan.empty_exhibits(), "name", "outline", "labels"
                ),
                code=code_in(*code.PRESENTING),
            message:
                f"Writing the files of {plan.name} that have nothing to show"
            shell:
                command(EmptyExhibits)


rule name_numbers:
    """Name a dataset's headline numbers, so that a paper can quote them and a lock record them."""
    input:
        unpack(number_inputs),
        source=DATASET.source,
    output:
        **DATASET.number_files,
        named=DATASET.named_numbers,
    log:
        "logs/{dataset}/numbers.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: plan_of(wildcards).numbers(), "name", "models"),
        code=code_in(*code.PRESENTING),
    message:
        "Naming the numbers of {wildcards.dataset}"
    shell:
        command(NameNumbers)


rule page:
    """Assemble a dataset's exhibits into one HTML page that works offline."""
    input:
        unpack(page_inputs),
        unpack(link_to_other_years),
        source=DATASET.source,
        overview=DATASET.pieces(),
        numbers=list(DATASET.number_files.values()),
    output:
        **DATASET.page_files,
    log:
        "logs/{dataset}/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: plan_of(wildcards).page(), "name", "outline", "labels"),
        code=code_in(*code.PAGES),
    message:
        "Writing the page of {wildcards.dataset}"
    shell:
        command(Page)


# This rule has no output, so it runs whenever it is asked for.
rule remove_leftovers:
    """Remove the results that are no longer current, if tvhte wrote them and nobody edited them."""
    log:
        "logs/remove_leftovers.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        results=lambda wildcards: str(RUN.results),
        files=lambda wildcards: RUN.removable(),
        program=program,
    message:
        "Removing leftovers"
    shell:
        command(RemoveLeftovers)
