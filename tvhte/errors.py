"""Errors and warnings. Each message names the cause and the remedy."""

import inspect
import warnings
from collections.abc import Iterable
from datetime import datetime
from difflib import get_close_matches


class TvhteError(Exception):
    """The base class of every error that tvhte raises on purpose.

    Catch it to handle them all. The message names the cause, and usually the remedy.
    """


class DataError(TvhteError, ValueError):
    """The data cannot be read, or they are ambiguous or inconsistent.

    For example, a column is missing, a unit has two rows for one period, or a column of numbers
    holds text. Correct the data, or give the reading option that the message names.
    """


class SpecificationError(TvhteError, ValueError):
    """An argument has a value that is not allowed, or does not suit the fit or the other options.

    Change or drop the argument that the message names.
    """


class IdentificationError(SpecificationError):
    """The sample cannot identify the model, or the result that was asked for.

    For example, there are too few periods before the event, or no untreated units to compare with.
    Use a simpler model, more of the data, or the estimator that the message suggests.
    """


class ConvergenceError(TvhteError):
    """A result was asked of a fit whose maximisation did not converge.

    `Fit.converged` tells this in advance. If the message says that the likelihood keeps rising in
    rho_delta, set `effect_order="free"`. Otherwise try a simpler model, a longer `window`, or a
    higher `max_iterations`.
    """


class ConfigError(TvhteError, ValueError):
    """The workflow's config, or a flag of the command, is not valid.

    Correct the key or flag that the message names. config/README.md describes the keys.
    """


class DownloadError(TvhteError):
    """A file could not be downloaded completely.

    Check the address and the connection, and run again. Or download the file yourself, and give its
    path.
    """


class OverwriteError(TvhteError):
    """Writing would replace a file that tvhte did not write, or that has been edited since.

    Move or delete that file, or write to another place.
    """


class VerificationError(TvhteError):
    """The target `verify` found results that differ between two runs, or from expected values.

    The message says what differs. Check the data and the packages' versions before you rely on
    those results.
    """


class TvhteWarning(UserWarning):
    """A result was computed, but there is a reason to distrust it or to check the data.

    The message gives the reason, and usually a remedy. A fit keeps its own warnings in
    `Fit.warnings`.
    """


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    names = [str(candidate) for candidate in known]
    folded = {candidate.casefold(): candidate for candidate in names}
    if close := get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {listing(map(repr, names), most=20)}."


class Caution(str):
    """The text of a warning, with a kind by which code can tell it from others."""

    kind = ""

    @classmethod
    def of(cls, kind: str, text: str) -> "Caution":
        caution = cls(text)
        caution.kind = kind
        return caution


def kind_of(warning: object) -> str:
    """Return the kind of a warning's text, or of a `TvhteWarning`, or "" if it has none."""
    text = warning.args[0] if isinstance(warning, Warning) and warning.args else warning
    return text.kind if isinstance(text, Caution) else ""


def warn(message: str) -> None:
    """Issue a `TvhteWarning`, from the line at which the user's code called tvhte."""
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith("tvhte."):
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TvhteWarning, stacklevel=outermost + 1)


def as_known(value: object) -> str:
    """Write an id or a period as its user knows it: 1980 for 1980.0, and a day with no 00:00:00."""
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}"
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first few items with commas, and count the rest."""
    texts = [as_known(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def with_count(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 unit" or "1,200 units"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def capitalised(text: str) -> str:
    """Return the text with a capital first letter, and its other letters as they are."""
    return text[:1].upper() + text[1:]
