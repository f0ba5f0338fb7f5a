"""Step: a dataset's page, from the pieces that its exhibits left."""

from typing import Any

from tvhte.report import contents, paper
from tvhte.report.choices import Outline, Wording
from tvhte.report.exhibit import Section
from tvhte.report.exhibits import OF_MODELS
from tvhte.report.folders import Folders, read_json
from tvhte.report.html import write_page
from tvhte.report.stored_panel import STANDIN_NOTICE, Source
from tvhte.results import references


def make_page(folders: Folders, outline: Outline, wording: Wording, title: str) -> None:
    source, overview = Source.load(folders), read_json(folders.pieces())
    models = [_model(folders, outline, name) for name in outline.models]
    used = {piece["section"] for each in (overview, *models) for piece in each["pieces"]}
    parts = paper.PARTS if outline.compared else ()
    folders.bibliography.write_text(bibliography := references.bibtex(), encoding="utf-8")
    folders.record_version()
    write_page(
        "dataset.html",
        folders.page,
        title=wording.title or title,
        source=source,
        bibliography=bibliography,
        citation=f"{wording.source} ({source.description})"
        if wording.source
        else source.description,
        standin_notice=STANDIN_NOTICE,
        paper={each: read_json(folders.pieces(part=each)) for each in parts},
        sections=[each for each in Section if each.name in used],
        overview=overview,
        empty=[each.name for each in contents.dataset_exhibits(outline, ruled_out=True)],
        models=models,
        main=outline.main,
        forecasts=any("forecasts" in outline.requirements(each) for each in outline.models),
        look_ups={model["name"]: model["look_up"] for model in models},
    )


def _model(folders: Folders, outline: Outline, name: str) -> dict[str, Any]:
    """Join a model's pieces in the order of their declaration, without those that the paper has."""
    parts = [read_json(folders.pieces(name, each)) for each in outline.requirements(name)]
    pieces = {piece["name"]: piece for part in parts for piece in part["pieces"]}
    repeated = (
        (*paper.REPEATED, "params") if name == outline.compared and outline.as_described else ()
    )
    shown = [pieces[x.name] for x in OF_MODELS if x.name in pieces and x.name not in repeated]
    return {key: value for part in parts for key, value in part.items()} | {"pieces": shown}
