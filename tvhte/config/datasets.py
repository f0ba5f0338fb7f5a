"""The config's entry for a dataset. Nothing in it is evaluated as code."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from tvhte.config.keys import Name, Period, Strict, Texts, Value, Values, as_list, as_text, keys_of
from tvhte.config.robustness import RobustnessEntry
from tvhte.counties.extract import MEASURES
from tvhte.counties.selection import Selection
from tvhte.errors import suggest
from tvhte.files.download import is_url
from tvhte.files.file import File, PeriodOptions
from tvhte.files.table import normalise_header
from tvhte.model.specification import MethodName, Specification
from tvhte.panel.onsets import Event
from tvhte.report import choices
from tvhte.results.questions import ReportOptions

Key = str | Annotated[list[str], Field(min_length=1)]
RESERVED = {"tables", "figures", "monte_carlo", "verify"}
MEASURE_NAMES = {
    "rate": "Unemployment rate (%)",
    "unemployed": "Unemployment",
    "employed": "Employment",
    "labor_force": "Labor force",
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

    @property
    def address(self) -> str | None:
        """The URL from which the file is downloaded, if it is not on this machine."""
        place = self.url or self.path
        return place if isinstance(place, str) and is_url(place) else None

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


class Join(FileEntry):
    """Another file, whose columns are added to the panel."""

    key: Annotated[Texts, Field(min_length=1)]
    """The panel's columns on which rows are matched: one for traits, or the unit and the period."""
    file_key: Texts = []
    """The names of those columns in the other file, if they differ."""
    columns: Annotated[Texts, Field(min_length=1)]

    @model_validator(mode="after")
    def _keys_in_pairs(self) -> Self:
        if self.file_key and len(self.file_key) != len(self.key):
            raise ValueError("`file_key` must name as many columns as `key`, in the same order.")
        return self


class OutcomeEntry(Strict):
    """The outcome, as log(scale * column / per). All but the column are optional."""

    model_config = ConfigDict(title="Outcome")  # This is its released name in the schema.

    column: str
    per: str | None = None
    scale: float = Field(default=1.0, allow_inf_nan=False)
    log: bool = False

    @property
    def columns(self) -> list[str]:
        return [self.column, *([self.per] if self.per else [])]

    @property
    def name(self) -> str:
        name = f"{self.column} per {self.per}" if self.per else self.column
        name = name if self.scale == 1 else f"{name} x {self.scale:g}"
        return f"log {name}" if self.log else name


Outcome = Annotated[
    OutcomeEntry,
    BeforeValidator(
        lambda given: given if isinstance(given, dict | OutcomeEntry) else {"column": given}
    ),
]


class Condition(Strict):
    """A condition of a filter. A row must pass every test that is given."""

    column: str
    equals: Values = []
    not_equals: Values = []
    min: Value | None = None
    max: Value | None = None
    starts_with: Values = []
    not_starts_with: Values = []
    ends_with: Values = []
    not_ends_with: Values = []

    @property
    def tests(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, exclude={"column"})

    @model_validator(mode="after")
    def _has_a_test(self) -> Self:
        if not self.tests:
            raise ValueError(
                "a filter needs a test, such as `equals` or `min`. To test for the word null, put "
                "it in quotes."
            )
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


class Provenance(Strict):
    """Where a dataset's files came from, for the replication package."""

    citation: str | None = None
    url: str | None = None
    accessed: Annotated[str | None, BeforeValidator(as_text)] = None
    """The date on which you got the files."""
    terms: str | None = None
    """Their licence, or the conditions on which others can get them."""
    share: bool | None = None
    """Whether the package may hold the files, and results for single units."""


class AnalysisEntry(QuestionKeys):
    """The keys that every dataset has, which say what is fitted and shown."""

    labels: LabelsEntry = LabelsEntry()
    models: dict[Name, ModelEntry | None] = {"main": ModelEntry()}
    """Setting a model of the built-in dataset to null switches it off."""
    methods: Annotated[list[MethodName], Field(min_length=1)] | None = None
    """By default parametric, kernel and mixture, or calibrated under the flexible preset."""
    map: bool | Literal["auto"] = "auto"
    effects_by: Texts = []
    """Unit characteristics by which average effects are reported."""
    provenance: Provenance = Provenance()
    robustness: RobustnessEntry | None = None

    @property
    def wording(self) -> choices.Wording:
        return choices.Wording(**self.labels.values_for(choices.Wording))

    @property
    def questions(self) -> ReportOptions:
        return ReportOptions(**self.values_for(ReportOptions))

    @property
    def active_models(self) -> dict[str, ModelEntry]:
        return {name: model for name, model in self.models.items() if model is not None}

    @property
    def varied_model(self) -> str:
        return (self.robustness and self.robustness.model) or next(iter(self.active_models))

    @model_validator(mode="after")
    def _usable_models(self) -> Self:
        _ = self.questions
        if not self.active_models:
            raise ValueError("there is no model. Write `main: {}` for the default one.")
        names = [name.lower() for name in self.models]
        if RESERVED & set(names) or len(set(names)) < len(names):
            raise ValueError(f"models need distinct names, other than {sorted(RESERVED)}.")
        return self

    @model_validator(mode="after")
    def _known_to_robustness(self) -> Self:
        if self.robustness is None:
            return self
        if (model := self.varied_model) not in self.active_models:
            raise ValueError(
                f"robustness: there is no model {model!r}. {suggest(model, self.active_models)}"
            )
        fixed = {*AnalysisEntry.model_fields, "unit_name", "url", "sha256"}
        of_data = [key for key in type(self).model_fields if key not in fixed]
        known = ["model", *ModelEntry.model_fields, *of_data]
        for key in self.robustness.vary:
            first, dot, part = key.partition(".")
            if first in fixed:
                advice = (
                    "Use `path`." if first == "url" else "It has no bearing on the overall effect."
                )
                advice = "Use `model`." if first == "models" else advice
                raise ValueError(f"robustness.vary: {key} cannot be varied. {advice}")
            if first not in known:
                raise ValueError(f"robustness.vary: unknown key {key!r}. {suggest(key, known)}")
            parts = PARTS[first].model_fields if first in PARTS else ()
            if dot and part not in parts:
                advice = suggest(part, parts) if parts else f"Give whole values of {first}."
                raise ValueError(f"robustness.vary: unknown key {key!r}. {advice}")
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


