"""`tvhte fit`: the workflow's stages for one file, run in this process."""

import logging
import shutil
import tempfile
from io import BytesIO
from pathlib import Path
from typing import Any

from tvhte.api.functions import fit_panel
from tvhte.config.datasets import FileData
from tvhte.config.workflow import load_config
from tvhte.display.spreadsheet import write_csv
from tvhte.errors import ConfigError, ConvergenceError, TvhteError
from tvhte.files.download import Downloader
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.report.folders import Folders
from tvhte.stages import file_panel
from tvhte.stages.plan import Plan

LOG = logging.getLogger("tvhte")
DOWNLOADER = Downloader(Path("resources", "downloads"))


def fit_file(entry: dict[str, Any], out: Path | None, *, as_csv: bool) -> str:
    """Fit a dataset entry's model `main`, and return the text to print."""
    try:
        plan = Plan(load_config({"datasets": {"data": entry}}), "data")
    except ConfigError as error:
        faults = (
            str(error).replace("datasets.data.", "").replace("models.main.", "").partition("\n")[2]
        )
        raise ConfigError(f"An option is not valid:\n{faults}") from None
    LOG.info("Reading %s.", entry["path"])
    if out is not None:
        _write_report(plan, Path(entry["path"]).name, out)
        return (out / "main" / ("params.csv" if as_csv else "summary.txt")).read_text(
            encoding="utf-8"
        )

    arguments = plan.file_panel()
    table, roles, _ = file_panel.prepare_table(
        FileData(**arguments["data"]), arguments["needs"], DOWNLOADER
    )
    panel = Panel.of(table, roles.unit, roles.time)
    LOG.info("Fitting %d units over %d periods.", *panel.shape)
    fit = fit_panel(panel, roles.outcome, roles.event, Specification(**plan.fit("main")["options"]))
    if not fit.converged:
        raise ConvergenceError(fit.warnings[0])
    if not as_csv:
        return f"{fit.summary()}\n"
    # Standard output holds the table alone, but nothing may pass in silence.
    left_out = [
        f"Left out: {count:,} units ({why})."
        for why, count in fit.sample["reason"].value_counts().items()
    ]
    for remark in (*fit.warnings, *left_out, *fit.notes):
        LOG.warning("%s", remark)
    output = BytesIO()
    write_csv(fit.params.reset_index(), output)
    return output.getvalue().decode()


def _write_report(plan: Plan, title: str, out: Path) -> None:
    """Work in a scratch folder, so that a failure leaves `out` as it was."""
    from tvhte.stages import (
        exhibits,
        fit_model,
        overview,
        page,  # these load Matplotlib
    )

    if out.exists() and not out.is_dir():
        raise TvhteError(f"{out} is a file. Give --out a folder.")
    if (out / "panel.csv").exists() and not (out / "source.json").exists():
        raise TvhteError(
            f"{out} holds a panel.csv that the report would replace. Give --out another folder."
        )
    with tempfile.TemporaryDirectory(prefix="tvhte-") as scratch:
        folders = Folders(Path(scratch, "results"), Path(scratch, "work"))
        file_panel.run(folders, DOWNLOADER, **plan.file_panel())
        LOG.info("Fitting the model.")
        fit_model.run(folders, **plan.fit("main"))
        LOG.info("Making tables and figures.")
        exhibits.run(folders, **plan.exhibits("main"))
        overview.run(folders, **plan.overview())
        page.run(folders, title, plan.wording, {"main": plan.figures("main")})
        for stale in out.glob("figures/main_average_effects.*"):
            stale.unlink()
        shutil.copytree(folders.results, out, dirs_exist_ok=True)
    LOG.info("Wrote %s.", out / "index.html")
