"""The step that checks a study's numbers against its lock, and that a second run gives the same."""

import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from tvhte.config.workflow import BUILT_IN
from tvhte.errors import VerificationError, listing
from tvhte.files.paths import checksum
from tvhte.locking import application
from tvhte.locking.lock import StudyStep
from tvhte.report import contents
from tvhte.stages.command import MAIN, SNAKEMAKE
from tvhte.storage.files import Files

LOG = logging.getLogger("tvhte")
FAILED = "Verification failed."
RESTORE = "If results or the config were edited, restore the config and use --forceall."


class Verify(StudyStep):
    workflow: Path
    cores: int
    is_module: bool = False

    def run(self, inputs: Files, outputs: Files) -> str:
        faults: list[str] = []
        if self.is_locked:
            self.compare_with_lock(FAILED)
        else:
            if BUILT_IN in self.records:
                faults = application.faults_of(self.records[BUILT_IN], self.workflow)
            if others := [name for name in self.records if name != BUILT_IN]:
                LOG.warning(
                    "There is no lock, so a change in the numbers of %s would go unnoticed. The "
                    "target `lock` records them.",
                    listing(others),
                )
        if self.is_module and self.is_locked:
            # A second run could not repeat what the user's own rules do, or change in ours.
            if edited := self.edited_results():
                raise VerificationError(f"{FAILED}\n{listing(edited)}: edited.\n{RESTORE}")
            return "Verification passed"
        files = [
            x for plan in self.plans for x in contents.reproducible(plan.folders, plan.outline)
        ]
        sources = {record.data["source"] for record in self.records.values()} - {"file"}
        source = sources.pop() if len(sources) == 1 else self.config.source
        return self.conclude(faults, files, source)

    def conclude(self, faults: list[str], files: list[Path], source: str) -> str:
        """Make these files again in another folder, and fail if they differ or on any `faults`."""
        with tempfile.TemporaryDirectory(prefix="tvhte-verify-") as scratch:
            self._run_again(Path(scratch), source, files)
            differing = [
                file for file in files if checksum(self.root / file) != checksum(scratch / file)
            ]
        if differing:
            faults = [*faults, f"A second run gave other bytes for {listing(differing)}."]
        else:
            LOG.info(
                "A second run, in another folder, gave the same bytes for %d files.", len(files)
            )
        if faults:
            raise VerificationError("\n".join([FAILED, *faults, RESTORE]))
        return "Verification passed"

    def _run_again(self, folder: Path, source: str, targets: list[Path]) -> None:
        """Run the workflow afresh, with the same source and download cache."""
        cache = {"cache": str(Path(self.config.download.cache).resolve())}
        config = self.study | {"run": self.config.selected, "source": source}
        config["download"] = self.config.download.model_dump() | cache
        (file := folder / "config.yaml").write_text(
            yaml.safe_dump(config, sort_keys=False), "utf-8"
        )
        # In a conda environment tvhte is not installed, so `python -m snakemake` would not find it.
        command = [sys.executable, "-P", MAIN, SNAKEMAKE, *map(str, targets)]
        command += ["--snakefile", str(self.workflow / "Snakefile"), "--configfile", str(file)]
        command += ["--cores", str(self.cores), "--directory", str(folder)]
        LOG.info("Running the workflow again in another folder.")
        finished = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
        if finished.returncode:
            raise VerificationError(f"The second run failed:\n{finished.stderr[-2000:]}")
