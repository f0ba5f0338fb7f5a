"""The step that writes the tables and figures of a model or dataset, and its part of the page."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from tvhte.display import figures
from tvhte.display.rounding import with_decimals
from tvhte.display.tables import HtmlTable
from tvhte.errors import SpecificationError
from tvhte.progress import counted
from tvhte.report import contents, trust
from tvhte.report.choices import ReportOutline, Requirement
from tvhte.report.county_map import maps_of
from tvhte.report.exhibit import Exhibit, S
from tvhte.report.exhibits import OF_MODELS, standard
from tvhte.report.html import Picture, picture
from tvhte.report.subjects import Dataset, Model, Variants
from tvhte.results.methods import NO_HETEROGENEITY
from tvhte.storage.files import Files, write_json


@dataclass(frozen=True)
class Piece:
    """One exhibit as the page shows it. Pieces pass to the page's step as JSON."""

    name: str
    stem: str  # The name of its files, without a suffix.
    model: str  # This is empty if the exhibit is not of a single model.
    title: str
    section: str
    folded: bool
    table: HtmlTable | None
    picture: Picture | None
    caption: str
    findings: list[str]
    remarks: list[str]
    doubt: str
    caveat: str


def present_model(model: Model, requirement: Requirement, output: Files) -> None:
    """Make the exhibits of a model that have this requirement."""
    if requirement in model.ruled_out:
        raise SpecificationError(
            f"The estimator of model {model.name} has no such exhibits. Request them for another "
            "model."
        )
    pieces = _make_all(contents.model_exhibits(requirement), model, output)
    content: dict[str, Any] = {"name": model.name, "pieces": pieces}
    if requirement == "nothing":
        output["methods_txt"].write_text(f"{model.paragraph}\n", encoding="utf-8")
        with with_decimals(model.digits):
            content |= _model_details(model)
    if requirement == "average" and not model.stored.relative:
        content["event_study"] = _event_study(model, output)
    write_json(output["pieces"], content)


def present_dataset(dataset: Dataset, with_map: bool | Literal["auto"], output: Files) -> None:
    content = {
        "pieces": _make_all(contents.dataset_exhibits(dataset.outline), dataset, output),
        "units": dataset.labels.units,
        "maps": vars(maps_of(dataset, with_map)),
    }
    write_json(output["pieces"], content)


def present_variants(variants: Variants, outline: ReportOutline, output: Files) -> None:
    pieces = _make_all(contents.variant_exhibits(outline), variants, output)
    write_json(output["pieces"], {"pieces": pieces})


def present_empty(dataset: Dataset, output: Files) -> None:
    """Write a dataset's empty exhibits, which are made only on request."""
    _make_all(contents.dataset_exhibits(dataset.outline, ruled_out=True), dataset, output)


def _make_all(exhibits: Sequence[Exhibit[S]], subject: S, output: Files) -> list[dict[str, Any]]:
    with with_decimals(subject.digits):
        pieces = [_make(exhibit, subject, output) for exhibit in counted("exhibit", exhibits)]
    return [asdict(piece) for piece in pieces if piece]


def _make(exhibit: Exhibit[S], subject: S, output: Files) -> Piece | None:
    """Write an exhibit's files, and return its piece of the page if it has any content."""
    name, findings, table = exhibit.name, [], None
    if exhibit.title:
        sheet, title = exhibit.table(subject), exhibit.title.format(units=subject.labels.units)
        table = sheet.save(output.table(name), sheet.title or title, subject.citation)
        findings.append(sheet.finding)
    if exhibit.caption:
        figure, note = exhibit.figure(subject)
        figures.style.save(
            figures.style.annotate(figure, subject.footnote(note)), output.figure(name)
        )
    if not exhibit.has_content(subject):
        return None
    pictured = exhibit.caption and exhibit.shows_figure(subject)
    return Piece(
        name=exhibit.name,
        stem=subject.prefix + exhibit.name,
        model=exhibit.model_of(subject),
        title=table.title if table and not pictured else exhibit.caption,
        section=exhibit.section.name,
        folded=exhibit.folded,
        table=table if exhibit.shows_table(subject) else None,
        picture=picture(output.figure(name)[0]) if pictured else None,
        caption=exhibit.caption if pictured else "",
        findings=list(filter(None, [exhibit.finding(subject), *findings])),
        remarks=exhibit.remarks(subject),
        doubt=exhibit.doubt(subject),
        caveat=exhibit.caveat(subject),
    )


def _model_details(model: Model) -> dict[str, Any]:
    """Return what the page says of a model beside its exhibits."""
    stored, labels = model.stored, model.labels
    meaning = "Deviations from the average unit" if stored.relative else "Effects"
    n_on_page = len(stored.look_up.treated)
    on_page = f"{n_on_page:,} of {labels.count(stored.n_treated, 'treated')}"
    coverage = (
        f"{model.method_note} This page has the effects of {on_page}, and "
        f"{model.name}/effects.csv has them all."
    )
    return {
        "description": model.description,
        "answer": standard.answer(model),
        "basis": _sample_and_assumption(model),
        "credit": model.offer.credit,
        "paragraph": model.paragraph,
        "warnings": stored.warnings,
        "warning_kinds": stored.warning_kinds,
        "doubts": trust.doubts_of(model),
        "few_clusters": trust.on_few_clusters(model),
        "relative": stored.relative,
        "notes": [note for note in stored.notes if note != NO_HETEROGENEITY],  # It is a finding.
        "empty": [
            model.prefix + exhibit.name
            for exhibit in OF_MODELS
            if exhibit.requires not in (*model.ruled_out, "honest_did")
            and not exhibit.has_content(model)
        ],
        "event_study": None,
        "look_up": {
            **vars(stored.look_up),
            "axis": labels.event_time,
            "meaning": f"{meaning} under model {model.name}, in {labels.effect_units}.",
            "caveat": trust.on_unit_intervals(model),
            "coverage": coverage,
            "has_direct": labels.has_direct,
        },
    }


def _event_study(model: Model, output: Files) -> dict[str, Any]:
    """Return the figure that opens the page, in one size for wide screens and one for phones."""
    exhibit = standard.TotalEffects
    table = model.tables[exhibit.name]
    narrow = figures.style.finished(
        figures.event_studies.event_study(table, model.labels, narrow=True)
    )
    return {
        "caption": exhibit.caption,
        "wide": asdict(picture(output.figure(exhibit.name)[0])),
        "narrow": asdict(picture(figures.style.png(narrow))),
    }


def _sample_and_assumption(model: Model) -> str:
    """Return sentences on the size of the sample and on the identifying assumption."""
    stored, n_left_out = model.stored, len(model.tables["left_out"])
    treated = "all" if stored.n_treated == stored.n_units else f"{stored.n_treated:,}"
    text = (
        f"The sample has {model.labels.count(stored.n_units)}, of which {treated} "
        f"{'is' if stored.n_treated == 1 else 'are'} treated"
    )
    text += f"; the model leaves out {n_left_out:,} more." if n_left_out else "."
    if not stored.time_effects:
        return (
            f"{text} The model has no time effects, so everything else that changed at the time "
            "of the event is counted as its effect."
        )
    return text if stored.relative else f"{text} {model.offer.assumption}"
