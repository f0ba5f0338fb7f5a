from tvhte.report import other_years as other_years_exhibits
from tvhte.stages.other_years import FitOtherYears, ShowOtherYears

# These rules have a download of their own, so the application's results do not depend on them.
RECESSION = Folders.of(BUILT_IN)
OTHER_YEARS = other_years_exhibits.files(RECESSION)
OTHER_YEARS_MARK = RECESSION.work / "other_years.made"
ALL_YEARS = sharing.files_of(sharing.OTHER_YEARS)
ON_STANDIN = SETTINGS.source == "standin"


rule other_years:
    """Fit the paper's model to events from 1995 to 2018, and show the breaks in the county series."""
    input:
        *OTHER_YEARS.values(),
        # An existing page of the application gains its link.
        [RECESSION.page] * (BUILT_IN in PLANS and (ENGINE.prefix / RECESSION.page).exists()),
    message:
        "The results for other years are made"


rule other_years_fits:
    """Fit the paper's model to each window, and measure the steps from December to January."""
    input:
        **{name: ALL_YEARS[name] for name in ("manifest", "monthly") if not ON_STANDIN},
    output:
        fits=RECESSION.refits("other_years"),
    log:
        f"logs/{BUILT_IN}/other_years_fits.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: FitOtherYears(simulated=ON_STANDIN), "simulated"),
        code=code_in(*code.PREPARING, *code.FITTING, "stages/other_years.py"),
    message:
        "Fitting the paper's model to other years"
    shell:
        command(FitOtherYears)


rule other_years_exhibits:
    """Make the figures, the tables and the page of the other years."""
    input:
        fits=RECESSION.refits("other_years"),
    output:
        **reported(OTHER_YEARS, category=BUILT_IN, subcategory="other years"),
    log:
        f"logs/{BUILT_IN}/other_years_exhibits.log",
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: ShowOtherYears()),
        code=code_in(*code.PAGES),
    message:
        "Making the exhibits of the other years"
    shell:
        command(ShowOtherYears)


# The application's page cannot depend on those exhibits, or the default target would keep them up
# to date. It depends on this mark instead, which follows them only in a run that asks for them.
rule other_years_link:
    """Have the application's page link to the other years, once they are made."""
    input:
        behind_the_mark,
    output:
        touch(OTHER_YEARS_MARK),
    localrule: True
    message:
        "The page of the other years is ready"
