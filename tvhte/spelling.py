"""Name an option in a message as the user gives it: in Python, as a flag, or as a config key.

A message calls `named` or `setting` where it mentions an option, so it is worded once for all
three. The command and the workflow's jobs say which form they take, with `spelling`.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import Any

# A speller takes an option's name and its value, which is None if the message gives no value.
Speller = Callable[[str, Any], str]
_SPELLERS: ContextVar[dict[str, Speller]] = ContextVar("spellers")


def named(name: str, *, subject: bool = False) -> str:
    """Return an option's name for a message.

    In Python, backticks mark a name that could be read as an ordinary word, unless it is the
    `subject` with which a sentence begins.
    """
    if speller := _SPELLERS.get({}).get(name):
        return speller(name, None)
    return name if subject or "_" in name else f"`{name}`"


def setting(name: str, value: Any) -> str:
    """Return an option with its value, in a form that the user can copy."""
    if speller := _SPELLERS.get({}).get(name):
        return speller(name, value)
    is_word = isinstance(value, str) and value.isidentifier()
    return f'{name}="{value}"' if is_word else f"{name}={value!r}"


@contextmanager
def spelling(names: Collection[str], speller: Speller) -> Iterator[None]:
    """Within this context, messages write the options in `names` with `speller`."""
    token = _SPELLERS.set(dict.fromkeys(names, speller))
    try:
        yield
    finally:
        _SPELLERS.reset(token)


def as_key(name: str, value: Any) -> str:
    """Spell an option and its value for a config."""
    return f"`{name}`" if value is None else f"`{name}: {as_yaml(value)}`"


def as_yaml(value: Any) -> str:
    """Write a value, or a list of them, as one line of YAML in which every character shows."""
    import yaml  # slow to import, and `--help` does not need it

    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_yaml, value))}]"
    value = value.item() if hasattr(value, "item") else value  # YAML knows no NumPy numbers.
    if not isinstance(value, str):
        return yaml.safe_dump(value).partition("\n")[0]
    if value.isprintable() and not set(value) & set("'`"):
        return f"'{value}'"
    text = yaml.safe_dump(value, default_style='"', width=inf, allow_unicode=value.isprintable())
    return text.rstrip("\n").replace("`", r"\x60")  # a backtick would end the suggestion
