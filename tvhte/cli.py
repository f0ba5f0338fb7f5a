"""The `tvhte` command. Heavy imports wait until a command runs, so that `--help` is quick."""

import argparse
import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvhte.errors import TvhteError
from tvhte.version import __version__

_COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
MODEL_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "preset": (
        "'flexible' is recommended for real data: it frees the mean path, and learns the noise "
        "from untreated units (default paper)",
        {"choices": ["paper", "flexible"]},
    ),
    "effect_order": ("AR order of the effects, or 'free' (default 1)", {"metavar": "P"}),
    "effect_shocks": (
        "whether shocks enter the recursion (default persistent)",
        {"choices": ["persistent", "transitory"]},
    ),
    "effect_mean": (
        "'free' lets the mean path leave the recursion (default: the preset's)",
        {"choices": ["ar", "free"]},
    ),
    "outcome_order": ("lags of the outcome (default 1)", {"metavar": "N"}),
    "time_effects": (
        "default auto: on where controls or several cohorts identify them",
        {"nargs": "?", "const": "true", "type": str.lower, "choices": ["auto", "true", "false"]},
    ),
    "window": ("calendar range to use", {"nargs": 2, "metavar": ("FIRST", "LAST")}),
    "horizon": ("last event time to use", {"metavar": "J"}),
    "leads": ("periods before the event with a mean effect (default 0)", {"metavar": "N"}),
    "covariates": ("strictly exogenous, with common coefficients", _COLUMNS),
    "predetermined": ("covariates that may react to past outcomes", _COLUMNS),
    "random_slopes": ("strictly exogenous, with unit coefficients", _COLUMNS),
    "prior_covariates": ("unit characteristics for the prior mean", _COLUMNS),
    "cohort_prior": ("let the prior mean depend on the cohort (default on)", _SWITCH),
    "dose": ("treatment size", {"metavar": "COLUMN"}),
    "heteroskedastic": ("give each unit its own error variance", _SWITCH),
    "ma_order": ("MA order of the errors (default 0)", {"metavar": "Q"}),
    "weights": ("unit weights", {"metavar": "COLUMN"}),
    "cluster": ("coarser level for standard errors", {"metavar": "COLUMN"}),
    "never_treated": ("event code of untreated units, beside blank and inf", {"metavar": "CODE"}),
    "max_iterations": ("limit on Newton steps (default 200)", {"metavar": "N"}),
}
READING_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "sheet": ("worksheet, or object in an R file", {"metavar": "NAME"}),
    "header_row": ("row of the column names, counted from 1", {"metavar": "N"}),
    "encoding": ("such as cp1250", {"metavar": "NAME"}),
    "delimiter": ("character between fields, or 'tab'", {"metavar": "CHAR"}),
    "decimal": ("decimal mark: '.' or ','", {"metavar": "MARK"}),
    "missing": ("further marks of a missing value", _COLUMNS | {"metavar": "MARK"}),
    "day_first": ("read 01/02/2008 as the first of February", _SWITCH),
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    # Progress goes to standard error: always at a terminal, and otherwise for long work.
    chatty = sys.stderr.isatty() or getattr(options, "out", None)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tvhte").setLevel(logging.INFO if chatty else logging.WARNING)
    try:
        return int(options.run(options))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (TvhteError, OSError) as error:
        print(f"tvhte: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tvhte",
        description="Time-varying heterogeneous treatment effects in event studies.",
        epilog="`tvhte COMMAND --help` explains a command.",
    )
    parser.add_argument("--version", action="version", version=f"tvhte {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Any, summary: str, example: str) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=f"example: tvhte {name} {example}",
            allow_abbrev=False,
        )
        own.set_defaults(run=run)
        return own

    fit = command(
        "fit",
        _fit,
        "fit one model to a panel file",
        "panel.csv --unit fips --time year --outcome rate --event law --preset flexible",
    )
    fit.add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Stata, Parquet or R data; long or wide"
    )
    fit.add_argument("--unit", required=True, metavar="COLUMN", help="unit ids")
    fit.add_argument(
        "--time", required=True, metavar="COLUMN", help="periods; any name for a wide file"
    )
    fit.add_argument(
        "--outcome",
        required=True,
        metavar="COLUMN",
        help="for a wide file, the stem: rate for rate_2008",
    )
    fit.add_argument(
        "--event", required=True, help="one date for all units, or the column of each unit's"
    )
    fit.add_argument(
        "--format",
        choices=["table", "csv"],
        default="table",
        help="csv prints the parameters alone",
    )
    fit.add_argument(
        "--out", type=Path, metavar="DIR", help="also write every table and figure, and index.html"
    )
    _add_flags(fit, "model", MODEL_FLAGS).add_argument(
        "--no-time-effects",
        dest="time_effects",
        action="store_const",
        const="false",
        help="the same as --time-effects false",
    )
    _add_flags(fit, "reading the file", READING_FLAGS).add_argument(
        "--where",
        action="append",
        default=[],
        type=_condition,
        metavar="COLUMN=VALUE",
        help="keep only these rows",
    )

    replicate = command(
        "replicate",
        _replicate,
        "run the workflow: the paper's application, or the datasets in a config",
        "--out work --config contact=you@example.org",
    )
    replicate.add_argument(
        "targets", nargs="*", metavar="TARGET", help="verify, monte_carlo, paper, or a result file"
    )
    replicate.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="folder to work in (default: this one)",
    )
    replicate.add_argument(
        "--cores", default="all", metavar="N", help="jobs to run at once (default: all cores)"
    )
    replicate.add_argument(
        "--configfile",
        action="append",
        default=[],
        type=Path,
        metavar="F",
        help="YAML merged over the defaults",
    )
    replicate.add_argument(
        "--config",
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="single settings",
    )
    replicate.add_argument(
        "--profile", metavar="NAME", help="'slurm', or the folder of a Snakemake profile"
    )
    replicate.add_argument("--dry-run", action="store_true", help="only list what would be run")

    init = command(
        "init",
        _init,
        "look at a file and write a commented config for it",
        "panel.xlsx --out study.yaml",
    )
    init.add_argument("file", metavar="FILE", help="the panel file")
    init.add_argument(
        "--out", type=Path, metavar="YAML", help="a new file to write (default: standard output)"
    )
    _add_flags(init, "reading the file", READING_FLAGS)
    return parser


