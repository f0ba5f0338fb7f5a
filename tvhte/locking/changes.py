"""Compare a dataset with its lock: which numbers moved, and what changed to move them."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tvhte.analysis.numbers import VARIANTS
from tvhte.errors import listing, with_count
from tvhte.locking.moves import Move, moves_between, shown, side_by_side
from tvhte.locking.record import DatasetRecord

LOG = logging.getLogger("tvhte")


@dataclass(frozen=True)
class Changes:
    dataset: str
    old: DatasetRecord
    new: DatasetRecord
    is_compared: Callable[[str], bool] = bool  # It gets each number's name. By default all are.

    @cached_property
    def moves(self) -> list[Move]:
        moves = moves_between(self.old.numbers, self.new.numbers)
        return [move for move in moves if self.is_compared(move.name)]

    @property
    def n_locked(self) -> int:
        rows = self.old.numbers.items()
        return sum(self.is_compared(f"{name}/{field}") for name, row in rows for field in row)

    @property
    def unlocked(self) -> list[str]:
        """The models and variants that the lock lacks."""
        models = [x for x in self.new.settings["models"] if x not in self.old.settings["models"]]
        variants = (name for name in self.new.numbers if name.startswith(f"{VARIANTS}/"))
        return models + [name for name in variants if name not in self.old.numbers]

    @property
    def passes(self) -> bool:
        return not (self.moves or self.unlocked or (self.changed_files and self.changed_periods))

    @cached_property
    def changed_files(self) -> list[str]:
        """The files whose content is new, or failing those, the files that are no longer read."""
        old, new = (
            {file["sha256"]: name for name, file in record.data["files"].items()}
            for record in (self.old, self.new)
        )
        return [new[x] for x in new if x not in old] or [old[x] for x in old if x not in new]

    @cached_property
    def changed_periods(self) -> list[str]:
        """The periods whose outcomes differ. Periods that are only labelled otherwise do not."""
        old, new = (record.data["outcomes_by_period"] for record in (self.old, self.new))
        if list(old.values()) == list(new.values()):
            return []
        return [period for period in old | new if old.get(period) != new.get(period)]

    def describe(self) -> list[str]:
        """Return lines that say what moved and what changed. The log also gets every move."""
        causes = self._causes()
        if self.passes:
            lines = [f"{self.dataset}: all {self.n_locked:,} locked numbers are reproduced."]
        else:
            lines = [f"{self.dataset}: {self._verdict()} {_blame(list(causes))}"]
        if self.changed_files and "data" not in causes:
            lines.append(f"- {self._files()}, but the panel made from {self._them()} is the same.")
        lines += [f"- {text}" for text in causes.values()]
        return lines + self.table()

    def table(self) -> list[str]:
        if not self.moves:
            return []
        LOG.debug(
            "%s", "\n".join([f"All that moved in {self.dataset}:", *side_by_side(self.moves)])
        )
        rest = len(self.moves) - len(moves := shown(self.moves))
        return side_by_side(moves) + [f"  and {rest:,} more, which are in the folder logs"] * bool(
            rest
        )

    def _verdict(self) -> str:
        if self.moves:
            return f"{len(self.moves):,} of the {self.n_locked:,} locked numbers moved."
        if self.unlocked:
            return f"the lock has no numbers for {listing(self.unlocked)}."
        return "some outcomes moved, although by too little to move an estimate."

    def _causes(self) -> dict[str, str]:
        """Return a sentence for each of the data, the settings and the software that changed."""
        causes, old, new = {}, self.old, self.new
        if self.changed_files and (old.data["panel"] != new.data["panel"] or self.changed_periods):
            periods = listing(self.changed_periods, most=20)
            where = f"The outcomes differ in {periods}" if periods else "The outcomes are the same"
            causes["data"] = f"Data: {self._files()}. {where}."
        if settings := list(_differences(old.settings, new.settings)):
            causes["settings"] = f"Settings: {listing(settings, most=8)}."
        software = [
            f"{name} was {version} and is {new.software.get(name)}"
            for name, version in old.software.items()
            if name != "code" and version != new.software.get(name)
        ]
        if old.software["tvhte"] == new.software["tvhte"]:
            edited = old.software["code"] != new.software["code"]
            software += ["tvhte's code differs, under the same version number"] * edited
        if software:
            causes["software"] = f"Software: {listing(software, most=10)}."
        if self.changed_files and self.moves and not causes:  # Only variants read these files.
            causes["data"] = f"Data: {self._files()}."
        return causes

    def _files(self) -> str:
        old, new = (
            " ".join(filter(None, [data["source"], data["vintage"] and f"({data['vintage']})"]))
            for data in (self.old.data, self.new.data)
        )
        if old != new:
            return f"the source was {old} and is {new}"
        if len(self.changed_files) == 1:
            return f"{self.changed_files[0]} is a changed file"
        return (
            f"{with_count(len(self.changed_files), 'file')} changed: {listing(self.changed_files)}"
        )

    def _them(self) -> str:
        return "it" if len(self.changed_files) == 1 else "them"


def _blame(causes: list[str]) -> str:
    if not causes:
        return (
            "The lock shows no cause. Look for a rule of your own that changes a step, or run "
            "everything again with --forceall."
        )
    *others, last = (f"the {cause}" for cause in causes)
    return f"What changed: {', '.join(others)}{' and ' * bool(others)}{last}."


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], above: str = "") -> Iterator[str]:
    for key in {**old, **new}:
        before, now, name = old.get(key), new.get(key), f"{above}{key}"
        if isinstance(before, dict) and isinstance(now, dict):
            yield from _differences(before, now, f"{name}.")
        elif key not in new:
            yield f"{name} is gone"
        elif key not in old:
            # An option that a later release brought in is no change, as long as it is switched off.
            yield from [f"{name} is new"] * bool(now)
        elif before != now:
            before, now = (json.dumps(value, ensure_ascii=False) for value in (before, now))
            yield f"{name} was {before} and is {now}"
