"""The config's entry for a dataset. Nothing in it is evaluated as code."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from tvhte.config.keys import Name, Period, Strict, Texts, Values, as_list, keys_of
from tvhte.counties.rates import Selection
from tvhte.files.file import File
from tvhte.files.paths import expand
from tvhte.files.periods import PeriodOptions
from tvhte.model.specification import MethodName, Specification
from tvhte.panel.onsets import Event
from tvhte.report import choices
from tvhte.report.questions import ReportOptions

Key = str | Annotated[list[str], Field(min_length=1)]
RESERVED = {"tables", "figures", "monte_carlo", "verify"}
COUNTY_LABELS = {
    "outcome": "Unemployment rate (%)",
    "measure": "percentage points",
    "period": "years",
    "units": "counties",
}

if TYPE_CHECKING:
    ModelKeys = Strict
    FileKeys = Strict

    class PeriodKeys(Strict): ...

    class QuestionKeys(Strict): ...

    WordingKeys = Strict
    SelectionKeys = Strict
else:
    ModelKeys, FileKeys = keys_of(Specification), keys_of(File)
    PeriodKeys, QuestionKeys = keys_of(PeriodOptions), keys_of(ReportOptions)
    WordingKeys, SelectionKeys = keys_of(choices.Wording), keys_of(Selection)


class ModelEntry(ModelKeys):
    """The keywords of `tvhte.fit`."""

    model_config = ConfigDict(title="Model")  # its name in the released schema

    @property
    def specification(self) -> Specification:
        return Specification(**self.values_for(Specification))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _ = self.specification
        return self


class FileEntry(FileKeys):
    """Where a file is, and the options of `tvhte.File`."""

    path: str | Annotated[list[str], Field(min_length=1)] | None = None
    """A file, or several as a list or a pattern."""
    url: Annotated[str, Field(pattern="^https?://")] | None = None
    sha256: Annotated[str, Field(pattern="^[0-9a-fA-F]{64}$")] | None = None

    @model_validator(mode="after")
    def _one_location(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError("give either `path`, or `url` with `sha256`.")
        if self.url and not self.sha256:
            raise ValueError("a `url` needs the file's `sha256`, so that a change is noticed.")
        return self


class EventFile(FileEntry):
    """A second file with each unit's or group's event date."""

    key: str
    """The column that both files share."""
    file_key: str | None = None
    """The name of that column in the second file, if it differs."""
    column: str


class OutcomeEntry(Strict):
    """The outcome, as log(scale * column / per). All but the column are optional."""

    model_config = ConfigDict(title="Outcome")  # This is its released name in the schema.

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
    """A condition of a filter. A row must pass every test that is given."""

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
    def _has_a_test(self) -> Self:
        if not self.tests:
            raise ValueError("a filter needs a test, such as `equals` or `min`.")
        return self


class Aggregation(Strict):
    to: Literal["year", "quarter", "month"]
    how: Literal["mean", "sum"] = "mean"
    """How the outcome's columns are combined. Covariates are always averaged."""
    min_periods: int | None = Field(default=None, ge=1)


class Baseline(Strict):
    """A unit's value of a column in one period."""

    column: str
    period: Period


class LabelsEntry(WordingKeys):
    """The words used in the tables, the figures and the report."""

    model_config = ConfigDict(title="Wording")  # This is its released name in the schema.

    @property
    def wording(self) -> choices.Wording:
        return choices.Wording(**self.values_for(choices.Wording))


class AnalysisEntry(QuestionKeys):
    """The keys that every dataset has, which say what is fitted and shown."""

    labels: LabelsEntry = LabelsEntry()
    models: dict[Name, ModelEntry | None] = {"main": ModelEntry()}
    """Setting a model of the built-in dataset to null switches it off."""
    methods: Annotated[list[MethodName], Field(min_length=1)] | None = None
    """By default parametric, kernel and mixture, or calibrated under the flexible preset."""
    map: bool | Literal["auto"] = "auto"

    @property
    def questions(self) -> ReportOptions:
        return ReportOptions(**self.values_for(ReportOptions))

    @property
    def active_models(self) -> dict[str, ModelEntry]:
        return {name: model for name, model in self.models.items() if model is not None}

    @model_validator(mode="after")
    def _usable_models(self) -> Self:
        _ = self.questions
        if not self.active_models:
            raise ValueError("there is no model. Write `main: {}` for the default one.")
        names = [name.lower() for name in self.models]
        if RESERVED & set(names) or len(set(names)) < len(names):
            raise ValueError(f"models need distinct names, other than {sorted(RESERVED)}.")
        return self


class Counties(SelectionKeys):
    """Which counties and years make the panel."""

    @property
    def selection(self) -> Selection:
        return Selection(**self.values_for(Selection))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _ = self.selection
        return self


class CountyDataset(AnalysisEntry):
    """Annual county unemployment rates."""

    bls: Counties
    event: int

    @model_validator(mode="before")
    @classmethod
    def _county_labels(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(labels := data.get("labels", {}), dict):
            return data | {"labels": COUNTY_LABELS | labels}
        return data


class FileData(FileEntry, PeriodKeys):
    """The keys that say how a user's file becomes a panel."""

    unit: Key
    time: Key
    outcome: Annotated[
        OutcomeEntry,
        BeforeValidator(
            lambda given: given if isinstance(given, dict | OutcomeEntry) else {"column": given}
        ),
    ]
    event: EventFile | Period | Annotated[list[str], Field(min_length=2)] | None = None
    treatment: str | None = None
    """In place of `event`, a column that is 1, or yes, while a unit is treated."""
    event_time: str | None = None
    """In place of `event`, a column of the periods since the event."""
    unit_name: str | None = None
    """A column of names, by which the report's reader can look up a unit."""
    filter: Annotated[list[Condition], BeforeValidator(as_list)] = []
    aggregate: Aggregation | None = None
    baseline: dict[str, Baseline] = {}
    """New columns that are fixed within units, as weights must be."""

    @property
    def local_files(self) -> list[Path]:
        files = [self, self.event] if isinstance(self.event, EventFile) else [self]
        return [path for file in files if file.path for path in expand(file.path, required=False)]

    @property
    def timing(self) -> Event:
        return Event.of(self.event, self.treatment, self.event_time)

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        _ = self.timing
        return self


class FileDataset(FileData, AnalysisEntry):
    """A panel in a file."""

    effects_by: Texts = []
    """Unit characteristics by which average effects are reported."""
