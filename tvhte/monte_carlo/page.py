"""The job that writes the study's HTML page."""

from tvhte.monte_carlo import transitory
from tvhte.monte_carlo.grid import PAPER_FIGURES, SimulationSettings, StudyDesign
from tvhte.monte_carlo.paper import heading
from tvhte.report.folders import Folders, read_json
from tvhte.report.html import picture, write_page
from tvhte.stages.request import Request


class StudyPage(Request):
    figures: dict[str, list[str]]  # the names of each family's figures
    simulation: SimulationSettings
    draws: int

    def run(self) -> str:
        return _write(self.folders, self.figures, self.simulation, self.draws)


def _write(
    folders: Folders, figures: dict[str, list[str]], simulation: SimulationSettings, draws: int
) -> str:
    images = {name: picture(folders.figure(name)) for names in figures.values() for name in names}
    main = {
        heading(number): images.pop(name)
        for number, (family, kind) in PAPER_FIGURES.items()
        if (name := f"{family}_{kind}") in images
    }
    appendix = [
        {
            "family": family,
            "description": StudyDesign.named(f"{family}-ar1").description,
            "images": {
                _title(name.removeprefix(f"{family}_")): images[name]
                for name in names
                if name in images
            },
        }
        for family, names in figures.items()
    ]
    overview = read_json(folders.pieces())
    folders.record_version()
    write_page(
        "monte_carlo.html",
        folders.page,
        title="Monte Carlo study",
        simulation=simulation,
        draws_per_design=draws,
        toy=(picture(folders.figure("omitted_variable")), heading("figure_1")),
        paper=read_json(folders.pieces(part="paper")),
        transitory=read_json(folders.pieces(part=transitory.NAME)),
        main=main,
        appendix=appendix,
        **overview,
    )
    return f"wrote the page; {overview['failed']:,} of {overview['draws']:,} fits failed"


def _title(figure: str) -> str:
    order, _, kind = figure.partition("_")
    title = "Joint distribution" if kind == "distribution" else "Event study"
    return f"{title}, AR({order[-1]}) effects"
