"""Run one job of the workflow, with its log, a record of the files it wrote, and brief errors.

A job's command line consists of words of the form key=value. The keys are `step`, `log`, `results`
for the folder of all results, and `input.NAME`, `output.NAME` and `params.NAME` for what the rule
gives those names. A parameter's value is a Python literal, which is read and never run.
"""

import ast
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tvhte import memory
from tvhte.config.keys import explain
from tvhte.config.names import OPTIONS
from tvhte.errors import ConfigError, TvhteError
from tvhte.progress import Task
from tvhte.spelling import as_key, spelling
from tvhte.stages import usage
from tvhte.stages.command import MAIN
from tvhte.stages.step import Step
from tvhte.storage.files import Files
from tvhte.storage.ownership import Ownership, by_folder

LOG = logging.getLogger("tvhte")
ERRORS = Path(".snakemake", "tvhte-errors.log")  # These errors are repeated at the end of the run.


def program(python: str, results: Path, **files: Mapping[str, Any]) -> list[str]:
    """Return the start of a job's command, with the named files of its `input` and `output`."""
    words = [python, "-P", MAIN, f"results={results}"]
    for role, named in files.items():
        for name, paths in named.items():
            several = paths if isinstance(paths, list) else [paths]
            words += [f"{role}.{name}={path}" for path in several]
    return words


def command(step: type[Step]) -> str:
    """Return the shell command of a rule that runs this step, for Snakemake to fill in."""
    words = ["{params.program:q}", f"step={step.__module__}:{step.__name__}", "log={log:q}"]
    return " ".join(words + [f"params.{name}={{params.{name}!r:q}}" for name in step.model_fields])


@spelling(OPTIONS, as_key)
def main(words: Iterable[str]) -> int:
    """Run a job, and return its exit status."""
    given, start = _parse(words), time.monotonic()
    log, results = (Path(given[""][key][0]) for key in ("log", "results"))
    subject = log.stem if log.parent.name == "logs" else log.parent.name
    log.parent.mkdir(parents=True, exist_ok=True)
    handlers: list[logging.Handler] = [
        logging.FileHandler(log, "w", "utf-8"),
        logging.StreamHandler(),
    ]
    handlers[1].setLevel(logging.INFO)  # Details go only to the file.
    logging.basicConfig(format="%(message)s", handlers=handlers)
    logging.captureWarnings(True)
    LOG.setLevel(logging.DEBUG)
    inputs, outputs = (
        {name: list(map(Path, paths)) for name, paths in given[role].items()}
        for role in ("input", "output")
    )
    try:
        step = _step(given[""]["step"][0], given["params"])
        with ExitStack() as stack, memory.guarded("The job"), Task(f"{subject}: {log.stem}"):
            written = (path for paths in outputs.values() for path in paths)
            for folder, paths in by_folder(results, written).items():
                stack.enter_context(Ownership(folder).writing(log.stem, paths))
            done = step.run(Files(inputs, "input"), Files(outputs, "output"))
    except (TvhteError, OSError) as error:
        logging.getLogger().removeHandler(handlers[1])
        LOG.error("Error: %s", error)
        ERRORS.parent.mkdir(exist_ok=True)
        with ERRORS.open("a", encoding="utf-8") as file:
            print(f"Error: {error}", file=file)
        return 1
    except Exception:
        LOG.exception("This is a fault in tvhte.")
        return 1
    LOG.info("%s: %s.", subject, done)
    LOG.debug("%s", usage.line(time.monotonic() - start))
    return 0


def _parse(words: Iterable[str]) -> dict[str, dict[str, list[str]]]:
    given: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for word in words:
        key, _, value = word.partition("=")
        role, _, name = key.partition(".") if "." in key else ("", "", key)
        given[role][name].append(value)
    return given


def _step(kind: str, params: Mapping[str, list[str]]) -> Step:
    module, _, name = kind.partition(":")
    step: type[Step] = getattr(import_module(module), name)
    try:
        return step.model_validate({key: _literal(key, text) for key, (text,) in params.items()})
    except ValidationError as error:
        raise ConfigError(
            "\n".join(["The rule's params are not valid:", *explain(error)])
        ) from None


def _literal(key: str, text: str) -> Any:
    try:
        return ast.literal_eval(_NonFinite().visit(ast.parse(text, mode="eval")))
    except (SyntaxError, ValueError):
        raise ConfigError(
            f"The rule's parameter `{key}` is {text}. Give it as plain numbers, texts, lists and "
            "mappings, as in a config."
        ) from None


class _NonFinite(ast.NodeTransformer):
    """Reads inf and nan, which Python prints but does not accept as literals."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(float(node.id)) if node.id in ("inf", "nan") else node
