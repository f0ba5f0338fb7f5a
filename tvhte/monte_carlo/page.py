"""The job that writes the study's HTML page."""

from tvhte.monte_carlo.grid import PAPER_FIGURES, SimulationSettings, StudyDesign
from tvhte.monte_carlo.paper import heading
from tvhte.report.html import picture, write_page
from tvhte.stages.step import Step
from tvhte.storage.files import Files, read_json


class StudyPage(Step):
    figures: dict[str, list[str]]  # the names of each family's figures
    simulation: SimulationSettings
    draws: int

    def run(self, inputs: Files, outputs: Files) -> str:
        images = {
            name: picture(inputs[f"{name}_png"])
            for names in self.figures.values()
            for name in names
        }
        main = {
            number: (images.pop(name), heading(number))
            for number, (family, kind) in PAPER_FIGURES.items()
            if (name := f"{family}_{kind}") in images
        }
        appendix = [
            {
                "family": family,
                "description": StudyDesign.named(f"{family}-ar1").description,
                "images": {
                    name: (images[name], _title(name.removeprefix(f"{family}_")))
                    for name in names
                    if name in images
                },
            }
            for family, names in self.figures.items()
        ]
        overview = read_json(inputs["tables"])
        write_page(
            "monte_carlo.html",
            outputs,
            title="Monte Carlo study",
            simulation=self.simulation,
            draws_per_design=self.draws,
            toy=(picture(inputs["omitted_variable_png"]), heading("figure_1")),
            paper=read_json(inputs["paper"]),
            transitory=read_json(inputs["transitory"]),
            main=main,
            appendix=appendix,
            **overview,
        )
        return f"wrote the page; {overview['failed']:,} of {overview['draws']:,} fits failed"


def _title(figure: str) -> str:
    order, _, kind = figure.partition("_")
    title = "Joint distribution" if kind == "distribution" else "Event study"
    return f"{title}, AR({order[-1]}) effects"
