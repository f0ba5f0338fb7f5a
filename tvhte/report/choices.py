"""What a user chooses about a report, beyond the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self, get_args

from tvhte.counties.rates import Selection
from tvhte.errors import SpecificationError
from tvhte.model.specification import MethodName, Specification
from tvhte.options import as_names, check_choice, check_count, option, options_of
from tvhte.report.questions import Questions

# What an exhibit requires of a model: the paper's dynamics, or forecasts and with them spells; an
# average effect, and beyond that groups to compare, traits to explain the effects by, or
# predetermined covariates.
Requirement = Literal[
    "nothing", "dynamics", "forecasts", "spells", "average", "groups", "traits", "predetermined"
]
REQUIREMENTS: tuple[Requirement, ...] = get_args(Requirement)


def ruled_out_by_estimator(spec: Specification, event_kind: str) -> tuple[Requirement, ...]:
    if not spec.forecasts:
        return "forecasts", "spells"
    dynamic: tuple[Requirement, ...] = ("dynamics", "predetermined")
    return dynamic if event_kind == "treatment" else (*dynamic, "spells")


@dataclass(frozen=True)
class Wording:
    title: str | None = option(None, "The page's heading.")
    outcome: str | None = option(None, "The outcome's name on axes.")
    measure: str | None = option(None, "What effects are measured in, such as percentage points.")
    period: str = option("periods", "The periods, in the plural.")
    units: str = option("units", "The units, in the plural.")
    source: str | None = option(None, "The source that tables and figures name.")

    @classmethod
    def of(cls, labels: Mapping[str, Any] | None) -> Self:
        if not isinstance(labels, Mapping | None):
            raise SpecificationError("labels must be a dict, such as {'units': 'counties'}.")
        for key in labels or ():
            check_choice("A key of labels", key, tuple(each.name for each in options_of(Wording)))
        return cls(**{key: str(text) for key, text in (labels or {}).items() if text is not None})


@dataclass(frozen=True)
class Analysis:
    """What is computed from a fit."""

    methods: tuple[MethodName, ...]
    main: MethodName  # the one behind the page's intervals, which the kernels lack
    effects_by: tuple[str, ...]
    seed: int
    questions: Questions
    omitted: tuple[MethodName, ...] = ()  # were asked for, but need the paper's model

    @property
    def traits(self) -> tuple[str, ...]:
        return self.effects_by + self.questions.explain_by

    @classmethod
    def of(
        cls,
        spec: Specification,
        methods: Any = None,
        effects_by: Any = None,
        seed: int = 0,
        questions: Questions | None = None,
    ) -> Self:
        preset, methods = spec.defaults, as_names("methods", methods)
        for each in methods:
            check_choice("method", each, get_args(MethodName))
        omitted = tuple(name for name in methods if spec.forecasts and name != "calibrated")
        methods = methods if methods and not omitted else preset.reported
        preferred: tuple[MethodName, ...] = (preset.posterior, "calibrated", "mixture")
        main: MethodName = next((each for each in preferred if each in methods), "parametric")
        return cls(
            methods,
            main,
            as_names("effects_by", effects_by),
            check_count("seed", seed, 0),
            questions or Questions(),
            omitted,
        )


@dataclass(frozen=True)
class Outline:
    """What is known of a dataset before any work. It decides which exhibits there are."""

    models: tuple[str, ...]
    counties: Selection | None = None
    compared: str | None = None  # the model that stands beside the paper's values
    as_described: bool = False  # its sample, options and methods are those of the paper's text
    simulated: bool = False  # the source is sure to be the stand-in
    ruled_out: dict[str, tuple[Requirement, ...]] = field(default_factory=dict)  # by model

    def requirements(self, model: str) -> list[Requirement]:
        """Return those that a model may meet."""
        return [each for each in REQUIREMENTS if each not in self.ruled_out.get(model, ())]

    @property
    def main(self) -> str:
        return self.compared or self.models[0]
