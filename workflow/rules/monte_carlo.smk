from tvhte.monte_carlo.draws import Shard
from tvhte.monte_carlo.figures import StudyFigures
from tvhte.monte_carlo.grid import FOLDERS as STUDY
from tvhte.monte_carlo.grid import Grid
from tvhte.monte_carlo.page import StudyPage
from tvhte.monte_carlo.summaries import StudyTables

GRID = Grid(SETTINGS.monte_carlo, SETTINGS.seed)


rule monte_carlo:
    input:
        STUDY.page,


rule paper:
    input:
        PLANS[BUILT_IN].results if BUILT_IN in PLANS else [],
        STUDY.page,


rule shard:
    input:
        code_of(Shard),
    output:
        STUDY.work / "{design}" / "{span}.parquet",
    log:
        "logs/monte_carlo/{design}_{span}.log",
    wildcard_constraints:
        design=any_of(GRID.designs),
        span=r"\d+-\d+",
    conda:
        "../envs/tvhte.yaml"
    resources:
        mem_mb=600 + GRID.world.n_units // 200,
        runtime=lambda wildcards: GRID.minutes(wildcards.span),
    params:
        program=program,
        request=lambda wildcards: study_request(
            Shard, world=GRID.world, posteriors=GRID.settings.posteriors, **wildcards
        ),
    message:
        "Simulating {wildcards.design}, draws {wildcards.span}"
    shell:
        STAGE


rule study_tables:
    input:
        code_of(StudyTables, FIGURES),
        GRID.shards(),
    output:
        reported(
            STUDY.tables(*GRID.tables()) + STUDY.figures("omitted_variable"),
            category="monte_carlo",
            subcategory="tables",
        ),
        STUDY.pieces(),
    log:
        "logs/monte_carlo/tables.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        request=lambda wildcards: study_request(
            StudyTables, settings=GRID.settings, seed=SETTINGS.seed
        ),
    message:
        "Summarising the draws"
    shell:
        STAGE


rule study_figures:
    input:
        code_of(StudyFigures, FIGURES),
    output:
        reported(
            STUDY.figures(*GRID.figures("{family}")),
            category="monte_carlo",
            subcategory="{family}",
        ),
    log:
        "logs/monte_carlo/{family}_figures.log",
    wildcard_constraints:
        family=any_of(GRID.families),
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        request=lambda wildcards: study_request(
            StudyFigures, family=wildcards.family, orders=GRID.orders, world=GRID.world
        ),
    message:
        "Drawing {wildcards.family}"
    shell:
        STAGE


rule study_page:
    input:
        rules.study_tables.output,
        [STUDY.figures(*GRID.figures(family)) for family in GRID.families],
        code_of(StudyPage, TEMPLATES),
    output:
        STUDY.page,
    log:
        "logs/monte_carlo/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        request=lambda wildcards: study_request(
            StudyPage,
            figures={family: GRID.figures(family) for family in GRID.families},
            world=GRID.world,
            draws=GRID.settings.draws,
        ),
    message:
        "Writing {output}"
    shell:
        STAGE
