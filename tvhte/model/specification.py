"""The options that define a model, checked once."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

from tvhte.errors import SpecificationError, suggest

Period = int | float | str


@dataclass(frozen=True)
class Preset:
    """What stands in for the choices that a user leaves out."""

    effect_mean: Literal["ar", "free"]
    posterior: Literal["mixture", "calibrated"]


PRESETS = {"paper": Preset("ar", "mixture"), "flexible": Preset("free", "calibrated")}


@dataclass(frozen=True)
class Specification:
    """The keywords of `tvhte.fit`, which are also a model's config keys and the command's flags."""

    preset: Literal["paper", "flexible"] = "paper"
    effect_order: int | Literal["free"] = 1
    effect_shocks: Literal["persistent", "transitory"] = "persistent"
    effect_mean: Literal["ar", "free"] | None = None
    outcome_order: int = 1
    time_effects: bool | Literal["auto"] = "auto"
    window: tuple[Period | None, Period | None] | None = None
    horizon: int | None = None
    leads: int = 0
    covariates: tuple[str, ...] = ()
    predetermined: tuple[str, ...] = ()
    random_slopes: tuple[str, ...] = ()
    prior_covariates: tuple[str, ...] = ()
    cohort_prior: bool = True
    dose: str | None = None
    heteroskedastic: bool = False
    ma_order: int = 0
    weights: str | None = None
    cluster: str | None = None
    never_treated: Period | None = None
    max_iterations: int = 200

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, tuple(PRESETS))
        if self.effect_mean is None:
            object.__setattr__(self, "effect_mean", PRESETS[self.preset].effect_mean)
        for name in ("covariates", "predetermined", "random_slopes", "prior_covariates"):
            value = getattr(self, name)
            names = () if value is None else (value,) if isinstance(value, str) else tuple(value)
            object.__setattr__(self, name, names)
        self._check_count("effect_order", 1, "free")
        self._check_count("horizon", 0, None)
        for name in ("outcome_order", "leads", "ma_order"):
            self._check_count(name, 0)
        self._check_count("max_iterations", 1)
        check_choice("effect_shocks", self.effect_shocks, ("persistent", "transitory"))
        check_choice("effect_mean", self.effect_mean, ("ar", "free"))
        check_choice("time_effects", self.time_effects, ("auto", True, False))
        for name in ("cohort_prior", "heteroskedastic"):
            check_choice(name, getattr(self, name), (True, False))
        if self.time_effects != "auto":
            object.__setattr__(self, "time_effects", bool(self.time_effects))
        if self.window is not None and (
            not isinstance(self.window, tuple | list) or len(self.window) != 2
        ):
            raise SpecificationError(f"window must be (first, last), not {self.window!r}.")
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

    @property
    def flexible(self) -> bool:
        return self.preset == "flexible"

    def restated(self, horizon: int, relative: bool) -> "Specification":
        """Write the flexible model without parameters that this sample leaves idle."""
        spec = self
        if self.flexible and relative:  # the time effects are the free mean path
            spec = replace(spec, effect_mean="ar")
        if self.flexible and horizon == 0 and self.effect_order == 1:  # nothing to recur on
            spec = replace(spec, effect_order="free", effect_shocks="persistent")
        return spec

    @property
    def common_slopes(self) -> tuple[str, ...]:
        return self.covariates + self.predetermined

    @property
    def time_varying(self) -> tuple[str, ...]:
        return self.common_slopes + self.random_slopes

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the options name."""
        single = (name for name in (self.dose, self.weights, self.cluster) if name)
        return (*self.time_varying, *self.prior_covariates, *single)

    def _check_count(self, name: str, least: int, *others: str | None) -> None:
        value = getattr(self, name)
        if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
            object.__setattr__(self, name, int(value))
        elif value not in others:
            alternative = f", or {others[0]!r}" if others else ""
            raise SpecificationError(
                f"{name} must be a whole number of at least {least}{alternative}, not {value!r}."
            )


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise SpecificationError(f"{name} cannot be {value!r}. {suggest(value, choices)}")


def check_level(value: float, name: str) -> None:
    if not 0 < value < 1:
        raise SpecificationError(f"{name} must be a probability between 0 and 1, not {value!r}.")
