"""The library's files that a stage runs. As its inputs, they rerun it when edited."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from tvhte.config.bundle import PACKAGE
from tvhte.stages.request import Request

FIGURES, TEMPLATES = "display/figures/*.py", "report/templates/*"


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
    names = _imports(ast.parse(path.read_text(encoding="utf-8")))
    return [each for each in names if each.startswith("tvhte.")]


def _imports(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.ImportFrom):
        yield from (str(node.module), *(f"{node.module}.{each.name}" for each in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(child)


def _path(module: str) -> Path:
    path = PACKAGE.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
