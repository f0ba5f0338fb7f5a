from tvhte.stages.counties import AggregateMonths, CountyPanel
from tvhte.stages.file_panel import FilePanel
from tvhte.stages.preparing import PanelCsv, RecordSource

# A dataset has one panel for each set of further columns that its models use.
PANEL = DATASET.panel("{columns}")
OF_COUNTIES = any_of(name for name, plan in PLANS.items() if plan.counties)
OF_FILES = any_of(name for name, plan in PLANS.items() if not plan.counties)


wildcard_constraints:
    columns=any_of({panel for plan in PLANS.values() for panel in plan.panels}),


rule aggregate:
    """Filter a dataset's months, and combine them into years or quarters."""
    input:
        unpack(lambda wildcards: as_texts(plan_of(wildcards).months)),
    output:
        **DATASET.periods,
    log:
        "logs/{dataset}/aggregate.log",
    wildcard_constraints:
        dataset=OF_COUNTIES,
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: plan_of(wildcards).aggregate(),
            *(
                "first_year",
                "last_year",
                "territories",
                "measures",
                "outcome",
                "filter",
                "aggregate",
            ),
        ),
        code=code_in(*code.PREPARING),
    message:
        "Combining the months of {wildcards.dataset}"
    shell:
        command(AggregateMonths)


rule county_panel:
    """Select the counties, join their event dates and other files, and compute the outcome."""
    input:
        unpack(own_files),
        **DATASET.periods,
    output:
        **PANEL,
    log:
        "logs/{dataset}/panel_{columns}.log",
    wildcard_constraints:
        dataset=OF_COUNTIES,
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: plan_of(wildcards).county_panel(content_of(wildcards)),
            *("min_months", "territories", "unit_name", "outcome", "event", "treatment"),
            *("event_time", "join", "filter", "aggregate", "baseline", "frequency", "consecutive"),
            *("columns", "never_treated"),
        ),
        contents=own_contents,
        not_inputs=not_inputs,
    message:
        "Building the county panel of {wildcards.dataset}"
    shell:
        command(CountyPanel)


rule file_panel:
    """Read a dataset's file, filter and aggregate it, join other files, and compute the outcome."""
    input:
        VERSION,
        unpack(own_files),
    output:
        **PANEL,
    log:
        "logs/{dataset}/panel_{columns}.log",
    wildcard_constraints:
        dataset=OF_FILES,
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: plan_of(wildcards).file_panel(content_of(wildcards)),
            *("file", "unit", "time", "unit_name", "outcome", "event", "treatment", "event_time"),
            *("join", "filter", "aggregate", "baseline", "frequency", "consecutive"),
            *("columns", "never_treated"),
        ),
        contents=own_contents,
        not_inputs=not_inputs,
        code=code_in(*code.PREPARING),
    message:
        "Reading and checking the data of {wildcards.dataset}"
    shell:
        command(FilePanel)


rule source:
    """Record where a dataset's data came from, their checksums, and what reading them left out."""
    input:
        description=lambda wildcards: str(plan_of(wildcards).described_panel),
    output:
        source=DATASET.source,
    log:
        "logs/{dataset}/source.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: RecordSource()),
    message:
        "Recording the source of {wildcards.dataset}"
    shell:
        command(RecordSource)


rule panel_csv:
    """Write a dataset's panel as a CSV file, with the columns of all its models."""
    input:
        unpack(lambda wildcards: as_texts(plan_of(wildcards).whole_panel)),
        source=DATASET.source,
    output:
        panel_csv=DATASET.panel_csv,
    log:
        "logs/{dataset}/panel.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: PanelCsv()),
    message:
        "Writing {output}"
    shell:
        command(PanelCsv)


# Fits cannot depend on panel.csv, which gains the columns of each new model. They depend on this
# mark instead, which no rule makes once it exists.
rule first_panel_csv:
    """Have panel.csv written before a dataset's first fit, even if only that fit is asked for."""
    input:
        DATASET.panel_csv,
    output:
        touch(DATASET.first_csv),
    wildcard_constraints:
        dataset=any_of(
            name
            for name, plan in PLANS.items()
            if not (ENGINE.prefix / plan.folders.first_csv).exists()
        ),
    localrule: True
    message:
        "The panel of {wildcards.dataset} is ready"
