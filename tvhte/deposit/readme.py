"""Write a package's README, with the sections that the Social Science Data Editors ask for."""

import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from tvhte.config.datasets import FileDataset
from tvhte.counties import saved
from tvhte.deposit import launch
from tvhte.deposit.exhibits import results_of
from tvhte.deposit.inputs import VARIED, relative_name
from tvhte.deposit.study import PackagedStudy
from tvhte.errors import capitalised
from tvhte.files.paths import checksum
from tvhte.locking import lock_file, moves
from tvhte.prose.references import BOTOSARU_LIU, SOFTWARE
from tvhte.stages import wheel
from tvhte.stages.plan import Plan
from tvhte.storage.source import Source

BLANK = "**[AUTHOR: "
# These would be read as Markdown or HTML. An underscore within a word is not.
SPECIAL = re.compile(r"[\\`*\[\]<|~$]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|^[#>+-]")
CONTENTS = {
    "data": "The panel's rows",
    "events": "The event dates",
    "join": "Columns that are joined to the panel",
    VARIED: "A file of a robustness check",
    saved.TABLE: "The counties' monthly figures, in Parquet format",
    saved.ORIGIN: "The source and the vintage of that table",
    saved.PUERTO_RICO: "The annual averages of Puerto Rico's municipios",
}


def text(
    study: PackagedStudy, results: Mapping[str, bytes], usage: tuple[float, int] | None
) -> str:
    """Return the README. `usage` holds the jobs' seconds, and the most megabytes of any."""
    environment = Environment(
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_as_text,
    )
    environment.filters |= {"code": _code, "size": _size, "grouped": _grouped}
    template = Path(__file__).with_name("readme_template.md").read_text(encoding="utf-8")
    data, records = list(_data(study)), list(study.records.values())
    references = (
        f"{capitalised(work.authors)} ({work.year}). {work.fields['title']}. {work.fields['note']}."
        for work in (BOTOSARU_LIU, SOFTWARE)
    )
    return environment.from_string(template).render(
        blank=lambda request: Markup(f"{BLANK}{request}]**"),
        package=study.config.package,
        datasets=[_dataset(study, plan) for plan in study.plans],
        data=data,
        needed=study.withheld,
        lock=relative_name(study.root / lock_file.NAME),
        n_locked=f"{sum(len(row) for each in records for row in each.numbers.values()):,}",
        tolerances=(moves.TOLERANCE, moves.UNIT_TOLERANCE),
        software=records[0].software,
        python=launch.PYTHON,
        wheel=launch.WHEEL,
        system=f"{platform.system().replace('Darwin', 'macOS')} ({platform.machine()})",
        cores=os.cpu_count(),
        seed=study.config.seed,
        usage=usage,
        sizes={
            "data": sum({file["place"]: file["size"] for file in data}.values()),
            "results": sum(map(len, results.values())),
            "software": wheel.installed_size(*study.config.package.requirements),
        },
        results=relative_name(study.root / "results"),
        own_files=study.own_files,
        is_module=study.own is not None,
        snakefile=study.own and relative_name(study.own.snakefiles[0]),
        references=[re.sub("[{}]", "", reference) for reference in references],
    )


def _dataset(study: PackagedStudy, plan: Plan) -> dict[str, Any]:
    entry, record = plan.entry, study.records[plan.name]
    files = [*([entry] if isinstance(entry, FileDataset) else []), *entry.second_files.values()]
    addresses = (urlsplit(file.address) for file in files if file.address)
    return {
        "name": plan.name,
        "outcome": entry.wording.outcome or entry.outcome.name,
        "periods": list(record.data["outcomes_by_period"]),
        "samples": {model: record.numbers[f"{model}/sample"] for model in plan.specs},
        "data": record.data,
        "description": Source.load(study.root / plan.folders.source).description,
        "provenance": entry.provenance,
        # A password or a query in an address may give access to whoever reads it.
        "addresses": [x.geturl() for x in addresses if not (x.username or x.query)],
        "has_table": bool(plan.counties and study.county_table),
        "folder": plan.folders.results,
        "results": list(results_of(plan)),
    }


def _data(study: PackagedStudy) -> Iterator[dict[str, Any]]:
    """Yield the rows of the list of datasets."""

    def row(place: str, dataset: str, content: str, file: Path | bytes, provided: str) -> Any:
        size = len(file) if isinstance(file, bytes) else file.stat().st_size
        digest = sha256(file).hexdigest() if isinstance(file, bytes) else checksum(file)
        facts = {"size": size, "sha256": digest, "provided": provided}
        return {"place": place, "dataset": dataset, "content": content} | facts

    for file in study.data:
        provided = "made by the workflow" if study.is_made(file) else "yes" if file.shared else "no"
        yield row(
            file.place, file.dataset, CONTENTS[file.role.partition("_")[0]], file.path, provided
        )
    counties = ", ".join(plan.name for plan in study.plans if plan.counties)
    for place, content in study.county_table.items():
        yield row(place, counties, CONTENTS[Path(place).name], content, "yes")
    for place in sorted(study.withheld.keys() - {file.place for file in study.data}):
        yield row(place, "", "An input of the authors' own rules", study.withheld[place], "no")


def _as_text(value: object) -> str:
    """Escape whatever is not marked as Markdown, so that a user's text stays text."""
    if isinstance(value, Markup):
        return str(value)
    return SPECIAL.sub(lambda match: f"\\{match[0]}", " ".join(str(value).split()))


def _code(value: object) -> Markup:
    text = " ".join(str(value).split())
    return Markup(f"`{text}`" if not set(text) & set("`|") else _as_text(text))


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:,.1f} kB"


def _grouped(files: Sequence[Path], folder: Path) -> Markup:
    return Markup(", ".join(_code(path.relative_to(folder).as_posix()) for path in files))
