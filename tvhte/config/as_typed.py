"""Recover what the user typed in a config, from the values into which Snakemake has read it.

YAML reads 02 as 2, 06020 as the octal number 3088, 2010.10 as 2010.1 and NO as false, and it keeps
only the last value of a key that is given twice. So the config files are read again here, and each
value is replaced by its text. The validation then reads that text as a number or as a switch only
where the key takes one.
"""

import json
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from tvhte.config.limits import check_size
from tvhte.errors import ConfigError

Keys = tuple[Hashable, ...]  # the keys and list positions that lead to a value
ITSELF = object()  # After a key, this stands for the key itself, and not for its value.
# Nobody means these as codes, and only YAML reads them as numbers.
YAMLS_NUMBERS = re.compile(r"[+-]?(0[xb].+|\.inf|\.nan|[\d.]+e[+-]\d+)", re.I)


class Scalar(NamedTuple):
    keys: Keys
    read: Any  # as Snakemake has it
    typed: Any
    file: int  # A later file overrides an earlier one.


def as_typed(config: Mapping[Any, Any], files: Iterable[Path]) -> dict[Any, Any]:
    """Return the config with the text of each value that came from one of these files.

    A value is known by the keys that lead to it. Only the last of them need agree, since a
    workflow that uses ours as a module may keep our config under a key of its own.
    """
    scalars: dict[tuple[Hashable, str], list[Scalar]] = defaultdict(list)
    used = {str(key) for keys in _all_keys(config) for key in keys}
    for number, path in enumerate(files):
        if (root := _compose(path)) is not None:
            refuse_repeated_keys(root, str(path), used)
            for keys, read, typed in _scalars(root, (), yaml.SafeLoader("")):
                scalars[keys[-1], repr(read)].append(Scalar(keys, read, typed, number))

    def restored(value: Any, keys: Keys) -> Any:
        if isinstance(value, Mapping):
            return {
                restored(key, (*keys, key, ITSELF)): restored(item, (*keys, key))
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [restored(item, (*keys, k)) for k, item in enumerate(value)]
        if typed := _spellings(scalars[keys[-1], repr(value)], keys):
            return typed[0] if len(set(typed)) == 1 else value
        # `--config` passes every value as text, null too.
        return None if value == "null" and _may_be_empty(keys) else value

    return restored(config, ())


def refuse_repeated_keys(root: yaml.Node, name: str, among: set[str] | None = None) -> None:
    """Refuse a mapping that gives a key twice. With `among`, only those keys matter."""
    waiting, seen, loader = [root], set(), yaml.SafeLoader("")
    while waiting:
        if id(node := waiting.pop()) in seen or isinstance(node, yaml.ScalarNode):
            continue
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            waiting += node.value
            continue
        first: dict[Hashable, yaml.Node] = {}
        for key, value in node.value:
            waiting.append(value)
            if not isinstance(key, yaml.ScalarNode) or key.value == "<<":
                continue
            earlier = first.setdefault(read := loader.construct_object(key), key)
            if earlier is not key and (among is None or str(read) in among):
                lines = f"lines {earlier.start_mark.line + 1} and {key.start_mark.line + 1}"
                raise ConfigError(
                    f"{name}, {lines}: the key {key.value!r} is given twice, so its first value "
                    "would be lost. Give it once, with a list if it takes several values."
                    if earlier.value == key.value
                    else f"{name}, {lines}: YAML reads {earlier.value} and {key.value} as the same "
                    "key. Put them in quotes."
                )


def nested_setting(setting: str) -> str:
    """Write `a.b.c=1` as `a={b: {c: 1}}`, which is the only form that `--config` takes."""
    key, _, text = setting.partition("=")
    name, *inner = key.split(".")
    if not re.fullmatch(r"[A-Za-z_][\w-]*\w", name) or not all(inner):
        raise ConfigError(
            f"--config {key}: this is not a key of the config. Write it as in seed=1 or "
            "datasets.mine.event=2008."
        )
    value: Any = text or "null"
    if text.startswith(("[", "{", "'", '"')):
        try:
            if root := yaml.compose(text, yaml.BaseLoader):
                refuse_repeated_keys(root, f"--config {key}")
            value = yaml.load(text, yaml.BaseLoader)
        except yaml.YAMLError:
            raise ConfigError(f"--config {key}: {text!r} is not valid YAML. Correct it.") from None
    for part in reversed(inner):
        value = {part: value}
    return f"{name}={json.dumps(value, ensure_ascii=False)}" if inner else setting


def _compose(path: Path) -> yaml.Node | None:
    """Return a file's YAML nodes, or None if its values must be taken as Snakemake read them."""
    with suppress(OSError, ValueError, yaml.YAMLError):
        text = path.read_text(encoding="utf-8-sig")
        with suppress(ValueError):  # JSON is YAML too, except that it may be indented with tabs.
            json.loads(text)
            text = text.replace("\t", " ")
        check_size(text, str(path))
        yaml.safe_load(text)
        return yaml.compose(text, yaml.SafeLoader)
    return None


def _scalars(
    node: yaml.Node, keys: Keys, loader: yaml.SafeLoader
) -> Iterator[tuple[Keys, Any, Any]]:
    """Yield the keys of each scalar below a node, the value that YAML reads, and what was typed."""
    if isinstance(node, yaml.MappingNode):
        loader.flatten_mapping(node)  # This writes out YAML's merges, `<<: *name`.
        pairs = {loader.construct_object(key): (key, value) for key, value in node.value}
        for name, (key, value) in pairs.items():
            yield (*keys, name, ITSELF), name, key.value
            yield from _scalars(value, (*keys, name), loader)
    elif isinstance(node, yaml.SequenceNode):
        for k, item in enumerate(node.value):
            yield from _scalars(item, (*keys, k), loader)
    elif keys:
        read = loader.construct_object(node)
        empty = read is None and (not node.value or _may_be_empty(keys))
        number = not isinstance(read, str) and YAMLS_NUMBERS.fullmatch(node.value)
        yield keys, read, read if empty or number else node.value


def _may_be_empty(keys: Keys) -> bool:
    """Return whether null means no value here. In a list of values, it is text like any other."""
    is_varied = keys[-4:-2] == ("robustness", "vary")
    return (
        not isinstance(keys[-1], int)
        or is_varied
        or bool({"window", "event_times"} & set(keys[-3:-1]))
    )


def _spellings(candidates: list[Scalar], keys: Keys) -> list[Any]:
    """Return what was typed at the places whose keys end most like `keys`, in the latest file."""

    def likeness(scalar: Scalar) -> tuple[int, int]:
        pairs = zip(reversed(scalar.keys), reversed(keys), strict=False)
        agree = [ours == theirs for ours, theirs in pairs]
        return (*agree, False).index(False), scalar.file

    least = 1 if isinstance(keys[-1], str) else 2  # A position in a list needs the list's key too.
    best = max(map(likeness, candidates), default=(0, 0))
    return [x.typed for x in candidates if likeness(x) == best and best[0] >= least]


def _all_keys(config: Any) -> Iterator[Iterable[Any]]:
    if isinstance(config, Mapping):
        yield config
    if isinstance(config, Mapping | list):
        for item in config.values() if isinstance(config, Mapping) else config:
            yield from _all_keys(item)
