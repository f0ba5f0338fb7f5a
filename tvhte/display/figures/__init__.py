"""Draws figures from data frames of results.

Write `figures.effects.averages(...)`. Each module is loaded on first use, because Matplotlib is
slow to import and many users of a result never draw it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvhte.display.figures import (
        answers,
        data,
        effects,
        event_studies,
        heatmaps,
        omitted_lag,
        other_years,
        paths,
        style,
        variants,
    )

__all__ = [
    "answers",
    "data",
    "effects",
    "event_studies",
    "heatmaps",
    "omitted_lag",
    "other_years",
    "paths",
    "style",
    "variants",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")
