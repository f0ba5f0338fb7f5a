"""The keywords of public functions: helpful refusals, and signatures that fit on a line."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from tvhte.errors import SpecificationError, suggest
from tvhte.other_packages import advice_on, our_name

P = ParamSpec("P")
T = TypeVar("T")
FORMULA = re.compile(r"\S\s*~.*[+|(]|\S\s+~\s")  # a path may hold a tilde too
LEVEL = "Give `level` to the result's methods, as in confint(level=0.9)."


class UnknownKeywordError(SpecificationError, TypeError):
    """Python itself raises a TypeError for an unknown keyword, and programs may catch that."""


def checked_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse unknown keywords in one line, which names ours if they are another package's."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        first = arguments[0] if arguments else None
        if isinstance(first, str) and "data" in keywords and FORMULA.search(first):
            advice = advice_on(["formula"])
        else:
            advice = [_advice(name, known) for name in keywords if name not in known]
        if advice:
            raise UnknownKeywordError(f"In {function.__name__}(): {' '.join(advice)}")
        return function(*arguments, **keywords)

    return checked


def _advice(name: str, known: list[str]) -> str:
    for advice in advice_on([name]):
        ours = our_name(advice)
        if "data" in known or ours is None or ours in known:
            return f"{advice} {LEVEL}" if "data" in known and ours == "level" else advice
        if ours not in ("level", "controls"):
            return f"{advice} Give that to fit()."
    if name == "level" and "data" in known:
        return LEVEL
    return f"There is no argument {name!r}. {suggest(name, known) if known else ''}".strip()


class _ShortSignature(inspect.Signature):
    """Prints without types and keyword-only options. Its `parameters` still holds them all."""

    def __str__(self) -> str:
        shown = [
            str(parameter.replace(annotation=parameter.empty))
            for parameter in self.parameters.values()
            if parameter.kind != parameter.KEYWORD_ONLY
        ]
        return f"({', '.join([*shown, '**options'])})"

    def format(self, **_: Any) -> str:  # which help() calls from Python 3.13 on
        return str(self)


def short_signature(function: Callable[P, T]) -> Callable[P, T]:
    """Let `help` open with one line, for a function whose docstring lists its many options."""
    whole = inspect.signature(function)
    short = _ShortSignature(
        list(whole.parameters.values()), return_annotation=whole.return_annotation
    )
    function.__signature__ = short  # type: ignore[attr-defined]
    return function
