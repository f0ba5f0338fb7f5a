"""The options that define a model, each declared once."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from tvhte.errors import SpecificationError
from tvhte.options import Holding, Names, Period, Window, option, options_of, settle

MethodName = Literal["parametric", "kernel", "kernel_silverman", "mixture", "calibrated"]


@dataclass(frozen=True)
class Preset:
    """What stands in for the choices that a user leaves out."""

    effect_mean: Literal["ar", "free"]
    posterior: MethodName
    reported: tuple[MethodName, ...]


PRESETS = {
    "paper": Preset("ar", "mixture", ("parametric", "kernel", "mixture")),
    "flexible": Preset("free", "calibrated", ("calibrated",)),
}

FORECAST_ONLY = ("carryover", "strata")
QMLE_ONLY = (
    *("preset", "effect_order", "effect_shocks", "effect_mean", "outcome_order", "predetermined"),
    *("random_slopes", "cohort_prior", "heteroskedastic", "ma_order", "max_iterations"),
)


@dataclass(frozen=True)
class Specification:
    """The keywords of `tvhte.fit`, which are also a model's config keys and the command's flags."""

    preset: Literal["paper", "flexible"] = option(
        "paper",
        "'flexible', which we recommend for real data, frees the mean path and learns the noise "
        "from untreated units. A preset fills in only the options that are left out.",
        phrase="{} preset",
    )
    effect_order: int | Literal["free"] = option(
        1, "AR order of the effects, or 'free' for an unrestricted path.", metavar="P", least=1
    )
    effect_shocks: Literal["persistent", "transitory"] = option(
        "persistent", "Whether the effects' shocks enter the recursion.", phrase="{} shocks"
    )
    effect_mean: Literal["ar", "free"] | None = option(
        None, "'free' lets each cohort's mean path leave the 'ar' recursion. Set by the preset."
    )
    outcome_order: int = option(
        1, "Lags of the outcome; 0 imposes rho_y = 0.", phrase="{} outcome lags"
    )
    time_effects: bool | Literal["auto"] = option(
        "auto", "With 'auto', on where controls or several cohorts identify them."
    )
    window: Window | None = option(
        None, "First and last period to use; either may be empty.", phrase="periods {}"
    )
    horizon: int | None = option(
        None,
        "Last event time. Later periods are left out, not taken as untreated.",
        metavar="J",
        phrase="up to event time {}",
    )
    leads: int = option(0, "Periods before the event with a mean effect of their own.")
    covariates: Names = option(
        (), "Strictly exogenous columns with common coefficients.", holds="series"
    )
    predetermined: Names = option((), "Columns that may react to past outcomes.", holds="series")
    random_slopes: Names = option(
        (), "Strictly exogenous columns with a coefficient for each unit.", holds="series"
    )
    prior_covariates: Names = option(
        (),
        "Unit characteristics, numbers or categories, for the prior mean or for each period's "
        "forecast.",
        holds="traits",
    )
    cohort_prior: bool = option(
        True, "Whether the prior mean depends on the cohort.", phrase="pooled cohorts"
    )
    dose: str | None = option(
        None, "The column of treatment sizes. Effects are then per unit of dose.", holds="numbers"
    )
    heteroskedastic: bool = option(
        False, "Whether each unit has its own error variance.", phrase="unit variances"
    )
    ma_order: int = option(0, "MA order of the errors.", metavar="Q", phrase="MA({}) errors")
    weights: str | None = option(
        None, "The column of unit weights.", holds="numbers", phrase="weighted by {}"
    )
    cluster: str | None = option(
        None,
        "The column of a coarser level for standard errors.",
        holds="labels",
        phrase="clustered by {}",
    )
    never_treated: Period | None = option(
        None, "A further event code of untreated units, beside blank and infinite.", metavar="CODE"
    )
    covariate_lags: int = option(
        0,
        "Lags of each covariate. One that acts at once needs as many as the outcome has.",
        phrase="covariates up to lag {}",
    )
    estimator: Literal["qmle", "forecast"] = option(
        "qmle",
        "'qmle' fits the paper's model. 'forecast' compares the treated with forecasts of their "
        "untreated outcomes, and takes spells and few treated units.",
    )
    carryover: int = option(
        0,
        "Periods after a spell that still count as treated. It needs the forecast estimator.",
        phrase="carryover of {}",
    )
    strata: Names = option(
        (),
        "Fixed columns whose groups get their own period effects. It needs the forecast estimator.",
        holds="labels",
        phrase="period effects by {}",
    )
    max_iterations: int = option(200, "Limit on Newton steps from each start.", least=1)

    def __post_init__(self) -> None:
        settle(self)
        self._refuse_idle_options()
        if self.effect_mean is None and not self.forecasts:
            object.__setattr__(self, "effect_mean", PRESETS[self.preset].effect_mean)
        if self.effect_order == "free" and self.effect_shocks == "transitory":
            raise SpecificationError(
                "A free effect path has no shocks of its own, so they cannot be transitory. "
                "Drop effect_shocks, or give effect_order a number."
            )
        columns = [*self.time_varying, *self.prior_covariates]
        if repeated := [name for name in columns if columns.count(name) > 1]:
            raise SpecificationError(
                f"Column {repeated[0]!r} is listed twice, which makes it collinear with itself. "
                "Keep it in one of covariates, predetermined, random_slopes and prior_covariates."
            )

    def _refuse_idle_options(self) -> None:
        """An option of one estimator would be ignored by the other."""
        idle = QMLE_ONLY if self.forecasts else FORECAST_ONLY
        for each in options_of(Specification):
            if each.name in idle and getattr(self, each.name) != each.default:
                raise SpecificationError(
                    f"{each.name} belongs to the paper's model, so the forecast estimator has no "
                    'use for it. Drop it, or set estimator="qmle".'
                    if self.forecasts
                    else f'{each.name} needs the forecast estimator. Set estimator="forecast", or '
                    "drop it."
                )
        if self.forecasts and self.time_effects is False:
            raise SpecificationError(
                "The forecast estimator always has time effects. Drop time_effects, or set "
                'estimator="qmle" to compare the periods before and after the event.'
            )

    @property
    def forecasts(self) -> bool:
        return self.estimator == "forecast"

    def for_other_estimator(self) -> "Specification":
        """Keep the options that both take. The paper's model gets the flexible preset."""
        kept = {
            each.name: getattr(self, each.name)
            for each in options_of(Specification)
            if each.name not in (*QMLE_ONLY, *FORECAST_ONLY, "estimator", "time_effects")
        }
        kept["covariates"] = self.time_varying
        if not self.forecasts:
            return Specification(estimator="forecast", **kept)
        kept["covariate_lags"] = max(self.covariate_lags, int(bool(self.covariates)))
        return Specification(preset="flexible", **kept)

    @property
    def defaults(self) -> Preset:
        """The preset. The forecast estimator has the flexible one's posterior."""
        return PRESETS["flexible" if self.forecasts else self.preset]

    @property
    def flexible(self) -> bool:
        return self.preset == "flexible"

    def with_indicators(self, indicators: dict[str, Names]) -> "Specification":
        """Put their indicators in place of covariates that hold categories."""
        changes: dict[str, Any] = {
            each.name: [
                x for name in getattr(self, each.name) for x in indicators.get(name, [name])
            ]
            for each in options_of(Specification)
            if each.holds == "series"
        }
        return replace(self, **changes)

    def with_lags(self, lags: dict[str, tuple[str, int]]) -> "Specification":
        """Add the covariates' lags as covariates. That of a random slope has a common one."""
        reacting = tuple(name for name, (of, _) in lags.items() if of in self.predetermined)
        exogenous = tuple(name for name in lags if name not in reacting)
        return replace(
            self,
            covariates=self.covariates + exogenous,
            predetermined=self.predetermined + reacting,
            covariate_lags=0,
        )

    def restated(self, horizon: int, relative: bool) -> "Specification":
        """Write the flexible model without parameters that this sample leaves idle."""
        spec = self
        if self.flexible and relative:  # the time effects are the free mean path
            spec = replace(spec, effect_mean="ar")
        if self.flexible and horizon == 0 and self.effect_order == 1:  # nothing to recur on
            spec = replace(spec, effect_order="free", effect_shocks="persistent")
        return spec

    @property
    def common_slopes(self) -> Names:
        return self.covariates + self.predetermined

    @property
    def time_varying(self) -> Names:
        return self.common_slopes + self.random_slopes

    def columns(self, holding: Holding | None = None) -> Names:
        """Return the columns that the options name: all, or those that hold one kind of value."""
        names: list[str] = []
        for each in options_of(Specification):
            if each.holds and holding in (None, each.holds) and (value := getattr(self, each.name)):
                names += value if each.kind == Names else [value]
        return tuple(names)
