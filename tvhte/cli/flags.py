"""The command's flags, which are generated from the declarations of the options."""

import argparse
import re
import shlex
from contextlib import suppress
from typing import Any

from tvhte.options import Names, Option, Window, as_period, options_of


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def as_flag(name: str, value: Any) -> str:
    """Spell an option and its value for the command line."""
    if value is None or isinstance(value, bool):
        return flag(f"no_{name}" if value is False else name)
    words = list(map(str, value if isinstance(value, list) else [value]))
    if any(x.startswith("-") and not re.fullmatch(r"-[0-9]*\.?[0-9]+", x) for x in words):
        # On its own, such a word would be taken for another flag.
        return " ".join(f"{flag(name)}={_quoted(word)}" for word in words)
    return " ".join([flag(name), *map(_quoted, words)])


def _quoted(word: str) -> str:
    """Quote a word for a shell, and escape control characters so that no terminal acts on them."""
    if word.isprintable():
        return shlex.quote(word)
    escaped = (
        character
        if character.isprintable() and character not in "\\'"
        else "".join(f"\\x{byte:02x}" for byte in character.encode(errors="surrogateescape"))
        for character in word
    )
    return f"$'{''.join(escaped)}'"


def add_flags(parser: argparse.ArgumentParser, title: str, owner: Any) -> Any:
    """Add a group with a flag for each option of the dataclass `owner`, and return the group."""
    group = parser.add_argument_group(title)
    for option in options_of(owner):
        default = (
            ""
            if option.default is None or option.kind == Names
            else f" Default: {str(option.default).lower()}."
        )
        text = f"{option.meaning}{default}".replace("%", "%%")
        group.add_argument(flag(option.name), help=text, **_form(option))
    return group


def given(arguments: argparse.Namespace, owner: Any) -> dict[str, Any]:
    """Return the options that were on the command line, as the values that `owner` takes."""
    texts = ((option, getattr(arguments, option.name)) for option in options_of(owner))
    return {option.name: _value(option, text) for option, text in texts if text is not None}


def _form(option: Option) -> dict[str, Any]:
    """Return the arguments of `add_argument` that say which values an option's flag takes."""
    if option.kind == Names:
        return {"nargs": "+", "action": "extend", "metavar": option.metavar}
    if Window in option.members:
        return {"nargs": 2, "metavar": ("FIRST", "LAST")}
    if option.is_count:
        return {"metavar": option.metavar or "N"}
    words = [str(choice).lower() for choice in option.choices]
    if words == ["true", "false"]:
        return {"action": argparse.BooleanOptionalAction}
    if "true" in words:
        return {"nargs": "?", "const": "true", "type": str.lower, "choices": words}
    return {"metavar": option.metavar, "choices": words or None}


def _value(option: Option, text: Any) -> Any:
    """Convert a flag's text to a value. Invalid text is left for the option's check to refuse."""
    if Window in option.members:
        return tuple(None if end in ("", "null") else as_period(end) for end in text)
    if not isinstance(text, str):
        return text
    if text == "null":
        return None
    if option.is_count:
        return int(text) if text.removeprefix("-").isdecimal() else text
    if option.kind is float:
        with suppress(ValueError):
            return float(text)
    if True in option.choices:
        return {"true": True, "false": False}.get(text, text)
    return as_period(text) if option.is_period else text
