"""Errors and warnings. Each message names the cause and the remedy."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class TvhteError(Exception):
    """Base class of every error that tvhte raises on purpose."""


class DataError(TvhteError, ValueError):
    """The data are ambiguous or wrong."""


class SpecificationError(TvhteError, ValueError):
    """An option has a value that is not allowed."""


class IdentificationError(SpecificationError):
    """These data cannot identify this model."""


class ConvergenceError(TvhteError):
    """A result was asked of a fit that did not converge."""


class ConfigError(TvhteError, ValueError):
    """The workflow's configuration is not valid."""


class DownloadError(TvhteError):
    """A file could not be fetched whole."""


class OverwriteError(TvhteError):
    """Writing would destroy a file that is not ours to replace."""


class VerificationError(TvhteError):
    """Results differ between two runs, or from the expected values."""


class TvhteWarning(UserWarning):
    """A result stands, but needs care."""


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    if close := get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {listing(map(repr, names), most=20)}."


def warn(message: str) -> None:
    """Issue a `TvhteWarning`, from the line at which the user's code called tvhte."""
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("tvhte."):
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TvhteWarning, stacklevel=outermost + 1)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items with commas, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
