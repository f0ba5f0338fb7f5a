"""Make the running copy of tvhte installable elsewhere, with the versions that it runs on.

tvhte is on no package index. An installed copy lacks the sources that a build tool needs, and may
have no network to get that tool. So the wheel is written from the files at hand, in the format that
the Python Packaging Authority specifies.
"""

import base64
import csv
import hashlib
import io
import tomllib
import zipfile
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tvhte.config.bundle import PACKAGE, ROOT
from tvhte.version import __version__

FILE_NAME = f"tvhte-{__version__}-py3-none-any.whl"
EXTRAS = ("maps", "spss")  # These affect results, so they are pinned if they are installed.
SUFFIXES = (".py", ".typed", ".json", ".html", ".css", ".js", ".yaml", ".smk", ".txt", ".md")
EPOCH = (1980, 1, 1, 0, 0, 0)  # With fixed times, the same files make the same archive.


def build_wheel(folder: Path) -> Path:
    """Write the wheel into a folder, and return its path."""
    project, info = _project(), f"tvhte-{__version__}.dist-info"
    files = {name: path.read_bytes() for name, path in sorted(_files().items())}
    tags = "Wheel-Version: 1.0\nGenerator: tvhte\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    scripts = "".join(f"{name} = {target}\n" for name, target in project["scripts"].items())
    files[f"{info}/METADATA"] = "".join(f"{line}\n" for line in _metadata(project)).encode()
    files[f"{info}/WHEEL"] = tags.encode()
    files[f"{info}/entry_points.txt"] = f"[console_scripts]\n{scripts}".encode()
    files[f"{info}/RECORD"] = _record(files, f"{info}/RECORD")
    with zipfile.ZipFile(folder / FILE_NAME, "w") as archive:
        for name, content in files.items():
            archive.writestr(zip_entry(name), content)
    return folder / FILE_NAME


def zip_entry(name: str, *, executable: bool = False) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name, EPOCH)
    entry.compress_type = zipfile.ZIP_DEFLATED
    entry.external_attr = (0o100755 if executable else 0o100644) << 16
    return entry


def pinned_requirements(*further: str) -> list[str]:
    """Return `name==version` for each installed package that tvhte or `further` needs.

    tvhte itself is left out, so that no installer looks for it on an index.
    """
    project, versions = _project(), dict[str, str]()
    optional = (text for extra in EXTRAS for text in project["optional-dependencies"][extra])
    waiting = [Requirement(text) for text in (*project["dependencies"], *optional, *further)]
    seen: set[tuple[str, str]] = {("tvhte", "")}
    while waiting:
        name = canonicalize_name((requirement := waiting.pop()).name)
        extras = [extra for extra in ("", *requirement.extras) if (name, extra) not in seen]
        seen.update((name, extra) for extra in extras)
        if extras and (version := _installed_version(name)):
            versions[name] = Version(version).public
            waiting += [
                needed
                for needed in map(Requirement, metadata.requires(name) or ())
                if not needed.marker or any(needed.marker.evaluate({"extra": x}) for x in extras)
            ]
    return [f"{name}=={versions[name]}" for name in sorted(versions.keys() - {"tvhte"})]


def installed_size(*further: str) -> int:
    """Return the bytes that the pinned packages take, as far as their records say."""
    names = (pin.partition("==")[0] for pin in pinned_requirements(*further))
    return sum(file.size or 0 for name in names for file in metadata.files(name) or ())


def is_installed(requirement: str) -> bool:
    try:
        return _installed_version(Requirement(requirement).name) is not None
    except InvalidRequirement:
        return False


def _installed_version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _project() -> dict[str, Any]:
    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def _files() -> dict[str, Path]:
    """Return the package's files and the bundled ones, by their names in the wheel."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    bundled = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    places = {"tvhte": PACKAGE} | {name: ROOT / source for source, name in bundled.items()}
    files = {name: place for name, place in places.items() if place.is_file()}
    for name, place in places.items():
        for path in place.rglob("*") if place.is_dir() else ():
            parts = path.relative_to(place).parts
            ours = path.suffix in SUFFIXES or path.name == "Snakefile"
            if ours and path.is_file() and not any(part.startswith(".") for part in parts):
                files["/".join([name, *parts])] = path
    return files


def _metadata(project: Mapping[str, Any]) -> Iterator[str]:
    yield from ("Metadata-Version: 2.1", "Name: tvhte", f"Version: {__version__}")
    yield f"Summary: {project['description']}"
    yield f"License: {project['license']}"
    yield f"Requires-Python: {project['requires-python']}"
    yield from (f"Requires-Dist: {text}" for text in project["dependencies"])
    for extra, requirements in project["optional-dependencies"].items():
        yield f"Provides-Extra: {extra}"
        yield from (f"Requires-Dist: {text}; extra == '{extra}'" for text in requirements)


def _record(files: Mapping[str, bytes], own_name: str) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for name, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
        writer.writerow([name, f"sha256={digest.decode()}", len(content)])
    writer.writerow([own_name, "", ""])
    return text.getvalue().encode()
