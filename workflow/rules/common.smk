import atexit
import hashlib
import re
import sys

import yaml
from snakemake.utils import update_config

from tvhte.config.workflow import BUILT_IN, load_config
from tvhte.locking.verify import Verify
from tvhte.monte_carlo.grid import StudyGrid
from tvhte.report import contents
from tvhte.report import paper as paper_exhibits
from tvhte.stages import code, job, sharing
from tvhte.stages.code import VERSION, code_in, contents_of
from tvhte.stages.job import command
from tvhte.stages.plan import Plan
from tvhte.stages.run import Run, cancel_timers
from tvhte.storage.files import named
from tvhte.storage.folders import Folders

if ENGINE.skips_configfile:  # This workflow is a module, and was given a config.
    update_config(defaults := yaml.safe_load(DEFAULTS.read_text("utf-8")), config)
    config = defaults
try:
    FOLDERS = [ENGINE.starting_folder, Path(), *ENGINE.config_folders]
    SETTINGS = load_config(config, FOLDERS, ENGINE.config_files)
except TvhteError as error:
    print(error, file=sys.stderr)
    sys.exit(1)

DOWNLOADS = sharing.Downloads(SETTINGS, ENGINE.prefix)
PLANS = {name: Plan(name, DOWNLOADS) for name in SETTINGS.datasets}
VARIANTS = {name: plan.variants for name, plan in PLANS.items()}
GRID = StudyGrid(SETTINGS.monte_carlo, SETTINGS.seed)
RUN = Run(ENGINE, DOWNLOADS, PLANS, {"monte_carlo": GRID.results()}, FORK_SERVER)
DATASET = Folders.of("{dataset}")


def is_ours(path):
    """Return whether a Snakefile or a config file is tvhte's, and not the user's."""
    root, path = WORKFLOW.resolve().parent, path.resolve()
    names = ("workflow/Snakefile", "Snakefile", "config/config.yaml")
    return path in [root / name for name in names] or path.parent == root / "workflow/rules"


IS_MODULE = not is_ours(ENGINE.snakefiles[0])


def any_of(names):
    return "|".join(map(re.escape, sorted(names))) or "(?!)"


wildcard_constraints:
    dataset=any_of(PLANS),
    model=any_of({model for plan in PLANS.values() for model in plan.specs}),


def plan_of(wildcards):
    return PLANS[wildcards.dataset]


def program(wildcards, input, output):
    """Return the start of a job's command, which tells the job its input and output.

    Snakemake asks for this just before it starts the job, so the run's checks are made here if
    `onstart` was skipped, as it is in a module and under --no-hooks. The rules do not use `script:`,
    because that leaves the interpreter's path unquoted.
    """
    RUN.start()
    python = "python" if ENGINE.in_conda else sys.executable
    return job.program(python, RUN.results, input=input, output=output)


def settings(step_of, *names):
    """Return the parameters of a rule, which are these settings of the step `step_of(wildcards)`.

    Snakemake compares parameters without their names, and so would miss a value that moves from one
    to another. The parameter `checksum` does not.
    """

    def value(name):
        return lambda wildcards: step_of(wildcards).settings()[name]

    def checksum(wildcards):
        step = step_of(wildcards)
        given = [type(step).__name__, *wildcards, *map(step.settings().get, names)]
        return hashlib.sha256(repr(given).encode()).hexdigest()[:16]

    def redo(wildcards):
        return {"unfinished": RUN.must_redo(checksum(wildcards))}

    return {name: value(name) for name in names} | dict(
        checksum=checksum, redo=redo, program=program
    )


def data_files(paths, results=None):
    """Mark a user's files as inputs that lie outside any module's prefix.

    Unless a rule makes a file, its time is ignored, since the parameter `contents` has its checksum.
    """
    declared = RUN.declare(paths, results)
    return [local(path if made else ancient(path)) for path, made in declared.items()]


def as_texts(files):
    """Return named files as an input function must."""
    return {
        name: list(map(str, paths)) if isinstance(paths, list) else str(paths)
        for name, paths in files.items()
    }


def reported(files, **place):
    """Mark the CSV and PNG files among these named outputs for `snakemake --report`."""
    return files | {
        name: report(str(path), labels={"file": path.name}, **place)
        for name, path in files.items()
        if path.suffix in (".csv", ".png")
    }


def panel_plan_of(wildcards):
    """Return the plan of a dataset's panel, or of the panel of some of its variants."""
    plan, variant = plan_of(wildcards), wildcards.get("variant_panel")
    return plan.variants.panels[variant][0] if variant else plan


def own_files(wildcards):
    """Return the files that a dataset names, or for each URL the list of its download."""
    plan = panel_plan_of(wildcards)
    files = plan.local_files().items()
    given = {name: data_files(paths, plan.folders.results) for name, paths in files}
    return given | as_texts(plan.manifests)


def not_inputs(wildcards):
    return [name for name, paths in own_files(wildcards).items() if not paths]


