"""The tables that `tvhte fit --table` can print."""

import logging
import warnings
from collections.abc import Callable
from io import BytesIO
from typing import TYPE_CHECKING

from tvhte.cli.encoding import print_data
from tvhte.errors import TvhteWarning, warn, with_count

if TYPE_CHECKING:
    import pandas as pd

    from tvhte.api.fit import Fit

LOG = logging.getLogger("tvhte")


def _parameters(fit: "Fit", level: float) -> "pd.DataFrame":
    return fit._estimation.params_at(level).reset_index()


def _unit_effects(fit: "Fit", level: float) -> "pd.DataFrame":
    """Return the units' total effects, and raise the posterior's notes as warnings."""
    posterior = fit.posterior(level=level)
    for note in posterior._chosen.notes:
        warn(note)
    return posterior.total_effects


# Each function takes a fit and the confidence level of the table's intervals.
TABLES: dict[str, Callable[["Fit", float], "pd.DataFrame"]] = {
    "params": _parameters,
    "event_study": lambda fit, level: fit.event_study(level=level).reset_index(),
    "overall": lambda fit, level: fit.overall_effect(level=level).to_frame().T,
    "average_effects": lambda fit, level: fit.average_effects(level=level).reset_index(),
    "compare": lambda fit, level: fit.compare(level=level).reset_index(),
    "unit_effects": _unit_effects,
    "tests": lambda fit, _: fit.tests().reset_index(),
}
WITHOUT_INTERVALS = ("tests",)


def table_of(fit: "Fit", name: str, level: float) -> "pd.DataFrame":
    """Compute a table, and log the warnings that it raises in the same form as the fit's."""
    with warnings.catch_warnings(record=True, action="always", category=TvhteWarning) as caught:
        table = TABLES[name](fit, level)
    for warning in caught:
        LOG.warning("%s", warning.message)
    return table


def print_table(fit: "Fit", table: "pd.DataFrame", *, as_csv: bool) -> None:
    """Print a table to standard output, and the fit's warnings and notes to standard error."""
    from tvhte.display.spreadsheet import write_csv

    counts = fit.sample["reason"].value_counts()
    left_out = [f"Left out: {with_count(count, 'unit')} ({why})." for why, count in counts.items()]
    for remark in (*fit.warnings, *left_out, *fit.notes):
        LOG.warning("%s", remark)
    if as_csv:
        write_csv(table, output := BytesIO())
        print_data(output.getvalue().decode())
    else:
        if "reject" in table:  # pandas would print <NA> for a test that is not computed
            table = table.assign(reject=table["reject"].astype("string").fillna(""))
        print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format), flush=True)
