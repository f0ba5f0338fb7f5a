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
from tvhte.stages.plan import Plan, downloader_of, file_signatures


def stop(error):
    print(error, file=sys.stderr)
    sys.exit(1)


# A module that is given a config skips its configfile, and may be given a prefix.
if workflow.modifier.skip_configfile:
    update_config(defaults := yaml.safe_load(DEFAULTS.read_text()), config)
    config = defaults
ROOT = Path(str(workflow.modifier.modify_path("results", "output"))).parent

try:
    PLACES = [workflow.rundir, ".", *(Path(file).parent for file in workflow.configfiles)]
    SETTINGS = load_config(config, [Path(place) for place in PLACES])
except ConfigError as error:
    stop(error)

PLANS = {name: Plan(SETTINGS, name, ROOT) for name in SETTINGS.datasets}
SELECTED = [PLANS[name] for name in SETTINGS.selected]
DATASET = Folders.of("{dataset}")

# The rules do not use `script:`, because it leaves the interpreter's path unquoted.
STAGE = "{params.program:q} {params.request:q} {log:q} {output:q}"
IN_CONDA = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
PYTHON = "python" if IN_CONDA else sys.executable


# Because this parameter takes `threads`, Snakemake reruns nothing when its value changes.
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
    shown = [path for path in paths if path.suffix in (".csv", ".png")]
    marked = [report(str(path), labels={"file": path.name}, **place) for path in shown]
    return marked + [path for path in paths if path not in shown]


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
        path_of(model) for model in plan.specs for path_of in (folders.estimates, folders.units)
    ]


def shown_on_page(wildcards):
    plan = plan_of(wildcards)
    return [str(path) for path in contents.pieces(plan.declared, plan.outline)]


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
        run.check_overwrites(INPUTS, PENDING, forced=workflow.dag_settings.forceall)
    except OverwriteError as error:
        stop(error)
    if FORK_SERVER:
        (FORK_SERVER.offer if workflow.local_exec and not IN_CONDA else FORK_SERVER.stop)()


def print_closing_messages(working_folder=Path.cwd()):
    """This runs at exit, because Snakemake calls no handler when there was nothing to do."""
    dag = workflow.dag
    finished = dag is not None and not workflow.dryrun and not any(dag.needrun_jobs())
    run.print_closing_messages(working_folder, outputs_of(dag.jobs) if finished else [])


if workflow.is_main_process:
    atexit.register(print_closing_messages)
    if workflow.modifier.base_snakefile is None:  # Leave a parent workflow's log alone.
        logger.addFilter(run.should_log)
    run.recover_from_killed_runs(workflow, Path.cwd())
