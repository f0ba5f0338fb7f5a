"""Run one job of the workflow, with its log, a record of the files it wrote, and brief errors."""

import json
import logging
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import Path

from tvhte import memory
from tvhte.config.names import OPTIONS
from tvhte.errors import TvhteError
from tvhte.progress import Task
from tvhte.report.ownership import Ownership
from tvhte.spelling import as_key, spelled, spelling
from tvhte.stages.request import Request

LOG = logging.getLogger("tvhte")
ERRORS = Path(".snakemake", "tvhte-errors.log")  # These errors are repeated at the end of the run.


@spelling(OPTIONS, as_key)
def main(downloads: str, kind: str, content: str, log: str, *outputs: str) -> int:
    """Run a request, and return the exit status.

    `kind` names the request's class, and `content` holds its fields as JSON. `downloads` holds the
    fields of a `Downloader` as JSON, or null.
    """
    Path(log).parent.mkdir(parents=True, exist_ok=True)
    handlers: list[logging.Handler] = [
        logging.FileHandler(log, "w", "utf-8"),
        logging.StreamHandler(),
    ]
    logging.basicConfig(format="%(message)s", handlers=handlers)
    logging.captureWarnings(True)
    LOG.setLevel(logging.INFO)
    try:
        module, _, name = kind.partition(":")
        request: Request = getattr(import_module(module), name).model_validate_json(content)
        with (
            _recording_outputs(request, Path(log).stem, [Path(output) for output in outputs]),
            memory.guarded("The job"),
            Task(f"{request.folders.results.name}: {Path(log).stem}"),
        ):
            done = _run(request, downloads)
    except (TvhteError, OSError) as error:
        logging.getLogger().removeHandler(handlers[1])
        LOG.error("Error: %s", spelled(error))
        ERRORS.parent.mkdir(exist_ok=True)
        with ERRORS.open("a", encoding="utf-8") as file:
            print(f"Error: {spelled(error)}", file=file)
        return 1
    except Exception:
        LOG.exception("This is a fault in tvhte.")
        return 1
    LOG.info("%s: %s.", request.folders.results.name, done)
    return 0


def _run(request: Request, downloads: str) -> str:
    if (fields := json.loads(downloads)) is None:
        return request.run()
    from tvhte.files.download import Downloader  # This is slow to import, and few jobs need it.

    return request.run_with(Downloader(**fields | {"cache": Path(fields["cache"])}))


def _recording_outputs(
    request: Request, step: str, outputs: list[Path]
) -> AbstractContextManager[None]:
    """Return a context that records the checksums of the result files which the job writes."""
    results = request.folders.results
    result_files = [output for output in outputs if output.is_relative_to(results)]
    return Ownership(results).writing(step, result_files) if result_files else nullcontext()
