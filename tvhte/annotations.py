"""Inspect type annotations, so that an option's value can be checked against its declared type."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin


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
