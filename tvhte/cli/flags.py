"""A flag for each declared option."""

import argparse
import re
import shlex
from contextlib import suppress
from typing import Any

from tvhte.options import Names, Option, Window, as_period, options_of
from tvhte.spelling import parsed


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def as_flag(name: str, value: str | None) -> str:
    """Spell an option and its value, which is in Python's form, for the command line."""
    if value in (None, "True", "False"):
        return flag(f"no_{name}" if value == "False" else name)
    meant = parsed(str(value))
    words = [str(each) for each in (meant if isinstance(meant, list) else [meant])]
    if any(x.startswith("-") and not re.fullmatch(r"-[0-9]*\.?[0-9]+", x) for x in words):
        # On its own, such a word would be taken for another flag.
        return " ".join(f"{flag(name)}={_quoted(each)}" for each in words)
    return " ".join([flag(name), *map(_quoted, words)])


def _quoted(word: str) -> str:
    """Quote for a shell. What cannot be seen is escaped, or a terminal would act on it."""
    if word.isprintable():
        return shlex.quote(word)
    escaped = (
        each
        if each.isprintable() and each not in "\\'"
        else "".join(f"\\x{byte:02x}" for byte in each.encode(errors="surrogateescape"))
        for each in word
    )
    return f"$'{''.join(escaped)}'"


def add_flags(parser: argparse.ArgumentParser, title: str, owner: Any) -> Any:
    group = parser.add_argument_group(title)
    for each in options_of(owner):
        default = (
            ""
            if each.default is None or each.kind == Names
            else f" Default: {str(each.default).lower()}."
        )
        text = f"{each.meaning}{default}".replace("%", "%%")
        group.add_argument(flag(each.name), help=text, **_form(each))
    return group


def given(arguments: argparse.Namespace, owner: Any) -> dict[str, Any]:
    """Return the options that were on the command line, as the values that `owner` takes."""
    found = ((each, getattr(arguments, each.name)) for each in options_of(owner))
    return {each.name: _value(each, text) for each, text in found if text is not None}


def _form(option: Option) -> dict[str, Any]:
    if option.kind == Names:
        return {"nargs": "+", "action": "extend", "metavar": option.metavar}
    if Window in option.members:
        return {"nargs": 2, "metavar": ("FIRST", "LAST")}
    if option.is_count:
        return {"metavar": option.metavar or "N"}
    words = [str(each).lower() for each in option.choices]
    if words == ["true", "false"]:
        return {"action": argparse.BooleanOptionalAction}
    if "true" in words:
        return {"nargs": "?", "const": "true", "type": str.lower, "choices": words}
    return {"metavar": option.metavar, "choices": words or None}


def _value(option: Option, text: Any) -> Any:
    if Window in option.members:
        return tuple(None if each in ("", "null") else as_period(each) for each in text)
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
