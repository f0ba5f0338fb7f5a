"""Stage: the study's page."""

import logging
from typing import Any

from tvhte.monte_carlo.grid import FOLDERS, MAIN_FAMILY, Cell
from tvhte.report.folders import read_json
from tvhte.report.html import embedded, write_page

# The paper's three figures: family, figure, and title.
IN_THE_PAPER = (
    ("non_normal-rc-dependent", "ar2_distribution", "Joint distribution: random coefficients"),
    (MAIN_FAMILY, "ar2_distribution", "Joint distribution: correlated random coefficients"),
    (MAIN_FAMILY, "ar2_event_study", "Event study"),
)


def run(figures: dict[str, list[str]], world: dict[str, Any], draws: int) -> None:
    """`figures` lists the figures of each family."""
    images = {
        name: embedded(FOLDERS.figure(name).read_bytes())
        for each in figures.values()
        for name in each
    }
    main = {
        title: images.pop(name)
        for family, kind, title in IN_THE_PAPER
        if (name := f"{family}_{kind}") in images
    }
    appendix = [
        {
            "family": family,
            "description": Cell.named(f"{family}-ar1").description,
            "images": {
                _title(name.removeprefix(f"{family}_")): images[name]
                for name in names
                if name in images
            },
        }
        for family, names in figures.items()
    ]
    overview = read_json(FOLDERS.overview)
    write_page(
        "monte_carlo.html",
        FOLDERS.page,
        title="Monte Carlo study",
        world=world,
        draws_per_design=draws,
        toy=embedded(FOLDERS.figure("omitted_variable").read_bytes()),
        main=main,
        appendix=appendix,
        **overview,
    )
    logging.getLogger("tvhte").info("%d of %d fits failed.", overview["failed"], overview["draws"])


def _title(figure: str) -> str:
    order, _, kind = figure.partition("_")
    title = "Joint distribution" if kind == "distribution" else "Event study"
    return f"{title}, AR({order[-1]}) effects"
