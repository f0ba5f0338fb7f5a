"""The step that assembles a dataset's page from the pieces that its exhibits saved."""

from typing import Any

from tvhte.prose import references
from tvhte.report import contents, other_years, paper, trust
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
    pieces = overview["pieces"]
    if "robustness" in files:
        pieces += read_json(files["robustness"])["pieces"]
    of_models = [read_json(path) for path in files.several("exhibits")]
    models = [_model(of_models, pieces, outline, name, source) for name in outline.models]
    overview["pieces"] = [piece for piece in pieces if not piece["model"]]
    every = (piece for content in (overview, *models) for piece in content["pieces"])
    used = {piece["section"] for piece in every if piece["table"] or piece["picture"]}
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
        sections=[section for section in Section if section.name in {*used, Section.units.name}],
        overview=overview,
        empty=[exhibit.name for exhibit in contents.dataset_exhibits(outline, ruled_out=True)],
        models=models,
        main=outline.main,
        as_described=outline.as_described,
        credits=list(dict.fromkeys(model["credit"] for model in models if model["credit"])),
        look_ups={model["name"]: model["look_up"] for model in models},
    )


def _model(
    of_models: list[dict[str, Any]],
    of_dataset: list[dict[str, Any]],
    outline: ReportOutline,
    name: str,
    source: Source,
) -> dict[str, Any]:
    """Join a model's parts, and add the dataset's pieces that concern it alone.

    Its pieces come in order of declaration. Those among the paper's exhibits are not shown again.
    """
    parts = [part for part in of_models if part["name"] == name]
    model = {key: value for part in parts for key, value in part.items()}
    own = {piece["name"]: piece for part in parts for piece in part["pieces"]}
    if name == outline.compared and outline.as_described:
        for repeated in own.keys() & {*paper.REPEATED, "params"}:
            own[repeated] |= {"table": None, "picture": None}
    model["pieces"] = pieces = [own[exhibit.name] for exhibit in OF_MODELS if exhibit.name in own]
    pieces += [piece for piece in of_dataset if piece["model"] == name]
    model["trust"] = trust.statement(
        filter(None, [*model["doubts"], *(piece["doubt"] for piece in pieces)]),
        model["warning_kinds"] + [""] * len(source.warnings),
        model["few_clusters"],
        relative=model["relative"],
    )
    caveats = [model["look_up"]["caveat"], *(piece["caveat"] for piece in pieces)]
    model["look_up"]["caveat"] = " ".join(filter(None, caveats))
    return model
