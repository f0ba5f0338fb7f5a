"""Read and write tvhte.lock.yaml."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from tvhte.config.as_typed import refuse_repeated_keys
from tvhte.errors import VerificationError
from tvhte.locking.record import DatasetRecord

NAME = "tvhte.lock.yaml"
FORMAT = 1
LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # The first is much faster.
HEADING = """\
# The data, settings, software and numbers of a study, as tvhte's target `lock` recorded them.
# The target `verify` compares later runs with this file. Commit it, and do not edit it.
"""


def read_lock(path: Path) -> dict[str, DatasetRecord]:
    """Return each dataset's record, or refuse a file that is not as `write_lock` left it."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        # No lock has aliases, with which a small file could stand for a huge one.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, LOADER)):
            raise ValueError
        if root := yaml.compose(text, LOADER):
            refuse_repeated_keys(root, path.name)
        content = yaml.load(text, LOADER)
        if content["format"] > FORMAT:
            raise VerificationError(
                f"{path} was written by a later version of tvhte, in format {content['format']}. "
                "Upgrade tvhte."
            )
        if content.pop("checksum") != _checksum(content):
            raise _damaged(path, "Its content does not match its checksum, so it was edited")
        return {name: DatasetRecord(**parts) for name, parts in content["datasets"].items()}
    except OSError as error:
        raise _damaged(path, f"It cannot be read: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, TypeError, KeyError, RecursionError):
        raise _damaged(path, "It is cut off, holds a merge conflict, or is no lock") from None


def write_lock(path: Path, records: Mapping[str, DatasetRecord]) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text(lock_text(records), encoding="utf-8", newline="\n")
    draft.replace(path)


def lock_text(records: Mapping[str, DatasetRecord]) -> str:
    content = {"format": FORMAT, "datasets": {name: asdict(x) for name, x in records.items()}}
    content = json.loads(json.dumps(content))  # Shared objects would be written as aliases.
    content["checksum"] = _checksum(content)
    # With a line for each row of numbers, the difference between two locks is easy to read.
    return HEADING + yaml.safe_dump(
        content, sort_keys=False, default_flow_style=None, allow_unicode=True, width=250
    )


def _checksum(content: Any) -> str:
    """Return a checksum of the values, on which comments, layout and line ends have no bearing."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _damaged(path: Path, reason: str) -> VerificationError:
    return VerificationError(
        f"The lock {path} is damaged. {reason}. Restore it from version control, or delete it and "
        "run the target `lock`."
    )
