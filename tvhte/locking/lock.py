"""The step that locks a study, and the base of the steps that read its lock."""

import logging
import os
from functools import cached_property
from pathlib import Path
from typing import Any

from tvhte.config.workflow import Config
from tvhte.errors import OverwriteError, VerificationError, listing
from tvhte.locking import lock_file
from tvhte.locking.changes import Changes
from tvhte.locking.record import DatasetRecord
from tvhte.report import contents
from tvhte.stages.plan import Plan
from tvhte.stages.sharing import Downloads
from tvhte.stages.step import Step
from tvhte.storage.files import Files
from tvhte.storage.ownership import Ownership

LOG = logging.getLogger("tvhte")
IF_MEANT = "If the change is meant, run the target `lock`, and commit the new lock."


class StudyStep(Step):
    """A step that concerns all the datasets that the config runs, once their results are made."""

    study: dict[str, Any]  # This is the whole config, as far as the user set it.
    root: Path

    @cached_property
    def config(self) -> Config:
        return Config.model_validate(self.study)

    @cached_property
    def plans(self) -> list[Plan]:
        downloads = Downloads(self.config, self.root)
        return [Plan(name, downloads) for name in self.config.selected]

    @cached_property
    def records(self) -> dict[str, DatasetRecord]:
        return {plan.name: DatasetRecord.of(plan, self.root) for plan in self.plans}

    @property
    def lock_path(self) -> Path:
        return self.root / lock_file.NAME

    @property
    def is_locked(self) -> bool:
        return os.path.lexists(self.lock_path)

    def compare_with_lock(self, failure: str) -> dict[str, DatasetRecord]:
        """Return the lock if the results agree with it. Otherwise raise an error."""
        locked, selected = lock_file.read_lock(self.lock_path), self.config.selected
        if set(selected) - locked.keys() or locked.keys() - self.config.datasets.keys():
            raise VerificationError(
                f"{self.lock_path} is a lock for other datasets. It has {listing(locked)}, and the "
                f"config runs {listing(selected)}. Give the config that goes with the lock.\n"
                + IF_MEANT
            )
        changes = [Changes(name, locked[name], self.records[name]) for name in selected]
        lines = [line for each in changes for line in each.describe()]
        if not all(each.passes for each in changes):
            raise VerificationError("\n".join([failure, *lines, IF_MEANT]))
        if others := [name for name in locked if name not in selected]:
            lines.append(f"The lock also has {listing(others)}, which this config does not run.")
        LOG.info("%s", "\n".join(lines))
        return locked

    def edited_results(self) -> list[Path]:
        """Return the results that are no longer as the workflow wrote them."""
        return [
            path
            for plan in self.plans
            for path in Ownership(self.root / plan.folders.results).edited(
                self.root / file for file in contents.everything(plan.folders, plan.outline)
            )
        ]


class LockStudy(StudyStep):
    def run(self, inputs: Files, outputs: Files) -> str:
        old = lock_file.read_lock(self.lock_path) if self.is_locked else {}
        kept = {name: record for name, record in old.items() if name in self.config.datasets}
        if old and not kept:
            raise OverwriteError(
                f"{self.lock_path} is a lock for other datasets: {listing(old)}. It is left as it "
                "is. Give the config that goes with it, work in another folder, or delete it."
            )
        for name, record in self.records.items():
            if name in old:
                LOG.info("%s", "\n".join(Changes(name, old[name], record).describe()))
            if record.data["source"] == "standin":
                LOG.warning("Warning: the numbers of %s come from simulated data.", name)
        if gone := [name for name in old if name not in kept]:
            LOG.info("The config no longer has %s, and so neither does the lock.", listing(gone))
        lock_file.write_lock(self.lock_path, kept | self.records)
        count = sum(len(row) for each in self.records.values() for row in each.numbers.values())
        return (
            f"recorded {count:,} numbers of {listing(self.records)} in {self.lock_path.absolute()}"
        )
