"""The step that assembles a dataset's page from the pieces that its exhibits saved."""

from typing import Any

from tvhte.prose import references
from tvhte.report import contents, other_years, paper
from tvhte.report.choices import ReportOutline, Wording
from tvhte.report.exhibit import Section
from tvhte.report.exhibits import OF_MODELS
from tvhte.report.html import write_page
from tvhte.storage.files import Files, read_json
from tvhte.storage.source import STANDIN_NOTICE, Source


def make_page(
    files: Files, outline: ReportOutline, wording: Wording, title: str, output: Files
) -> None:
    source, overview = Source.load(files["source"]), read_json(files["overview"])
    if "robustness" in files:
        overview["pieces"] += read_json(files["robustness"])["pieces"]
    of_models = [read_json(path) for path in files.several("exhibits")]
    models = [_model(of_models, outline, name) for name in outline.models]
    used = {piece["section"] for content in (overview, *models) for piece in content["pieces"]}
    parts = paper.PARTS if outline.compared else ()
    output["bibliography"].write_text(bibliography := references.bibtex(), encoding="utf-8")
    write_page(
        "dataset.html",
        output,
        title=wording.title or title,
        source=source,
        bibliography=bibliography,
        citation=f"{wording.source} ({source.description})"
        if wording.source
        else source.description,
        standin_notice=STANDIN_NOTICE,
        paper={part: read_json(files[part]) for part in parts},
        other_years=other_years.PAGE if "other_years" in files else "",
        sections=[section for section in Section if section.name in used],
        overview=overview,
        empty=[exhibit.name for exhibit in contents.dataset_exhibits(outline, ruled_out=True)],
        models=models,
        main=outline.main,
        credits=list(dict.fromkeys(model["credit"] for model in models if model["credit"])),
        look_ups={model["name"]: model["look_up"] for model in models},
    )


def _model(of_models: list[dict[str, Any]], outline: ReportOutline, name: str) -> dict[str, Any]:
    """Join a model's pieces in order of declaration, omitting those among the paper's exhibits."""
    parts = [part for part in of_models if part["name"] == name]
    pieces = {piece["name"]: piece for part in parts for piece in part["pieces"]}
    repeated = (
        (*paper.REPEATED, "params") if name == outline.compared and outline.as_described else ()
    )
    shown = [
        pieces[exhibit.name]
        for exhibit in OF_MODELS
        if exhibit.name in pieces and exhibit.name not in repeated
    ]
    return {key: value for part in parts for key, value in part.items()} | {"pieces": shown}
