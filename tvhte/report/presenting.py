"""Step: the tables and figures of a model or a dataset, and their pieces of the page."""

from dataclasses import asdict, dataclass
from typing import Literal

from tvhte.display import figures
from tvhte.display.tables import Printed
from tvhte.progress import counted
from tvhte.report import contents
from tvhte.report.choices import Outline, Wording
from tvhte.report.county_map import map_of
from tvhte.report.exhibit import Exhibit, S
from tvhte.report.exhibits import OF_MODELS
from tvhte.report.folders import Folders, write_json
from tvhte.report.html import Picture, picture
from tvhte.report.subjects import Dataset, Model


@dataclass(frozen=True)
class Piece:
    """An exhibit as the page shows it."""

    section: str
    shown: bool
    folded: bool
    table: Printed | None
    picture: Picture | None  # of a figure that is shown
    caption: str
    findings: list[str]
    remarks: list[str]


def present_model(
    folders: Folders, name: str, wording: Wording, with_map: bool | Literal["auto"]
) -> None:
    model = Model(folders, name, wording)
    stored, labels, notes = model.stored, model.labels, list(model.stored.notes)
    meaning = "Deviations from the average unit" if stored.relative else "Effects"
    held = f"{len(stored.look_up.treated):,} of {stored.n_treated:,} treated {labels.units}"
    county_map = map_of(model, with_map, notes)
    content = {
        "name": name,
        "description": model.description,
        "basis": _basis(model),
        "warnings": stored.warnings,
        "notes": notes,
        "pieces": [asdict(_make(each, model)) for each in counted("exhibit", OF_MODELS)],
        "map": county_map and asdict(county_map),
        "look_up": {
            **vars(stored.look_up),
            "axis": labels.event_time,
            "meaning": f"{meaning}, in {labels.effect_units}.",
            "coverage": f"{model.prior} The page holds {held}; {name}/effects.csv has all.",
        },
    }
    write_json(folders.pieces(name), content)


def present_dataset(folders: Folders, outline: Outline, wording: Wording) -> None:
    dataset = Dataset(folders, outline, wording)
    exhibits = counted("exhibit", contents.dataset_exhibits(outline))
    pieces = [asdict(_make(each, dataset)) for each in exhibits]
    write_json(folders.pieces(), {"pieces": pieces, "units": dataset.labels.units})


def _make(exhibit: Exhibit[S], subject: S) -> Piece:
    name, folders = subject.prefix + exhibit.name, subject.folders
    findings, printed = [exhibit.finding(subject)], None
    if exhibit.title:
        sheet, title = exhibit.table(subject), exhibit.title.format(units=subject.labels.units)
        printed = sheet.save(folders.tables(name)[0], title, subject.citation)
        findings.append(sheet.finding)
    if exhibit.caption:
        figure, note = exhibit.figure(subject)
        figures.style.save(
            figures.style.annotate(figure, subject.footnote(note)), folders.figure(name)
        )
    shown = exhibit.is_shown(subject)
    return Piece(
        section=exhibit.section.name,
        shown=shown,
        folded=exhibit.folded,
        table=printed,
        picture=picture(folders.figure(name)) if exhibit.caption and shown else None,
        caption=exhibit.caption,
        findings=list(filter(None, findings)),
        remarks=exhibit.remarks(subject),
    )


def _basis(model: Model) -> str:
    """Say what the findings rest on."""
    stored, n_left_out = model.stored, len(model.tables["left_out"])
    treated = "all" if stored.n_treated == stored.n_units else f"{stored.n_treated:,}"
    text = f"This rests on {stored.n_units:,} {model.labels.units}, {treated} of them treated"
    text += f"; the model leaves out {n_left_out:,} more." if n_left_out else "."
    if not stored.time_effects:
        return f"{text} With no time effects, all else that changed then counts as the effect."
    if stored.relative:
        return text
    return f"{text} It assumes that, given their past, the treated would have moved like the rest."
