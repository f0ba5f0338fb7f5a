"""Find the results that are no longer current, so that none passes for a current one.

A file is left over if the config no longer makes it. It is out of date if a run set out to change
something that it was made from, and it has not been made again since.
"""

import logging
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from tvhte.config.workflow import BUILT_IN
from tvhte.errors import listing, with_count
from tvhte.report import contents, other_years
from tvhte.report.choices import REQUIREMENTS, ruled_out_by_estimator
from tvhte.stages.plan import Plan
from tvhte.stages.step import Step
from tvhte.storage.files import Files, read_json, write_json
from tvhte.storage.ownership import Ownership, by_folder

LOG = logging.getLogger("tvhte")
# For each file that is out of date, this holds its time and the job that was to make it again.
OUT_OF_DATE = Path(".snakemake", "tvhte-out-of-date.json")
MAX_NAMED = 30


class Leftovers:
    """The results below `root`. `others` lists the files of each folder that is no dataset's."""

    def __init__(
        self, root: Path, plans: Mapping[str, Plan], others: Mapping[str, Collection[Path]]
    ) -> None:
        self.root, self.results, self.plans, self.others = root, root / "results", plans, others

    def expect(self, pending: Mapping[Path, str]) -> None:
        """Note which results are out of date, given the pending outputs and the job of each."""
        ours = {path.relative_to(self.root) for path in pending if path.is_relative_to(self.root)}
        later = {
            self.root / path: "" for plan in self.plans.values() for path in _following(plan, ours)
        }
        results = {path: job for path, job in pending.items() if path.is_relative_to(self.results)}
        _save(later | _out_of_date() | results)

    def confirm(self, current: Collection[Path]) -> None:
        """Note that Snakemake found these files to be up to date."""
        if (stale := _out_of_date()).keys() & current:
            _save({path: job for path, job in stale.items() if path not in current})

    @cached_property
    def unfinished_jobs(self) -> set[str]:
        """The jobs that an earlier run had to redo and did not reach."""
        return set(_out_of_date().values())

    def find(self, wanted: Collection[Path]) -> list[Path]:
        """Return our files that are out of date, or that neither the config nor `wanted` makes.

        The folder of a dataset that is defined but not run is not compared with the config. Nor
        are a user's folders under a config with only the built-in dataset, which is not theirs.
        """
        stale, files = _out_of_date(), []
        for folder in sorted(path.parent for path in self.results.glob("*/.tvhte")):
            written, plan = Ownership(folder).written_by_workflow(), self.plans.get(folder.name)
            possible = _possible(plan) if plan else self.others.get(folder.name, ())
            if plan and plan.name == BUILT_IN:
                possible = [*possible, *other_years.files(plan.folders).values()]
            made = {self.root / path for path in possible}.union(wanted)
            known = folder.name in self.others or bool(self.plans.keys() - {BUILT_IN})
            compared = plan.name in plan.config.selected if plan else known
            files += [path for path in written if path in stale or (compared and path not in made)]
        return files

    def describe(self, files: Iterable[Path]) -> list[str]:
        """Return a line for each folder that has any of these files."""
        lines = []
        for folder, paths in by_folder(self.results, files).items():
            if len(paths) == len(Ownership(folder).written_by_workflow()):
                names = [
                    "all its results"
                    if folder.name in self.plans
                    else "a dataset that this config lacks"
                ]
            else:
                names = _names([path.relative_to(folder) for path in paths])
            lines.append(
                f"- {folder}, {with_count(len(paths), 'file')}: {listing(names, MAX_NAMED)}"
            )
        return lines


class RemoveLeftovers(Step):
    results: Path
    files: list[Path]

    def run(self, inputs: Files, outputs: Files) -> str:
        kept = []
        for folder, paths in by_folder(self.results, self.files).items():
            kept += Ownership(folder).remove(paths)
        for path, reason in kept:
            LOG.warning("Kept %s, since %s.", path, reason)
        return f"removed {with_count(len(self.files) - len(kept), 'file')}"


def _possible(plan: Plan) -> list[Path]:
    """Return a dataset's results, with those that are made only on request."""
    files = [
        *plan.results,
        *contents.of_overview(plan.folders, plan.outline, ruled_out=True).values(),
    ]
    return files + [path for model in plan.specs for path in _possible_of(plan, model)]


def _possible_of(plan: Plan, model: str) -> list[Path]:
    impossible = ruled_out_by_estimator(plan.specs[model], "treatment")
    files = contents.all_of_model(plan.folders, plan.outline, model)
    for requirement in set(REQUIREMENTS) - set(impossible):
        files += contents.of_model(plan.folders, model, requirement).values()
    return files


def _following(plan: Plan, pending: Collection[Path]) -> list[Path]:
    """Return the results that are made, directly or not, from the pending outputs."""
    folders = plan.folders
    if folders.source in pending:
        return _possible(plan)
    refitted = [model for model in plan.specs if folders.estimates(model) in pending]
    files = [path for model in refitted for path in _possible_of(plan, model)]
    files += folders.number_files.values() if refitted else ()
    for ruled_out in (False, True) if refitted else ():
        files += contents.of_overview(folders, plan.outline, ruled_out=ruled_out).values()
    if any(path.is_relative_to(folders.variants) for path in pending):
        files += contents.of_variants(folders, plan.outline).values()
    shown = [folders.pieces(), folders.pieces(part="robustness")]
    shown += [*contents.model_pieces(folders, plan.outline)]
    return [*files, folders.page] if refitted or any(x in pending for x in shown) else files


def _names(paths: list[Path]) -> list[str]:
    """Name the page, then each model whose own files are among these, and then the exhibits."""
    models = [path.parent.name for path in paths if path.name == "summary.txt"]
    prefixes = tuple(f"{model}_" for model in models)
    names = [path.name for path in paths if len(path.parts) == 1]
    names += [f"the model {model} and its exhibits" for model in models]
    for path in paths:
        if path.parent.name in ("tables", "figures"):
            names += [] if path.name.startswith(prefixes) else [path.stem]
        elif len(path.parts) > 1 and path.parent.name not in models:
            names.append(path.with_suffix("").as_posix())
    return list(dict.fromkeys(names))


def _out_of_date() -> dict[Path, str]:
    """Return the files that were noted and have not been written since, with their jobs."""
    with suppress(OSError, ValueError):  # There is no record yet.
        noted = read_json(OUT_OF_DATE).items()
        return {Path(name): job for name, (time, job) in noted if _time(Path(name)) == time}
    return {}


def _save(jobs: Mapping[Path, str]) -> None:
    write_json(
        OUT_OF_DATE, {str(path): [time, job] for path, job in jobs.items() if (time := _time(path))}
    )


def _time(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.is_file() else None
