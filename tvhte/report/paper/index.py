"""Writes the index that lists the files, rule and command for each of the paper's exhibits."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tvhte.report.folders import Folders
from tvhte.report.paper import INDEX


@dataclass(frozen=True)
class Entry:
    title: str
    name: str  # The name of its files.
    rule: str


def write_index(folders: Folders, heading: str, entries: Iterable[Entry], note: str) -> None:
    lines = [
        f"# {heading}",
        "",
        "| Exhibit | Files | Rule | Command |",
        "| --- | --- | --- | --- |",
    ]
    for entry in entries:
        files = folders.paper_files(entry.name)
        links = ", ".join(f"[{file.name}]({file.name})" for file in files)
        target = Path(*files[0].parts[-4:]).as_posix()
        lines.append(
            f"| {entry.title} | {links} | `{entry.rule}` | `snakemake --cores 8 {target}` |"
        )
    usage = (
        "Run each command with the same `--config` as the first run. The LaTeX tables need "
        "booktabs."
    )
    (folders.paper / INDEX).write_text("\n".join([*lines, "", usage, note, ""]), encoding="utf-8")
