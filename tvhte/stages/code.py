"""The folders of the library on which each kind of rule depends, and checksums of files.

A rule has the checksum of its code as a parameter, so that editing the code reruns the rule. The
files are not its inputs, because Snakemake would read each input once for each output. A rule also
reruns whenever an earlier one does, so its list need not repeat the code of those before it.
"""

import hashlib
import platform
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from tvhte.config.bundle import PACKAGE
from tvhte.files.paths import checksum
from tvhte.version import __version__

# As an input, this reruns a rule after an upgrade even where Snakemake has lost its records.
VERSION = PACKAGE / "version.py"
LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "diff-diff", "matplotlib")

# Each name is a folder, a file or a pattern in the package.
DOWNLOADING = ("counties", "files", "stages/download.py")
PREPARING = (
    *("*.py", "config", "files", "panel", "model", "sample", "storage", "display/spreadsheet.py"),
    *("stages/*panel.py", "stages/preparing.py", "stages/counties.py"),
)
# A model's summary, methods paragraph and warnings are worded with these.
WORDING = tuple(
    f"display/{name}.py" for name in ("labels", "meanings", "probability", "rounding", "verdicts")
)
FITTING = (
    "estimators",
    "inference",
    "posterior",
    "adapters",
    "prose",
    "results",
    "analysis",
    "stages/fit.py",
    *WORDING,
)
VARYING = (*FITTING, "stages/variants.py")
PRESENTING = ("display", "report/**/*.py", "stages/exhibits.py", "stages/robustness.py")
PAGES = (*PRESENTING, "report/templates")
SIMULATING = (*PREPARING, *FITTING, *(f"monte_carlo/{x}.py" for x in ("draws", "grid", "oracle")))
STUDY = (*PRESENTING, "monte_carlo")


def files_of(name: str) -> list[Path]:
    paths = (PACKAGE / name).rglob("*.*") if (PACKAGE / name).is_dir() else PACKAGE.glob(name)
    return sorted(path for path in paths if path.suffix in (".py", ".json", ".html", ".css", ".js"))


def code_in(*names: str) -> str:
    """Return one checksum of these parts of tvhte, and of the versions of the libraries."""
    return hashlib.sha256(repr([*map(_code_in, names), _versions()]).encode()).hexdigest()[:16]


def software() -> dict[str, str]:
    """Describe the software that computes the numbers. Line ends do not count as a change."""
    paths = (path for name in (*DOWNLOADING, *PREPARING, *FITTING) for path in files_of(name))
    code = hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in paths))
    ours = {"tvhte": __version__, "code": code.hexdigest()[:16]}
    return ours | {"python": platform.python_version()} | _versions()


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in LIBRARIES}


@cache
def _code_in(name: str) -> str:
    return "".join(map(checksum, files_of(name)))


def contents_of(paths: Iterable[Path]) -> list[str]:
    """Return each file's checksum, or "" if it does not exist.

    Snakemake judges a large file by its time alone, and an edit may keep the time.
    """
    states = ((path, path.stat() if path.is_file() else None) for path in paths)
    return [
        _checksum(path, state.st_size, state.st_mtime_ns, state.st_ctime_ns) if state else ""
        for path, state in states
    ]


@cache
def _checksum(path: Path, *state: int) -> str:
    """Read a file only once in a run, unless its state shows that it has changed."""
    return checksum(path)
