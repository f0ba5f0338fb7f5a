"""The folders of the library on which each kind of rule depends, and checksums of files.

A rule has the checksum of its code as a parameter, so that editing the code reruns the rule. The
files are not its inputs, because Snakemake would read each input once for each output. A rule also
reruns whenever an earlier one does, so its list need not repeat the code of those before it.
"""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from tvhte.config.bundle import PACKAGE
from tvhte.files.paths import checksum

# As an input, this reruns a rule after an upgrade even where Snakemake has lost its records.
VERSION = PACKAGE / "version.py"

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
PRESENTING = ("display", "report/**/*.py", "stages/exhibits.py")
PAGES = (*PRESENTING, "report/templates")
SIMULATING = (*PREPARING, *FITTING, *(f"monte_carlo/{x}.py" for x in ("draws", "grid", "oracle")))
STUDY = (*PRESENTING, "monte_carlo")


def files_of(name: str) -> list[Path]:
    paths = (PACKAGE / name).rglob("*.*") if (PACKAGE / name).is_dir() else PACKAGE.glob(name)
    return sorted(path for path in paths if path.suffix in (".py", ".json", ".html", ".css", ".js"))


def code_in(*names: str) -> str:
    """Return one checksum of these parts of the library."""
    return hashlib.sha256("".join(map(_code_in, names)).encode()).hexdigest()[:16]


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