# `robustness` may vary one part of these keys, as in outcome.log.
PARTS: dict[str, type[Strict]] = {
    "bls": Counties,
    "outcome": OutcomeEntry,
    "aggregate": Aggregation,
    "event": EventFile,
}


class Preparation(PeriodKeys):
    """The keys that say how a table, of a user's file or of counties, becomes a panel."""

    outcome: Outcome
    event: EventFile | Period | Annotated[list[str], Field(min_length=2)] | None = None
    treatment: str | None = None
    """In place of `event`, a column that is 1, or yes, while a unit is treated."""
    event_time: str | None = None
    """In place of `event`, a column of the periods since the event."""
    unit_name: str | None = None
    """A column of names, by which the report's reader can look up a unit."""
    filter: Annotated[list[Condition], BeforeValidator(as_list)] = []
    aggregate: Aggregation | None = None
    join: Annotated[list[Join], BeforeValidator(as_list)] = []
    baseline: dict[str, Baseline] = {}
    """New columns that are fixed within units, as weights must be."""

    @property
    def second_files(self) -> dict[str, FileEntry]:
        """The event file and the joined files, under the names that the rules give them."""
        events: dict[str, FileEntry] = {}
        if isinstance(self.event, EventFile):
            events["events"] = self.event
        return events | {f"join_{k}": join for k, join in enumerate(self.join, 1)}

    @property
    def timing(self) -> Event:
        return Event.of(self.event, self.treatment, self.event_time)

    def is_joined(self, column: object) -> bool:
        joined = (name for join in self.join for name in join.columns)
        return normalise_header(column) in map(normalise_header, joined)

    def conditions(self, *, joined: bool) -> list[Condition]:
        """Return the filter's conditions on the joined columns, or those on the other columns."""
        return [test for test in self.filter if self.is_joined(test.column) == joined]

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        _ = self.timing
        return self


class FileData(FileEntry, Preparation):
    """The keys that say how a user's file becomes a panel."""

    unit: Key
    time: Key


class FileDataset(FileData, AnalysisEntry):
    """A panel in a file."""


class CountyDataset(Preparation, AnalysisEntry):
    """A panel of US counties, from BLS's monthly figures."""

    bls: Counties
    outcome: Outcome = OutcomeEntry(column="rate")
    aggregate: Aggregation = Aggregation(to="year")
    unit_name: str | None = "county"
    """A column of names, by which the report's reader can look up a unit."""

    @property
    def wording(self) -> choices.Wording:
        """The user's labels, and words that suit the outcome and the periods for the others."""
        outcome, name = self.outcome, MEASURE_NAMES.get(self.outcome.column.lower())
        words = {"period": f"{self.aggregate.to}s", "units": "counties"}
        if name and not outcome.per and outcome.scale == 1:
            words["outcome"] = f"Log {name.lower().removesuffix(' (%)')}" if outcome.log else name
            words["measure"] = "percentage points" if "%" in name else "persons"
        if outcome.log:
            words["measure"] = "log units"
        return choices.Wording(**words | self.labels.model_dump(exclude_unset=True))

    @property
    def measures(self) -> list[str]:
        """Those of BLS's measures that the dataset or any of its models uses."""
        names = [*self.outcome.columns, *self.effects_by, *self.questions.explain_by]
        names += [entry.column for entry in self.filter]
        names += [entry.column for entry in self.baseline.values()]
        for model in self.active_models.values():
            names += model.specification.columns()
        used = {normalise_header(name) for name in names if not self.is_joined(name)}
        return [measure for measure in MEASURES if measure in used] or ["rate"]

    @property
    def has_annual_rates(self) -> bool:
        """Whether the panel is of the application's kind: all counties' annual rates, one date."""
        plain = (self.outcome, self.aggregate) == (
            OutcomeEntry(column="rate"),
            Aggregation(to="year"),
        )
        return (
            plain
            and isinstance(self.event, int)
            and not (self.filter or self.join or self.baseline)
        )

    @model_validator(mode="after")
    def _known_measures(self) -> Self:
        known = (*MEASURES, "months")
        for name in (*self.outcome.columns, *(entry.column for entry in self.baseline.values())):
            if normalise_header(name) not in known and not self.is_joined(name):
                raise ValueError(f"BLS has no measure {name!r}. {suggest(name, MEASURES)}")
        return self
