"""The functions `fit` and `twfe`, which convert a user's input to a `Problem` and fit it."""

from collections.abc import Sequence
from typing import Any, Literal, TypeVar

from tvhte.api.fit import Fit
from tvhte.errors import SpecificationError, warn
from tvhte.files.codes import with_counts_of_codes
from tvhte.files.file import Frequency, PeriodOptions
from tvhte.files.sources import Data
from tvhte.keywords import checked_keywords, short_signature
from tvhte.model.offer import EstimatorName
from tvhte.model.specification import Specification
from tvhte.options import as_names, check_choice, check_single, document
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.panel.reading import read_keyed
from tvhte.progress import Task
from tvhte.results.twfe import TwfeFit
from tvhte.sample.problem import Problem

Key = str | Sequence[str]
Columns = Key | None
Result = TypeVar("Result", Fit, TwfeFit)


@short_signature
@checked_keywords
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
    estimator: EstimatorName = "qmle",
    carryover: int = 0,
    strata: Columns = None,
    seasons: int = 1,
    max_iterations: int = 200,
) -> Fit:
    """Fit an event study in which each unit has its own path of effects.

    By default this is Botosaru and Liu's dynamic panel model, fitted by quasi-maximum likelihood.
    Wherever some units are untreated, or not yet treated, we recommend `estimator="forecast"`. If
    all are treated at one date, or if you want direct effects and their persistence, use the
    paper's model or `preset="flexible"`.

    Args:
        data: A long frame of pandas, Polars or Arrow; a path, a pattern or a list of paths; or a
            `File` with reading options.
        unit: The column of unit ids, or several columns that together identify a unit.
        time: The column of periods, or those of the year and of its quarter, month or week.
        outcome: The column of outcomes.
        event: The column of each unit's first treated period, which is blank if it is never
            treated; or one date for all units.
        treatment: In place of `event`, a column that is 1, or yes, while a unit is treated.
        event_time: In place of `event`, a column of the periods since the event, 0 in the first
            treated period.
        {options}

    Returns:
        A `Fit`. Print it for a summary, or call `event_study()`, `plot()`, `posterior()` or
        `report()`.

    Raises:
        DataError: The data are ambiguous or wrong.
        SpecificationError: An option is not allowed, or the sample cannot identify the model.

    References:
        Botosaru and Liu (2025), "Time-Varying Heterogeneous Treatment Effects in Event Studies",
        arXiv:2509.13698. The flexible preset and the forecast estimator are ours.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> fit = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible")
        >>> fit.event_study((-2, 1))[["estimate", "std_error"]].round(2)
                    estimate  std_error
        event_time
        -2              0.02       0.03
         0              3.08       0.05
         1              4.14       0.07
    """
    spec = Specification(
        preset=preset,
        effect_order=effect_order,
        effect_shocks=effect_shocks,
        effect_mean=effect_mean,
        outcome_order=outcome_order,
        time_effects=time_effects,
        window=window,
        horizon=horizon,
        leads=leads,
        covariates=as_names("covariates", covariates),
        predetermined=as_names("predetermined", predetermined),
        random_slopes=as_names("random_slopes", random_slopes),
        prior_covariates=as_names("prior_covariates", prior_covariates),
        cohort_prior=cohort_prior,
        dose=dose,
        heteroskedastic=heteroskedastic,
        ma_order=ma_order,
        weights=weights,
        cluster=cluster,
        never_treated=never_treated,
        covariate_lags=covariate_lags,
        estimator=estimator,
        carryover=carryover,
        strata=as_names("strata", strata),
        seasons=seasons,
        max_iterations=max_iterations,
    )
    periods, event = PeriodOptions(frequency, consecutive), Event.of(event, treatment, event_time)
    return _warned(Fit(_problem(data, unit, time, outcome, event, spec, periods)))


document(fit, PeriodOptions, Specification)


@short_signature
@checked_keywords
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
    """Run the conventional event-study regression, with unit and time fixed effects.

    Event time -1 is the reference. With no untreated units, the earliest event times would be
    collinear with the fixed effects, so they are references too. Standard errors are clustered,
    with Stata's small-sample factor.

    Args:
        data: A long frame, a path or a `File`, as in `fit`.
        unit: The column of unit ids, or several.
        time: The column of periods, or those of the year and of a part of it.
        outcome: The column of outcomes.
        event: The column of each unit's first treated period, or one date for all units.
        treatment: In place of `event`, a column that is 1, or yes, while a unit is treated.
        event_time: In place of `event`, a column of the periods since the event, 0 in the first
            treated period.
        lagged_outcome: Whether the outcome's lag is a regressor, as in the paper's TWFE+AR(1).
        {options}

    Returns:
        A `TwfeFit`.

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> regression = tvhte.twfe(data, "unit", "time", "outcome", "event")
        >>> regression.tidy().loc[0:1, ["Estimate", "Std. Error"]].round(2)
                    Estimate  Std. Error
        event_time
        0               3.07        0.06
        1               4.09        0.10
    """
    check_choice("lagged_outcome", lagged_outcome, (True, False))
    spec = Specification(
        outcome_order=int(lagged_outcome),
        time_effects=time_effects,
        window=window,
        horizon=horizon,
        covariates=as_names("covariates", covariates),
        dose=dose,
        weights=weights,
        cluster=cluster,
        never_treated=never_treated,
    )
    periods, event = PeriodOptions(frequency, consecutive), Event.of(event, treatment, event_time)
    return _warned(TwfeFit.of(_problem(data, unit, time, outcome, event, spec, periods)))


document(twfe, PeriodOptions, Specification)


@Task("reading the data")
def _problem(
    data: Data,
    unit: Any,
    time: Any,
    outcome: str,
    event: Event,
    spec: Specification,
    periods: PeriodOptions,
) -> Problem:
    """Read the data, and check that the roles are different columns."""
    columns = [check_single("outcome", outcome), *spec.columns()]
    table, unit, time, event = read_keyed(data, unit, time, event, columns, periods)
    if len({unit, time, outcome}) < 3 or outcome in spec.time_varying:
        raise SpecificationError(
            f"unit, time, outcome and covariates must be different columns; they are {unit!r}, "
            f"{time!r}, {outcome!r} and {list(spec.time_varying)}."
        )
    table = with_counts_of_codes(table, [*columns, event.value])
    return Problem(Panel.of(table, unit, time), outcome, event, spec)


def _warned(result: Result) -> Result:
    """Issue a result's warnings, and return it."""
    for message in result.warnings:
        warn(message)
    return result
