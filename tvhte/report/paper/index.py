"""A folder's index, from each of the paper's exhibits to its files, rule and command."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tvhte.report.folders import Folders
from tvhte.report.paper import INDEX


@dataclass(frozen=True)
class Entry:
    title: str
    name: str  # of its files
    rule: str


def write_index(folders: Folders, heading: str, entries: Iterable[Entry], note: str) -> None:
    lines = [
        f"# {heading}",
        "",
        "| Exhibit | Files | Rule | Command |",
        "| --- | --- | --- | --- |",
    ]
    for each in entries:
        files = folders.paper_files(each.name)
        links = ", ".join(f"[{file.name}]({file.name})" for file in files)
        target = Path(*files[0].parts[-4:]).as_posix()
        lines.append(f"| {each.title} | {links} | `{each.rule}` | `snakemake --cores 8 {target}` |")
    usage = "Give each command the `--config` of the first run. The LaTeX tables need booktabs."
    (folders.paper / INDEX).write_text("\n".join([*lines, "", usage, note, ""]), encoding="utf-8")
