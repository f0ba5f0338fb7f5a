"""Choose the data and the author's own files for a package, and their places in it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tvhte.errors import ConfigError, listing
from tvhte.files.paths import expand
from tvhte.locking.record import files_of_variants, input_files
from tvhte.stages.plan import Plan

# The workflow's own folders, and those of other tools, are left out of any folder that is included.
NOT_SOURCES = ("results", "resources", "logs", "environment", "__pycache__")


VARIED = "variant"  # This is the role of a file that only a variant reads.


@dataclass(frozen=True)
class DataFile:
    dataset: str
    role: str  # This is its name in the rules, such as data, events or join_1.
    path: Path
    place: str  # This is its path within the package.
    shared: bool


def require_decisions(plans: Iterable[Plan]) -> None:
    if undecided := [plan.name for plan in plans if plan.entry.provenance.share is None]:
        raise ConfigError(
            f"May the data of {listing(undecided)} be shared? Give each dataset the key "
            "`provenance: {share: true}` if you have the right to publish its files. With `share: "
            "false`, they stay out of the package, and so do the results for single units."
        )


def data_files(plans: Sequence[Plan], root: Path, *, in_place: bool) -> list[DataFile]:
    """Return the datasets' files. They go into data/, unless the config cannot be rewritten."""
    found = [
        (plan, role, path)
        for plan in plans
        for role, paths in input_files(plan, root).items()
        for path in paths
    ]
    for plan in plans:
        read = {path for each, _, path in found if each is plan}
        found += [(plan, VARIED, x) for x in files_of_variants(plan, root) if x not in read]
    places = _places_in_data([path for _, _, path in found])
    files = [
        DataFile(
            plan.name,
            role,
            path,
            relative_name(path, as_given=True) if in_place else places[path.resolve()],
            bool(plan.entry.provenance.share),
        )
        for plan, role, path in found
    ]
    withheld = {file.place for file in files if not file.shared}
    if both := sorted({file.path.name for file in files if file.shared and file.place in withheld}):
        raise ConfigError(
            f"One dataset shares {listing(both)}, and another does not. Give both the same `share`."
        )
    return files


def _places_in_data(paths: Sequence[Path]) -> dict[Path, str]:
    """Keep each file's name, which the exhibits cite, and its folder's if two share a name."""
    distinct = {path.resolve(): path.absolute() for path in paths}
    names, places = Counter(path.name.casefold() for path in distinct.values()), dict[Path, str]()
    for k, (real, path) in enumerate(distinct.items(), 1):
        name = path.name if names[path.name.casefold()] == 1 else f"{path.parent.name}/{path.name}"
        taken = f"data/{name}".casefold() in map(str.casefold, places.values())
        places[real] = f"data/{k}/{name}" if taken or ".." in Path(name).parts else f"data/{name}"
    return places


def relative_name(path: Path, *, as_given: bool = False) -> str:
    """Return the path of a file below the working folder, or refuse one that lies elsewhere.

    With `as_given`, a file of the author's names it so, and the path must be relative already.
    """
    if path.is_absolute() and not as_given:
        path = path.parent.resolve() / path.name
        path = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    if path.is_absolute() or ".." in path.parts:
        raise ConfigError(
            f"Your own Snakefile uses {path}, which the package cannot carry under that path. Put "
            "it in the working folder, and name it by a relative path."
        )
    return path.as_posix()


def included_files(patterns: Iterable[str], folders: Sequence[Path]) -> dict[str, Path]:
    """Return the files of `package.include`, each from the first of `folders` that has any."""
    files: dict[str, Path] = {}
    for pattern in patterns:
        if pattern.startswith("~") or Path(pattern).is_absolute() or ".." in Path(pattern).parts:
            raise _outside(pattern)
        found = (dict(_matching(pattern, folder.resolve())) for folder in folders)
        if not (matched := next(filter(None, found), None)):
            raise ConfigError(f"package.include: no file matches {pattern!r}. Check the path.")
        files |= matched
    return files


def _matching(pattern: str, folder: Path) -> Iterator[tuple[str, Path]]:
    for match in expand(folder / pattern, required=False):
        for path in sorted(match.rglob("*")) if match.is_dir() else [match]:
            name, named = path.relative_to(folder), Path(pattern).parts
            unasked = (part for part in name.parts if part not in named)
            if any(part.startswith(".") or part in NOT_SOURCES for part in unasked):
                continue
            if not path.resolve().is_relative_to(folder):
                raise _outside(f"{name}, through a link,")
            if path.is_file():
                yield name.as_posix(), path


def _outside(what: str) -> ConfigError:
    return ConfigError(
        f"package.include: {what} may lie outside the study's folder. Copy it there, and name it "
        "by a relative path."
    )
