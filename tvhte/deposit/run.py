"""Remake this study's results, and verify them against its lock: python run.py

This installs the pinned packages into the folder `environment`, and so needs a network the first
time. Further arguments, such as --cores 2, go to the workflow. README.md says more.
"""

from __future__ import annotations

import os
import subprocess
import sys
import venv
from pathlib import Path

AUTHORS_PYTHON = ""
RESULTS = ""
COMMANDS: list[list[str]] = []
VARIABLES: dict[str, str] = {}
# These are the checksums of the inputs that could not be shared.
WITHHELD: dict[str, str] = {}

ENVIRONMENT = Path("environment")


def main() -> None:
    os.chdir(Path(__file__).resolve().parent)
    check_machine()
    check_inputs()
    # Without these, nothing that is installed elsewhere can take the place of a pinned package.
    variables = {key: x for key, x in os.environ.items() if key not in ("PYTHONPATH", "PYTHONHOME")}
    programs = ENVIRONMENT.resolve() / "bin"
    variables["PATH"] = os.pathsep.join([str(programs), variables.get("PATH", os.defpath)])
    variables.update(VARIABLES)
    install(programs / "python", variables)
    set_authors_results_aside()
    for command in COMMANDS:
        if subprocess.call(
            [programs / "python", "-P", "-m", *command, *sys.argv[1:]], env=variables
        ):
            sys.exit("The study was not reproduced. The messages above say why.")
    print(f"The study was reproduced. The new results are in {RESULTS}.")


def check_machine() -> None:
    if os.name == "nt":
        sys.exit("On Windows, run this under WSL, since the workflow needs a Unix shell.")
    version = ".".join(map(str, sys.version_info[:2]))
    if sys.version_info[:2] < (3, 11):  # noqa: UP036  Any Python may run this file.
        sys.exit(f"This is Python {version}. Run this file with Python {AUTHORS_PYTHON}.")
    if version != AUTHORS_PYTHON:
        print(f"This is Python {version}, and the versions were pinned under {AUTHORS_PYTHON}.")


def check_inputs() -> None:
    if missing := [name for name in WITHHELD if not Path(name).is_file()]:
        files = [f"- {name}, with the SHA-256 checksum {WITHHELD[name]}" for name in missing]
        heading = "These files could not be shared. README.md says how to get them."
        sys.exit("\n".join([heading, *files, "Put them in these places, and run this again."]))


def install(python: Path, variables: dict[str, str]) -> None:
    wanted, installed = Path("requirements.txt"), ENVIRONMENT / "requirements.txt"
    if python.exists() and installed.is_file() and installed.read_bytes() == wanted.read_bytes():
        return
    print("Installing the pinned packages.", flush=True)
    venv.create(ENVIRONMENT, symlinks=True, with_pip=True)
    pip = ["-m", "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check"]
    if subprocess.call([python, "-P", *pip, "--requirement", wanted], env=variables):
        sys.exit(
            f"The packages could not be installed. Check the network, and try Python "
            f"{AUTHORS_PYTHON} after deleting the folder {ENVIRONMENT}."
        )
    installed.write_bytes(wanted.read_bytes())


def set_authors_results_aside() -> None:
    """Before the first run, move the results, so that they are neither reused nor overwritten."""
    results = Path(RESULTS)
    kept = results.with_name("authors_results")
    if results.is_dir() and not kept.exists() and not any(results.glob("*/.tvhte")):
        results.rename(kept)
        print(f"The authors' results are now in {kept}.", flush=True)


if __name__ == "__main__":
    main()
