"""Step: a dataset's page, from the pieces that its exhibits left."""

from tvhte.report.choices import Outline, Wording
from tvhte.report.exhibit import Section
from tvhte.report.folders import Folders, read_json
from tvhte.report.html import write_page
from tvhte.report.stored_panel import STANDIN_NOTICE, Source


def make_page(folders: Folders, outline: Outline, wording: Wording, title: str) -> None:
    source, overview = Source.load(folders), read_json(folders.pieces())
    models = [read_json(folders.pieces(name)) for name in outline.models]
    shown = [x for each in (overview, *models) for x in each["pieces"] if x["shown"]]
    used = {piece["section"] for piece in shown}
    maps = [each["map"] for each in models if each["map"]]
    write_page(
        "dataset.html",
        folders.page,
        title=wording.title or title,
        source=source,
        citation=f"{wording.source} ({source.description})"
        if wording.source
        else source.description,
        standin_notice=STANDIN_NOTICE.replace("`", ""),
        sections=[each for each in Section if each.name in used],
        overview=overview,
        models=models,
        main=outline.main,
        look_ups={model["name"]: model["look_up"] for model in models},
        outlines=maps[0]["outlines"] if maps else {},
    )
