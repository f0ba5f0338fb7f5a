"""`tvhte init --ci`: the files with which GitHub verifies a user's study on each push."""

import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from tvhte.errors import ConfigError, OverwriteError, listing
from tvhte.files.paths import require_writable
from tvhte.stages.wheel import build_wheel, pinned_requirements

TEMPLATE = Path(__file__).with_suffix(".yaml")


class Repository:
    """The git repository around the working folder, or that folder if there is none yet."""

    def __init__(self, config: Path) -> None:
        self.config, self.study = config, Path.cwd()
        folders = (self.study, *self.study.parents)
        self.root = next((folder for folder in folders if (folder / ".git").exists()), self.study)
        self.workflow = self.root / ".github/workflows/tvhte.yml"
        self.software = self.root / ".github/tvhte"

    def check(self) -> None:
        """Refuse, before anything is written, if a file is in the way or GitHub would lack one."""
        if not self._holds(self.config):
            raise ConfigError(
                f"{self.config} is outside {self.root}, so GitHub would not have it. Run this "
                "command in your repository, and keep the config there."
            )
        if taken := [path for path in (self.workflow, self.software) if os.path.lexists(path)]:
            raise OverwriteError(
                f"Nothing was written, since these are in the way: {listing(taken)}. To renew the "
                "workflow and the versions that it installs, delete them and run this again."
            )
        for folder in (self.workflow.parent, self.software):
            require_writable(folder)

    def write(self) -> list[str]:
        """Write the workflow, tvhte's wheel and the pins. Return what the user has yet to do."""
        pins = "".join(f"{pin}\n" for pin in pinned_requirements())
        self.software.mkdir(parents=True)
        self.workflow.parent.mkdir(exist_ok=True)
        build_wheel(self.software)
        for path, text in (
            (self.software / "requirements.txt", pins),
            (self.workflow, self._text()),
        ):
            with path.open("x", encoding="utf-8", newline="\n") as file:
                file.write(text)
        workflow, software = map(os.path.relpath, (self.workflow, self.software))
        advice = [
            f"Wrote {workflow}, and in {software} this copy of tvhte and its libraries' versions.",
            f"Record the study's numbers with: tvhte replicate lock --configfile {self.config}",
            "Then commit those files, tvhte.lock.yaml, the config and the data. Do not commit data "
            "that may not be shared: give their dataset `provenance: {share: false}`, and add a "
            "step to the workflow that fetches them.",
        ]
        paths = _data_paths(yaml.safe_load(self.config.read_bytes()))
        if elsewhere := [path for path in paths if not self._travels(Path(path).expanduser())]:
            advice.append(
                f"GitHub will not find {listing(elsewhere)}. Keep the data in the repository, and "
                "name them by relative paths."
            )
        return advice

    def _text(self) -> str:
        study = self.study.relative_to(self.root).as_posix()
        texts = {
            "study": study,
            "config": Path(os.path.relpath(self.config.resolve())).as_posix(),
            "python": f"{sys.version_info.major}.{sys.version_info.minor}",
        }
        values = {key: json.dumps(text, ensure_ascii=False) for key, text in texts.items()}
        # The action that keeps the results refuses a path that starts with a dot and a slash.
        values["prefix"] = "" if study == "." else "${{ env.STUDY }}/"
        return re.sub(r"<(\w+)>", lambda blank: values[blank[1]], TEMPLATE.read_text("utf-8"))

    def _holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.root.resolve())

    def _travels(self, data: Path) -> bool:
        """Return whether a path in the config would name the same file in a clone."""
        beside_config = self.config.parent / data
        return not data.is_absolute() and self._holds(data if data.exists() else beside_config)


def _data_paths(entry: Any, key: str = "") -> Iterator[str]:
    if isinstance(entry, dict):
        for name, value in entry.items():
            yield from _data_paths(value, name)
    elif isinstance(entry, list):
        for value in entry:
            yield from _data_paths(value, key)
    elif key == "path" and isinstance(entry, str) and "://" not in entry:
        yield entry
