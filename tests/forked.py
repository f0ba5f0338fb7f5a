"""Run a module or a program in a fork of a process that has already imported the large libraries.

Those imports are most of a short run. A run that uses another copy of tvhte imports that afresh.
"""

import atexit
import gc
import multiprocessing
import os
import runpy
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLANK = ROOT / "tests/blank_figures"
# Windows cannot fork, and macOS's own libraries may crash in a fork.
CONTEXT = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
CONTEXT.set_forkserver_preload(
    [
        *("snakemake.cli", "snakemake.api", "snakemake.report.html_reporter", "pydantic.main"),
        *("pandas", "pyarrow.compute", "scipy.stats", "matplotlib", "requests", "PIL.Image"),
        *("tvhte.stages.run", "tvhte.deposit.package", "tvhte.monte_carlo.paper"),
    ]
)


def run_module(words, cwd=None, env=None):
    """Return the exit status of `python -m WORDS`, and what it printed."""
    with tempfile.NamedTemporaryFile() as output:
        place = str(cwd or Path.cwd()), dict(env or os.environ), output.name
        process = CONTEXT.Process(target=_run, args=(list(map(str, words)), *place))
        process.start()
        process.join()
        return process.exitcode, Path(output.name).read_text()


def run_program(program, cwd):
    """Return the last line that `python -c PROGRAM` prints."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "program.py").write_text(program)
        status, output = run_module(["program"], cwd, os.environ | {"PYTHONPATH": folder})
    assert status == 0, output
    return output.splitlines()[-1]


def _run(words, cwd, environment, output):
    gc.freeze()  # Garbage collection then leaves the shared memory alone.
    with Path(output).open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.chdir(cwd)
    if workflow := sys.modules.get("snakemake.workflow"):
        workflow.Workflow._rundir = cwd  # Snakemake notes it on import.
    os.environ.clear()
    os.environ.update(environment)
    first = [cwd, *filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))]
    sys.path[:0] = first
    if str(BLANK) in first:
        sys.modules.pop("sitecustomize", None)
        import_module("sitecustomize")
    if any(Path(folder, "tvhte").is_dir() and Path(folder) != ROOT for folder in first):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tvhte"]:
            del sys.modules[name]
    elif "TVHTE_FORK_SERVER" in environment:  # The fixture `one_fork_server` is in use.
        import_module("tvhte.stages.fork_server").start = lambda: None
    sys.argv, sys.orig_argv = words, [sys.executable, "-m", *words]
    try:
        runpy.run_module(words[0], run_name="__main__", alter_sys=True)
    finally:
        sys.argv[0] = words[0]
        for thread in threading.enumerate():  # Snakemake leaves a timer of a second running.
            if isinstance(thread, threading.Timer):
                thread.cancel()
        atexit._run_exitfuncs()  # A forked process would end without them.
