"""Compute a checksum of the library's files that a stage runs.

The checksum is a parameter of the stage's rule, so that editing the code reruns the rule. The files
are not declared as inputs, because Snakemake would read each input once for each output.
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
# Imports are found by regular expression, because every run of Snakemake waits for this and parsing
# the modules would take half a second.
IMPORT = re.compile(r"^ *from (tvhte[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)


def code_of(request: type[Request], *patterns: str) -> str:
    """Return one checksum of a request's module and of all the modules that it imports.

    `patterns` add the files that are loaded in other ways, such as templates.
    """
    pending = [
        _path(request.__module__),
        *(file for pattern in patterns for file in PACKAGE.glob(pattern)),
    ]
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
    """Return the names that a module imports from tvhte at run time. Some are not modules."""
    statements = IMPORT.findall(FOR_TYPES.sub("", path.read_text(encoding="utf-8")))
    return [
        imported
        for module, names in statements
        for imported in (module, *(f"{module}.{name}" for name in re.findall(r"\w+", names)))
        if imported != "tvhte"
    ]


@cache
def _path(module: str) -> Path:
    path = PACKAGE.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
