"""`fit` and `twfe`: many forms of input in, strict internals behind."""

from collections.abc import Sequence
from typing import Any, Literal, TypeVar

from tvhte.api.fit import Fit
from tvhte.errors import SpecificationError, warn
from tvhte.files.periods import Frequency, Periods
from tvhte.files.sources import Data
from tvhte.model.specification import Specification
from tvhte.options import check_choice, check_single, documented, options_of
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.panel.reading import read_keyed
from tvhte.progress import Task
from tvhte.results.twfe import TwfeFit
from tvhte.sample.problem import Problem

Key = str | Sequence[str]
Columns = Key | None
Result = TypeVar("Result", Fit, TwfeFit)


@Task("fitting")
def fit(
    data: Data,
    unit: Key,
    time: Key,
    outcome: str,
    event: Any = None,
    *,
    treatment: str | None = None,
    event_time: str | None = None,
    frequency: Frequency | int | None = None,
    consecutive: bool = False,
    preset: Literal["paper", "flexible"] = "paper",
    effect_order: int | Literal["free"] = 1,
    effect_shocks: Literal["persistent", "transitory"] = "persistent",
    effect_mean: Literal["ar", "free"] | None = None,
    outcome_order: int = 1,
    time_effects: bool | Literal["auto"] = "auto",
    window: tuple[Any, Any] | None = None,
    horizon: int | None = None,
    leads: int = 0,
    covariates: Columns = None,
    predetermined: Columns = None,
    random_slopes: Columns = None,
    prior_covariates: Columns = None,
    cohort_prior: bool = True,
    dose: str | None = None,
    heteroskedastic: bool = False,
    ma_order: int = 0,
    weights: str | None = None,
    cluster: str | None = None,
    never_treated: Any = None,
    covariate_lags: int = 0,
    estimator: Literal["qmle", "forecast"] = "qmle",
    carryover: int = 0,
    strata: Columns = None,
    max_iterations: int = 200,
) -> Fit:
    """Fit an event study: the paper's model by quasi-maximum likelihood, or our forecasts.

    Args:
        data: A long frame of pandas, Polars or Arrow; a path, a pattern or a list of paths; or a
            `File` with reading options.
        unit: The column of unit ids, or several that together tell units apart.
        time: The column of periods, or those of the year and a part of it.
        outcome: The column of outcomes.
        event: One date for all units, or the column that holds each unit's.
        treatment: In place of `event`, a column that is 1, or yes, while a unit is treated.
        event_time: In place of `event`, a column of the periods since the event, which is at 0.
    """
    return _warned(Fit(_problem(locals())))


fit.__doc__ = f"{(fit.__doc__ or '').rstrip()}\n{documented(Periods)}\n{documented(Specification)}"


@Task("fitting TWFE")
def twfe(
    data: Data,
    unit: Key,
    time: Key,
    outcome: str,
    event: Any = None,
    *,
    treatment: str | None = None,
    event_time: str | None = None,
    frequency: Frequency | int | None = None,
    consecutive: bool = False,
    lagged_outcome: bool = False,
    time_effects: bool | Literal["auto"] = "auto",
    window: tuple[Any, Any] | None = None,
    horizon: int | None = None,
    covariates: Columns = None,
    dose: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    never_treated: Any = None,
) -> TwfeFit:
    """Run the conventional event-study regression, with event time -1 as the reference.

    `lagged_outcome=True` gives the paper's TWFE+AR(1). Errors are clustered by unit unless
    `cluster` names a coarser level. The other arguments are those of `fit`.
    """
    arguments = dict(locals())
    check_choice("lagged_outcome", lagged_outcome, (True, False))
    return _warned(TwfeFit.of(_problem(arguments | {"outcome_order": int(lagged_outcome)})))


@Task("reading the data")
def _problem(arguments: dict[str, Any]) -> Problem:
    def given(owner: Any) -> dict[str, Any]:
        return {x.name: arguments[x.name] for x in options_of(owner) if x.name in arguments}

    spec, periods = Specification(**given(Specification)), Periods(**given(Periods))
    data, outcome = arguments["data"], check_single("outcome", arguments["outcome"])
    event = Event.of(*(arguments[each] for each in ("event", "treatment", "event_time")))
    table, unit, time, event = read_keyed(
        data, arguments["unit"], arguments["time"], event, [outcome, *spec.columns()], periods
    )
    if len({unit, time, outcome}) < 3 or outcome in spec.time_varying:
        raise SpecificationError(
            f"unit, time, outcome and covariates must be different columns; they are {unit!r}, "
            f"{time!r}, {outcome!r} and {list(spec.time_varying)}."
        )
    return Problem(Panel.of(table, unit, time), outcome, event, spec)


def _warned(result: Result) -> Result:
    for message in result.warnings:
        warn(message)
    return result
