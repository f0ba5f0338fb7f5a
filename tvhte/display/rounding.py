"""Writes numbers as plain decimals, with as many digits as their standard errors warrant."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

MAX_DECIMALS = 20
_CHOSEN: ContextVar[int | None] = ContextVar("decimals", default=None)


@contextmanager
def with_decimals(chosen: int | None) -> Iterator[None]:
    """Within this, `decimals_for` gives the user's number of decimals, if they chose one."""
    token = _CHOSEN.set(chosen)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def number_text(value: float, decimals: int) -> str:
    """Write a number with a true minus sign. One that is not finite becomes an empty string."""
    if not np.isfinite(value):
        return ""
    return f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def p_text(value: float) -> str:
    return "<0.001" if value < 0.001 else number_text(value, 3)


def with_error(value: float, error: float, decimals: int) -> str:
    """Return a cell such as `0.822 (0.007)`."""
    brackets = f" ({number_text(error, decimals)})" if np.isfinite(error) else ""
    return number_text(value, decimals) + brackets


def decimals_for(values: Any, errors: Any = ()) -> int:
    """Return the number of decimals for a set of numbers that are on one scale.

    The decimals show two digits of the median standard error, or one if it begins with a 5 or more
    and the median value gets two. Without standard errors, they show three digits of the largest.
    """
    if (chosen := _CHOSEN.get()) is not None:
        return min(chosen, MAX_DECIMALS)
    sizes, errors = (
        np.abs(np.asarray(numbers, dtype=float)).ravel() for numbers in (values, errors)
    )
    largest = np.max(sizes[np.isfinite(sizes)], initial=0.0)
    # A standard error that is negligible beside the values is only rounding error, and is ignored.
    errors = errors[np.isfinite(errors) & (errors > 1e-10 * largest)]
    if len(errors):
        decimals = np.ceil(np.log10(5 / np.median(errors)))
        typical = np.median(sizes[np.isfinite(sizes)]) if largest else 0.0
        decimals += typical * 10**decimals < 10 and np.median(errors) * 10**decimals < 10
    else:
        decimals = 2 - np.floor(np.log10(largest)) if largest else 3
    return int(np.clip(decimals, 0, MAX_DECIMALS))
