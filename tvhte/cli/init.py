"""`tvhte init`: a draft config for a file, and a GitHub workflow that verifies the study."""

import argparse
import os
import sys
from pathlib import Path

from tvhte.cli.encoding import print_data
from tvhte.cli.flags import add_flags, flag, given
from tvhte.errors import ConfigError, OverwriteError
from tvhte.files.file import File, PeriodOptions

SUMMARY = "look at a file and write a commented config for it"
EXAMPLE = "panel.xlsx --out study.yaml"
FORMS = (
    "For a new study, run `tvhte init FILE --out study.yaml`, and add --ci for a GitHub workflow. "
    "For a config that you have, run `tvhte init --ci --configfile study.yaml`."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="*", metavar="FILE", help="the panel file, or several")
    add("--out", type=Path, metavar="YAML", help="a new file to write (default: standard output)")
    add(
        "--ci",
        action="store_true",
        help="also write a GitHub workflow that verifies the study on each push",
    )
    add(
        "--configfile",
        type=Path,
        metavar="YAML",
        help="with --ci and no FILE, the config that you already have",
    )
    add_flags(parser, "periods", PeriodOptions)
    add_flags(parser, "reading the file", File)


def run(arguments: argparse.Namespace) -> int:
    from tvhte.config.limits import check_config_file

    _check_form(arguments)
    if (out := arguments.out) and os.path.lexists(out):
        raise OverwriteError(f"{out} exists already. Choose another name, or delete it.")
    if not arguments.ci:
        _draft(arguments)
        return 0

    from tvhte.cli.github import Repository

    repository = Repository(arguments.configfile or out)
    repository.check()
    if arguments.configfile:
        check_config_file(arguments.configfile)
    else:
        _draft(arguments)
    print(*repository.write(), sep="\n", file=sys.stderr)
    return 0


def _check_form(arguments: argparse.Namespace) -> None:
    if config := arguments.configfile:
        drafting = [*given(arguments, File), *given(arguments, PeriodOptions)]
        unused = ["FILE"] * bool(arguments.file) + ["--out"] * bool(arguments.out)
        if unused := [*unused, *map(flag, drafting)]:
            raise ConfigError(f"With --configfile nothing is drafted, so drop {unused[0]}. {FORMS}")
        if not arguments.ci:
            raise ConfigError(f"--configfile needs --ci. {FORMS}")
        if not config.is_file():
            raise ConfigError(f"There is no file {config}. {FORMS}")
    elif not arguments.file:
        raise ConfigError(f"No FILE is named. {FORMS}")
    elif arguments.ci and not arguments.out:
        raise ConfigError(f"--ci needs the config's name. {FORMS}")


def _draft(arguments: argparse.Namespace) -> None:
    from tvhte.config.draft import draft_config

    text = draft_config(
        File(arguments.file, **given(arguments, File)),
        PeriodOptions(**given(arguments, PeriodOptions)),
    )
    if (out := arguments.out) is None:
        print_data(text)
        return
    with out.open("x", encoding="utf-8") as file:
        file.write(text)
    print(f"Check the guesses, then run: tvhte replicate --configfile {out}", file=sys.stderr)
