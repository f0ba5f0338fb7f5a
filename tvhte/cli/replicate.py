"""`tvhte replicate`: the packaged workflow, in any folder."""

import argparse
import difflib
import re
import subprocess
import sys

from tvhte.config.bundle import WORKFLOW
from tvhte.errors import ConfigError

SUMMARY = "run the workflow: the paper's application, or the datasets in a config"
EXAMPLE = "--out work --config contact=you@example.org"
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
FLAG = re.compile(r"(--[A-Za-z][\w-]*)(?:=|$)|(-[A-Za-z])\S*$")
# Flags whose purpose is what Snakemake prints. On a cluster, nobody sees what the jobs print.
TALKATIVE = re.compile(r"-[A-Za-z]*[np][A-Za-z]*$|--(executor|printshellcmds|verbose|debug-dag)\b")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("targets", nargs="*", metavar="TARGET", help="verify, monte_carlo, paper, or a result file")
    add(
        "--out",
        "--directory",
        "-d",
        default=".",
        metavar="DIR",
        help="folder to work in (default: this one)",
    )
    add("--cores", metavar="N", help="jobs to run at once (default: all cores)")
    add("--configfile", action="append", default=[], metavar="F", help="YAML over the defaults")
    add("--configfiles", nargs="+", action="extend", dest="configfile", help=argparse.SUPPRESS)
    add(
        "--config",
        "-C",
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="settings",
    )
    add("--profile", metavar="NAME", help="'slurm', or the folder of a Snakemake profile")
    add("--dry-run", "--dryrun", action="store_true", help="only list what would be run")
    add("--forceall", action="store_true", help="run every step again, and give up edited results")
    parser.add_argument_group(
        "Snakemake's options",
        "Any other flag goes to Snakemake with the words that follow it, as in --forcerun RULE. "
        "Put targets first.",
    )


def split(words: list[str]) -> tuple[list[str], list[str]]:
    """Return our words and Snakemake's. argparse would take a foreign flag's values for targets."""
    own = _own_flags()
    ours, passed = list[str](), list[str]()
    side = ours
    for k, word in enumerate(words):
        if word == "--":
            return ours + words[k:], passed
        if flag := _flag_in(word):
            side = ours if flag in own else passed
        side.append(word)
    return ours, passed


def run(arguments: argparse.Namespace) -> int:
    from tvhte.config.limits import check_arguments

    check_arguments(arguments.configfile, arguments.config)
    passed_flags = {flag for word in arguments.passed if (flag := _flag_in(word))}
    if passed_flags:
        _check_spelling(passed_flags)
    # argparse gives --config the targets that follow it too.
    settings = [each for each in arguments.config if "=" in each]
    targets = arguments.targets + [each for each in arguments.config if "=" not in each]
    command = [*SNAKEMAKE, *targets, "--snakefile", WORKFLOW / "Snakefile"]
    command += ["--directory", arguments.out]
    # Without an executor, Snakemake reads --jobs as the cores, unless it is given those too.
    if arguments.cores or not passed_flags & {"--jobs", "-j"}:
        command += ["--cores", arguments.cores or "all"]
    if arguments.forceall:
        command.append("--forceall")
    if arguments.dry_run:
        command.append("--dry-run")
    elif not (
        arguments.profile or "-e" in passed_flags or any(map(TALKATIVE.match, arguments.passed))
    ):
        command += ["--quiet", "rules", "progress", "host"]  # each job says what it did
    if profile := arguments.profile:
        command += ["--profile", WORKFLOW / "profiles/slurm" if profile == "slurm" else profile]
    for flag, values in (("--configfile", arguments.configfile), ("--config", settings)):
        command += [flag, *values] if values else []
    command += arguments.passed  # last, so that they override our defaults
    with subprocess.Popen(command) as snakemake:
        try:
            return snakemake.wait()
        except KeyboardInterrupt:  # it got the signal too, and needs time to clean up
            snakemake.wait()
            raise


def _flag_in(word: str) -> str | None:
    found = FLAG.match(word)
    return (found[1] or found[2]) if found else None


def _own_flags() -> set[str]:
    add_arguments(parser := argparse.ArgumentParser())
    return set(parser._option_string_actions)


def _check_spelling(flags: set[str]) -> None:
    """Snakemake would guess at an abbreviation, and put pages of usage before an unknown flag."""
    manual = subprocess.run([*SNAKEMAKE, "--help"], capture_output=True, text=True)
    if manual.returncode:  # the run itself will show what is wrong with Snakemake
        return
    entries = " ".join(re.findall(r"^  (-.*)", manual.stdout, re.MULTILINE))
    known = _own_flags() | set(re.findall(r"(?<!\S)--?[A-Za-z][\w-]*", entries))
    for flag in sorted(flags - known):
        close = difflib.get_close_matches(flag, sorted(known), 1)
        advice = f"Did you mean {close[0]}?" if close else "`snakemake --help` lists its flags."
        raise ConfigError(f"Neither `tvhte replicate` nor Snakemake has the flag {flag}. {advice}")
