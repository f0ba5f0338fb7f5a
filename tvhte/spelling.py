"""Options in messages, as each kind of user writes them.

Messages are worded for Python: `window`, never_treated=0, or a bare name with an underscore. The
command and the workflow each set how those are respelled. Quoted text is the user's, and is kept.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Speller = Callable[[str, str | None], str]  # from an option's name, and its value in Python
_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_VALUE = rf"{_QUOTED}|\[(?:{_QUOTED}|[^]])*\]|[\w-]+(?:\.\d+)?"
_RESPELL: ContextVar[Callable[[str], str]] = ContextVar("respell", default=str)


def spelled(message: object) -> str:
    return _RESPELL.get()(str(message))


@contextmanager
def spelling(names: Iterable[str], speller: Speller) -> Iterator[None]:
    known = list(names)
    either, plain = "|".join(known), "|".join(x for x in known if "_" in x or len(x) > 12)
    pattern = re.compile(
        rf"(?<!\w)(?:{_QUOTED})|`(?P<marked>{either})`|(?<![\w/.-])(?:(?P<set>{either})=(?P<value>{_VALUE})"
        rf"|(?P<bare>{plain}|(?:{either})(?= (?:must|cannot|takes) ))(?![\w/-]|\.\w))"
    )

    def respell(match: re.Match[str]) -> str:
        name = match["marked"] or match["set"] or match["bare"]
        return speller(name, match["value"]) if name else match[0]

    token = _RESPELL.set(lambda message: pattern.sub(respell, message))
    try:
        yield
    finally:
        _RESPELL.reset(token)


def as_key(name: str, value: str | None) -> str:
    words = {"True": "true", "False": "false", "inf": ".inf"}
    return f"`{name}`" if value is None else f"`{name}: {words.get(value, value)}`"
