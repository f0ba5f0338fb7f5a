"""`tvhte init`: a draft config for a file."""

import argparse
import os
import sys
from pathlib import Path

from tvhte.cli.flags import add_flags, given
from tvhte.errors import OverwriteError
from tvhte.files.file import File, PeriodOptions

SUMMARY = "look at a file and write a commented config for it"
EXAMPLE = "panel.xlsx --out study.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="+", metavar="FILE", help="the panel file, or several")
    parser.add_argument(
        "--out", type=Path, metavar="YAML", help="a new file to write (default: standard output)"
    )
    add_flags(parser, "periods", PeriodOptions)
    add_flags(parser, "reading the file", File)


def run(arguments: argparse.Namespace) -> int:
    from tvhte.config.draft import draft_config

    if (out := arguments.out) and os.path.lexists(out):
        raise OverwriteError(f"{out} exists already. Choose another name, or delete it.")
    text = draft_config(
        File(arguments.file, **given(arguments, File)),
        PeriodOptions(**given(arguments, PeriodOptions)),
    )
    if out is None:
        sys.stdout.write(text)
        return 0
    with out.open("x", encoding="utf-8") as file:
        file.write(text)
    print(f"Check the guesses, then run: tvhte replicate --configfile {out}", file=sys.stderr)
    return 0
