"""The steps that gather the results of variants into tables."""

import logging
from collections.abc import Iterator
from typing import Any

import pandas as pd

from tvhte.analysis import refits
from tvhte.analysis.variants import INFERENCE
from tvhte.config.variants import Variant, variants_of
from tvhte.config.workflow import Dataset
from tvhte.errors import with_count
from tvhte.report.choices import ReportOutline
from tvhte.report.presenting import present_variants
from tvhte.report.subjects import Variants
from tvhte.stages.step import Step
from tvhte.stages.variants import results_by_key
from tvhte.storage.files import Files, frame_as_json, frame_from_json, write_json
from tvhte.storage.model import StoredModel
from tvhte.storage.panel import StoredPanel
from tvhte.storage.source import Source

LOG = logging.getLogger("tvhte")
COLUMNS = ["estimate", "std_error", "lower", "upper", "n_units", "problem", "p_value", "df"]


class ShowRobustness(Step):
    name: str
    dataset: Dataset
    outline: ReportOutline

    def run(self, inputs: Files, outputs: Files) -> str:
        variants, results = variants_of(self.dataset), results_by_key(inputs)
        rows = [row for variant in variants for row in _rows(variant, results)]
        keys = list(variants[0].choices)
        table = pd.DataFrame(rows).reindex(
            columns=["variant", *keys, *COLUMNS, "kind", "scale", "leave_out", "group", "shift"]
        )
        table = table.astype(
            dict.fromkeys(INFERENCE, float) | {"n_units": "Int64", "shift": "Int64"}
        )
        scores = {row["variant"]: frame_from_json(row["scores"]) for row in rows if "scores" in row}
        entry, source = self.dataset, Source.load(inputs["source"])
        subject = Variants(
            table, keys, scores, entry.varied_model, source, entry.wording, entry.questions
        )
        present_variants(subject, self.outline, outputs)
        write_json(outputs["table"], frame_as_json(table))
        if refused := [row for row in rows if "refusal" in row]:
            LOG.warning(
                "Warning: %s of %s could not be fitted, and the table says why. The first is %s: "
                "%s",
                with_count(len(refused), "variant"),
                self.name,
                refused[0]["variant"],
                refused[0]["refusal"],
            )
        return f"gathered {with_count(len(table), 'variant')}"


def _rows(variant: Variant, results: dict[str, list[dict[str, Any]]]) -> Iterator[dict[str, Any]]:
    described = {"kind": variant.kind, "scale": variant.scale, "leave_out": variant.leave_out}
    nothing = [{"refusal": variant.refusal or f"The column {variant.leave_out!r} has no values."}]
    for result in nothing if variant.refusal else results.get(variant.key, nothing):
        name = variant.name
        if variant.leave_out:
            name = f"without {name}={result['group']}" if "group" in result else f"without {name}"
        problem = result.get("refusal") or " ".join(result["warnings"])
        yield (
            result
            | described
            | variant.choices
            | {
                "variant": name,
                "problem": " ".join(problem.split()),
                "shift": variant.shift or None,
            }
        )


class SensitivityTable(Step):
    variants: dict[str, str]  # These are the variants' keys, by their names.
    refusals: dict[str, str]  # These variants have no job.

    def run(self, inputs: Files, outputs: Files) -> str:
        results, rows = results_by_key(inputs), []
        for name, key in self.variants.items():
            result = results[key][0] if key in results and name not in self.refusals else {}
            result = result or {"refusal": self.refusals[name]}
            note = "not in this source" if result.get("no_panel") else result.get("refusal", "")
            row = {"variant": name, "units": None, **result.get("parameters", {})}
            rows.append(row | {"note": note.partition(". ")[0]})
        table = pd.DataFrame(rows).astype({"units": "Int64"})
        write_json(outputs["sensitivity"], frame_as_json(table.assign(note=table.pop("note"))))
        return "gathered the fits to other samples, and with other shocks"


class FitChecks(Step):
    variants: dict[str, str]

    def run(self, inputs: Files, outputs: Files) -> str:
        data, results = StoredPanel.load(inputs), results_by_key(inputs)
        problem = data.problem(StoredModel.load(inputs["estimates"]).spec)
        by_state = {} if data.source.simulated else refits.state_clusters(problem)
        real, moved = (results[key][0] for key in self.variants.values())
        if failure := real.get("refusal") or moved.get("refusal"):
            placebo = {"failure": failure}
        else:
            real_spread, table = (
                frame_from_json(real["scores"])["spread"],
                frame_from_json(moved["scores"]),
            )
            placebo = {"table": frame_as_json(table.assign(spread_real_event=real_spread))}
        write_json(outputs["checks"], {"state_clusters": by_state, "placebo": placebo})
        return "fitted the main model with state clusters, and gathered its placebo"
