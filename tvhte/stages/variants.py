"""The step that fits a batch of variants. One that is refused gets its reason as its result."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tvhte.analysis import variants
from tvhte.config.datasets import ModelEntry
from tvhte.config.keys import Strict
from tvhte.config.robustness import MAX_VARIANTS
from tvhte.config.variants import Wanted
from tvhte.errors import ConfigError, with_count
from tvhte.model.specification import MethodName
from tvhte.panel.ids import id_texts
from tvhte.progress import counted
from tvhte.results.questions import ReportOptions
from tvhte.stages.step import Step
from tvhte.stages.variant_panel import WHOLE
from tvhte.storage.files import Files, read_json, write_json
from tvhte.storage.panel import StoredPanel


class VariantFit(Strict):
    key: str
    panel: int  # This is the position of its panel among the job's inputs.
    model: ModelEntry
    leave_out: str | None = None
    shift: int = 0
    wanted: Wanted = "overall"
    method: MethodName | None = None


class FitVariants(Step):
    fits: list[VariantFit]
    part: tuple[int, int]  # Of the groups to leave out, the job takes each n-th from the k-th on.
    questions: ReportOptions
    seed: int

    def run(self, inputs: Files, outputs: Files) -> str:
        if not any(fit.leave_out for fit in self.fits):
            _remember([fit.key for fit in self.fits], outputs["variants"])
        rows = []
        panels = zip(inputs.several("panel"), inputs.several("description"), strict=True)
        for k, (path, description) in enumerate(panels):
            described, files = read_json(description), {"panel": path, "description": description}
            refused = described.get("refused", {})
            data = None if WHOLE in refused else StoredPanel.load(Files(files))
            if data:  # A message must not depend on where the file is.
                data = replace(data, roles=replace(data.roles, file=Path(data.roles.file).name))
            for fit in counted("variant", [fit for fit in self.fits if fit.panel == k]):
                needed = (WHOLE, fit.leave_out, *fit.model.specification.columns())
                reason = next((refused[name] for name in needed if name in refused), "")
                for folder in sorted(described.get("folders", ()), key=len, reverse=True):
                    reason = reason.replace(folder, "")
                if data and not reason:
                    rows += [{"key": fit.key} | row for row in self._results(fit, data)]
                elif self.part[0] == 0:
                    rows.append({"key": fit.key, "refusal": reason, "no_panel": data is None})
        write_json(outputs["variants"], rows)
        return f"fitted {with_count(len(rows), 'variant')}"

    def _results(self, fit: VariantFit, data: StoredPanel) -> Iterator[dict[str, Any]]:
        problem = data.problem(fit.model.specification)

        def results(left_out: Any = None) -> dict[str, Any]:
            changed = problem if left_out is None else variants.without(problem, left_out)
            changed = variants.with_earlier_event(changed, fit.shift) if fit.shift else changed
            if fit.wanted == "parameters":
                return variants.parameters(changed)
            result = variants.overall(changed, self.questions, fit.method, self.seed)
            return result | {"warnings": [*result.get("warnings", ()), *data.source.warnings]}

        if not fit.leave_out:
            yield variants.attempted(results)
            return
        codes, groups = problem.panel.table.labels(fit.leave_out)
        if len(groups) > MAX_VARIANTS:
            raise ConfigError(
                f"robustness.leave_out: {fit.leave_out!r} has {len(groups):,} values, and the "
                f"limit is {MAX_VARIANTS:,} variants. Name a column of larger groups."
            )
        for code, name in list(enumerate(id_texts(groups, groups)))[self.part[0] :: self.part[1]]:
            yield {"group": name, "order": code} | variants.attempted(
                partial(results, codes == code)
            )


def _remember(keys: list[str], output: Path) -> None:
    """Record a batch's variants in a file that is no output, since Snakemake deletes those."""
    if not (path := output.with_suffix(".keys")).exists():
        write_json(draft := output.with_suffix(".part"), keys)
        draft.replace(path)


def earlier_batches(folder: Path) -> Iterator[list[str]]:
    """Yield the variants of each batch that has ever started, from the earliest on."""
    for path in sorted(folder.glob("*.keys"), key=lambda path: (path.stat().st_mtime_ns, path)):
        with suppress(OSError, ValueError):
            yield read_json(path)


def results_by_key(inputs: Files) -> dict[str, list[dict[str, Any]]]:
    """Return the rows that the jobs saved, for each variant. Only `leave_out` has several."""
    results: dict[str, list[dict[str, Any]]] = {}
    rows = (row for path in inputs.several("variants") for row in read_json(path))
    for row in sorted(rows, key=lambda row: row.get("order", 0)):
        results.setdefault(row["key"], []).append(row)
    return results
