"""The data behind the page's search box, in which a reader looks up one unit's effects."""

from dataclasses import dataclass
from math import floor, log10
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, spread_evenly
from tvhte.display.rounding import MAX_DECIMALS
from tvhte.errors import as_known
from tvhte.panel.ids import id_texts
from tvhte.panel.panel import Panel
from tvhte.results.posterior import Posterior
from tvhte.sample.selection import Sample

MAX_PATHS, MAX_EFFECTS = 5000, 50_000
MAX_OTHERS = 10_000  # At most this many units are listed for each reason for having no path.
UNTREATED = "is untreated in this sample, so it has no effect to show"
NOT_ON_PAGE = "is treated, but its effects are not on this page; they are in effects.csv"


@dataclass(frozen=True)
class LookUp:
    treated: list[tuple[str, str, str]]  # Each unit's id, name, and numbers from `_rows`.
    # The ids and names of the units with no path, by the reason.
    others: dict[str, list[tuple[str, str]]]
    complete: bool  # Every unit is listed.
    periods: list[str]
    starts: list[int]  # For each of `treated`, the position in `periods` of its event time 0.
    level: float  # The level of the intervals.

    @classmethod
    def of(
        cls,
        post: Posterior,
        sample: Sample,
        panel: Panel,
        unit_name: str | None,
        left_out: pd.DataFrame,
    ) -> Self:
        """Collect the paths of as many treated units as the page can hold, and list the rest.

        `left_out` has the columns `unit` and `reason`, and `name` for units that the panel lacks.
        """
        names, effects = _names(panel, unit_name), post.effects
        first = np.flatnonzero(effects["event_time"] == 0)
        stop, ids = np.append(first[1:], len(effects)), pd.Index(effects["unit"].iloc[first])
        chosen = spread_evenly(len(first), min(MAX_PATHS, MAX_EFFECTS * len(first) // len(effects)))
        ends = ("estimate", "lower", "upper")
        columns = [table[end].to_numpy() for table in (effects, post.total_effects) for end in ends]
        treated = [
            (*unit, _rows([column[first[k] : stop[k]] for column in columns]))
            for k, unit in zip(chosen, _pairs(names.reindex(ids[chosen]), panel), strict=True)
        ]
        groups = {
            UNTREATED: names.reindex(post.units.index.difference(ids)),
            NOT_ON_PAGE: names.reindex(ids.delete(chosen)),
        }
        for reason, rows in left_out.groupby("reason"):
            panel_names = names.reindex(pd.Index(rows["unit"]))
            groups[f"is left out: {reason}"] = panel_names.where(
                panel_names.notna(), rows["name"].to_numpy()
            )
        without_path = {
            status: _pairs(group.head(MAX_OTHERS), panel)
            for status, group in groups.items()
            if len(group)
        }
        return cls(
            treated,
            without_path,
            all(len(group) <= MAX_OTHERS for group in groups.values()),
            list(map(as_known, sample.periods)),
            sample.event[sample.units.get_indexer(ids[chosen])].astype(int).tolist(),
            post.level,
        )


def _rows(paths: list[Array]) -> str:
    """Write a unit's direct effects, their lower and upper bounds, and the same for its totals.

    One string for each unit is far quicker to pass from step to step than lists of numbers. They
    are rounded here, to three digits of their range, and the page prints them as they are.
    """
    numbers = np.concatenate(paths)
    span = np.fmax.reduce(numbers, initial=0) - np.fmin.reduce(numbers, initial=0)
    decimals = min(max(2 - floor(log10(span)), 0), MAX_DECIMALS) if 0 < span < np.inf else 2
    return " ".join([f"{{:z.{decimals}f}}"] * len(numbers)).format(*numbers.tolist())


def _pairs(names: pd.Series, panel: Panel) -> list[tuple[str, str]]:
    ids = id_texts(names.index, panel.units)
    return list(zip(ids.tolist(), names.fillna("").tolist(), strict=True))


def _names(panel: Panel, column: str | None) -> pd.Series:
    names = pd.Series("", index=panel.units, dtype=object)
    if column:
        codes, values = panel.table.labels(column)
        names.iloc[panel.unit_of_row[codes >= 0]] = values.astype(str)[codes[codes >= 0]]
    return names
