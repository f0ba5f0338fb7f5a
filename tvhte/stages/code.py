"""The library's files that a stage runs. Their checksum is a parameter, so an edit reruns it.

They are not inputs, since Snakemake would read each input once for each output.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

from tvhte.config.bundle import PACKAGE
from tvhte.files.checksum import checksum
from tvhte.stages.request import Request

FIGURES, TEMPLATES = "display/figures/*.py", "report/templates/*"
# As an input, this reruns a rule after an upgrade even where Snakemake has lost its records.
VERSION = PACKAGE / "version.py"
# Every run of Snakemake waits for this, and parsing the modules would take half a second.
IMPORT = re.compile(r"^ *from (tvhte[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)


def code_of(request: type[Request], *patterns: str) -> str:
    """Follow the imports of a request's module, and return one checksum of all those files.

    `patterns` add what is loaded in other ways.
    """
    pending = [_path(request.__module__), *(x for each in patterns for x in PACKAGE.glob(each))]
    files: set[Path] = set()
    while pending:
        if (path := pending.pop()) not in files and _checksum(path):
            files.add(path)
            pending += map(_path, imports_of(path)) if path.suffix == ".py" else ()
    return hashlib.sha256("".join(map(_checksum, sorted(files))).encode()).hexdigest()[:16]


@cache
def _checksum(path: Path) -> str:
    return checksum(path) if path.is_file() else ""


@cache
def imports_of(path: Path) -> list[str]:
    """Return the names in tvhte that a module may import when it runs, some of them modules."""
    statements = IMPORT.findall(FOR_TYPES.sub("", path.read_text(encoding="utf-8")))
    return [
        each
        for module, names in statements
        for each in (module, *(f"{module}.{name}" for name in re.findall(r"\w+", names)))
        if each != "tvhte"
    ]


@cache
def _path(module: str) -> Path:
    path = PACKAGE.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
