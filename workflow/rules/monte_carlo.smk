from tvhte.monte_carlo.grid import FOLDERS as STUDY
from tvhte.monte_carlo.grid import Grid

GRID = Grid(SETTINGS.monte_carlo.model_dump(), SETTINGS.seed)


rule monte_carlo:
    input:
        STUDY.page,


rule paper:
    input:
        PLANS[BUILT_IN].folders.page,
        results(PLANS[BUILT_IN]),
        STUDY.page,


rule shard:
    input:
        code("tvhte.monte_carlo.draws"),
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
        mem_mb=600 + GRID.world["n_units"] // 200,
        runtime=lambda wildcards: GRID.minutes(wildcards.span),
    params:
        world=GRID.world,
        posteriors=SETTINGS.monte_carlo.posteriors,
    message:
        "Simulating {wildcards.design}, draws {wildcards.span}"
    script:
        "../scripts/shard.py"


rule study_tables:
    input:
        code("tvhte.monte_carlo.summaries"),
        shards=GRID.shards(),
    output:
        table_files(STUDY, GRID.tables(), category="monte_carlo", subcategory="tables"),
        figure_files(STUDY, ["omitted_variable"], category="monte_carlo", subcategory="tables"),
        STUDY.overview,
    log:
        "logs/monte_carlo/tables.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        families=GRID.families,
        seed=SETTINGS.seed,
    message:
        "Summarising the draws"
    script:
        "../scripts/study_tables.py"


rule study_figures:
    input:
        code("tvhte.monte_carlo.figures"),
    output:
        figure_files(
            STUDY, GRID.figures("{family}"), category="monte_carlo", subcategory="{family}"
        ),
    log:
        "logs/monte_carlo/{family}_figures.log",
    wildcard_constraints:
        family=any_of(GRID.families),
    conda:
        "../envs/tvhte.yaml"
    params:
        orders=GRID.orders,
        world=GRID.world,
    message:
        "Drawing {wildcards.family}"
    script:
        "../scripts/study_figures.py"


rule study_page:
    input:
        rules.study_tables.output,
        expand(rules.study_figures.output, family=GRID.families),
        code("tvhte.monte_carlo.page"),
    output:
        STUDY.page,
    log:
        "logs/monte_carlo/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        figures={family: GRID.figures(family) for family in GRID.families},
        world=GRID.world,
        draws=SETTINGS.monte_carlo.draws,
    message:
        "Writing {output}"
    script:
        "../scripts/study_page.py"
