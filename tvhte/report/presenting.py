"""Step: the tables and figures of a model or a dataset, and their pieces of the page."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from tvhte.display import figures
from tvhte.display.meanings import FORECAST_ASSUMES
from tvhte.display.tables import Printed
from tvhte.errors import SpecificationError
from tvhte.progress import counted
from tvhte.report import contents
from tvhte.report.choices import Outline, Requirement, Wording
from tvhte.report.county_map import maps_of
from tvhte.report.exhibit import Exhibit, S
from tvhte.report.exhibits import OF_MODELS, standard
from tvhte.report.folders import Folders, write_json
from tvhte.report.html import Picture, picture
from tvhte.report.subjects import Dataset, Model


@dataclass(frozen=True)
class Piece:
    """An exhibit as the page shows it."""

    name: str
    section: str
    folded: bool
    table: Printed | None
    picture: Picture | None
    caption: str
    findings: list[str]
    remarks: list[str]


def present_model(folders: Folders, name: str, wording: Wording, requirement: Requirement) -> None:
    """Make the exhibits of a model that have this requirement."""
    model = Model(folders, name, wording)
    if requirement in model.ruled_out:
        raise SpecificationError(
            f"The estimator of model {name} has no such exhibits. Ask for them of another model."
        )
    pieces = [_make(x, model) for x in counted("exhibit", contents.model_exhibits(requirement))]
    content: dict[str, Any] = {"pieces": [asdict(each) for each in pieces if each]}
    if requirement == "nothing":
        content |= _facts(model)
    if requirement == "average" and not model.stored.relative:
        content["event_study"] = _event_study(model)
    write_json(folders.pieces(name, requirement), content)


def present_dataset(
    folders: Folders, outline: Outline, wording: Wording, with_map: bool | Literal["auto"]
) -> None:
    dataset = Dataset(folders, outline, wording)
    pieces = [_make(x, dataset) for x in counted("exhibit", contents.dataset_exhibits(outline))]
    content = {
        "pieces": [asdict(each) for each in pieces if each],
        "units": dataset.labels.units,
        "maps": vars(maps_of(dataset, with_map)),
    }
    write_json(folders.pieces(), content)


def present_empty(folders: Folders, outline: Outline, wording: Wording) -> None:
    """Write the files of a dataset that are made only on request."""
    dataset = Dataset(folders, outline, wording)
    for each in contents.dataset_exhibits(outline, ruled_out=True):
        _make(each, dataset)


def _make(exhibit: Exhibit[S], subject: S) -> Piece | None:
    name, folders = subject.prefix + exhibit.name, subject.folders
    findings, printed = [], None
    if exhibit.title:
        sheet, title = exhibit.table(subject), exhibit.title.format(units=subject.labels.units)
        printed = sheet.save(folders.tables(name)[0], sheet.title or title, subject.citation)
        findings.append(sheet.finding)
    if exhibit.caption:
        figure, note = exhibit.figure(subject)
        figures.style.save(
            figures.style.annotate(figure, subject.footnote(note)), folders.figure(name)
        )
    if not exhibit.has_content(subject):
        return None
    pictured = exhibit.caption and exhibit.shows_figure(subject)
    return Piece(
        name=exhibit.name,
        section=exhibit.section.name,
        folded=exhibit.folded,
        table=printed if exhibit.shows_table(subject) else None,
        picture=picture(folders.figure(name)) if pictured else None,
        caption=exhibit.caption if pictured else "",
        findings=list(filter(None, [exhibit.finding(subject), *findings])),
        remarks=exhibit.remarks(subject),
    )


def _facts(model: Model) -> dict[str, Any]:
    """Return what the page says of a model beside its exhibits."""
    stored, labels = model.stored, model.labels
    meaning = "Deviations from the average unit" if stored.relative else "Effects"
    held = f"{len(stored.look_up.treated):,} of {stored.n_treated:,} treated {labels.units}"
    coverage = f"{model.prior} The page holds {held}; {model.name}/effects.csv has all."
    return {
        "name": model.name,
        "description": model.description,
        "answer": standard.answer(model),
        "basis": _basis(model),
        "paragraph": stored.paragraph,
        "warnings": stored.warnings,
        "notes": stored.notes,
        "empty": [
            each.name
            for each in OF_MODELS
            if each.requires not in model.ruled_out and not each.has_content(model)
        ],
        "event_study": None,
        "look_up": {
            **vars(stored.look_up),
            "axis": labels.event_time,
            "meaning": f"{meaning}, in {labels.effect_units}.",
            "coverage": coverage,
            "has_direct": not stored.spec.forecasts,
        },
    }


def _event_study(model: Model) -> dict[str, Any]:
    """Return the picture that opens the page, for a desk's screen and for a phone's."""
    exhibit = standard.TotalEffects
    table = model.tables[exhibit.name]
    narrow = figures.style.finished(
        figures.event_studies.event_study(table, model.labels, narrow=True)
    )
    return {
        "caption": exhibit.caption,
        "wide": asdict(picture(model.folders.figure(model.prefix + exhibit.name))),
        "narrow": asdict(picture(figures.style.png(narrow))),
    }


def _basis(model: Model) -> str:
    """Say what the findings rest on."""
    stored, n_left_out = model.stored, len(model.tables["left_out"])
    treated = "all" if stored.n_treated == stored.n_units else f"{stored.n_treated:,}"
    text = f"This rests on {stored.n_units:,} {model.labels.units}, {treated} of them treated"
    text += f"; the model leaves out {n_left_out:,} more." if n_left_out else "."
    if stored.spec.forecasts:
        return f"{text} {FORECAST_ASSUMES}"
    if not stored.time_effects:
        return f"{text} With no time effects, all else that changed then counts as the effect."
    if stored.relative:
        return text
    return f"{text} It assumes that, given their past, the treated would have moved like the rest."
