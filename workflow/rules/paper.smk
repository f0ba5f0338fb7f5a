from tvhte.report import paper as paper_exhibits
from tvhte.stages.paper import PaperFigures, PaperTables

# These rules make the application's exhibits under the paper's numbers.
if BUILT_IN in PLANS and (APPLICATION := PLANS[BUILT_IN]).outline.compared:
    PAPER = APPLICATION.declared
    ALL_COUNTIES = [PAPER.source, PAPER.annual, PAPER.puerto_rico]
    IN_REPORT = {"category": BUILT_IN, "subcategory": "the paper's exhibits"}

    rule paper_tables:
        input:
            ALL_COUNTIES,
            VERSION,
        output:
            reported(PAPER.paper_files(*paper_exhibits.TABLES), **IN_REPORT),
            PAPER.paper / paper_exhibits.INDEX,
            PAPER.pieces(part="tables"),
        log:
            f"logs/{BUILT_IN}/paper_tables.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            program=program,
            code=code_of(PaperTables),
            request=lambda wildcards: PaperTables(folders=APPLICATION.folders).as_arguments(),
        message:
            "Making the paper's Tables 3 and 4"
        shell:
            STAGE

    for part, rule_name in (("as_described", "paper_figures"), ("closest", "closest_figures")):
        drawing = APPLICATION.paper_figures(part)

        rule:
            name:
                rule_name
            input:
                (
                    PAPER.figures(*(f"{drawing.model}_{name}" for name in paper_exhibits.REPEATED))
                    if drawing.model
                    else ALL_COUNTIES
                ),
                VERSION,
            output:
                reported(PAPER.paper_files(*paper_exhibits.FIGURES[part]), **IN_REPORT),
                PAPER.pieces(part=part),
            log:
                f"logs/{BUILT_IN}/{rule_name}.log",
            conda:
                "../envs/tvhte.yaml"
            params:
                program=program,
                code=code_of(PaperFigures, FIGURES),
                request=lambda wildcards, drawing=drawing: drawing.as_arguments(),
            message:
                "Making the paper's Figures 5 and 6"
            shell:
                STAGE
