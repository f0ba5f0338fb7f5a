"""Numbers as text. All are plain decimals, with as many digits as their errors warrant."""

from typing import Any

import numpy as np

MAX_DECIMALS = 20


def figure_text(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return ""
    return f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def p_text(value: float) -> str:
    return "<0.001" if value < 0.001 else figure_text(value, 3)


def with_error(value: float, error: float, decimals: int) -> str:
    """Return a cell such as `0.822 (0.007)`."""
    brackets = f" ({figure_text(error, decimals)})" if np.isfinite(error) else ""
    return figure_text(value, decimals) + brackets


def with_interval(value: float, lower: float, upper: float, units: str) -> str:
    """Return words such as `3.39 points (95% interval 2.99 to 3.79)`."""
    decimals = decimals_for([value], [(upper - lower) / 2])
    estimate, low, high = (figure_text(each, decimals) for each in (value, lower, upper))
    return f"{estimate} {units} (95% interval {low} to {high})"


def decimals_for(values: Any, errors: Any = ()) -> int:
    """Return the decimals that numbers on one scale share.

    They show two digits of the median error, or one if it begins with a 5 or more. Numbers without
    errors get three digits of the largest value.
    """
    sizes, errors = (np.abs(np.asarray(each, dtype=float)).ravel() for each in (values, errors))
    largest = np.max(sizes[np.isfinite(sizes)], initial=0.0)
    errors = errors[np.isfinite(errors) & (errors > 1e-10 * largest)]  # else it is rounding error
    if len(errors):
        decimals = np.ceil(np.log10(5 / np.median(errors)))
    else:
        decimals = 2 - np.floor(np.log10(largest)) if largest else 3
    return int(np.clip(decimals, 0, MAX_DECIMALS))
