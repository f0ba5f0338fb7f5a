"""The user's choices about a report, apart from the model's specification."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self, get_args

from tvhte.errors import SpecificationError
from tvhte.model.specification import Specification
from tvhte.options import check_choice, option, options_of

# Each exhibit requires one of these of a model:
# - dynamics, forecasts or spells: an estimator that offers dynamics, counterfactuals or spells, and
#   for the last a treatment that may switch off;
# - average: an average effect that is identified;
# - groups, traits or predetermined: an average effect, and also groups to compare, unit
#   characteristics to regress the effects on, or predetermined covariates;
# - honest_did: an average effect, and the user's wish for intervals that allow for a trend.
Requirement = Literal[
    "nothing",
    "dynamics",
    "forecasts",
    "spells",
    "average",
    "groups",
    "traits",
    "predetermined",
    "honest_did",
]
REQUIREMENTS: tuple[Requirement, ...] = get_args(Requirement)


def ruled_out_by_estimator(spec: Specification, event_kind: str) -> tuple[Requirement, ...]:
    """Return the requirements that a model cannot meet, given its estimator and kind of event."""
    offer = spec.offer
    met: dict[Requirement, bool] = {
        "dynamics": offer.dynamics,
        "predetermined": "predetermined" in offer.options,
        "forecasts": offer.counterfactuals,
        "spells": offer.spells and event_kind == "treatment",
    }
    return tuple(requirement for requirement in met if not met[requirement])


@dataclass(frozen=True)
class Wording:
    """The user's `labels`: the words that a report uses for the data."""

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
            check_choice("A key of labels", key, tuple(label.name for label in options_of(Wording)))
        return cls(**{key: str(text) for key, text in (labels or {}).items() if text is not None})


@dataclass(frozen=True)
class ReportOutline:
    """What the config says of a dataset before anything is run. It decides which exhibits exist."""

    models: tuple[str, ...]
    annual_rates: bool = False  # The data are counties' annual rates, as in the application.
    compared: str | None = None  # The model that is compared with the paper's published values.
    # That model's sample, options and methods are those that the paper describes.
    as_described: bool = False
    simulated: bool = False  # The source is certain to be the simulated stand-in.
    robustness: bool = False  # A model is varied, and with `placebos` its event is moved too.
    placebos: bool = False
    # The requirements that each model cannot meet.
    ruled_out: dict[str, tuple[Requirement, ...]] = field(default_factory=dict)

    def requirements(self, model: str) -> list[Requirement]:
        """Return the requirements that the config does not rule out for a model."""
        return [
            requirement
            for requirement in REQUIREMENTS
            if requirement not in self.ruled_out.get(model, ())
        ]

    @property
    def main(self) -> str:
        return self.compared or self.models[0]
