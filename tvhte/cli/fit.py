"""`tvhte fit`: one model for one file."""

import argparse
import logging
import sys
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from tvhte.cli.flags import add_flags, flag, given
from tvhte.errors import ConfigError, ConvergenceError
from tvhte.files.file import File
from tvhte.model.specification import Specification

if TYPE_CHECKING:
    from tvhte.api.fit import Fit

SUMMARY = "fit one model to a panel file"
EXAMPLE = "panel.csv --unit fips --time year --outcome rate --event law --preset flexible"
ROLES = {
    "unit": "unit ids",
    "time": "periods; any name for a wide file",
    "outcome": "for a wide file, the stem: rate for rate_2008",
    "event": "each unit's first treated period, or one date for all",
}
LOG = logging.getLogger("tvhte")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, TSV, Excel, Stata, Parquet or R data; long or wide")
    for role, text in ROLES.items():
        add(flag(role), required=True, metavar="COLUMN", help=text)
    add("--format", choices=["table", "csv"], help="csv prints the parameters alone")
    add("--out", type=Path, metavar="DIR", help="also write every table and figure, and index.html")
    add_flags(parser, "model", Specification).add_argument(
        "--no-time-effects",
        dest="time_effects",
        action="store_const",
        const="false",
        help="The same as --time-effects false.",
    )
    add_flags(parser, "reading the file", File).add_argument(
        "--where",
        action="append",
        default=[],
        type=_condition,
        metavar="COLUMN=VALUE",
        help="Keep only these rows.",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.out is not None:
        from tvhte.report.whole import check_folder

        check_folder(arguments.out.expanduser(), [Path(arguments.file).expanduser()])
    fit = _fit(arguments)
    page = arguments.out and fit.report(arguments.out)
    if arguments.format == "csv":
        _print_parameters(fit)
    else:
        print(fit.summary(), flush=True)
    if page:
        LOG.info("The page: %s", page)
    return 0


def _fit(arguments: argparse.Namespace) -> "Fit":
    from pydantic import ValidationError

    from tvhte.api.fit import Fit
    from tvhte.config.datasets import FileData
    from tvhte.config.keys import explain
    from tvhte.files.download import Downloader
    from tvhte.report.stored_panel import Needs
    from tvhte.results.problem import Problem
    from tvhte.stages.file_panel import read_panel

    spec = Specification(**given(arguments, Specification))
    entry = given(arguments, File) | {role: getattr(arguments, role) for role in ROLES}
    try:
        data = FileData(path=arguments.file, filter=arguments.where, **entry)
    except ValidationError as error:
        raise ConfigError("\n".join(["An option is not valid:", *explain(error, flag)])) from None
    LOG.info("Reading %s.", arguments.file)
    downloader = Downloader(Path("resources", "downloads"))
    problem = Problem(*read_panel(data, Needs.of([spec], ()), downloader), spec)
    LOG.info("Fitting %d units over %d periods.", *problem.panel.shape)
    fit = Fit(problem)
    if not fit.converged:
        raise ConvergenceError(fit.warnings[0])
    return fit


def _print_parameters(fit: "Fit") -> None:
    """Standard output holds the table alone, but nothing may pass in silence."""
    from tvhte.display.spreadsheet import write_csv

    counts = fit.sample["reason"].value_counts()
    left_out = [f"Left out: {count:,} units ({why})." for why, count in counts.items()]
    for remark in (*fit.warnings, *left_out, *fit.notes):
        LOG.warning("%s", remark)
    output = BytesIO()
    write_csv(fit.params.reset_index(), output)
    sys.stdout.write(output.getvalue().decode())


def _condition(text: str) -> dict[str, str]:
    column, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return {"column": column, "equals": value}
