"""Give every headline number a stable name, by which a paper quotes it and a lock records it.

A name such as main/overall/estimate consists of a row, main/overall, and a field of that row. No
number here belongs to a single unit, so all of them may be published where the data may not.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tvhte.analysis.refits import PAPERS_TESTS
from tvhte.storage.model import StoredModel

Row: TypeAlias = dict[str, float | None]  # A number that could not be estimated is None.
Rows: TypeAlias = dict[str, Row]

INFERENCE = ("estimate", "std_error", "lower", "upper", "p_value", "df", "n_units")
VARIANTS = "robustness"
UNIT_EFFECTS, PERMUTATION_TEST = "unit_effects", "tests/heterogeneity"
# Each of these tables gives rows, which are named by filling in the pattern from its columns.
NAMES = {
    "overall": "overall",
    "by_state": "overall_by_state",
    "params": "params/{parameter}",
    "total_effects": "event_study/{event_time}",
    "scales": "{scale}/{event_time}",
    "exit_study": "exit_study/{event_time}",
    "explanation": "explanation/{term}",
    "honest_did": "honest_did/{M}",
    "twfe": "{estimator}/{event_time}",
    "overall_estimators": "compared/{estimator}/overall",
    "estimators": "compared/{estimator}/{event_time}",
}


def of_model(name: str, model: StoredModel) -> Rows:
    rows: Rows = {}
    for row_name, row in _rows(model):
        _add(rows, f"{name}/{row_name}", row)
    return rows


def of_variants(table: pd.DataFrame) -> Rows:
    """Name the variants' effects. Groups that are left out get a summary, as they may be units."""
    rows: Rows = {}
    for row in _records(table[table["kind"] != "leave_out"]):
        _add(
            rows,
            f"{VARIANTS}/{_as_part(row['variant'].replace(', ', '.'))}",
            _fields(row, INFERENCE),
        )
    for column, groups in table.groupby("leave_out", sort=False):
        estimates = groups["estimate"]
        row = {"groups": len(groups), "fitted": estimates.count(), "mean": estimates.mean()}
        row |= {"sd": estimates.std(), "lowest": estimates.min(), "highest": estimates.max()}
        row["std_error"] = groups["std_error"].mean()
        _add(rows, f"{VARIANTS}/leave_out/{_as_part(column)}", row)
    return rows


def _add(rows: Rows, name: str, row: Mapping[str, Any]) -> None:
    # Two of the user's names may become one when their special characters are replaced.
    candidates = (f"{name}{f'.{k}' * (k > 1)}" for k in count(1))
    rows[next(each for each in candidates if each not in rows)] = _plain(row)


def _as_part(value: object) -> str:
    return re.sub(r"[^\w.=-]", "_", str(value))


def of_paper(fits: Sequence[Mapping[str, Any]]) -> Rows:
    """Name the numbers of the paper's Tables 3 and 4, from `application.four_specifications`."""
    rows = {}
    for column, fit in (("paper/as_described", fits[0]), ("paper/closest", fits[-1])):
        if fit["note"]:  # It could not be fitted.
            continue
        rows[f"{column}/sample"] = {"units": fit["units"]}
        rows[f"{column}/likelihood"] = {"loglik": fit["loglik"]}
        for name in (name for name in fit if f"{name}_se" in fit):
            rows[f"{column}/params/{name}"] = {
                "estimate": fit[name],
                "std_error": fit[f"{name}_se"],
            }
        rows |= {f"{column}/tests/{test}": {"statistic": fit[test]} for test in PAPERS_TESTS}
    return {name: _plain(row) for name, row in rows.items()}


def _rows(model: StoredModel) -> Iterator[tuple[str, Mapping[str, Any]]]:
    tables = model.tables
    sizes = {"units": model.n_units, "treated": model.n_treated, "clusters": model.n_clusters}
    yield "sample", sizes | {"left_out": len(tables["left_out"])}
    yield "before", {"mean": tables["headline"]["mean_before"][0]}
    if model.spec.offer.dynamics:
        yield "likelihood", {"loglik": model.loglik}
    for table, pattern in NAMES.items():
        for row in _records(tables[table]) if table in tables else ():
            if row.get("estimator") != "tvhte" and row.get("sample") != "full":
                parts = {key: _as_part(value) for key, value in row.items()}
                yield pattern.format(**parts), _fields(row, INFERENCE)
    for row in _records(tables["average_effects"]) if model.spec.offer.dynamics else ():
        yield f"direct/{row['event_time']}", _effect(row, "direct")
    for row in _records(tables["feedback"]) if "feedback" in tables else ():
        for part in ("indirect", "combined"):
            yield f"{part}/{row['event_time']}", _effect(row, part)
    for row in _records(tables["tests"]):
        name = f"tests/{row['test']}"
        derived = name == PERMUTATION_TEST  # Its statistic is only a function of its p-value.
        yield name, _fields(row, ["p_value"] if derived else ["statistic", "df", "p_value"])

    ranks = tables["ranks"]
    found = {"discoveries": ranks["discoveries"][0], "share_affected": ranks["affected"][0]}
    critical = NormalDist().inv_cdf((1 + model.questions.level) / 2)
    typical = (ranks["upper"] - ranks["lower"]).median() / (2 * critical)
    yield UNIT_EFFECTS, {"treated": model.n_treated, **found, "median_std_error": typical}
    for row in _records(tables["spread"]):
        yield f"{UNIT_EFFECTS}/{row['event_time']}", _fields(row, ("mean", "sd", "sd_of_estimates"))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _fields(row: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: row[name] for name in names if name in row}


def _effect(row: Mapping[str, Any], column: str) -> dict[str, Any]:
    return {"estimate": row[column], "std_error": row[f"{column}_se"]}


def _plain(row: Mapping[str, Any]) -> Row:
    """Return Python's own numbers, of which only the counts are integers."""

    def plain(value: Any) -> float | None:
        if pd.isna(value):
            return None
        return int(value) if isinstance(value, int | np.integer) else float(value)

    return {name: plain(value) for name, value in row.items()}
