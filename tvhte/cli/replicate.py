"""`tvhte replicate`: the packaged workflow, in any folder."""

import argparse
import difflib
import re
import subprocess
import sys
from pathlib import Path

from tvhte.cli.child import run_to_end
from tvhte.config.bundle import SNAKEFILE, WORKFLOW
from tvhte.errors import ConfigError

SUMMARY = "run the workflow: the paper's application, or the datasets in a config"
EXAMPLE = "--out work --config contact=you@example.org"
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
FLAG = re.compile(r"(--[A-Za-z][\w-]*)(?:=|$)|(-[A-Za-z])\S*$")
# With these flags, Snakemake is not made quiet. Most ask for its output; and with an executor, the
# jobs' own messages do not reach the terminal.
SHOWS_OUTPUT = re.compile(
    r"-[A-Za-z]*[np][A-Za-z]*$|--(executor|printshellcmds|verbose|debug-dag)\b"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    targets = "verify, other_years, monte_carlo, paper, or a result file"
    add("targets", nargs="*", metavar="TARGET", help=targets)
    add(
        "--out",
        "--directory",
        "-d",
        default=".",
        metavar="DIR",
        help="folder to work in (default: this one)",
    )
    add("--cores", metavar="N", help="jobs to run at once (default: all cores)")
    add(
        "--configfile",
        action="append",
        default=[],
        metavar="F",
        help="a YAML file that overrides the default config",
    )
    add("--configfiles", nargs="+", action="extend", dest="configfile", help=argparse.SUPPRESS)
    add(
        "--config",
        "-C",
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="set config keys, such as datasets.mine.event=2008, which override the config files",
    )
    add("--profile", metavar="NAME", help="'slurm', or the folder of a Snakemake profile")
    add("--dry-run", "--dryrun", action="store_true", help="only list what would be run")
    add(
        "--forceall", action="store_true", help="run every step again, and overwrite edited results"
    )
    parser.add_argument_group(
        "Snakemake's options",
        "Any other flag goes to Snakemake with the words that follow it, as in --forcerun RULE. "
        "Put targets first.",
    )


def split(words: list[str]) -> tuple[list[str], list[str]]:
    """Split the command line into our arguments and those that are passed on to Snakemake.

    Left to argparse, the values of Snakemake's flags would be taken for targets.
    """
    our_flags = _our_flags()
    ours, passed = list[str](), list[str]()
    destination = ours
    for k, word in enumerate(words):
        if word == "--":
            return ours + words[k:], passed
        if flag := _flag_in(word):
            destination = ours if flag in our_flags else passed
        destination.append(word)
    return ours, passed


def run(arguments: argparse.Namespace) -> int:
    from tvhte.config.as_typed import nested_setting
    from tvhte.config.limits import check_arguments
    from tvhte.files.paths import require_writable

    if sys.platform == "win32":
        raise ConfigError(
            "The workflow needs a Unix shell, so on Windows it runs under the Windows Subsystem "
            "for Linux (WSL). Run `wsl --install`, and install tvhte there. For one model's "
            "tables, figures and page, `tvhte fit FILE ... --out DIR` needs no WSL."
        )
    require_writable(Path(arguments.out))
    check_arguments(arguments.configfile, arguments.config)
    passed_flags = {flag for word in arguments.passed if (flag := _flag_in(word))}
    if passed_flags:
        _check_spelling(passed_flags)
    # argparse gives --config the targets that follow it too.
    settings = [nested_setting(word) for word in arguments.config if "=" in word]
    targets = arguments.targets + [word for word in arguments.config if "=" not in word]
    command = [*SNAKEMAKE, *targets, "--snakefile", SNAKEFILE]
    command += ["--directory", arguments.out]
    # Without an executor, Snakemake reads --jobs as the cores, unless it is given those too.
    if arguments.cores or not passed_flags & {"--jobs", "-j"}:
        command += ["--cores", arguments.cores or "all"]
    if arguments.forceall:
        command.append("--forceall")
    if arguments.dry_run:
        command.append("--dry-run")
    shown = "-e" in passed_flags or any(map(SHOWS_OUTPUT.match, arguments.passed))
    if brief := not (arguments.dry_run or arguments.profile or shown):
        command += ["--quiet", "rules", "progress", "host"]  # the jobs log their own work
    if profile := arguments.profile:
        command += ["--profile", WORKFLOW / "profiles/slurm" if profile == "slurm" else profile]
    for flag, values in (("--configfile", arguments.configfile), ("--config", settings)):
        command += [flag, *values] if values else []
    command += arguments.passed  # last, so that they override our defaults
    return run_to_end(command, brief=brief)


def _flag_in(word: str) -> str | None:
    match = FLAG.match(word)
    return (match[1] or match[2]) if match else None


def _our_flags() -> set[str]:
    add_arguments(parser := argparse.ArgumentParser())
    return set(parser._option_string_actions)


def _check_spelling(flags: set[str]) -> None:
    """Refuse a flag that Snakemake lacks, in one line.

    Snakemake itself would accept an abbreviation, and prints pages of usage for an unknown flag.
    """
    manual = subprocess.run([*SNAKEMAKE, "--help"], capture_output=True)
    if manual.returncode:  # the run itself will show what is wrong with Snakemake
        return
    entries = " ".join(
        re.findall(r"^  (-.*)", manual.stdout.decode(errors="replace"), re.MULTILINE)
    )
    known = _our_flags() | set(re.findall(r"(?<!\S)--?[A-Za-z][\w-]*", entries))
    for flag in sorted(flags - known):
        close = difflib.get_close_matches(flag, sorted(known), 1)
        advice = f"Did you mean {close[0]}?" if close else "`snakemake --help` lists its flags."
        raise ConfigError(f"Neither `tvhte replicate` nor Snakemake has the flag {flag}. {advice}")