def own_contents(wildcards):
    files = panel_plan_of(wildcards).local_files()
    return {name: contents_of(paths) for name, paths in files.items()}


def exhibit_files(requirement):
    files = contents.of_model(DATASET, "{model}", requirement)
    marked = reported(files, category="{dataset}", subcategory="{model}")
    return marked | {"pieces": DATASET.pieces("{model}", requirement)}


def exhibit_step(requirement):
    return lambda wildcards: plan_of(wildcards).exhibits(wildcards.model, requirement)


def overview_inputs(plan):
    folders, outline = plan.folders, plan.outline
    files = {"source": folders.source, **plan.panel_of(outline.main)}
    files["estimates"] = [folders.estimates(model) for model in outline.models]
    files["units"] = [folders.units(model) for model in outline.models]
    files["sensitivity"] = [folders.refits("sensitivity")] * outline.annual_rates
    files["checks"] = [folders.refits("checks")] * bool(outline.compared)
    return files


def page_inputs(wildcards):
    folders, outline = plan_of(wildcards).folders, plan_of(wildcards).outline
    parts = paper_exhibits.PARTS if outline.compared else ()
    files = {part: folders.pieces(part=part) for part in parts}
    files["robustness"] = [folders.pieces(part="robustness")] * outline.robustness
    return as_texts(files | {"exhibits": contents.model_pieces(folders, outline)})


def asks_for_other_years():
    """Return whether a target needs these exhibits. In a module, a rule's name has a prefix."""
    ends = ("other_years", "other_years_exhibits", *map(str, OTHER_YEARS.values()))
    return any(target.endswith(ends) for target in ENGINE.targets)


def link_to_other_years(wildcards):
    """Return the input that gives the application's page its link, if there is to be one."""
    made = (ENGINE.prefix / OTHER_YEARS["page"]).exists()
    linked = wildcards.dataset == BUILT_IN and (made or asks_for_other_years())
    return {"other_years": str(OTHER_YEARS_MARK)} if linked else {}


def behind_the_mark(wildcards):
    """Return the mark's input. Snakemake keeps an existing output whose input nothing can make."""
    if asks_for_other_years():
        return str(OTHER_YEARS["page"])
    return f"{OTHER_YEARS_MARK}.kept" if (ENGINE.prefix / OTHER_YEARS_MARK).exists() else []


def number_inputs(wildcards):
    folders, outline = plan_of(wildcards).folders, plan_of(wildcards).outline
    files = {"estimates": [folders.estimates(model) for model in outline.models]}
    files["robustness"] = [folders.refits("robustness")] * outline.robustness
    return as_texts(files | {"fits": [folders.refits("paper_fits")] * bool(outline.compared)})


def of_study():
    """Return the parameters of a rule that concerns all the datasets at once."""
    return {
        "study": lambda wildcards: SETTINGS.model_dump(mode="json", exclude_unset=True),
        "root": lambda wildcards: str(ENGINE.prefix),
        "program": program,
    }


def verification():
    """Return the parameters of a rule that runs the workflow again in another folder."""
    return of_study() | {
        "workflow": lambda wildcards: str(WORKFLOW),
        "cores": lambda wildcards, threads: threads,
        "is_module": lambda wildcards: IS_MODULE,
    }


def own_workflow(wildcards):
    """Describe the workflow that uses this one as a module, once its jobs are planned."""
    if not (IS_MODULE and ENGINE.has_planned):
        return None
    given_files, given_config = ENGINE.given_config
    plans = [
        *PLANS.values(),
        *(x for plan in PLANS.values() for x, _ in plan.variants.panels.values()),
    ]
    data = [path for plan in plans for files in plan.local_files().values() for path in files]
    paths = {
        "snakefiles": [x for x in ENGINE.snakefiles if not is_ours(x)],
        "config_files": [x for x in ENGINE.config_files if not is_ours(x)],
        "given_files": given_files,
        "inputs": sorted(ENGINE.inputs_of_other_rules()),
        "made": sorted(ENGINE.outputs().intersection(data)),
    }
    verify_rule = ENGINE.rule_that_runs(command(Verify))
    return as_texts(paths) | {"given_config": given_config, "verify_rule": verify_rule}


def content_of(wildcards):
    return plan_of(wildcards).panels[wildcards.columns]


def variants_of(wildcards):
    return VARIANTS[wildcards.dataset]


def robustness_files(wildcards):
    plans = [PLANS[name] for name in SETTINGS.selected]
    files = [path for x in plans for path in contents.of_variants(x.folders, x.outline).values()]
    if not files:
        sys.exit("No dataset that the config runs has the key `robustness`. Give one that key.")
    return list(map(str, files))


onstart:
    RUN.start()


if not IS_MODULE:  # A user's own workflow keeps its handler, and its timers.

    onsuccess:
        cancel_timers()


atexit.register(RUN.finish)
