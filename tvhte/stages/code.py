"""The library's files that a stage runs. As its inputs, they rerun it when edited."""

import re
from functools import cache
from pathlib import Path

from tvhte.config.bundle import PACKAGE
from tvhte.stages.request import Request

FIGURES, TEMPLATES = "display/figures/*.py", "report/templates/*"
# Every run of Snakemake waits for this, and parsing the modules would take half a second.
IMPORT = re.compile(r"^ *from (tvhte[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)


def code_of(request: type[Request], *patterns: str) -> list[str]:
    """Follow the imports of a request's module. `patterns` add what is loaded in other ways."""
    pending = [_path(request.__module__), *(x for each in patterns for x in PACKAGE.glob(each))]
    found: set[Path] = set()
    while pending:
        if (path := pending.pop()) not in found and path.is_file():
            found.add(path)
            pending += map(_path, imports_of(path)) if path.suffix == ".py" else ()
    return sorted(map(str, found))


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


def _path(module: str) -> Path:
    path = PACKAGE.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
