"""List a dataset's results for a package, with the program that makes each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tvhte.analysis import unit_files
from tvhte.analysis.computing import result_files
from tvhte.report import contents, paper
from tvhte.report.exhibit import Exhibit
from tvhte.stages.plan import Plan

PAPERS_TABLES = ("Table 3", "Table 4", "four specifications")


@dataclass(frozen=True)
class Result:
    title: str
    files: list[Path]
    rule: str
    module: str
    unit_level: bool


def results_of(plan: Plan) -> Iterator[Result]:
    """Yield every current result, in groups. What is not known to be aggregate is unit-level."""
    folders, outline, listed = plan.folders, plan.outline, set[Path]()
    for result in (*_of_paper(plan), *_of_models(plan), *_of_dataset(plan)):
        listed.update(result.files)
        yield result
    rest = [path for path in contents.everything(folders, outline) if path not in listed]
    title = "The page with all results, the panel, and the record of its source"
    yield Result(title, rest, "page, panel_csv, source", "tvhte.report.page", True)


def _of_paper(plan: Plan) -> Iterator[Result]:
    if not plan.outline.compared:
        return
    files, module = plan.folders.paper_files, "tvhte.report.paper"
    for name, title in zip(paper.TABLES, PAPERS_TABLES, strict=True):
        yield Result(
            f"Botosaru and Liu's {title}", files(name), "paper_tables", f"{module}.tables", False
        )
    for rule, names in zip(
        ("paper_figures", "closest_figures"), paper.FIGURES.values(), strict=True
    ):
        for name in names:
            title = name.replace("_closest", ", closest specification").replace(
                "figure_", "Figure "
            )
            yield Result(
                f"Botosaru and Liu's {title}", files(name), rule, f"{module}.figures", True
            )
    index = [plan.folders.paper / paper.INDEX]
    yield Result("An index of those exhibits", index, "paper_tables", f"{module}.index", False)


def _of_models(plan: Plan) -> Iterator[Result]:
    for model in plan.outline.models:
        for requirement in plan.outline.requirements(model):
            rule = "exhibits" if requirement == "nothing" else f"exhibits_{requirement}"
            yield from _of_exhibits(plan, contents.model_exhibits(requirement), rule, model)
        files = list(result_files(plan.folders, model).values())
        # The summary names the unit that moves the estimate most.
        by_unit = [path for path in files if path.name in (*unit_files.NAMES, "summary.txt")]
        others, module = [path for path in files if path not in by_unit], "tvhte.analysis.computing"
        yield Result(f"{model}: Estimates", others, "fit", module, False)
        methods = [plan.folders.methods(model)]
        yield Result(f"{model}: Methods paragraph", methods, "exhibits", "tvhte.prose", False)
        yield Result(f"{model}: Summary and each unit's results", by_unit, "fit", module, True)


def _of_dataset(plan: Plan) -> Iterator[Result]:
    yield from _of_exhibits(plan, contents.dataset_exhibits(plan.outline), f"overview_{plan.name}")
    yield from _of_exhibits(
        plan, contents.variant_exhibits(plan.outline), f"robustness_{plan.name}"
    )
    numbers, cited = list(plan.folders.number_files.values()), plan.folders.page_files
    yield Result(
        "Numbers quoted in the text", numbers, "name_numbers", "tvhte.analysis.numbers", False
    )
    files = [cited["bibliography"], cited["version"]]
    yield Result("References, and tvhte's version", files, "page", "tvhte.report.page", False)


def _of_exhibits(
    plan: Plan, exhibits: Iterable[Exhibit[Any]], rule: str, model: str = ""
) -> Iterator[Result]:
    for exhibit in exhibits:
        title = (exhibit.title or exhibit.caption).format(units=plan.entry.wording.units)
        files = contents.files_of(plan.folders, [exhibit], model and f"{model}_").values()
        module = type(exhibit).__module__
        yield Result(
            f"{model}: {title}" if model else title, [*files], rule, module, exhibit.unit_level
        )
