"""`fit` and `twfe`: many forms of input in, strict internals behind."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from tvhte.errors import SpecificationError, TvhteWarning
from tvhte.estimation.qmle import estimate
from tvhte.files.read import Data, as_table
from tvhte.model.design import Design
from tvhte.model.sample import select_sample
from tvhte.model.specification import Specification, check_choice
from tvhte.panel.panel import Panel
from tvhte.results.fit import Fit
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
        preset: "flexible", which we recommend for real data, frees the mean path and learns the
            noise from untreated units. It fills in only the options that are left out.
        effect_order: AR order of the effects, or "free" for an unrestricted path.
        effect_shocks: Whether the effects' shocks are "persistent" or "transitory".
        effect_mean: "free" lets each cohort's mean path leave the "ar" recursion. By default,
            the preset decides.
        outcome_order: Number of lags of the outcome; 0 imposes rho_y = 0.
        time_effects: With "auto", on where controls or several cohorts identify them.
        window: First and last period to use; either may be None.
        horizon: Last event time. Later periods are left out, not taken as untreated.
        leads: Number of periods before the event with a mean effect of their own.
        covariates: Strictly exogenous columns with common coefficients.
        predetermined: Columns that may react to past outcomes.
        random_slopes: Strictly exogenous columns with a coefficient for each unit.
        prior_covariates: Further unit characteristics, numbers or categories, for the prior mean.
        cohort_prior: Whether the prior mean depends on the cohort.
        dose: The column of treatment sizes. Effects are then per unit of dose.
        heteroskedastic: Whether each unit has its own error variance.
        ma_order: MA order of the errors.
        weights: The column of unit weights.
        cluster: The column of a coarser level for standard errors.
        never_treated: A further code of untreated units, beside blank and infinite.
        max_iterations: Limit on Newton steps from each start.
    """
    options = dict(locals())
    for name in ("data", "unit", "time", "outcome", "event"):
        del options[name]
    spec = Specification(**options)
    result = fit_panel(_panel(data, unit, time, outcome, spec), outcome, event, spec)
    for message in result.warnings:
        warnings.warn(message, TvhteWarning, stacklevel=2)
    return result


def fit_panel(panel: Panel, outcome: str, event: Any, spec: Specification) -> Fit:
    design = Design(select_sample(panel, outcome, event, spec), spec)
    return Fit(estimate(design), panel, outcome)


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
    return TwfeFit.of(_panel(data, unit, time, outcome, spec), outcome, event, spec)


def _panel(data: Data, unit: str, time: str, outcome: str, spec: Specification) -> Panel:
    if len({unit, time, outcome}) < 3 or outcome in spec.time_varying:
        raise SpecificationError(
            f"unit, time, outcome and covariates must be different columns; they are {unit!r}, "
            f"{time!r}, {outcome!r} and {list(spec.time_varying)}."
        )
    return Panel.of(as_table(data, unit, time, [outcome, *spec.columns]), unit, time)
