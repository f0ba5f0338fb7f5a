"""Write the files with which a package runs elsewhere: its config, its pins and run.py."""

import platform
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from pprint import pformat
from typing import Any

import yaml

from tvhte.config.robustness import Location, vary_with_locations
from tvhte.config.workflow import TABLE_VARIABLE
from tvhte.deposit.inputs import VARIED, relative_name
from tvhte.deposit.study import TABLE_FOLDER, PackagedStudy
from tvhte.errors import ConfigError, listing
from tvhte.files.download import is_url
from tvhte.files.paths import checksum, expand
from tvhte.stages import wheel

PYTHON = ".".join(platform.python_version_tuple()[:2])
WHEEL = f"wheels/{wheel.FILE_NAME}"
FIRST_KEYS = ("path", "bls", "unit", "time", "outcome", "event")
# These keys concern the author's machine alone.
LOCAL = ("contact", "bls_location", "archive_location", "county_table", "download")


def configs(study: PackagedStudy) -> dict[str, str]:
    """Return the config with the package's paths, or what an author's Snakefile got as --config."""
    if study.own:
        given = {key: x for key, x in study.own.given_config.items() if key not in LOCAL}
        return {"command_line.yaml": _as_yaml(given)} if given else {}
    datasets = {x.name: x.entry.model_dump(mode="json", exclude_unset=True) for x in study.plans}
    for name, role in dict.fromkeys(
        (file.dataset, file.role) for file in study.data if file.role != VARIED
    ):
        entry = datasets[name]
        if role != "data":
            number = role.removeprefix("join_")
            entry = entry["event"] if role == "events" else entry["join"][int(number) - 1]
        places = [file.place for file in study.data if (file.dataset, file.role) == (name, role)]
        entry.pop("url", None)
        entry["path"] = places[0] if len(places) == 1 else places
    for name, entry in datasets.items():
        if "vary" in (settings := entry.get("robustness") or {}):
            settings["vary"] = vary_with_locations(settings["vary"], partial(_in_package, study))
        datasets[name] = {key: entry[key] for key in FIRST_KEYS if key in entry} | entry
    config: dict[str, Any] = {"run": study.config.selected, "seed": study.config.seed}
    sources = {record.data["source"] for record in study.records.values()} - {"file"}
    config |= {"source": sources.pop()} if len(sources) == 1 else {}
    config |= {"county_table": TABLE_FOLDER} if study.county_table else {}
    return {"config.yaml": _as_yaml(config | {"datasets": datasets})}


def _in_package(study: PackagedStudy, location: Location) -> Location:
    """Return the package's paths for a place that a variant names. An address stays as it is."""
    if isinstance(location, str) and is_url(location):
        return location
    places = {file.path.resolve(): file.place for file in study.data}
    paths = expand(location, required=False) or [Path(str(location))]
    found = [places.get(path.resolve(), f"data/{path.name}") for path in paths]
    return found[0] if isinstance(location, str) and len(found) == 1 else found


def requirements(study: PackagedStudy) -> str:
    further = study.config.package.requirements
    if missing := [name for name in further if not wheel.is_installed(name)]:
        raise ConfigError(
            f"package.requirements: {listing(missing)} is no installed package, so it has no "
            "version to pin. Check the name, and install it beside tvhte."
        )
    return "".join(f"{line}\n" for line in (f"./{WHEEL}", *wheel.pinned_requirements(*further)))


def run_script(study: PackagedStudy) -> str:
    """Return run.py, with the values of its constants filled in."""
    commands = [["tvhte", "replicate", "verify", "--configfile", "config.yaml"]]
    if own := study.own:
        if not own.verify_rule:
            raise ConfigError("A package needs tvhte's rule `verify`. Use it in your Snakefile.")
        files = [*map(relative_name, own.given_files), *configs(study)]
        flags = ["--snakefile", relative_name(own.snakefiles[0]), "--nolock", "--cores", "all"]
        flags += ["--configfile", *files] if files else []
        commands = [["snakemake", *flags], ["snakemake", own.verify_rule, *flags]]
    values = {
        "AUTHORS_PYTHON": PYTHON,
        "RESULTS": relative_name(study.root / "results"),
        "COMMANDS": commands,
        "VARIABLES": {TABLE_VARIABLE: TABLE_FOLDER} if own and study.county_table else {},
        "WITHHELD": {name: checksum(path) for name, path in study.withheld.items()},
    }
    return re.sub(
        rf"^({'|'.join(values)})(:.*?)? = \S+",
        lambda line: f"{line[1]} = {pformat(values[line[1]], width=100, sort_dicts=False)}",
        Path(__file__).with_name("run.py").read_text(encoding="utf-8"),
        flags=re.MULTILINE,
    )


def _as_yaml(config: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True, width=100)
