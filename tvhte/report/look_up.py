"""What the page's look-up knows of each unit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, spread_evenly
from tvhte.display.labels import id_texts
from tvhte.panel.panel import Panel
from tvhte.results.posterior import Posterior

MAX_PATHS, MAX_EFFECTS = 5000, 50_000
MAX_OTHERS = 10_000  # of each status
UNTREATED = "is untreated in this sample, so it has no effect to show"
NOT_HELD = "is treated, but this page does not hold its path; effects.csv has it"


@dataclass(frozen=True)
class LookUp:
    treated: list[tuple[str, str, str]]  # id, name, and the numbers of `_rows`
    others: dict[str, list[tuple[str, str]]]  # ids and names, by why they have no path
    complete: bool

    @classmethod
    def of(
        cls, post: Posterior, panel: Panel, unit_name: str | None, left_out: pd.DataFrame
    ) -> Self:
        """`left_out` has `unit` and `reason`, and a `name` for units that the panel lacks."""
        names, effects = _names(panel, unit_name), post.effects
        first = np.flatnonzero(effects["event_time"] == 0)
        stop, ids = np.append(first[1:], len(effects)), pd.Index(effects["unit"].iloc[first])
        chosen = spread_evenly(len(first), min(MAX_PATHS, MAX_EFFECTS * len(first) // len(effects)))
        ends = ("estimate", "lower", "upper")
        columns = [each[end].to_numpy() for each in (effects, post.total_effects) for end in ends]
        treated = [
            (*unit, _rows([each[first[k] : stop[k]] for each in columns]))
            for k, unit in zip(chosen, _pairs(names.reindex(ids[chosen])), strict=True)
        ]
        groups = {
            UNTREATED: names.reindex(post.units.index.difference(ids)),
            NOT_HELD: names.reindex(ids.delete(chosen)),
        }
        for reason, rows in left_out.groupby("reason"):
            own = names.reindex(pd.Index(rows["unit"]))
            groups[f"is left out: {reason}"] = own.where(own.notna(), rows["name"].to_numpy())
        others = {why: _pairs(each.head(MAX_OTHERS)) for why, each in groups.items() if len(each)}
        return cls(treated, others, all(len(each) <= MAX_OTHERS for each in groups.values()))


def _rows(paths: list[Array]) -> str:
    """Write the direct effects, their lower and their upper ends, and then the same for the total.

    One string for each unit is far quicker to pass from step to step than lists of numbers.
    """
    numbers = np.concatenate(paths).tolist()
    return " ".join(["%.4g"] * len(numbers)) % tuple(numbers)


def _pairs(names: pd.Series) -> list[tuple[str, str]]:
    return list(zip(id_texts(names.index).tolist(), names.fillna("").tolist(), strict=True))


def _names(panel: Panel, column: str | None) -> pd.Series:
    names = pd.Series("", index=panel.units, dtype=object)
    if column:
        codes, values = panel.table.labels(column)
        names.iloc[panel.unit_of_row[codes >= 0]] = values.astype(str)[codes[codes >= 0]]
    return names
