"""The options that define a model, each declared once."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from tvhte.errors import SpecificationError, capitalised
from tvhte.model.offer import ESTIMATORS, EstimatorName, Offer, offer_of
from tvhte.options import (
    ColumnContent,
    Names,
    Period,
    Window,
    normalise_options,
    option,
    options_of,
)
from tvhte.spelling import named, setting

MethodName = Literal["parametric", "kernel", "kernel_silverman", "mixture", "calibrated"]


@dataclass(frozen=True)
class Preset:
    """The defaults that a preset gives to the choices that a user leaves out."""

    effect_mean: Literal["ar", "free"]
    posterior: MethodName  # the default method of `Fit.posterior`
    reported: tuple[MethodName, ...]  # the methods that a report shows by default


PRESETS = {
    "paper": Preset("ar", "mixture", ("parametric", "kernel", "mixture")),
    "flexible": Preset("free", "calibrated", ("calibrated",)),
}


@dataclass(frozen=True)
class Specification:
    """The keywords of `tvhte.fit`, which are also a model's config keys and the command's flags."""

    preset: Literal["paper", "flexible"] = option(
        "paper",
        "'paper' is Botosaru and Liu's model. 'flexible' leaves its mean effects unrestricted, "
        "and learns the noise from untreated units. A preset fills in only the options that are "
        "left out.",
        phrase="{} preset",
    )
    effect_order: int | Literal["free"] = option(
        1,
        "The order of the autoregression that each unit's effects follow, or 'free' for an "
        "unrestricted path.",
        metavar="P",
        least=1,
    )
    effect_shocks: Literal["persistent", "transitory"] = option(
        "persistent",
        "With 'persistent', a shock to a unit's effect enters the autoregression. With "
        "'transitory', it lasts one period.",
        phrase="{} shocks",
    )
    effect_mean: Literal["ar", "free"] | None = option(
        None,
        "With 'ar', the mean effect follows the autoregression. With 'free', each cohort may "
        "have any mean effect at each event time. By default the preset decides.",
    )
    outcome_order: int = option(
        1,
        "The number of lags of the outcome in the model; 0 gives a static model.",
        phrase="{} outcome lags",
    )
    time_effects: bool | Literal["auto"] = option(
        "auto",
        "Whether the model has period effects. With 'auto', it has them if untreated units or "
        "several cohorts identify them.",
    )
    window: Window | None = option(
        None,
        "The first and the last period to use. Either may be None, or null in a config or a "
        "flag, for no limit.",
        phrase="periods {}",
    )
    horizon: int | None = option(
        None,
        "The last event time to use. A treated unit's later periods are left out.",
        metavar="J",
        phrase="up to event time {}",
    )
    leads: int = option(
        0,
        "The number of periods before the event in which it may already have an effect, through "
        "anticipation.",
    )
    covariates: Names = option(
        (),
        "Time-varying columns that are strictly exogenous, with the same coefficient for all "
        "units.",
        holds="series",
    )
    predetermined: Names = option(
        (),
        "Time-varying columns that may react to past outcomes, with the same coefficient for all "
        "units.",
        holds="series",
    )
    random_slopes: Names = option(
        (),
        "Time-varying columns that are strictly exogenous, with a coefficient for each unit.",
        holds="series",
    )
    prior_covariates: Names = option(
        (),
        "Columns of unit characteristics, as numbers or categories. The mean of the unit "
        "coefficients depends on them or, under the forecast estimator, each period's forecast "
        "does.",
        holds="traits",
    )
    cohort_prior: bool = option(
        True,
        "Whether the mean of the unit coefficients may differ between cohorts.",
        phrase="pooled cohorts",
    )
    dose: str | None = option(
        None, "The column of treatment sizes. Effects are then per unit of dose.", holds="numbers"
    )
    heteroskedastic: bool = option(
        False, "Whether each unit has its own error variance.", phrase="unit variances"
    )
    ma_order: int = option(
        0,
        "The order of the moving average that the outcome's errors follow.",
        metavar="Q",
        phrase="MA({}) errors",
    )
    weights: str | None = option(
        None,
        "The column of weights, which must be constant within units.",
        holds="numbers",
        phrase="weighted by {}",
    )
    cluster: str | None = option(
        None,
        "The column of the groups of units by which standard errors are clustered. By default "
        "they are clustered by unit.",
        holds="labels",
        phrase="clustered by {}",
    )
    never_treated: Period | None = option(
        None,
        "A value in the event column that marks never-treated units, such as 0. Blank and "
        "infinite values always do.",
        metavar="CODE",
    )
    covariate_lags: int = option(
        0,
        "The number of lags of each time-varying column. A covariate that affects only the "
        "current outcome needs as many lags as the outcome has.",
        phrase="covariates up to lag {}",
    )
    estimator: EstimatorName = option(
        "qmle",
        "'qmle' fits the paper's dynamic model by quasi-maximum likelihood. 'forecast' compares "
        "the treated units with forecasts of their untreated outcomes; we recommend it wherever "
        "some units are untreated.",
    )
    carryover: int = option(
        0,
        "The number of periods after a spell of treatment that do not yet count as untreated. It "
        "needs the forecast estimator.",
        phrase="carryover of {}",
    )
    strata: Names = option(
        (),
        "Columns that are constant within units, and whose groups get their own period effects. "
        "It needs the forecast estimator.",
        holds="labels",
        phrase="period effects by {}",
    )
    seasons: int = option(
        1,
        "The number of periods in a year, such as 4 or 12, to remove each unit's own seasonal "
        "pattern. It is learned from the unit's earlier untreated outcomes, which uses up its "
        "first year.",
        metavar="S",
        least=1,
        phrase="adjusted for {} seasons",
    )
    max_iterations: int = option(
        200, "The largest number of Newton steps from each starting value.", least=1
    )

    def __post_init__(self) -> None:
        normalise_options(self)
        self._refuse_unused_options()
        if self.effect_mean is None and self.offer.dynamics:
            object.__setattr__(self, "effect_mean", PRESETS[self.preset].effect_mean)
        if self.effect_order == "free" and self.effect_shocks == "transitory":
            raise SpecificationError(
                "A free effect path has no shocks of its own, so they cannot be transitory. "
                f"Drop {named('effect_shocks')}, or give {named('effect_order')} a number."
            )
        columns = [*self.time_varying, *self.prior_covariates]
        if repeated := [name for name in columns if columns.count(name) > 1]:
            raise SpecificationError(
                f"Column {repeated[0]!r} is listed twice, which makes it collinear with itself. "
                f"Keep it in one of {named('covariates')}, {named('predetermined')}, "
                f"{named('random_slopes')} and {named('prior_covariates')}."
            )

    def _refuse_unused_options(self) -> None:
        """Refuse any option that the chosen estimator would ignore."""
        offer = self.offer
        for declared in options_of(Specification):
            name, owner = declared.name, _owners().get(declared.name)
            if owner and name not in offer.options and getattr(self, name) != declared.default:
                noun = offer_of(owner).noun
                raise SpecificationError(
                    f"{named(name, subject=True)} needs {noun}. Set {setting('estimator', owner)}, "
                    "or drop it."
                    if self.estimator == ESTIMATORS[0]
                    else f"{named(name, subject=True)} belongs to {noun}, so {offer.noun} has no "
                    f"use for it. Drop it, or set {setting('estimator', owner)}."
                )
        if self.time_effects is False and not offer.dynamics:
            raise SpecificationError(
                f"{capitalised(offer.noun)} always has time effects. Drop {named('time_effects')}, "
                f"or set {setting('estimator', 'qmle')} to compare the periods before and after "
                "the event."
            )

    @property
    def offer(self) -> Offer:
        return offer_of(self.estimator)

    def for_other_estimator(self) -> "Specification":
        """Return the specification of the estimator to compare with, with the shared options.

        A dynamic model gets the flexible preset. Since it lags the outcome, it also gets at least
        one lag of any covariates.
        """
        shared = {
            declared.name: getattr(self, declared.name)
            for declared in options_of(Specification)
            if declared.name not in (*_owners(), "time_effects")
        }
        shared |= {"covariates": self.time_varying, "estimator": self.offer.compared_with}
        if offer_of(self.offer.compared_with).dynamics:
            lags = max(self.covariate_lags, int(bool(self.covariates)))
            shared |= {"preset": "flexible", "covariate_lags": lags}
        return Specification(**shared)

    @property
    def defaults(self) -> Preset:
        """The preset's defaults. An estimator without presets takes the flexible preset's."""
        return PRESETS[self.preset if self.offer.dynamics else "flexible"]

    @property
    def flexible(self) -> bool:
        return self.preset == "flexible"

    def with_indicators(self, indicators: dict[str, Names]) -> "Specification":
        """Replace each categorical covariate with its indicator columns."""
        changes: dict[str, Any] = {
            declared.name: [
                x for name in getattr(self, declared.name) for x in indicators.get(name, [name])
            ]
            for declared in options_of(Specification)
            if declared.holds == "series"
        }
        return replace(self, **changes)

    def with_lags(self, lags: dict[str, tuple[str, int]]) -> "Specification":
        """Add the covariates' lags as covariates of their own.

        `lags` maps each lag's name to its column and its order. The lag of a predetermined column
        is predetermined, and that of a random slope has a common coefficient.
        """
        predetermined = tuple(
            name for name, (column, _) in lags.items() if column in self.predetermined
        )
        exogenous = tuple(name for name in lags if name not in predetermined)
        return replace(
            self,
            covariates=self.covariates + exogenous,
            predetermined=self.predetermined + predetermined,
            covariate_lags=0,
        )

    def without_unused_parameters(self, horizon: int, relative: bool) -> "Specification":
        """Return an equivalent flexible model without the parameters that a sample cannot use."""
        spec = self
        if self.flexible and relative:  # the time effects already leave the mean unrestricted
            spec = replace(spec, effect_mean="ar")
        if self.flexible and horizon == 0 and self.effect_order == 1:  # one effect has no dynamics
            spec = replace(spec, effect_order="free", effect_shocks="persistent")
        return spec

    @property
    def common_slopes(self) -> Names:
        return self.covariates + self.predetermined

    @property
    def time_varying(self) -> Names:
        return self.common_slopes + self.random_slopes

    def columns(self, holding: ColumnContent | None = None) -> Names:
        """Return the columns that the options name: all, or those that hold one kind of value."""
        names: list[str] = []
        for declared in options_of(Specification):
            if (
                declared.holds
                and holding in (None, declared.holds)
                and (value := getattr(self, declared.name))
            ):
                names += value if declared.kind == Names else [value]
        return tuple(names)


@cache
def _owners() -> dict[str, EstimatorName]:
    """Return, for each option that only some estimators take, the first that does."""
    return {name: owner for owner in ESTIMATORS[::-1] for name in offer_of(owner).options}
