"""What a type annotation allows."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin


def members_of(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def choices_of(kind: Any) -> tuple[Any, ...]:
    """Return the values that a type names one by one."""
    members = members_of(kind)
    words = [x for each in members if get_origin(each) is Literal for x in get_args(each)]
    return (*words, *((True, False) if bool in members else ()))


def fits_type(value: Any, kind: Any) -> bool:
    """Tell whether a value is of a type made of numbers, choices, sequences and dicts."""
    if len(members := members_of(kind)) > 1:
        return any(fits_type(value, each) for each in members)
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Sequence:
        listed = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)
        flat = listed and getattr(value, "ndim", 1) == 1
        return flat and all(fits_type(each, parts[0]) for each in value)
    if origin is dict:
        pairs = value.items() if isinstance(value, Mapping) else [(None, None)]
        return all(fits_type(key, parts[0]) and fits_type(each, parts[1]) for key, each in pairs)
    if choices := choices_of(kind):
        return (isinstance(value, str) or not isinstance(value, Iterable)) and value in choices
    if kind is int:
        return isinstance(value, Integral) and not isinstance(value, bool)
    return isinstance(value, Real if kind is float else NoneType)
