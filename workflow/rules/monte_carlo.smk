from tvhte.monte_carlo.draws import Shard
from tvhte.monte_carlo.figures import StudyFigures
from tvhte.monte_carlo.grid import FOLDERS as STUDY
from tvhte.monte_carlo.grid import StudyGrid
from tvhte.monte_carlo.page import StudyPage
from tvhte.monte_carlo.paper import StudyPaper
from tvhte.monte_carlo.summaries import StudyTables
from tvhte.monte_carlo.transitory import NAME as TRANSITORY
from tvhte.monte_carlo.transitory import TransitoryBias
from tvhte.monte_carlo.verify import VerifyStudy

GRID = StudyGrid(SETTINGS.monte_carlo, SETTINGS.seed)


rule monte_carlo:
    input:
        GRID.paper_files(),
        STUDY.page,


rule paper:
    input:
        PLANS[BUILT_IN].results if BUILT_IN in PLANS else [],
        rules.monte_carlo.input,


rule shard:
    input:
        VERSION,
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
        mem_mb=600 + GRID.simulation.n_units // 200,
        runtime=lambda wildcards: GRID.minutes(wildcards.span),
    params:
        program=program,
        code=code_of(Shard),
        request=lambda wildcards: study_request(
            Shard, simulation=GRID.simulation, posteriors=GRID.settings.posteriors, **wildcards
        ),
    message:
        "Simulating {wildcards.design}, draws {wildcards.span}"
    shell:
        STAGE


rule study_tables:
    input:
        VERSION,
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
        code=code_of(StudyTables, FIGURES),
        request=lambda wildcards: study_request(
            StudyTables, settings=GRID.settings, seed=SETTINGS.seed
        ),
    message:
        "Summarising the draws"
    shell:
        STAGE


rule study_figures:
    input:
        VERSION,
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
        code=code_of(StudyFigures, FIGURES),
        request=lambda wildcards: study_request(
            StudyFigures, family=wildcards.family, orders=GRID.orders, simulation=GRID.simulation
        ),
    message:
        "Drawing {wildcards.family}"
    shell:
        STAGE


rule study_paper:
    input:
        VERSION,
        GRID.paper_shards(),
        STUDY.figures(*list(GRID.paper_figures().values())[1:]),
    output:
        reported(GRID.paper_files(), category="monte_carlo", subcategory="the paper's exhibits"),
        STUDY.pieces(part="paper"),
    log:
        "logs/monte_carlo/paper.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        code=code_of(StudyPaper, FIGURES),
        request=lambda wildcards: study_request(
            StudyPaper, settings=GRID.settings, seed=SETTINGS.seed
        ),
    message:
        "Making the paper's Tables 1 and 2 and Figures 1 to 4"
    shell:
        STAGE


rule transitory_bias:
    input:
        VERSION,
    output:
        reported(STUDY.tables(TRANSITORY), category="monte_carlo", subcategory="tables"),
        STUDY.pieces(part=TRANSITORY),
    log:
        "logs/monte_carlo/transitory_bias.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        code=code_of(TransitoryBias),
        request=lambda wildcards: study_request(
            TransitoryBias, simulation=GRID.simulation, draws=GRID.settings.draws
        ),
    message:
        "Fitting the transitory likelihood to persistent shocks"
    shell:
        STAGE


rule study_page:
    input:
        rules.study_tables.output,
        STUDY.pieces(part="paper"),
        rules.transitory_bias.output,
        [STUDY.figures(*GRID.figures(family)) for family in GRID.families],
        VERSION,
    output:
        STUDY.version,
        STUDY.page,
    log:
        "logs/monte_carlo/page.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        program=program,
        code=code_of(StudyPage, TEMPLATES),
        request=lambda wildcards: study_request(
            StudyPage,
            figures={family: GRID.figures(family) for family in GRID.families},
            simulation=GRID.simulation,
            draws=GRID.settings.draws,
        ),
    message:
        "Writing {output}"
    shell:
        STAGE


rule verify_monte_carlo:
    input:
        GRID.paper_files(),
        STUDY.tables(TRANSITORY),
    log:
        "logs/verify_monte_carlo.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    threads: 8
    params:
        program=program,
        request=lambda wildcards, threads: verification(VerifyStudy, threads),
    message:
        "Checking that the study's exhibits reproduce"
    shell:
        STAGE
