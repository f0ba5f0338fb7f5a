from tvhte.stages.exhibits import PaperFigures, PaperTables
from tvhte.stages.fit import FitSpecifications, FitUnitEffects
from tvhte.stages.robustness import FitChecks

# These rules make the application's exhibits under the paper's numbers.
if BUILT_IN in PLANS and (APPLICATION := PLANS[BUILT_IN]).outline.compared:
    PAPER = APPLICATION.folders
    ALL_COUNTIES = {name: APPLICATION.download[name] for name in ("monthly", "puerto_rico")}
    IN_REPORT = {"category": BUILT_IN, "subcategory": "the paper's exhibits"}

    rule paper_fits:
        """Fit the paper's model with and without Puerto Rico, under both forms of the shocks."""
        input:
            **ALL_COUNTIES,
        output:
            fits=PAPER.refits("paper_fits"),
        log:
            f"logs/{BUILT_IN}/paper_fits.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(lambda wildcards: FitSpecifications()),
            code=code_in(*code.PREPARING, *code.FITTING),
        message:
            "Fitting the specifications of the paper's Tables 3 and 4"
        shell:
            command(FitSpecifications)

    rule paper_effects:
        """Estimate the counties' effects for the paper's Figures 5 and 6."""
        input:
            **ALL_COUNTIES,
        output:
            **PAPER.paper_effects("{part}"),
        log:
            f"logs/{BUILT_IN}/paper_effects_{{part}}.log",
        wildcard_constraints:
            part=any_of(paper_exhibits.FIGURES),
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(
                lambda wildcards: FitUnitEffects(part=wildcards.part, seed=SETTINGS.seed),
                *("part", "seed"),
            ),
            code=code_in(*code.PREPARING, *code.FITTING),
        message:
            "Estimating the effects of the paper's Figures 5 and 6"
        shell:
            command(FitUnitEffects)

    rule paper_checks:
        """Refit the application's main model with clusters by state, and gather its placebo."""
        input:
            **APPLICATION.panel_of(APPLICATION.outline.main),
            estimates=APPLICATION.main_estimates,
            variants=APPLICATION.variants.results("placebo"),
        output:
            checks=PAPER.refits("checks"),
        log:
            f"logs/{BUILT_IN}/paper_checks.log",
        priority: 1
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(
                lambda wildcards: FitChecks(variants=APPLICATION.variants.keys("placebo")),
                "variants",
            ),
        message:
            "Checking the application with state clusters and a placebo"
        shell:
            command(FitChecks)

    rule paper_tables:
        """Make the paper's Tables 3 and 4, with the published values beside ours."""
        input:
            source=PAPER.source,
            fits=PAPER.refits("paper_fits"),
        output:
            **reported(named(PAPER.paper_files(*paper_exhibits.TABLES)), **IN_REPORT),
            index_md=PAPER.paper / paper_exhibits.INDEX,
            pieces=PAPER.pieces(part="tables"),
        log:
            f"logs/{BUILT_IN}/paper_tables.log",
        conda:
            "../envs/tvhte.yaml"
        params:
            **settings(lambda wildcards: PaperTables()),
            code=code_in(*code.PRESENTING),
        message:
            "Making the paper's Tables 3 and 4"
        shell:
            command(PaperTables)

    for part, rule_name in (("as_described", "paper_figures"), ("closest", "closest_figures")):

        rule:
            """Make the paper's Figures 5 and 6, as described or for the closest specification."""
            name:
                rule_name
            input:
                **APPLICATION.behind_paper_figures(part),
            output:
                **reported(named(PAPER.paper_files(*paper_exhibits.FIGURES[part])), **IN_REPORT),
                pieces=PAPER.pieces(part=part),
            log:
                f"logs/{BUILT_IN}/{rule_name}.log",
            conda:
                "../envs/tvhte.yaml"
            params:
                **settings(
                    lambda wildcards, part=part: PaperFigures(
                        part=part, labels=APPLICATION.entry.wording
                    ),
                    *("part", "labels"),
                ),
                code=code_in(*code.PRESENTING),
            message:
                "Making the paper's Figures 5 and 6"
            shell:
                command(PaperFigures)