def _add_flags(
    parser: argparse.ArgumentParser, title: str, flags: dict[str, tuple[str, dict[str, Any]]]
) -> Any:
    group = parser.add_argument_group(title)
    for name, (text, options) in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **options)
    return group


def _condition(text: str) -> dict[str, str]:
    column, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return {"column": column, "equals": value}


def _given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _fit(options: argparse.Namespace) -> int:
    from tvhte.stages.direct import fit_file

    entry = _given(options, [*READING_FLAGS, "unit", "time", "outcome", "event"])
    entry |= {
        "path": options.file,
        "filter": options.where,
        "models": {"main": _given(options, MODEL_FLAGS)},
    }
    sys.stdout.write(fit_file(entry, options.out, as_csv=options.format == "csv"))
    return 0


def _replicate(options: argparse.Namespace) -> int:
    package = Path(__file__).parent
    workflow = next(
        each
        for each in (package / "_bundle/workflow", package.parent / "workflow")
        if each.is_dir()
    )
    for path in options.configfile:
        _check_config_file(path)
    # argparse gives --config the targets that follow it too.
    settings = [each for each in options.config if "=" in each]
    targets = options.targets + [each for each in options.config if "=" not in each]
    command = [sys.executable, "-m", "snakemake", *targets, "--snakefile", workflow / "Snakefile"]
    command += [
        "--directory",
        options.out,
        "--cores",
        options.cores,
        *["--dry-run"] * options.dry_run,
    ]
    if options.profile:
        command += [
            "--profile",
            workflow / "profiles/slurm" if options.profile == "slurm" else options.profile,
        ]
    for flag, values in (("--configfile", options.configfile), ("--config", settings)):
        command += [flag, *values] if values else []
    return subprocess.run(command, check=False).returncode


def _check_config_file(path: Path) -> None:
    """Snakemake's message for a broken file does not say where it is broken."""
    import yaml

    try:
        content = yaml.safe_load(path.read_text(encoding="utf-8-sig"))
    except (UnicodeDecodeError, yaml.reader.ReaderError):
        raise TvhteError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise TvhteError(f"{path} is not valid YAML. Correct it:\n{error}") from None
    if not isinstance(content, dict):
        raise TvhteError(f"{path} holds no keys. `tvhte init FILE` drafts a config.")
    if "__use_yte__" in content:
        raise TvhteError(f"{path} asks Snakemake to evaluate it as code. Remove __use_yte__.")


def _init(options: argparse.Namespace) -> int:
    from tvhte.config.draft import draft_config

    if options.out and options.out.exists():
        raise TvhteError(f"{options.out} exists already. Choose another name, or delete it.")
    text = draft_config(options.file, _given(options, READING_FLAGS))
    if options.out is None:
        sys.stdout.write(text)
        return 0
    options.out.write_text(text, encoding="utf-8")
    print(
        f"Check the guesses in {options.out}, then run: tvhte replicate --configfile {options.out}",
        file=sys.stderr,
    )
    return 0
