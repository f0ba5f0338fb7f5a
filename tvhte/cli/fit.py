"""`tvhte fit`: one model for one file."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvhte.cli.flags import add_flags, flag, given
from tvhte.cli.tables import TABLES, WITHOUT_INTERVALS, print_table, table_of
from tvhte.errors import ConfigError, ConvergenceError, listing
from tvhte.files.file import File, PeriodOptions
from tvhte.files.paths import expand
from tvhte.model.specification import Specification
from tvhte.progress import Task
from tvhte.results.questions import ReportOptions

if TYPE_CHECKING:
    from tvhte.api.fit import Fit

SUMMARY = "fit one model to a panel file"
EXAMPLE = "panel.csv --unit fips --time year --outcome rate --event law --estimator forecast"
KEYS = ("unit", "time", "event")  # these flags take one column or several
LOG = logging.getLogger("tvhte")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="*",
        metavar="FILE",
        help="CSV, TSV, Excel, Stata, SAS, SPSS, Parquet, Feather or R data; one file or several",
    )
    several: dict[str, Any] = {"nargs": "+", "metavar": "COLUMN"}
    add("--unit", required=True, help="the column of unit ids, or several columns", **several)
    add(
        "--time",
        required=True,
        help="the column of periods, or those of the year and its quarter, month or week; if the "
        "file has a column for each period, any name",
        **several,
    )
    add(
        "--outcome",
        required=True,
        metavar="COLUMN",
        help="the column of outcomes; if the file has one for each period, their shared stem, such "
        "as rate for rate_2008",
    )
    when = parser.add_mutually_exclusive_group(required=True).add_argument
    when(
        "--event",
        help="the column of each unit's first treated period, or one date for all units",
        **several,
    )
    when(
        "--treatment", metavar="COLUMN", help="a column that is 1, or yes, while a unit is treated"
    )
    when(
        "--event-time",
        metavar="COLUMN",
        help="a column of the periods since the event, 0 in the first treated period",
    )
    add(
        "--format",
        choices=["table", "csv"],
        help="with csv, print a table as CSV: the one in --table, or else params",
    )
    add(
        "--table",
        choices=list(TABLES),
        type=_table_name,
        help="print this table in place of the summary",
    )
    add("--out", type=Path, metavar="DIR", help="also write every table and figure, and index.html")
    add_flags(parser, "model", Specification).add_argument(
        "--no-time-effects",
        dest="time_effects",
        action="store_const",
        const="false",
        help="The same as --time-effects false.",
    )
    add_flags(parser, "the report", ReportOptions)
    add_flags(parser, "periods", PeriodOptions)
    add_flags(parser, "reading the file", File).add_argument(
        "--where",
        action="append",
        default=[],
        type=_condition,
        metavar="COLUMN=VALUE",
        help="Keep only the rows in which this column has this value.",
    )


def run(arguments: argparse.Namespace) -> int:
    arguments.file = arguments.file or _file_after_columns(arguments)
    questions = ReportOptions(**(report_options := given(arguments, ReportOptions)))
    if (of_report := report_options.keys() - {"level"}) and arguments.out is None:
        raise ConfigError(f"{flag(min(of_report))} concerns the report. Add --out DIR, or drop it.")
    name = arguments.table or ("params" if arguments.format == "csv" else None)
    if "level" in report_options and arguments.out is None and name in (None, *WITHOUT_INTERVALS):
        raise ConfigError(
            "--level applies only to a table with intervals, or to a report. Choose one, as in "
            "--table event_study."
        )
    if arguments.out is not None:
        from tvhte.report.single_fit import check_folder, outline_of

        spec = Specification(**given(arguments, Specification))
        outline = outline_of(spec, "treatment" if arguments.treatment else "event", questions)
        check_folder(arguments.out.expanduser(), expand(arguments.file, required=False), outline)
    fit = _fit(arguments, questions)
    table = name and table_of(fit, name, questions.level)
    page = arguments.out and fit.report(arguments.out, **report_options)
    if table is not None:
        print_table(fit, table, as_csv=arguments.format == "csv")
    else:
        print(fit.summary(), flush=True)
    if page:
        LOG.info("The page: %s", page)
    return 0


def _fit(arguments: argparse.Namespace, questions: ReportOptions) -> "Fit":
    from pydantic import ValidationError

    from tvhte.api.fit import Fit
    from tvhte.config.datasets import FileData
    from tvhte.config.keys import explain
    from tvhte.sample.problem import Problem
    from tvhte.stages.file_panel import read_panel
    from tvhte.stages.preparing import among
    from tvhte.storage.files import Files
    from tvhte.storage.panel import NeededColumns

    spec = Specification(**given(arguments, Specification))
    entry = given(arguments, File) | given(arguments, PeriodOptions)
    for key in (*KEYS, "outcome", "treatment", "event_time"):
        entry[key] = _one_or_all(getattr(arguments, key))
    try:
        data = FileData(path=_one_or_all(arguments.file), filter=arguments.where, **entry)
    except ValidationError as error:
        raise ConfigError("\n".join(["An option is not valid:", *explain(error, flag)])) from None
    LOG.info("Reading %s.", listing(arguments.file))
    inputs = {}
    if data.address:
        from tvhte.files.download import Downloader

        inputs["data"] = Downloader(Path("resources", "downloads")).fetch(data.address)
    with Task("reading the data"):
        needs = NeededColumns.of([spec], questions.explain_by)
        problem = Problem(
            *read_panel(data, data.unit, data.time, data, needs, among(Files(inputs), ["data"])),
            spec,
        )
    LOG.info("Fitting %d units over %d periods.", *problem.panel.shape)
    fit = Fit(problem)
    if not fit.converged:
        raise ConvergenceError(fit.warnings[0])
    return fit


def _file_after_columns(arguments: argparse.Namespace) -> list[str]:
    """Recover a FILE that follows a flag such as --unit, which argparse took for a column."""
    for words in filter(None, (getattr(arguments, key) for key in KEYS)):
        if len(words) > 1 and any(map(Path.exists, expand(words[-1], required=False))):
            return [words.pop()]
    raise ConfigError(
        "No FILE is named, or it does not exist. Put it first: tvhte fit FILE --unit ..."
    )


def _one_or_all(words: Any) -> Any:
    return words[0] if isinstance(words, list) and len(words) == 1 else words


def _table_name(text: str) -> str:
    return text.replace("-", "_")


def _condition(text: str) -> dict[str, str]:
    column, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return {"column": column, "equals": value}
