"""The step that writes the replication package. docs/reproducing.md says what goes into it."""

import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from tvhte.config.bundle import ROOT
from tvhte.deposit import launch, readme
from tvhte.deposit.exhibits import results_of
from tvhte.deposit.inputs import relative_name, require_decisions
from tvhte.deposit.privacy import Secrets
from tvhte.deposit.study import OwnWorkflow, PackagedStudy
from tvhte.errors import ConfigError, VerificationError, listing, with_count
from tvhte.locking import lock_file
from tvhte.locking.lock import StudyStep
from tvhte.stages import usage, wheel
from tvhte.storage.files import Files
from tvhte.storage.folders import PACKAGE_NAME
from tvhte.storage.ownership import Ownership

# A package lacks the results of the target other_years, so its page must not link to them.
OTHER_YEARS = re.compile(rb'<p id="other-years">.*?</p>')


class WritePackage(StudyStep):
    folders: list[Path]
    logs: list[Path]
    own: OwnWorkflow | None

    def run(self, inputs: Files, outputs: Files) -> str:
        require_decisions(self.plans)
        lock = self._checked_lock()
        target = self.root / "results" / PACKAGE_NAME
        (owner := Ownership(target.parent)).check([target])
        study = PackagedStudy(
            self.config, self.plans, self.records, self.root, self.folders, self.own
        )
        secrets = _secrets(study)
        results = dict(_results(study, secrets))
        texts = {
            "README.md": readme.text(study, results, usage.total(self.logs)),
            "run.py": launch.run_script(study),
            **launch.configs(study),
            relative_name(self.lock_path): lock,
            "requirements.txt": launch.requirements(study),
        }
        for name, text in texts.items():
            secrets.refuse_in(f"the package's {name}", text.encode())
        with tempfile.TemporaryDirectory(prefix=".tvhte-", dir=target.parent) as scratch:
            files: dict[str, Path | bytes] = {name: text.encode() for name, text in texts.items()}
            files[launch.WHEEL] = wheel.build_wheel(Path(scratch))
            files |= {**study.shared, **study.county_table, **results}
            taken = {name.casefold() for name in files}
            for name, path in study.own_files.items():
                if name.casefold() in taken:
                    raise ConfigError(f"The package has its own {name}. Rename yours, or omit it.")
                secrets.refuse_in(name, path.read_bytes())
            files |= study.own_files
            _write_zip(draft := Path(scratch, PACKAGE_NAME), files)
            with owner.writing("package", [target]):
                draft.replace(target)
        blanks = with_count(texts["README.md"].count(readme.BLANK), "blank")
        return (
            f"wrote {len(files):,} files to {target.absolute()}. Its README.md has {blanks} for "
            "you to fill in"
        )

    def _checked_lock(self) -> str:
        """Return the text of the datasets' lock, if a package would verify against it."""
        if not self.is_locked:
            raise VerificationError(
                f"There is no {lock_file.NAME}, so a package could verify nothing. Run the target "
                "`lock` first."
            )
        locked = self.compare_with_lock("No package was written, since it would not verify.")
        if edited := self.edited_results():
            raise VerificationError(
                f"No package was written, since no run would make the edits to {listing(edited)}. "
                "Keep a copy under another name, and run again with --forceall."
            )
        return lock_file.lock_text({name: locked[name] for name in self.config.selected})


def _results(study: PackagedStudy, secrets: Secrets) -> Iterator[tuple[str, bytes]]:
    for plan in study.plans:
        for result in results_of(plan):
            shared = plan.entry.provenance.share or not result.unit_level
            for path in (study.root / file for file in result.files if shared):
                content = secrets.removed_from(path.name, path.read_bytes())
                is_page = path == study.root / plan.folders.page
                yield relative_name(path), OTHER_YEARS.sub(b"", content) if is_page else content


def _secrets(study: PackagedStudy) -> Secrets:
    config = study.config
    places = (config.bls_location, config.archive_location, config.county_table)
    folders = [Path(x) for x in (*places, config.download.cache) if x and "://" not in x]
    folders += [*study.folders, *(file.path.parent for file in study.data)]
    return Secrets(config.contact, [*folders, ROOT, Path.home()])


def _write_zip(path: Path, files: Mapping[str, Path | bytes]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            if isinstance(content, bytes):
                archive.writestr(wheel.zip_entry(name), content)
                continue
            entry = wheel.zip_entry(name, executable=os.access(content, os.X_OK))
            entry.file_size = content.stat().st_size  # This decides whether it needs 64 bits.
            with content.open("rb") as source, archive.open(entry, "w") as target:
                shutil.copyfileobj(source, target)
