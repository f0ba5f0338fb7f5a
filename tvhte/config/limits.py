"""Refuse YAML that is too deep or too large once its aliases are expanded, before it is loaded."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from tvhte.errors import ConfigError

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1_000_000, 30, 100_000


def check_arguments(files: Iterable[str], settings: Iterable[str]) -> None:
    """Check what is given to Snakemake's --configfile and --config."""
    for path in files:
        check_config_file(Path(path))
    for key, _, value in (setting.partition("=") for setting in settings):
        with suppress(yaml.YAMLError):  # Snakemake then takes the value as text.
            check_size(value, f"--config {key}")


def check_config_file(path: Path) -> None:
    """Check a config file, and say where it is broken, which Snakemake's own message does not."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(MAX_BYTES + 1)
        check_size(text, str(path))
        content = yaml.safe_load(text)
    except (UnicodeDecodeError, yaml.reader.ReaderError):
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except ConfigError:
        raise
    except ValueError as error:
        raise ConfigError(
            f"{path} holds a value that YAML takes for a date or a number, and cannot read "
            f"({error}). Correct it, or put it in quotes."
        ) from None
    except yaml.YAMLError as error:
        raise ConfigError(f"{path} is not valid YAML. Correct it:\n{error}") from None
    if not isinstance(content, dict):
        raise ConfigError(f"{path} holds no keys. `tvhte init FILE` drafts a config.")
    if "__use_yte__" in content:
        raise ConfigError(f"{path} asks Snakemake to evaluate it as code. Remove __use_yte__.")


def check_size(text: str, name: str) -> None:
    """Count the values and the depth from the parser's events, without expanding any alias."""
    if len(text) > MAX_BYTES:
        raise ConfigError(f"{name} is over the limit of {MAX_BYTES:,} characters. Is it a config?")
    # `finished` holds the number of values and the height of each anchor's node.
    count, finished = 0, dict[str | None, tuple[int, int]]()
    open_nodes: list[list[Any]] = []  # Each has its anchor, the count at its start, and its height.
    for event in yaml.parse(text, yaml.SafeLoader):
        line, height = f"{name}, line {event.start_mark and event.start_mark.line + 1}", 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([event.anchor, count, 0])
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start, below = open_nodes.pop()
            height = below + 1
            finished[anchor] = count - start, height
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == anchor for anchor, *_ in open_nodes):
                raise ConfigError(
                    f"{line}: *{event.anchor} refers to itself. Write it out instead."
                )
            values, height = finished.get(event.anchor, (0, 0))
            count += values
        count += 1
        if open_nodes:
            open_nodes[-1][2] = max(open_nodes[-1][2], height)
        if len(open_nodes) + height > MAX_DEPTH:
            raise ConfigError(
                f"{line}: it is nested beyond the limit of {MAX_DEPTH} levels. Flatten it."
            )
        if count > MAX_VALUES:
            raise ConfigError(
                f"{line}: with its aliases written out, it is over the limit of {MAX_VALUES:,} "
                "values. Use fewer aliases."
            )
