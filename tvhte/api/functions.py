"""`fit` and `twfe`: many forms of input in, strict internals behind."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from tvhte.api.fit import Fit
from tvhte.errors import SpecificationError, TvhteWarning
from tvhte.files.read import Data, as_table
from tvhte.model.specification import Specification
from tvhte.options import check_choice, documented
from tvhte.panel.panel import Panel
from tvhte.results.problem import Problem
from tvhte.results.twfe import TwfeFit

Columns = str | Sequence[str] | None


def fit(
    data: Data,
    unit: str,
    time: str,
    outcome: str,
    event: Any,
    *,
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
    max_iterations: int = 200,
) -> Fit:
    """Estimate the common parameters by quasi-maximum likelihood.

    Args:
        data: A long DataFrame, a path, or a `File` with reading options.
        unit: The column of unit ids.
        time: The column of periods.
        outcome: The column of outcomes.
        event: One date for all units, or the column that holds each unit's.
    """
    options = dict(locals())
    for name in ("data", "unit", "time", "outcome", "event"):
        del options[name]
    spec = Specification(**options)
    result = Fit(_problem(data, unit, time, outcome, event, spec))
    for message in result.warnings:
        warnings.warn(message, TvhteWarning, stacklevel=2)
    return result


fit.__doc__ = f"{(fit.__doc__ or '').rstrip()}\n{documented(Specification)}"


def twfe(
    data: Data,
    unit: str,
    time: str,
    outcome: str,
    event: Any,
    *,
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
    options = dict(locals())
    for name in ("data", "unit", "time", "outcome", "event", "lagged_outcome"):
        del options[name]
    check_choice("lagged_outcome", lagged_outcome, (True, False))
    spec = Specification(outcome_order=int(lagged_outcome), **options)
    return TwfeFit.of(_problem(data, unit, time, outcome, event, spec))


def _problem(
    data: Data, unit: str, time: str, outcome: str, event: Any, spec: Specification
) -> Problem:
    if len({unit, time, outcome}) < 3 or outcome in spec.time_varying:
        raise SpecificationError(
            f"unit, time, outcome and covariates must be different columns; they are {unit!r}, "
            f"{time!r}, {outcome!r} and {list(spec.time_varying)}."
        )
    table = as_table(data, unit, time, [outcome, *spec.columns()])
    return Problem(Panel.of(table, unit, time), outcome, event, spec)
