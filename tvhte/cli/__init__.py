"""The `tvhte` command. Heavy imports wait until a command runs, so that `--help` is quick."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from itertools import takewhile

from tvhte import memory
from tvhte.cli import encoding, fit, init, replicate
from tvhte.cli.flags import as_flag
from tvhte.config.names import OPTIONS
from tvhte.errors import TvhteError
from tvhte.keywords import advice_on
from tvhte.spelling import spelling
from tvhte.version import __version__


@spelling([*OPTIONS, "outcome"], as_flag)
def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        encoding.restart_if_ascii()
    encoding.escape_unprintable()
    words, passed = list(sys.argv[1:] if arguments is None else arguments), list[str]()
    if words[:1] == ["replicate"]:
        words, passed = replicate.split(words)
    parser = build_parser()
    if words[:1] == ["fit"] and (advice := _advice_on_flags(words[1:])):
        print(f"tvhte: {' '.join(advice)}", file=sys.stderr)
        return 2  # as argparse does for an unknown flag
    options = parser.parse_args(words, argparse.Namespace(passed=passed))
    # Progress goes to standard error: always at a terminal, and otherwise for long work.
    verbose = sys.stderr.isatty() or getattr(options, "out", None)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tvhte").setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        with memory.guarded("The command"):
            return int(options.run(options))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (TvhteError, OSError) as error:
        print(f"tvhte: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _advice_on_flags(words: list[str]) -> list[str]:
    """Name our flag for each one that belongs to another package.

    This runs before argparse, which would only complain that our required flags are missing.
    """
    fit.add_arguments(parser := argparse.ArgumentParser())
    before_files = takewhile(lambda word: word != "--", words)
    flags = [word.partition("=")[0] for word in before_files if word.startswith("--")]
    return advice_on(flag for flag in flags if flag not in parser._option_string_actions)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tvhte",
        description="Time-varying heterogeneous treatment effects in event studies.",
        epilog="`tvhte COMMAND --help` explains a command.",
    )
    parser.add_argument("--version", action="version", version=f"tvhte {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in {"fit": fit, "replicate": replicate, "init": init}.items():
        summary = str(module.SUMMARY)
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"example: tvhte {name} {module.EXAMPLE}",
            allow_abbrev=False,
        )
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser
