import atexit
import re
import sys

from tvhte.errors import ConfigError
from tvhte.config.workflow import BUILT_IN, load_config
from tvhte.report.folders import MODEL_FIGURES, MODEL_TABLES, STANDIN_NOTICE, Folders
from tvhte.stages.jobs import ERRORS, clear_stale_locks
from tvhte.stages.plan import Plan, code

try:
    PLACES = [
        Path(workflow.rundir),
        Path.cwd(),
        *(Path(each).parent for each in workflow.configfiles),
    ]
    SETTINGS = load_config(config, PLACES)
except ConfigError as error:
    print(error, file=sys.stderr)
    sys.exit(1)

PLANS = {name: Plan(SETTINGS, name) for name in SETTINGS.datasets}
SELECTED = [PLANS[name] for name in SETTINGS.selected]
DATASET = Folders.of("{dataset}")
# Scripts read this, so that a change of time-out or cache reruns nothing.
config["validated"] = SETTINGS.model_dump(mode="json") | {"run": SETTINGS.selected}


def any_of(names):
    return "|".join(map(re.escape, sorted(names))) or "(?!)"


wildcard_constraints:
    dataset=any_of(PLANS),
    model=any_of({model for plan in PLANS.values() for model in plan.models}),


def plan_of(wildcards):
    return PLANS[wildcards.dataset]


def exhibit(path, category="{dataset}", subcategory="{model}"):
    """Mark a file for `snakemake --report`."""
    return report(str(path), category=category, subcategory=subcategory, labels={"file": path.name})


def figure_files(folders, names, **place):
    return [[exhibit(folders.figure(name), **place), folders.figure(name, "pdf")] for name in names]


def table_files(folders, names, **place):
    return [[exhibit(csv, **place), tex] for csv, tex in map(folders.tables, names)]


def figure_names(plan):
    return [
        "cohorts",
        *(f"{model}_{kind}" for model in plan.models for kind in plan.figures(model)),
    ]


def results(plan):
    """List a dataset's result files that must be the same in every run."""
    folders = plan.folders
    tables = [f"{model}_{kind}" for model in plan.models for kind in MODEL_TABLES]
    return [
        folders.results / "panel.csv",
        *(file for model in plan.models for file in folders.model_files(model)),
        *folders.tables(*plan.overview_tables(), *tables),
        *(folders.figure(name, form) for name in figure_names(plan) for form in ("png", "pdf")),
    ]


def last_words(errors=ERRORS.resolve(), here=Path.cwd()):
    """Say what matters after Snakemake's own last lines, even if it had nothing to do."""
    if errors.exists():
        print("\n" + "".join(dict.fromkeys(errors.read_text().splitlines(True))), file=sys.stderr)
        errors.unlink()
        return
    for plan in SELECTED:
        if plan.used_standin(here):
            print(f"\n{plan.folders.results}: {STANDIN_NOTICE}", file=sys.stderr)


if workflow.is_main_process:
    atexit.register(last_words)
    RUN_LOCK = clear_stale_locks()
    ERRORS.unlink(missing_ok=True)
