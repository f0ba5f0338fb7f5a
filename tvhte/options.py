"""Declare an option once, as a field of a dataclass, and check its values.

The option's config key, its flag and its help are all generated from that declaration.
"""

import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from datetime import date
from functools import cache, cached_property
from math import isfinite
from numbers import Integral, Real
from textwrap import fill
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from tvhte.errors import SpecificationError, suggest
from tvhte.spelling import named


def union_members(annotation: Any) -> tuple[Any, ...]:
    """Return the types in a union, or the type itself if it is not a union."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def choices_of(annotation: Any) -> tuple[Any, ...]:
    """Return the values that an annotation lists: its literals, and True and False for bool."""
    members = union_members(annotation)
    literals = [
        literal
        for member in members
        if get_origin(member) is Literal
        for literal in get_args(member)
    ]
    return (*literals, *((True, False) if bool in members else ()))


def fits_type(value: Any, annotation: Any) -> bool:
    """Return whether a value fits a type made of numbers, literals, sequences and dicts."""
    if len(members := union_members(annotation)) > 1:
        return any(fits_type(value, member) for member in members)
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Sequence:
        is_sequence = isinstance(value, Iterable) and not isinstance(
            value, str | bytes | Mapping | set
        )
        is_flat = is_sequence and getattr(value, "ndim", 1) == 1
        return is_flat and all(fits_type(item, arguments[0]) for item in value)
    if origin is dict:
        pairs = value.items() if isinstance(value, Mapping) else [(None, None)]
        return all(
            fits_type(key, arguments[0]) and fits_type(item, arguments[1]) for key, item in pairs
        )
    if choices := choices_of(annotation):
        return (isinstance(value, str) or not isinstance(value, Iterable)) and value in choices
    if annotation is int:
        return isinstance(value, Integral) and not isinstance(value, bool)
    return isinstance(value, Real if annotation is float else NoneType)


Period = int | float | str
Names = tuple[str, ...]
Window = tuple[Period | None, Period | None]
# What the columns that an option names must hold. "series" vary over time, and "traits" are unit
# characteristics; either may be numbers or categories. "labels" are ids of groups.
ColumnContent = Literal["numbers", "series", "traits", "labels"]


def option(
    default: Any,
    meaning: str,
    *,
    metavar: str | None = None,
    least: int = 0,
    holds: ColumnContent | None = None,
    phrase: str | None = None,
) -> Any:
    """Declare an option. The arguments are the attributes of `Option`."""
    details = {"meaning": meaning, "least": least, "holds": holds, "phrase": phrase}
    return field(default=default, metadata=details | {"metavar": "COLUMN" if holds else metavar})


@dataclass(frozen=True)
class Option:
    """An option's name, type and default, with the details that `option` was given."""

    name: str
    kind: Any  # the field's type
    default: Any
    meaning: str
    metavar: str | None  # the value's name in the command's help
    least: int  # the smallest value that a count may have
    holds: ColumnContent | None  # what is in the columns that it names
    phrase: str | None  # its words in a model's description, with {} for the value

    @cached_property
    def members(self) -> tuple[Any, ...]:
        """The types in the option's union, or its one type."""
        return union_members(self.kind)

    @cached_property
    def choices(self) -> tuple[Any, ...]:
        return choices_of(self.kind)

    @cached_property
    def is_period(self) -> bool:
        return set(get_args(Period)) <= set(self.members)

    @property
    def is_count(self) -> bool:
        return int in self.members and not self.is_period

    def normalised(self, value: Any) -> Any:
        """Check a value and return it in its standard form, such as a tuple for column names."""
        if self.kind == Names:
            return as_names(self.name, value)
        if value is None and NoneType in self.members:
            return None
        if self.is_count:
            return self._count(value)
        if self.kind is float:
            return check_number(self.name, value)
        if self.choices:
            check_choice(self.name, value, self.choices)
            return self.choices[self.choices.index(value)]
        if Window in self.members:
            if not isinstance(value, tuple | list) or len(value) != 2:
                raise SpecificationError(
                    f"{named(self.name, subject=True)} must be (first, last), not {value!r}."
                )
            return tuple(check_single(self.name, end) for end in value)
        return check_single(self.name, value)

    def _count(self, value: Any) -> Any:
        if isinstance(value, str) and value in self.choices:
            return value
        if isinstance(value, str) and len(self.choices) > 1:
            check_choice(self.name, value, self.choices)
        return check_count(self.name, value, self.least, *self.choices)


@cache
def options_of(owner: Any) -> tuple[Option, ...]:
    return tuple(
        Option(declared.name, declared.type, declared.default, **declared.metadata)
        for declared in fields(owner)
        if declared.default is not MISSING
    )


def normalise_options(owner: Any) -> None:
    """Check each option of a frozen dataclass, and store it in its standard form."""
    for declared in options_of(owner.__class__):
        object.__setattr__(owner, declared.name, declared.normalised(getattr(owner, declared.name)))


def document(target: Any, *owners: Any) -> None:
    """Put the meanings of the options that `target` takes where its docstring says `{options}`."""
    taken = inspect.signature(target).parameters
    lines = [
        f"{x.name}: {x.meaning}" for owner in owners for x in options_of(owner) if x.name in taken
    ]

    def listed(match: re.Match[str]) -> str:
        indents = {"initial_indent": match[1], "subsequent_indent": f"{match[1]}    "}
        return "\n".join(fill(line, 100, **indents) for line in lines)  # type: ignore[arg-type]

    target.__doc__ = re.sub(r"( *)\{options\}", listed, target.__doc__ or "")


def as_period(value: Any) -> Any:
    """Return a period in its standard form, which is ISO text for a date.

    Text becomes a number if that loses nothing, as it would of 010 or 2008.10.
    """
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", value):
        number = float(value) if "." in value else int(value)
        return number if str(number) == value else value
    return value


def as_names(name: str, value: Any) -> tuple[Any, ...]:
    """Convert None, one name or several names to a tuple."""
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    several = several and getattr(value, "ndim", 1) == 1
    return tuple(check_single(name, item) for item in (value if several else [value]))


def check_single(name: str, value: Any) -> Any:
    """Refuse a list, an array or a column of values where one name or value is expected."""
    try:
        hash(value)
    except TypeError:
        type_name = type(value).__name__
        raise SpecificationError(
            f"{named(name, subject=True)} takes a name or a value, not a whole {type_name}."
        ) from None
    return value


def check_count(name: str, value: Any, least: int, *keywords: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        alternatives = "".join(f", or {keyword!r}" for keyword in keywords)
        raise SpecificationError(
            f"{named(name, subject=True)} must be a whole number of at least "
            f"{least}{alternatives}, not {value!r}."
        )
    return int(value)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if check_single(name, value) not in set(choices):
        raise SpecificationError(
            f"{named(name, subject=True)} cannot be {value!r}. {suggest(value, choices)}"
        )


def check_number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not isfinite(value):
        raise SpecificationError(f"{named(name, subject=True)} must be a number, not {value!r}.")
    return float(value)


def check_level(value: float, name: str) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SpecificationError(
            f"{named(name, subject=True)} must be a probability between 0 and 1, not {value!r}."
        )
