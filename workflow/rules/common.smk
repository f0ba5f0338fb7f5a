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
from tvhte.stages.code import FIGURES, TEMPLATES, code_of
from tvhte.stages.plan import Plan, downloader_of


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


def shown_on_page(wildcards):
    plan = plan_of(wildcards)
    pieces = [plan.declared.pieces(model) for model in ("", *plan.specs)]
    return [
        str(each) for each in (*pieces, *plan.results) if each in pieces or each.suffix == ".png"
    ]


def study_request(kind, **fields):
    return kind(folders=Folders.of("monte_carlo", ROOT), **fields).as_arguments()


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
