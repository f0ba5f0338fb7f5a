import atexit
import re
import sys

import yaml
from snakemake.logging import logger
from snakemake.utils import update_config

from tvhte.config.workflow import BUILT_IN, load_config
from tvhte.errors import ConfigError, OverwriteError
from tvhte.report import contents
from tvhte.report.folders import Folders
from tvhte.stages import run
from tvhte.stages.code import FIGURES, TEMPLATES, VERSION, code_of
from tvhte.stages.plan import Plan, downloader_of, stamps


def stop(error):
    print(error, file=sys.stderr)
    sys.exit(1)


# A module that is given a config skips its configfile, and may be given a prefix.
if workflow.modifier.skip_configfile:
    update_config(defaults := yaml.safe_load(DEFAULTS.read_text()), config)
    config = defaults
ROOT = Path(str(workflow.modifier.modify_path("results", "output"))).parent

try:
    PLACES = [workflow.rundir, ".", *(Path(each).parent for each in workflow.configfiles)]
    SETTINGS = load_config(config, [Path(each) for each in PLACES])
except ConfigError as error:
    stop(error)

PLANS = {name: Plan(SETTINGS, name, ROOT) for name in SETTINGS.datasets}
SELECTED = [PLANS[name] for name in SETTINGS.selected]
DATASET = Folders.of("{dataset}")

# Not `script:`, which leaves the interpreter's path unquoted.
STAGE = "{params.program:q} {params.request:q} {log:q} {output:q}"
IN_CONDA = any(each.name == "CONDA" for each in workflow.deployment_settings.deployment_method)
PYTHON = "python" if IN_CONDA else sys.executable


# A parameter that depends on `threads` reruns nothing when it changes.
def program(wildcards, threads):
    return run.program(PYTHON)


def downloading_program(wildcards, threads):
    return run.program(PYTHON, downloader_of(SETTINGS))


def any_of(names):
    return "|".join(map(re.escape, sorted(names))) or "(?!)"


wildcard_constraints:
    dataset=any_of(PLANS),
    model=any_of({model for plan in PLANS.values() for model in plan.specs}),


def plan_of(wildcards):
    return PLANS[wildcards.dataset]


def reported(paths, **place):
    """Mark the CSV and PNG files for `snakemake --report`."""
    shown = [each for each in paths if each.suffix in (".csv", ".png")]
    marked = [report(str(each), labels={"file": each.name}, **place) for each in shown]
    return marked + [each for each in paths if each not in shown]


def exhibit_files(requirement):
    files = contents.of_model(DATASET, "{model}", requirement)
    marked = reported(files, category="{dataset}", subcategory="{model}")
    return [*marked, DATASET.pieces("{model}", requirement)]


def exhibit_request(requirement):
    return (
        lambda wildcards: plan_of(wildcards).exhibits(wildcards.model, requirement).as_arguments()
    )


def overview_inputs(plan):
    folders = plan.declared
    files = [folders.source, folders.panel, folders.roles, folders.left_out]
    files += [folders.annual, folders.puerto_rico] if plan.outline.counties else []
    return files + [
        each(model) for model in plan.specs for each in (folders.estimates, folders.units)
    ]


def shown_on_page(wildcards):
    plan = plan_of(wildcards)
    return [str(each) for each in contents.pieces(plan.declared, plan.outline)]


def study_request(kind, **fields):
    return kind(folders=Folders.of("monte_carlo", ROOT), **fields).as_arguments()


def verification(kind, cores):
    place = {"folders": Folders.of("verify", ROOT), "root": ROOT, "workflow": WORKFLOW}
    return kind(config=SETTINGS, cores=cores, **place).as_arguments()


def outputs_of(jobs):
    return [Path(str(file)) for job in jobs for file in job.output]


onstart:
    INPUTS = {plan.folders.results: plan.local_files() for plan in PLANS.values()}
    INPUTS[Folders.of("monte_carlo", ROOT).results] = []
    try:
        PENDING = outputs_of(workflow.dag.needrun_jobs())
        run.guard(INPUTS, PENDING, forced=workflow.dag_settings.forceall)
    except OverwriteError as error:
        stop(error)
    if FORK_SERVER:
        (FORK_SERVER.offer if workflow.local_exec and not IN_CONDA else FORK_SERVER.stop)()


def last_words(here=Path.cwd()):
    """Runs at exit, since no handler does when there was nothing to do."""
    dag = workflow.dag
    finished = dag is not None and not any(dag.needrun_jobs())
    run.last_words(here, outputs_of(dag.jobs) if finished else [])


if workflow.is_main_process:
    atexit.register(last_words)
    if workflow.modifier.base_snakefile is None:  # another workflow's log is not ours
        logger.addFilter(run.is_news)
    run.take_over(workflow, Path.cwd())
