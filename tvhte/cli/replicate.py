"""`tvhte replicate`: the packaged workflow, in any folder."""

import argparse
import subprocess
import sys

from tvhte.config.bundle import WORKFLOW

SUMMARY = "run the workflow: the paper's application, or the datasets in a config"
EXAMPLE = "--out work --config contact=you@example.org"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("targets", nargs="*", metavar="TARGET", help="verify, monte_carlo, paper, or a result file")
    add("--out", default=".", metavar="DIR", help="folder to work in (default: this one)")
    add("--cores", default="all", metavar="N", help="jobs to run at once (default: all cores)")
    add("--configfile", action="append", default=[], metavar="F", help="YAML over the defaults")
    add("--config", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="settings")
    add("--profile", metavar="NAME", help="'slurm', or the folder of a Snakemake profile")
    add("--dry-run", action="store_true", help="only list what would be run")
    add("--forceall", action="store_true", help="run every step again, and give up edited results")


def run(arguments: argparse.Namespace) -> int:
    from tvhte.config.limits import check_arguments

    check_arguments(arguments.configfile, arguments.config)
    # argparse gives --config the targets that follow it too.
    settings = [each for each in arguments.config if "=" in each]
    targets = arguments.targets + [each for each in arguments.config if "=" not in each]
    command = [sys.executable, "-m", "snakemake", *targets, "--snakefile", WORKFLOW / "Snakefile"]
    command += ["--directory", arguments.out, "--cores", arguments.cores]
    if arguments.forceall:
        command.append("--forceall")
    if arguments.dry_run:
        command.append("--dry-run")
    elif not arguments.profile:  # each job says what it did; on a cluster, nobody would see that
        command += ["--quiet", "rules", "progress", "host"]
    if profile := arguments.profile:
        command += ["--profile", WORKFLOW / "profiles/slurm" if profile == "slurm" else profile]
    for flag, values in (("--configfile", arguments.configfile), ("--config", settings)):
        command += [flag, *values] if values else []
    with subprocess.Popen(command) as snakemake:
        try:
            return snakemake.wait()
        except KeyboardInterrupt:  # it got the signal too, and needs time to clean up
            snakemake.wait()
            raise
