"""Stage: a dataset's page, from its finished exhibits."""

from typing import Any

from tvhte.report.folders import STANDIN_NOTICE, Folders, read_json
from tvhte.report.html import embedded, write_page


def run(
    folders: Folders, title: str, wording: dict[str, Any], figures: dict[str, list[str]]
) -> None:
    """`figures` lists the kinds of figure that each model has."""
    source = read_json(folders.source)
    if wording["source"]:
        source["description"] = f"{wording['source']} ({source['description']})"
    models = [read_json(folders.exhibits(name)) for name in figures]
    for model, (name, kinds) in zip(models, figures.items(), strict=True):
        model["figures"] = {
            kind: embedded(folders.figure(f"{name}_{kind}").read_bytes()) for kind in kinds
        }
    write_page(
        "dataset.html",
        folders.page,
        title=wording["title"] or title,
        units="simulated units" if source["source"] == "standin" else wording["units"],
        source=source,
        standin_notice=STANDIN_NOTICE.replace("`", ""),
        overview=read_json(folders.overview),
        cohorts=embedded(folders.figure("cohorts").read_bytes()),
        models=models,
        paths={model["name"]: model["paths"] for model in models},
    )
