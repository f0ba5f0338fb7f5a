"""The config's entry for a dataset. Nothing in it is evaluated as code."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tvhte.errors import suggest

RESERVED = {"tables", "figures", "monte_carlo", "verify"}


def _as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


def _as_period(value: Any) -> Any:
    """YAML reads 2008-03-01 as a date, and `--config` reads 2008 as text."""
    if isinstance(value, date):
        return value.isoformat()
    return (
        int(value)
        if isinstance(value, str) and value.isdecimal() and str(int(value)) == value
        else value
    )


Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,59}$")]
Texts = Annotated[list[str], BeforeValidator(_as_list)]
Period = Annotated[int | float | str, BeforeValidator(_as_period)]
Values = Annotated[list[Period], BeforeValidator(_as_list)]
Method = Literal["parametric", "kernel", "kernel_silverman", "mixture", "calibrated"]


class Strict(BaseModel):
    """Rejects unknown keys, naming the nearest known one."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        ser_json_inf_nan="strings",
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = list(cls.model_fields)
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
        return data


class Model(Strict):
    """The keywords of `tvhte.fit`."""

    preset: Literal["paper", "flexible"] = "paper"
    effect_order: Annotated[int, Field(ge=1)] | Literal["free"] = 1
    effect_shocks: Literal["persistent", "transitory"] = "persistent"
    effect_mean: Literal["ar", "free"] | None = None
    """If left out, the preset decides."""
    outcome_order: int = Field(default=1, ge=0)
    time_effects: bool | Literal["auto"] = "auto"
    window: tuple[Period | None, Period | None] | None = None
    horizon: int | None = Field(default=None, ge=0)
    leads: int = Field(default=0, ge=0)
    covariates: Texts = []
    predetermined: Texts = []
    random_slopes: Texts = []
    prior_covariates: Texts = []
    cohort_prior: bool = True
    dose: str | None = None
    heteroskedastic: bool = False
    ma_order: int = Field(default=0, ge=0)
    weights: str | None = None
    cluster: str | None = None
    never_treated: Period | None = None
    max_iterations: int = Field(default=200, ge=1)

    @property
    def number_columns(self) -> list[str]:
        single = [name for name in (self.dose, self.weights) if name]
        return [*self.covariates, *self.predetermined, *self.random_slopes, *single]

    @property
    def other_columns(self) -> list[str]:
        return [*self.prior_covariates, *([self.cluster] if self.cluster else [])]


class Reading(Strict):
    """Where a file is, and the options of `tvhte.File`."""

    path: str | None = None
    url: Annotated[str, Field(pattern="^https?://")] | None = None
    sha256: Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")] | None = None
    sheet: str | None = None
    header_row: int | None = Field(default=None, ge=1)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: Texts = []
    day_first: bool | None = None

    @model_validator(mode="after")
    def _one_location(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError("give either `path`, or `url` with `sha256`.")
        if self.url and not self.sha256:
            raise ValueError("a `url` needs the file's `sha256`, so that a change is noticed.")
        return self


class EventFile(Reading):
    """A second file with each unit's or group's event date."""

    key: str
    """The column that both files share."""
    file_key: str | None = None
    """Its name in the second file, if that differs."""
    column: str


class Outcome(Strict):
    """log(scale * column / per), or as much of it as is given."""

    column: str
    per: str | None = None
    scale: float = Field(default=1.0, allow_inf_nan=False)
    log: bool = False

    @property
    def name(self) -> str:
        name = f"{self.column} per {self.per}" if self.per else self.column
        name = name if self.scale == 1 else f"{name} x {self.scale:g}"
        return f"log {name}" if self.log else name


class Condition(Strict):
    """Rows must pass every test that is given."""

    column: str
    equals: Values = []
    not_equals: Values = []
    min: Period | None = None
    max: Period | None = None
    starts_with: Texts = []
    not_starts_with: Texts = []
    ends_with: Texts = []
    not_ends_with: Texts = []

    @property
    def tests(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, exclude={"column"})

    @model_validator(mode="after")
    def _some_test(self) -> Self:
        if not self.tests:
            raise ValueError("a filter needs a test, such as `equals` or `min`.")
        return self


class Aggregation(Strict):
    to: Literal["year", "quarter", "month"]
    how: Literal["mean", "sum"] = "mean"
    """For the outcome's columns; covariates are averaged."""
    min_periods: int | None = Field(default=None, ge=1)


class Baseline(Strict):
    """A unit's value of a column in one period."""

    column: str
    period: Period


class Wording(Strict):
    title: str | None = None
    outcome: str | None = None
    measure: str | None = None
    """What effects are measured in, such as percentage points."""
    period: str = "periods"
    units: str = "units"
    source: str | None = None


class Analysis(Strict):
    """What is fitted and shown, whatever the data."""

    labels: Wording = Wording()
    models: dict[Name, Model | None] = {"main": Model()}
    """Setting a model of the built-in dataset to null switches it off."""
    methods: Annotated[list[Method], Field(min_length=1)] | None = None
    """If left out: parametric, kernel and mixture; or calibrated, under the preset flexible."""
    map: bool | Literal["auto"] = "auto"

    @property
    def active_models(self) -> dict[str, Model]:
        return {name: model for name, model in self.models.items() if model is not None}

    def methods_of(self, model: str) -> list[Method]:
        if self.methods is not None:
            return self.methods
        flexible = self.active_models[model].preset == "flexible"
        return ["calibrated"] if flexible else ["parametric", "kernel", "mixture"]

    @model_validator(mode="after")
    def _usable_models(self) -> Self:
        if not self.active_models:
            raise ValueError("there is no model. Write `main: {}` for the default one.")
        names = [name.lower() for name in self.models]
        if RESERVED & set(names) or len(set(names)) < len(names):
            raise ValueError(f"models need distinct names, other than {sorted(RESERVED)}.")
        return self


class Counties(Strict):
    first_year: int = 2003
    last_year: int = 2013
    min_months: int = Field(default=1, ge=1, le=12)
    """A county needs this many months in every year."""
    territories: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.first_year >= self.last_year:
            raise ValueError("first_year must come before last_year.")
        return self


class CountyDataset(Analysis):
    """Annual county unemployment rates."""

    bls: Counties
    event: int
    labels: Wording = Wording(
        outcome="Unemployment rate (%)",
        measure="percentage points",
        period="years",
        units="counties",
    )

    @model_validator(mode="before")
    @classmethod
    def _county_labels(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("labels"), dict):
            usual = cls.model_fields["labels"].default.model_dump()
            return data | {"labels": usual | data["labels"]}
        return data


class FileData(Reading):
    """How a user's file becomes a panel."""

    unit: str
    time: str
    outcome: Annotated[
        Outcome, BeforeValidator(lambda x: x if isinstance(x, dict | Outcome) else {"column": x})
    ]
    event: EventFile | Period
    unit_name: str | None = None
    """A column of names for the page's look-up."""
    filter: Annotated[list[Condition], BeforeValidator(_as_list)] = []
    aggregate: Aggregation | None = None
    baseline: dict[str, Baseline] = {}
    """New columns that are fixed within units, as weights must be."""


class FileDataset(FileData, Analysis):
    """A panel in a file."""

    effects_by: Texts = []
    """Unit characteristics by which average effects are reported."""
