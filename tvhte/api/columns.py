"""The results that `table` and `plot` accept, each under its name."""

from collections.abc import Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from tvhte.api.fit import Fit
from tvhte.display.labels import METHOD_NAMES
from tvhte.errors import ConvergenceError, SpecificationError
from tvhte.options import fits_type
from tvhte.results.twfe import TwfeFit

Result: TypeAlias = Fit | TwfeFit | pd.DataFrame
Results: TypeAlias = Mapping[str, Result] | Sequence[Result] | Result


@dataclass(frozen=True)
class ComparedEstimator:
    """One estimator's rows in `Fit.compare`, in `Fit.compare_overall`, or in both."""

    by_event_time: pd.DataFrame | None = None
    overall: pd.Series | None = None


Column = Fit | TwfeFit | ComparedEstimator


def named_columns(results: Any, function: str) -> dict[str, Column]:
    """Return the results by name, or refuse them on behalf of `function`.

    The fits in a list are numbered, and each estimator of a comparison gets its own column.
    """
    columns: dict[str, Column] = {}
    for name, column in _columns(results):
        earlier = columns.get(name)
        if isinstance(earlier, ComparedEstimator) and isinstance(column, ComparedEstimator):
            column = _joined(earlier, column)
        elif earlier is not None:
            column = None
        if not isinstance(column, Column):
            break
        if isinstance(column, Fit) and not column.converged:
            raise ConvergenceError(f"{name!r} cannot be shown. {column.warnings[0]}")
        columns[name] = column
    else:
        if columns:
            return columns
    raise SpecificationError(
        f"{function} takes results of fit or twfe, or the tables of compare(), under distinct "
        f"names, as in {function}({{'Base': base, 'Weighted': weighted}})."
    )


def within(table: pd.DataFrame, event_times: Any) -> pd.DataFrame:
    """Keep the rows from the first to the last of `event_times`. Either may be None."""
    if event_times is None:
        return table
    if not (
        isinstance(event_times, tuple | list)
        and len(event_times) == 2
        and all(fits_type(end, int | None) for end in event_times)
        and (None in event_times or event_times[0] <= event_times[1])
    ):
        raise SpecificationError(
            f"event_times must be (first, last), whole numbers in order, not {event_times!r}."
        )
    return table.sort_index().loc[slice(*event_times)]


def _columns(results: Any) -> Iterator[tuple[str, Any]]:
    named = isinstance(results, Mapping)
    if not named:
        listed = results if isinstance(results, list | tuple | ValuesView) else [results]
        results = {f"({k + 1})": result for k, result in enumerate(listed)}
    for name, result in results.items():
        if not _is_comparison(result):
            yield str(name), result
            continue
        for estimator in result.index.unique("estimator"):
            rows, label = result.loc[estimator], METHOD_NAMES.get(estimator, str(estimator))
            part = "by_event_time" if result.index.nlevels == 2 else "overall"
            yield f"{name}: {label}" if named else label, ComparedEstimator(**{part: rows})


def _is_comparison(result: Any) -> bool:
    return (
        isinstance(result, pd.DataFrame)
        and list(result.index.names) in (["estimator"], ["estimator", "event_time"])
        and result.index.is_unique
        and {"estimate", "std_error", "lower", "upper", "n_units"} <= set(result.columns)
    )


def _joined(first: ComparedEstimator, second: ComparedEstimator) -> ComparedEstimator | None:
    """Join an estimator's event study and its overall effect. Two of one kind cannot be joined."""
    if first.overall is None and second.by_event_time is None:
        return ComparedEstimator(first.by_event_time, second.overall)
    if first.by_event_time is None and second.overall is None:
        return ComparedEstimator(second.by_event_time, first.overall)
    return None
